"""The linear map from the resistance vector to a frame's channels."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.forward.solver import current_basis, pair_numbers
from eit_dolfinx.support.arrays import Array, joined, parts_of

_VALUES_AT_A_TIME = 4_000_000
_SPARSE = 30  # entries of the table for each that is measured, from which they are taken singly


@dataclass(frozen=True, eq=False)
class MeasurementOperator:
    """Channel k is `scales`[k] times entry `places`[k] of `currents` @ R @ `patterns`.T.

    As a matrix it would grow with the fourth power of the electrodes, so it is only applied.

    Attributes:
        currents, patterns: In `current_basis`, (P, M - 1) in A and (Q, M - 1). `on` turns them.
    """

    currents: Array
    patterns: Array
    places: Array
    scales: Array

    @classmethod
    def of(
        cls, currents: Array, patterns: Array, drives: Array, readings: Array
    ) -> "MeasurementOperator":
        basis, places = current_basis(currents.shape[1]), drives * len(patterns) + readings
        return cls(currents @ basis, patterns @ basis, places, np.ones(len(places)))

    @property
    def pairs(self) -> int:
        return len(DrivenPairs(self.patterns.shape[1], self.currents.shape[1]))

    @property
    def factors(self) -> tuple[Array, Array]:
        """Each channel's current and pattern, with its scale."""
        drives, readings = np.divmod(self.places, len(self.patterns))
        return self.currents[drives], self.patterns[readings] * self.scales[:, None]

    def on(self, pairs: DrivenPairs) -> "MeasurementOperator":
        """For those pairs, in place of the whole resistance vector."""
        if pairs.rotation is None:
            return self
        currents = self.currents @ pairs.rotation[:, : pairs.driven]
        return replace(self, currents=currents, patterns=self.patterns @ pairs.rotation)

    def __getitem__(self, kept: Array) -> "MeasurementOperator":
        return replace(self, places=self.places[kept], scales=self.scales[kept])

    def _batches(self, columns: int) -> list[slice]:
        each = max(_VALUES_AT_A_TIME // (len(self.currents) * len(self.patterns)), 32)
        return [slice(first, first + each) for first in range(0, columns, each)]

    def __matmul__(self, resistance: Array) -> Array:
        """(pairs, ...) to (channels, ...), computed in the precision of `resistance`."""
        if np.iscomplexobj(resistance):
            return joined([self @ part for part in parts_of(resistance)])
        columns = resistance.reshape(len(resistance), -1)
        driven, fields = self.currents.shape[1], self.patterns.shape[1]
        drives, readings = np.divmod(self.places, len(self.patterns))
        used, drives = np.unique(drives, return_inverse=True)
        is_sparse = _SPARSE * len(drives) < len(used) * len(self.patterns)
        values, real = np.empty((len(drives), columns.shape[1])), np.result_type(columns, "f4")
        currents, patterns = self.currents[used].astype(real), self.patterns.astype(real)
        for batch in self._batches(columns.shape[1]):
            matrices = np.ascontiguousarray(columns[:, batch])[pair_numbers(fields)[:driven]]
            potentials = currents @ matrices.reshape(driven, -1)
            potentials = potentials.reshape(len(used), *matrices.shape[1:])
            if is_sparse:
                values[:, batch] = (patterns[readings, None] @ potentials[drives])[:, 0]
            else:
                values[:, batch] = (patterns @ potentials)[drives, readings]
        values *= self.scales[:, None]
        return values.reshape(len(values), *resistance.shape[1:])

    def transposed(self, values: Array) -> Array:
        """(channels, k) to (pairs, k)."""
        driven, fields = self.currents.shape[1], self.patterns.shape[1]
        rows, others = DrivenPairs(fields, driven).indices
        is_mirrored = (others < driven) & (others != rows)
        drives, readings = np.divmod(self.places, len(self.patterns))
        by_drive = np.zeros((len(self.currents), fields, values.shape[1]))
        for drive in np.unique(drives):
            own = drives == drive
            by_drive[drive] = self.patterns[readings[own]].T * self.scales[own] @ values[own]
        matrices = np.tensordot(self.currents.T, by_drive, 1)
        sums = matrices[rows, others]
        sums[is_mirrored] += matrices[others[is_mirrored], rows[is_mirrored]]
        return sums
