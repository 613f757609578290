"""A user's own penalty on the conductivity field, such as total variation."""

from typing import Any, Protocol, runtime_checkable

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.inverse.priors.fields import FieldPrior, ProjectedPrior
from eit_dolfinx.inverse.priors.precision import PrecisionPrior
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError, InputError
from eit_dolfinx.support.parallel import from_root

# A penalty on slopes alone leaves the field's mean open. Its Hessian, but not Φ, gets this
# standard deviation for that mean, which is also the level's.
_MEAN_STD = 3.0


@runtime_checkable
class Penalty(Protocol):
    """What it adds to Φ for s = log(σ / level) on a lattice, whose nodes are x, (3, *s.shape)."""

    def value(self, s: Array, x: Array) -> float: ...

    def gradient(self, s: Array, x: Array) -> ArrayLike:
        """Shaped like s."""

    def hessian(self, s: Array, x: Array) -> Any:
        """Sparse and positive semi-definite, by s.ravel(). It need not be exact."""


class PenaltyPrior(FieldPrior):
    """Rank 0 alone calls the penalty. `x` are the lattice's nodes in the case's coordinates."""

    is_gaussian = False

    def __init__(
        self, comm: MPI.Comm, background: BackgroundMesh, penalty: Penalty, x: Array
    ) -> None:
        super().__init__(comm, background)
        self._penalty, self._x = penalty, x.reshape(3, *background.shape)
        self._latest: tuple[Array, PrecisionPrior] | None = None

    def _called(self, name: str, field: Array) -> Any:
        method, s = getattr(self._penalty, name), field.reshape(self.background.shape)
        return from_root(self.comm, lambda: method(s.copy(), self._x.copy()))

    def energy(self, field: Array) -> float:
        value = np.asarray(self._called("value", field))
        if value.shape or value.dtype.kind not in "iuf" or np.isnan(value):
            raise InputError(f"the penalty's value must be one real number, not {value!r:.60}")
        return float(value)

    def energy_gradient(self, coordinates: Array) -> Array:
        gradient = np.asarray(self._called("gradient", coordinates), dtype=float)
        if gradient.shape not in (self.background.shape, coordinates.shape):
            raise InputError(
                f"the penalty's gradient has the shape {gradient.shape}, but s has "
                f"{self.background.shape}"
            )
        if not np.isfinite(gradient).all():
            raise InputError("the penalty's gradient is not finite; round off its kinks")
        return gradient.ravel()

    def gaussian_at(self, field: Array) -> PrecisionPrior:
        if self._latest and np.array_equal(self._latest[0], field):
            return self._latest[1]
        hessian, size = self._called("hessian", field), len(field)
        if not sparse.issparse(hessian) or hessian.shape != (size, size):
            raise InputError(f"the penalty's hessian must be a sparse matrix of {size} x {size}")
        hessian = sparse.csr_array(hessian, dtype=float)
        if not abs(hessian - hessian.T).max() <= 1e-8 * abs(hessian).max() < np.inf:
            raise InputError("the penalty's hessian must be finite and symmetric")
        precision = hessian / 2 + sparse.eye_array(size) / (size * _MEAN_STD**2)
        try:
            self._latest = field.copy(), PrecisionPrior(self.comm, self.background, precision)
        except EitError:
            raise InputError("the penalty's hessian is not positive semi-definite") from None
        return self._latest[1]

    def offset(self, field: Array) -> Array:
        gaussian, gradient = self.gaussian_at(field), self.energy_gradient(field)[:, None]
        return gaussian.fields_at(gaussian.by_coordinates(gradient / 2))[:, 0]

    def projected(self, field: Array, nodes: Array, terms: Array) -> ProjectedPrior:
        return self.gaussian_at(field).projected(field, nodes, terms)
