"""What an atlas, a scan or a network says of the conductivity before the data is seen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from eit_dolfinx.body.meshing.raw import OUTSIDE
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import algorithm_of
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.forward.conductivity import plain
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, note

type Map = Callable[[Array], ArrayLike] | float

_LARGEST_LOG_CONTRAST = 7.0  # from bone to metal; beyond it the voltages no longer change
_WIDTHS = 1e-3, 1e3  # the range of the factor; a smaller one holds the guess all the same


@dataclass(frozen=True, eq=False)
class Guess:
    """At the nodes of the background mesh.

    Attributes:
        pattern: The mean of log σ, less its median in each tissue, whose level stays free.
        widths: The factors on the width of the field's prior.
        given: The names of the arguments that it came from.
    """

    pattern: Array
    widths: Array
    given: tuple[str, ...]

    @classmethod
    def of(cls, shape: Shape, mean: Map | None, std: Map | None) -> "Guess":
        """From functions of x in the case's coordinates. Call it on rank 0."""
        case, background = shape.case, background_of(shape)
        algorithm_of(case).check_takes(True, "takes no prior_mean or prior_std")
        if mean is not None and case.prior.conductivity_mean:
            raise InputError("give prior_mean or the case's prior.conductivity_mean, not both")
        x = np.full((3, len(background.points)), shape.height / 2)
        x[: shape.dimension] = background.points.T
        x += shape.origin[:, None]
        tissues = shape.locate(background.points)
        means, stds = (
            _sampled(name, 1.0 if given is None else given, x, tissues != OUTSIDE)
            for name, given in (("prior_mean", mean), ("prior_std", std))
        )
        pattern, widths = [], []
        for tissue in range(background.layers):
            is_own = tissues == tissue
            # A body of one tissue may grow into what the functions say of its surroundings.
            is_used = (is_own | (background.layers == 1)).reshape(background.shape)
            logs = np.log(_filled(means, is_used))
            pattern.append(logs - (np.median(logs[is_own]) if is_own.any() else 0))
            widths.append(_filled(stds, is_used))
        return cls(
            np.clip(np.concatenate(pattern), -_LARGEST_LOG_CONTRAST, _LARGEST_LOG_CONTRAST),
            np.clip(np.concatenate(widths), *_WIDTHS),
            tuple(
                n for n, given in (("prior_mean", mean), ("prior_std", std)) if given is not None
            ),
        )

    def is_even(self, shape: Shape) -> bool:
        """Whether it is the same above and below the mid-height of the `shape` it was made for."""
        columns = np.r_[self.pattern, self.widths].reshape(-1, background_of(shape).shape[-1])
        return np.allclose(columns, columns[:, ::-1])

    @property
    def finding(self) -> Finding:
        return note(
            "informed-prior",
            f"The prior was informed by {' and '.join(self.given)}. Where the voltages say little, "
            "the image and its error bars show that guess, and not the body.",
        )


def _sampled(name: str, function: Map, x: Array, is_inside: Array) -> Array:
    """NaN where the function has no value that can be used."""
    function = plain(function, name)
    values = np.asarray(function(x.copy()) if callable(function) else function)
    if values.dtype.kind not in "iuf" or values.shape not in ((), x.shape[1:]):
        raise InputError(
            f"{name} must be a function that takes x, (3, n), to n real numbers; it gave "
            f"{values.dtype} of shape {values.shape}"
        )
    values = np.broadcast_to(values, x.shape[1]).astype(float)
    is_bad = (values <= 0) | np.isinf(values)
    if np.any(is_bad & is_inside):
        first = np.argmax(is_bad & is_inside)
        raise InputError(
            f"{name} must be positive in the body; it is {values[first]:g} at "
            f"{x[:, first].round(6).tolist()}"
        )
    if np.isnan(values[is_inside]).mean() > 0.5:
        raise InputError(f"{name} is NaN in most of the body. Is it in the case's frame, in m?")
    return np.where(is_bad, np.nan, values)


def _filled(values: Array, is_used: Array) -> Array:
    """Each node of the lattice gets the nearest known value among those that are used."""
    grid = values.reshape(is_used.shape)
    is_missing = np.isnan(grid) | ~is_used
    if is_missing.all():
        return np.ones(len(values))
    nearest = ndimage.distance_transform_edt(
        is_missing, return_distances=False, return_indices=True
    )
    return grid[tuple(nearest)].ravel()
