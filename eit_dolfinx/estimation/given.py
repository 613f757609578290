"""The priors and the noise that a user gives in Python, checked and laid onto a body."""

from dataclasses import dataclass, fields, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from eit_dolfinx.body.meshing.raw import OUTSIDE
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case, algorithm_of
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.estimation.maps import Map, lattice_nodes, pattern_of, with_detail
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.inverse.pattern import Pattern
from eit_dolfinx.inverse.priors.gaussian import Gaussian, Normal, real_array, split_covariance
from eit_dolfinx.inverse.priors.kernel import KernelRoot
from eit_dolfinx.inverse.priors.penalty import Penalty
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError, InputError
from eit_dolfinx.support.findings import Finding, note
from eit_dolfinx.support.linear_algebra import cholesky
from eit_dolfinx.support.parallel import from_root

_NEAR = 3  # nodes of the lattice, beyond the body
_LEAST_OWN_NOISE = 1e-6  # of a value's standard deviation, that the other values do not explain


@dataclass(frozen=True, eq=False)
class Given:
    """The arguments of `reconstruct` and `InverseProblem` that stand for priors, as they came."""

    prior_mean: Map | None = None
    prior_std: Map | None = None
    field: Gaussian | Penalty | None = None
    shape: Gaussian | None = None
    contacts: Gaussian | None = None

    def among(self, *names: str) -> list[str]:
        """Those of these arguments that were given; by default of all."""
        names = names or tuple(each.name for each in fields(self))
        return [name for name in names if getattr(self, name) is not None]

    def without(self, names: list[str]) -> "Given":
        return replace(self, **dict.fromkeys(names))

    @property
    def findings(self) -> list[Finding]:
        findings = []
        if maps := self.among("prior_mean", "prior_std"):
            message = (
                f"The prior was informed by {' and '.join(maps)}. Where the voltages say little, "
                "the image and its error bars show that guess, and not the body."
            )
            findings.append(note("informed-prior", message))
        if own := self.among("field", "shape", "contacts"):
            message = (
                f"Your own prior was used for the {' and the '.join(own)}. The error bars hold "
                "for bodies that are typical of it."
            )
            findings.append(note("own-priors", message))
        return findings

    def check(self, case: Case) -> None:
        """Refuse what the case contradicts."""
        names = " or ".join(self.among())
        algorithm_of(case).check_takes(names, f"takes no {names}")
        case.prior.check_targets_take(
            bool(self.among("prior_mean", "prior_std")), "takes no prior_mean or prior_std"
        )
        has_field = self.field is not None
        if has_field and not isinstance(self.field, Gaussian | Penalty):
            raise InputError(
                "field must be a Gaussian, or a penalty with the methods value, gradient and "
                f"hessian, not {type(self.field).__name__}"
            )
        has_level = self.prior_mean is not None or isinstance(self.field, Gaussian)
        clashes = {
            f"{names} or the case's prior.conductivity_mean": has_level
            and case.prior.conductivity_mean,
            f'field or prior.conductivity = "{case.prior.conductivity}"': has_field
            and case.prior.conductivity != "smooth",
            "field or estimate.conductivity = false": has_field and not case.estimate.conductivity,
            "contacts or the case's electrodes.contact_impedance": self.contacts is not None
            and case.electrodes.contact_impedance is not None,
        }
        for both, clash in clashes.items():
            if clash:
                raise InputError(f"give {both}, not both")
        if has_field and case.data.part == "complex":
            raise InputError('field is a prior of a real σ, and cannot serve data.part = "complex"')


@dataclass(frozen=True, eq=False)
class OwnPriors:
    """What was `Given`, for one body and its lattice."""

    pattern: Pattern | None = None
    field: KernelRoot | Penalty | None = None
    shape: Normal | None = None
    contacts: Normal | None = None

    @property
    def arrays(self) -> list[Array]:
        """That tell these priors from others. A penalty has none."""
        parts: list[Any] = [self.pattern.mean, self.pattern.widths] if self.pattern else []
        if self.pattern and isinstance(self.field, KernelRoot):
            parts += [self.pattern.levels, self.field.low.factor[:, :8], self.field.rest]
        for normal in filter(None, (self.shape, self.contacts)):
            parts += [normal.mean, normal.root @ normal.root.T]
        return parts


