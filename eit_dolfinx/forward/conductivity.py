"""Conductivities: functions of position, which stay put while the mesh moves unless carried."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy import sparse

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.forward.wall import log_slopes, shells
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

type Material = ArrayLike | Callable[[Array], ArrayLike]
type ConductivityLike = Material | Mapping[str, Material]

SLOPE_STEP = 1e-6  # radii, for a numerical gradient
_PROBED_HEIGHTS = np.r_[1, np.linspace(0.01, 1.99, 24)]  # times that of the section


class Conductivity(Protocol):
    def values(self, sites: Sites) -> Array:
        """σ in S/m at n sites: (n,), or (n, d, d) for a tensor."""

    def gradients(self, sites: Sites) -> Array:
        """∇σ, the direction last."""


class LinearConductivity(ABC):
    """A scalar one whose values, or their logarithms, are linear in a vector of unknowns."""

    @abstractmethod
    def log_derivative(self, sites: Sites) -> sparse.csr_array:
        """That of log σ at the sites by each unknown."""


@dataclass(frozen=True, eq=False)
class NodalConductivity(LinearConductivity):
    """σ, or log σ if `logarithmic`, piecewise linear on the background mesh.

    If the body has a `wall`, each of its shells adds a value to log σ.
    """

    background: BackgroundMesh
    nodal: Array
    logarithmic: bool = True
    wall: Array = field(default_factory=lambda: np.zeros(0))

    def values(self, sites: Sites) -> Array:
        linear = self.background.interpolate(self.nodal, sites)
        linear = linear + shells(sites) @ self.wall if self.wall.size else linear
        return np.exp(linear) if self.logarithmic else linear

    def gradients(self, sites: Sites) -> Array:
        slopes = self.background.gradients(self.nodal, sites)
        return slopes * self.values(sites)[:, None] if self.logarithmic else slopes

    def wall_slopes(self, mesh: ElectrodeMesh) -> Array:
        """The gradient of the wall's term of log σ, which `gradients` leaves out since it moves."""
        return log_slopes(mesh, self.wall)

    def shown(self, sites: Sites) -> Array:
        """The `values` that a picture has."""
        return self.values(sites)

    def log_derivative(self, sites: Sites) -> sparse.csr_array:
        """d(log `values`)/d(`nodal`)."""
        matrix = self.background.interpolation(sites)
        if not self.logarithmic:
            matrix.data /= np.repeat(self.values(sites), np.diff(matrix.indptr))
        return matrix


@dataclass(frozen=True, eq=False)
class PerturbedConductivity(NodalConductivity):
    """A scalar conductivity `base`, times the exponential of a field on the background mesh."""

    base: Conductivity = field(kw_only=True)

    def values(self, sites: Sites) -> Array:
        return super().values(sites) * self.base.values(sites)

    def gradients(self, sites: Sites) -> Array:
        return super().gradients(sites) + super().values(sites)[:, None] * self.base.gradients(
            sites
        )


@dataclass(frozen=True, eq=False)
class CarriedConductivity(NodalConductivity):
    """That of tissue which moves with the mesh: a quadrature point keeps its `place`'s σ."""

    places: Sites = field(kw_only=True)

    def values(self, sites: Sites) -> Array:
        return super().values(self.places)

    def gradients(self, sites: Sites) -> Array:
        return np.zeros(sites.points.shape)

    def log_derivative(self, sites: Sites) -> sparse.csr_array:
        return super().log_derivative(self.places)


