"""The linear map from the resistance vector to a frame's channels."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from eit_dolfinx.forward.solver import current_basis
from eit_dolfinx.support.arrays import Array, joined, parts_of

_VALUES_AT_A_TIME = 200_000


@cache
def _pair_numbers(fields: int) -> Array:
    """The place in the resistance vector of each entry of the matrix."""
    rows, columns = np.triu_indices(fields)
    numbers = np.empty((fields, fields), dtype=int)
    numbers[rows, columns] = numbers[columns, rows] = np.arange(len(rows))
    return numbers


@dataclass(frozen=True, eq=False)
class MeasurementOperator:
    """Channel k is `scales`[k] times entry `places`[k] of `currents` @ R @ `patterns`.T.

    As a matrix it would grow with the fourth power of the electrodes, so it is only applied.

    Attributes:
        currents, patterns: In `current_basis`, (P, M - 1) in A and (Q, M - 1).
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
        fields = self.currents.shape[1]
        return fields * (fields + 1) // 2

    def __getitem__(self, kept: Array) -> "MeasurementOperator":
        return replace(self, places=self.places[kept], scales=self.scales[kept])

    def _batches(self, columns: int) -> list[slice]:
        each = max(_VALUES_AT_A_TIME // (len(self.currents) * len(self.patterns)), 32)
        return [slice(first, first + each) for first in range(0, columns, each)]

    def __matmul__(self, resistance: Array) -> Array:
        """(pairs, ...) to (channels, ...)."""
        if np.iscomplexobj(resistance):
            return joined([self @ part for part in parts_of(resistance)])
        columns, fields = resistance.reshape(len(resistance), -1), self.currents.shape[1]
        values = np.empty((len(self.places), columns.shape[1]), columns.dtype)
        for batch in self._batches(columns.shape[1]):
            matrices = columns[:, batch][_pair_numbers(fields)].reshape(fields, -1)
            potentials = (self.currents @ matrices).reshape(len(self.currents), fields, -1)
            tables = self.patterns @ potentials
            values[:, batch] = tables.reshape(-1, tables.shape[-1])[self.places]
        values *= self.scales[:, None]
        return values.reshape(len(values), *resistance.shape[1:])

    def transposed(self, values: Array) -> Array:
        """(channels, ...) to (pairs, ...)."""
        columns, fields = values.reshape(len(values), -1), self.currents.shape[1]
        rows, others = np.triu_indices(fields)
        sums = np.empty((len(rows), columns.shape[1]), columns.dtype)
        for batch in self._batches(columns.shape[1]):
            scaled = columns[:, batch] * self.scales[:, None]
            tables = np.zeros(
                (len(self.currents) * len(self.patterns), scaled.shape[1]), sums.dtype
            )
            tables[self.places] = scaled
            by_drive = self.patterns.T @ tables.reshape(len(self.currents), len(self.patterns), -1)
            matrices = (self.currents.T @ by_drive.reshape(len(by_drive), -1)).reshape(
                fields, fields, -1
            )
            sums[:, batch] = matrices[rows, others] + matrices[others, rows]
        sums[rows == others] /= 2
        return sums.reshape(len(sums), *values.shape[1:])

    def normal(self, weights: Array, grounds: Array) -> Array:
        """Dᵀ W D for weights on the channels, once each drive's multiple of `grounds` is out.

        Each drive adds a Kronecker product, which spares applying D to every pair in turn.
        """
        tables = np.zeros((3, len(self.currents) * len(self.patterns)))
        tables[:, self.places] = weights * [self.scales**2, self.scales * grounds, grounds**2]
        squares, mixed, of_grounds = tables.reshape(3, len(self.currents), -1)
        leaks = mixed @ self.patterns / np.sqrt(np.maximum(of_grounds.sum(1), 1e-300))[:, None]
        blocks = self.patterns.T * squares[:, None] @ self.patterns
        blocks -= leaks[:, :, None] * leaks[:, None]

        fields = self.currents.shape[1]
        rows, columns = np.triu_indices(fields)
        normal = np.zeros((self.pairs, self.pairs))
        for a, own in enumerate(_pair_numbers(fields)):
            # By b, c and d: Σ currents[a] currents[c] blocks[b, d].
            terms = (self.currents.T * self.currents[:, a]) @ blocks.swapaxes(0, 1)
            normal[own] += terms[:, rows, columns] + terms[:, columns, rows] * (rows != columns)
        return normal
