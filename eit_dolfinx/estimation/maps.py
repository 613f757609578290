"""What an atlas, a scan or a network says of the conductivity before the data is seen."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.forward.conductivity import NodalConductivity, plain
from eit_dolfinx.inverse.pattern import Pattern
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

type Map = Callable[[Array], ArrayLike] | float

_LARGEST_LOG_CONTRAST = 7.0  # from bone to metal; beyond it the voltages no longer change
_WIDTHS = 1e-3, 1e3  # the range of the factor; a smaller one holds the guess all the same


def _in_case(shape: Shape, points: Array) -> Array:
    x = np.full((3, len(points)), shape.section_height)
    x[: shape.dimension] = points.T
    return x + shape.origin[:, None]


def lattice_nodes(shape: Shape) -> Array:
    """As a user's function gets them: (3, n), in the case's coordinates."""
    return _in_case(shape, background_of(shape).points)


def pattern_of(shape: Shape, maps: dict[str, Map | None]) -> Pattern:
    """From the mean and then the factor on the width, by their names. Call it on rank 0."""
    background, x = background_of(shape), lattice_nodes(shape)
    tissues = shape.locate(background.points)
    means, stds = (
        _sampled(name, 1.0 if given is None else given, x, tissues != OUTSIDE)
        for name, given in maps.items()
    )
    pattern, levels, widths = [], [], []
    for tissue in range(background.layers):
        is_own = tissues == tissue
        # A body of one tissue may grow into what the functions say of its surroundings.
        is_used = (is_own | (background.layers == 1)).reshape(background.shape)
        logs = np.log(_filled(means, is_used))
        levels.append(np.median(logs[is_own]) if is_own.any() else 0.0)
        pattern.append(logs - levels[-1])
        widths.append(_filled(stds, is_used))
    return Pattern(
        np.clip(np.concatenate(pattern), -_LARGEST_LOG_CONTRAST, _LARGEST_LOG_CONTRAST),
        np.array(levels),
        np.clip(np.concatenate(widths), *_WIDTHS),
    )


def with_detail(pattern: Pattern, shape: Shape, mean: Map) -> Pattern:
    """A mesh that stays put can follow what is finer than the lattice, such as a thin layer."""
    nodal = pattern.mean + pattern.levels.repeat(len(pattern.mean) // len(pattern.levels))
    return replace(
        pattern, detail=_Detail(shape, mean, NodalConductivity(background_of(shape), nodal))
    )


@dataclass(frozen=True, eq=False)
class _Detail:
    """A user's `mean` over what the lattice shows of it, in the imaged tissues."""

    shape: Shape
    mean: Map
    on_lattice: NodalConductivity
    known: WeakKeyDictionary[Sites, Array] = field(default_factory=WeakKeyDictionary)

    def values(self, sites: Sites) -> Array:
        if sites not in self.known:
            x, nowhere = _in_case(self.shape, sites.points), np.zeros(len(sites.points), dtype=bool)
            ratios = _sampled("field's mean", self.mean, x, nowhere) / self.on_lattice.values(sites)
            is_used = self.shape.is_imaged[sites.tissues] & np.isfinite(ratios)
            self.known[sites] = np.where(is_used, ratios, 1)
        return self.known[sites]

    def gradients(self, sites: Sites) -> Array:
        return np.zeros(sites.points.shape)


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
    if np.isnan(values[is_inside]).sum() > is_inside.sum() / 2:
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
