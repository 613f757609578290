"""The smooth prior on the conductivity field."""

import math
from collections.abc import Sequence
from itertools import product

from mpi4py import MPI

import numpy as np

from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.inverse.priors.fields import FieldPrior, Focus, ProjectedPrior
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.linear_algebra import symmetric_product
from eit_dolfinx.support.parallel import exchanged, total

_CACHED_COLUMNS = 16  # of the Jacobian, whose transforms stay in the cache


class SmoothPrior(FieldPrior):
    """A Matérn field, with covariance S (1 - length² Δ)^-power S.

    By default the power is 2 in 2D and 2.5 in 3D, which makes the two equally smooth. Cosines
    diagonalise Δ on the lattice.
    The diagonal S gives each node the variance std². Without it the variance would double at the
    mesh's boundary, and draw targets towards the top and bottom of a 3D body.

    On a halved lattice the field is the even part of such a field on the whole one. Its variance is
    std² in the mirror plane, and half of that far from it.
    """

    is_gaussian = True

    def __init__(
        self,
        comm: MPI.Comm,
        background: BackgroundMesh,
        std: float,
        length: Array | float,
        power: float | None = None,
        factors: Array | float = 1.0,
    ) -> None:
        """`length` is one, or one for each axis. `factors` multiply `std` at each node."""
        super().__init__(comm, background)
        self._settings, self._cosines = (std, length, power), []
        eigenvalues, counts = np.ones(()), list(background.shape)
        if background.is_halved:
            counts[2] = 2 * counts[2] - 1
        for count, step in zip(counts, background.spacing / length, strict=True):
            waves = np.pi * np.arange(count) / count
            eigenvalues = np.add.outer(eigenvalues, (2 / step * np.sin(waves / 2)) ** 2)
            cosines = np.cos(np.outer(waves, np.arange(count) + 0.5))
            self._cosines.append(cosines / np.linalg.norm(cosines, axis=1, keepdims=True))
        self._amplitudes = eigenvalues ** -((power or 1 + eigenvalues.ndim / 2) / 2)
        products = [(own.T**2, own.T * np.roll(own.T, -1, axis=0)) for own in self._cosines]
        spectrum, kept = self._amplitudes.reshape(-1, 1) ** 2, tuple(map(slice, background.shape))
        self._bands = np.array(
            [_along_axes(own, spectrum).reshape(counts)[kept].ravel() for own in product(*products)]
        )
        self._inverses = list(self._cosines)
        if background.is_halved:
            self._amplitudes = self._amplitudes[..., ::2]
            self._cosines[2] = self._cosines[2][::2, kept[2]].copy()
            self._inverses[2] = np.linalg.inv(self._cosines[2].T)
        self._scale = std * np.reshape(factors, (-1, 1)) / np.sqrt(self._bands[0, :, None])

    def bands(self) -> Array:
        """On a halved lattice they are those of the whole field, since the odd part is unknown."""
        return self._bands * self.background.bands_of(self._scale)

    def focused(self, field: Array, focus: Focus) -> "SmoothPrior":
        """A prior that is alike everywhere spreads a target out, and so takes from its contrast."""
        sizes = np.abs(field)
        rise = np.minimum(sizes / max(focus.share * sizes.max(), 1e-300), 1) ** 2
        factors = focus.least + (focus.most - focus.least) * rise
        return SmoothPrior(self.comm, self.background, *self._settings, factors)

    def fields_at(self, coordinates: Array) -> Array:
        waves = self._amplitudes.reshape(-1, 1) * coordinates
        return self._scale * _along_axes([cosines.T for cosines in self._cosines], waves)

    def coordinates_of(self, fields: Array) -> Array:
        return _along_axes(self._inverses, fields / self._scale) / self._amplitudes.reshape(-1, 1)

    def by_coordinates(self, gradients: Array) -> Array:
        return self._amplitudes.reshape(-1, 1) * _along_axes(self._cosines, self._scale * gradients)

    def projected(self, field: Array, nodes: Array, terms: Array) -> ProjectedPrior:
        def times(weights: Array) -> Array:
            pulled = np.zeros((self.background.size, weights.shape[1]))
            pulled[nodes] = terms @ weights
            return self.fields_at(self.by_coordinates(total(self.comm, pulled)))

        return ProjectedPrior(
            gram=lambda: total(self.comm, symmetric_product(terms, self._at_nodes(nodes, terms))),
            times=times,
            at_nodes=lambda: self._at_nodes(nodes, terms),
        )

    def _box(self, nodes: Array) -> tuple[Array, list[Array]]:
        """The indices of `nodes` in the box round all ranks' nodes, and the cosines within it."""
        shape = self.background.shape
        indices = np.array(np.unravel_index(nodes, shape))
        own = indices.min(1, initial=max(shape)), indices.max(1, initial=0)
        ends = np.array(self.comm.allgather(own))
        low, high = ends[:, 0].min(0), ends[:, 1].max(0) + 1
        cosines = [c[:, a:b].copy() for c, a, b in zip(self._cosines, low, high, strict=True)]
        return indices - low[:, None], cosines

    def _at_nodes(self, nodes: Array, terms: Array) -> Array:
        """Each rank transforms its share of the columns.

        For each wave along the other axes, the covariance along the last is a small matrix.
        """
        comm, (indices, (*across, last)) = self.comm, self._box(nodes)
        sizes = [cosines.shape[1] for cosines in (*across, last)]
        places = comm.allgather(np.ravel_multi_index(tuple(indices), sizes))
        kernels = last.T * self._amplitudes.reshape(-1, 1, len(last)) ** 2 @ last
        shares = exchanged(comm, np.array_split(terms * self._scale[nodes], comm.size, axis=1))
        for first in range(0, shares[0].shape[1], _CACHED_COLUMNS):
            batches = [share[:, first : first + _CACHED_COLUMNS] for share in shares]
            box = np.zeros((math.prod(sizes), batches[0].shape[1]))
            for rows, batch in zip(places, batches, strict=True):
                box[rows] += batch
            waves = kernels @ _along_axes(across, box).reshape(len(kernels), sizes[-1], -1)
            box = _along_axes([cosines.T for cosines in across], waves.reshape(-1, box.shape[1]))
            for rows, batch in zip(places, batches, strict=True):
                batch[:] = box[rows]
        whole = np.hstack(exchanged(comm, shares)) if comm.size > 1 else shares[0]
        whole *= self._scale[nodes]
        return whole


def _along_axes(matrices: Sequence[Array], columns: Array) -> Array:
    """Multiply by the Kronecker product of these, and an identity for any further axes."""
    values, before = columns, 1
    for matrix in matrices:
        values = matrix @ values.reshape(before, matrix.shape[1], -1)
        before *= len(matrix)
    return values.reshape(-1, columns.shape[1])