def laid_onto(whole: Shape, given: Given, comm: MPI.Comm) -> tuple[Shape, OwnPriors]:
    """The body to fit, halved unless a prior tells above from below, and its priors. Collective."""
    on_shape = on_contacts = None
    if given.shape is not None:
        on_shape = from_root(comm, lambda: _shape_prior(whole, given.shape))
        whole = whole.with_parameters(on_shape.mean)
    if given.contacts is not None:
        on_contacts = from_root(
            comm, lambda: Normal.of(given.contacts, "contacts", whole.count, of_logarithms=True)
        )
    own = OwnPriors(shape=on_shape, contacts=on_contacts)
    if isinstance(field := given.field, Gaussian):
        maps = {"field's mean": field.mean, "": None}
        pattern, root = from_root(comm, lambda: (pattern_of(whole, maps), _root(whole, field)))
        if callable(field.mean) and not (on_shape.std if on_shape else whole.prior().free).any():
            pattern = with_detail(pattern, whole, field.mean)
        return whole, replace(own, pattern=pattern, field=root)
    if field is not None:
        return whole, replace(own, field=field)
    shape, maps = whole.halved(), {"prior_mean": given.prior_mean, "prior_std": given.prior_std}
    if not given.among(*maps):
        return shape, own
    pattern = from_root(comm, lambda: pattern_of(whole, maps))
    columns = np.r_[pattern.mean, pattern.widths].reshape(-1, background_of(whole).shape[-1])
    if shape.is_halved and np.allclose(columns, columns[:, ::-1]):
        return shape, replace(own, pattern=from_root(comm, lambda: pattern_of(shape, maps)))
    return whole, replace(own, pattern=pattern)


def _shape_prior(body: Shape, given: Gaussian | None) -> Normal:
    if not body.can_move:
        raise InputError("this body is a mesh that stays as it is, so it takes no prior on shape")
    normal = Normal.of(given, "shape", len(body.parameters))
    mean = body.with_parameters(normal.mean)
    if not mean.is_valid():
        raise InputError("the mean of shape is no body: its wall folds, or electrodes meet")
    if not mean.is_admissible():
        raise InputError("the mean of shape reaches far beyond the case's body; bring that nearer")
    if normal.std.any() and not body.prior().free.any():
        raise InputError("the case holds the geometry, but shape lets it vary; see [estimate]")
    return normal


def _root(body: Shape, field: Gaussian) -> KernelRoot:
    kernel, lattice = field.covariance, background_of(body)
    if np.isscalar(kernel) and kernel == 0:
        kernel = lambda first, second: np.zeros((first.shape[1], second.shape[1]))  # noqa: E731
    if field.mean is None or not callable(kernel):
        raise InputError(
            "field needs a mean in S/m, and a covariance that is a function of points (3, n) and "
            "(3, m); or give Gaussian.from_samples functions of x"
        )
    tissues = body.locate(lattice.points).reshape(lattice.shape)
    is_imaged = (tissues != OUTSIDE) & body.is_imaged[tissues]
    is_near = ndimage.binary_dilation(is_imaged, iterations=_NEAR) | ~is_imaged.any()
    return KernelRoot.of(kernel, lattice_nodes(body), is_near.ravel())


def with_noise(data: Measurements, noise: ArrayLike) -> tuple[Measurements, Array | None]:
    """`data` with each value's standard deviation, and the covariance if `noise` is one."""
    values, table, count = real_array("noise", noise), data.voltages.shape, data.voltages.size
    if values.shape in ((), table):
        return replace(data, voltage_std=np.broadcast_to(values, table)), None
    if values.shape != (count, count):
        raise InputError(
            f"noise has the shape {values.shape}. It must be standard deviations shaped like the "
            f"voltages, {table}, or the covariance of their {count} values, {(count, count)}"
        )
    used = np.flatnonzero(~np.isnan(data.voltages.ravel()) & ~np.isposinf(values.diagonal()))
    block, std = np.ix_(used, used), np.full(count, np.inf)
    std[used], correlations = split_covariance(values[block], "the covariance noise", len(used))
    try:
        is_definite = cholesky(correlations).diagonal().min(initial=1) > _LEAST_OWN_NOISE
    except EitError:
        is_definite = False
    if not is_definite:
        raise InputError(
            "the covariance noise is not positive definite. One that was learnt from fewer "
            "samples than there are values needs each value's own noise added to its diagonal"
        )
    values[block] = correlations * np.outer(std[used], std[used])
    return replace(data, voltage_std=std.reshape(table)), values
