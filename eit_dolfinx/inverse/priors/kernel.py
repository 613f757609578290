"""A Gaussian field with a user's own covariance function."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.inverse.priors.fields import FieldPrior, ProjectedPrior
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.linear_algebra import LowRank, solve_lower
from eit_dolfinx.support.parallel import RowSums, total

type Kernel = Callable[[Array, Array], ArrayLike]

_MOST_PIVOTS = 1500  # more than a 2D body has nodes; in 3D the factor then takes about 0.2 GB
_NEGLIGIBLE = 1e-6  # of the largest variance in the body
_ROUNDING = 1e-3  # of the same, by which a variance that is left may seem negative
_FAR_WEIGHT = 1e-3  # on the variance of nodes that the body is not likely to reach
_AT_A_TIME = 192  # nodes that are tried as pivots
_LEAST_PIVOT = 1e-2  # of the largest variance that is left; a smaller one magnifies rounding


@dataclass(frozen=True, eq=False)
class KernelRoot:
    """The covariance of the nodes as `low` @ `low`.T + diag(`rest`²), by pivoted Cholesky.

    That is exact for a smooth kernel, and between any node and a pivot. What a rough kernel has
    left after `_MOST_PIVOTS` is taken as independent from node to node.
    """

    low: LowRank
    rest: Array

    @classmethod
    def of(cls, kernel: Kernel, x: Array, is_near: Array) -> "KernelRoot":
        """At the nodes x, (3, n). Those that are near the body come first as pivots."""
        count, weights = x.shape[1], np.where(is_near, 1, _FAR_WEIGHT)
        blocks = np.array_split(np.arange(count), -(-count // _AT_A_TIME))
        left = np.concatenate([_between(kernel, x, own, own).diagonal() for own in blocks])
        largest, random = left[is_near].max(), np.random.default_rng(0)
        columns, pivots = np.empty((min(count, _MOST_PIVOTS), count)), np.zeros(0, dtype=int)
        while True:
            if np.any(weights * left < -_ROUNDING * abs(largest)):
                raise InputError("field's covariance is not one: it is not positive semi-definite")
            scores = np.where(weights * left > _NEGLIGIBLE * largest, weights * left, 0)
            if not scores.any() or (rank := len(pivots)) == len(columns):
                break
            # Drawn at random, since the nodes with the most variance are neighbours.
            drawn = random.choice(count, _AT_A_TIME, p=scores / scores.sum())
            tried = np.unique(np.r_[scores.argmax(), drawn])
            block, known = _between(kernel, x, tried, tried), columns[:rank]
            if np.abs(block - block.T).max() > 1e-6 * np.abs(block).max():
                raise InputError("field's covariance is not one: it is not symmetric")
            block -= known[:, tried].T @ known[:, tried]
            scales = np.sqrt(weights[tried])
            chosen = LowRank.of(block * np.outer(scales, scales), _LEAST_PIVOT * scores.max())
            taken = chosen.pivots[: len(columns) - rank]
            triangle, new = chosen.factor[taken, : len(taken)] / scales[taken, None], tried[taken]
            rows = _between(kernel, x, new, np.arange(count)) - known[:, new].T @ known
            rows = solve_lower(triangle, rows)
            rows[:, pivots], rows[:, new] = 0, triangle.T
            columns[rank : rank + len(new)], pivots = rows, np.r_[pivots, new]
            left -= np.einsum("kn,kn->n", rows, rows)
            left[new] = 0
        rest = np.sqrt(np.where(scores > 0, left, 0))
        return cls(LowRank(columns[: len(pivots)].T.copy(), pivots), rest)


def _between(kernel: Kernel, x: Array, rows: Array, columns: Array) -> Array:
    values = np.asarray(kernel(x[:, rows], x[:, columns]))
    if values.shape != (len(rows), len(columns)) or values.dtype.kind not in "biuf":
        raise InputError(
            "field's covariance must take points (3, n) and (3, m) to (n, m) real numbers; for "
            f"n = {len(rows)} and m = {len(columns)} it gave {values.dtype} of shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise InputError("field's covariance must be finite, also round the body")
    return values.astype(float)


class KernelPrior(FieldPrior):
    """Its coordinates are one for each pivot, and one for each node that has a `rest`."""

    is_gaussian = True

    def __init__(self, comm: MPI.Comm, background: BackgroundMesh, root: KernelRoot) -> None:
        super().__init__(comm, background)
        self._factor, self._pivots = root.low.factor, root.low.pivots
        self._triangle, self._rough = self._factor[self._pivots], np.flatnonzero(root.rest)
        self._rest = root.rest[:, None]
        self.rank = len(self._pivots) + len(self._rough)

    def bands(self) -> Array:
        bands = self.background.bands_of(self._factor)
        bands[0] += self._rest[:, 0] ** 2
        return bands

    def fields_at(self, coordinates: Array) -> Array:
        smooth, rough = np.split(coordinates, [len(self._pivots)])
        fields = self._factor @ smooth
        fields[self._rough] += self._rest[self._rough] * rough
        return fields

    def coordinates_of(self, fields: Array) -> Array:
        smooth = solve_lower(self._triangle, fields[self._pivots])
        rough = (fields - self._factor @ smooth)[self._rough] / self._rest[self._rough]
        return np.vstack([smooth, rough])

    def by_coordinates(self, gradients: Array) -> Array:
        return np.vstack([self._factor.T @ gradients, (self._rest * gradients)[self._rough]])

    def projected(self, field: Array, nodes: Array, terms: Array) -> ProjectedPrior:
        """Only the rows of the factor that the body touches take part."""
        rows = self._factor[nodes]
        smooth = total(self.comm, rows.T @ terms)
        rough = self._rest * RowSums(self.comm, nodes, len(field))(terms)
        touched = rough[rough.any(1)]
        return ProjectedPrior(
            gram=lambda: smooth.T @ smooth + touched.T @ touched,
            times=lambda weights: (
                self._factor @ (smooth @ weights) + self._rest * (rough @ weights)
            ),
            at_nodes=lambda: rows @ smooth + self._rest[nodes] * rough[nodes],
        )