@dataclass(frozen=True, eq=False)
class GivenConductivity:
    """A user's constant or function of x, (3, n), checked against the paper's (2.1).

    Attributes:
        size: The body's radius, which scales the step of the numerical gradient.
        section_height: The z at which a 2D mesh samples the function.
        origin: That of the mesh's coordinates in the function's, (3,).
    """

    function: Material
    size: float
    section_height: float = 0.0
    origin: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def within(cls, shape: Shape, function: Material) -> "GivenConductivity":
        return cls(
            plain(function, "this conductivity"), shape.size, shape.section_height, shape.origin
        )

    def _evaluate(self, points: Array) -> Array:
        x = np.full((3, len(points)), self.section_height)
        x[: points.shape[1]] = points.T
        return self._at(x)

    def _at(self, x: Array) -> Array:
        count = x.shape[1]
        x += self.origin[:, None]
        values = np.asarray(self.function(x) if callable(self.function) else self.function)
        if not np.issubdtype(values.dtype, np.number):
            raise InputError("the conductivity must be a number or a function that gives numbers")
        if values.shape in ((), (2, 2), (3, 3)):
            values = np.broadcast_to(values[..., None], (*values.shape, count))
        if values.shape not in ((count,), (2, 2, count), (3, 3, count)):
            raise InputError(
                f"the conductivity has shape {values.shape} for x of shape (3, n); "
                "give (n,), or (d, d, n) for a tensor"
            )
        return np.moveaxis(values, -1, 0).astype(np.result_type(values, float))

    def values(self, sites: Sites) -> Array:
        return checked_values(self._evaluate(sites.points), sites.points)

    def gradients(self, sites: Sites) -> Array:
        step = SLOPE_STEP * self.size
        slopes = [
            np.subtract(*(self.values(Sites.of(sites.points + s)) for s in (shift, -shift)))
            / (2 * step)
            for shift in step * np.eye(sites.points.shape[1])
        ]
        return np.stack(slopes, axis=-1)

    def drives_vertical_current(self, section: Array) -> bool:
        """Whether σ, probed above the (n, 2) points, rules out the 2D model."""
        if not len(section):
            return False
        layers = _PROBED_HEIGHTS if callable(self.function) else _PROBED_HEIGHTS[:1]
        x = np.empty((3, len(layers), len(section)))
        x[:2], x[2] = section.T[:, None], layers[:, None] * self.section_height
        values = self._at(x.reshape(3, -1))
        values = values.reshape(*x.shape[1:], *values.shape[1:])
        if values.shape[2:] == (3, 3) and np.any(values[0, :, 2, :2]):
            return True
        is_same = (values == values[0]).all()
        return not (is_same or np.allclose(values, values[0], 1e-12, 0, equal_nan=True))


@dataclass(frozen=True, eq=False)
class TissueConductivity:
    """A conductivity for each tissue. If one is a tensor, all are taken as tensors."""

    parts: list[GivenConductivity]

    @classmethod
    def of(cls, shape: Shape, materials: Iterable[Material]) -> "TissueConductivity":
        return cls([GivenConductivity.within(shape, material) for material in materials])

    def values(self, sites: Sites) -> Array:
        return self._gathered(sites, GivenConductivity.values, 1)

    def gradients(self, sites: Sites) -> Array:
        return self._gathered(sites, GivenConductivity.gradients, 2)

    def near(self, sites: Sites, offsets: Array) -> Array:
        return self.values(Sites(sites.points + offsets, sites.tissues))

    def _gathered(
        self, sites: Sites, evaluate: Callable[[GivenConductivity, Sites], Array], scalar_axes: int
    ) -> Array:
        if len(self.parts) == 1:
            return evaluate(self.parts[0], sites)
        members = [np.flatnonzero(sites.tissues == number) for number in range(len(self.parts))]
        found = [
            evaluate(part, Sites.of(sites.points[own]))
            for part, own in zip(self.parts, members, strict=True)
        ]
        if any(each.ndim > scalar_axes for each in found):
            unit = np.eye(sites.points.shape[1])
            found = [
                np.einsum("n...,ab->nab...", each, unit) if each.ndim == scalar_axes else each
                for each in found
            ]
        return np.concatenate(found)[np.argsort(np.concatenate(members))]


def plain(given: Any, name: str) -> Any:
    """With the value that it now has in place of any `Constant`. Other UFL is refused."""
    if isinstance(given, ufl.Constant) and hasattr(given, "value"):
        return np.array(given.value)
    if isinstance(given, ufl.core.expr.Expr | ufl.Form):
        raise InputError(
            f"{name} cannot be a {type(given).__name__}; give numbers or a Python function of x. "
            "Model.solve also takes a Function or a UFL expression for the whole body"
        )
    return [plain(each, name) for each in given] if isinstance(given, list | tuple) else given


def checked_values(values: Array, points: Array) -> Array:
    """Those at (n, d) points, if they meet the paper's (2.1). A tensor is cut to d x d."""
    if not np.isfinite(values).all():
        raise InputError("the conductivity is not finite everywhere in the body")
    lowest, d = values.real, points.shape[1]
    if values.ndim == 3:
        if values.shape[1] < d:
            raise InputError("a 3D body needs a 3 x 3 conductivity tensor")
        if not np.allclose(
            values, values.swapaxes(1, 2), 1e-10, 1e-12 * abs(values).max(initial=0)
        ):
            raise InputError("the conductivity tensor must be symmetric")
        lowest, values = np.linalg.eigvalsh(values.real)[:, 0], values[:, :d, :d]
    check_positive(lowest, points)
    return values


def check_positive(values: Array, points: Array) -> None:
    if np.any(values <= 0):
        place = points[values.argmin()].round(6).tolist()
        raise InputError(f"the conductivity must be positive; it is {values.min():g} at {place}")
