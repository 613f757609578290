"""A Gaussian field that is given by a sparse precision matrix."""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.inverse.priors.fields import FieldPrior
from eit_dolfinx.inverse.priors.strips import StripFactor
from eit_dolfinx.support.arrays import Array


class PrecisionPrior(FieldPrior):
    """It serves as the Gaussian that stands in for a penalty at one field."""

    is_gaussian = True

    def __init__(
        self, comm: MPI.Comm, background: BackgroundMesh, precision: sparse.csr_array
    ) -> None:
        super().__init__(comm, background)
        self._precision, layer = precision, background.size // background.shape[0]
        rows, columns = precision.nonzero()
        width = layer * int(np.abs(rows // layer - columns // layer).max(initial=1))
        self._padding = -background.size % width
        if self._padding:
            precision = sparse.block_diag([precision, sparse.eye_array(self._padding)], "csr")
        self._factor = StripFactor.of(precision, width)

    def bands(self) -> Array:
        return self._factor.inverse_bands(self.background.shifts)[:, : self.background.size]

    def energy(self, field: Array) -> float:
        return float(field @ (self._precision @ field))

    def _padded(self, columns: Array) -> Array:
        return np.pad(columns, ((0, self._padding), (0, 0)))

    def fields_at(self, coordinates: Array) -> Array:
        return self._factor.solve_transposed(self._padded(coordinates))[: len(coordinates)]

    def coordinates_of(self, fields: Array) -> Array:
        return self.by_coordinates(self._precision @ fields)

    def by_coordinates(self, gradients: Array) -> Array:
        return self._factor.solve(self._padded(gradients))[: len(gradients)]
