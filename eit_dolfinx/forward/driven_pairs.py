"""The part of the resistance matrix that a frame's currents reach."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.forward.solver import BasisSolution, pair_indices, pair_numbers
from eit_dolfinx.support.arrays import Array

_LEAST_CURRENT = 1e-9  # of the largest singular value, for a direction to count as driven


@dataclass(frozen=True, eq=False)
class DrivenPairs:
    """The first `driven` rows of the upper triangle, in a basis that starts with the currents'.

    No voltage depends on the other rows, so their Jacobians are not computed.

    Attributes:
        rotation: From `current_basis` to that basis; None if it is the same.
    """

    fields: int
    driven: int
    rotation: Array | None = None

    @classmethod
    def whole(cls, count: int) -> "DrivenPairs":
        """All pairs of so many electrodes."""
        return cls(count - 1, count - 1)

    @classmethod
    def of(cls, currents: Array) -> "DrivenPairs":
        """For (P, M - 1) currents in `current_basis`."""
        units, fields = currents / np.linalg.norm(currents, axis=1)[:, None], currents.shape[1]
        _, sizes, axes = np.linalg.svd(units, full_matrices=len(units) < fields)
        driven = int(np.sum(sizes > _LEAST_CURRENT * sizes[0]))
        return cls(fields, driven, axes.T if driven < fields else None)

    def __len__(self) -> int:
        return self.driven * self.fields - self.driven * (self.driven - 1) // 2

    @property
    def indices(self) -> tuple[Array, ...]:
        return tuple(each[: len(self)] for each in pair_indices(self.fields))

    def turned(self, solution: BasisSolution) -> BasisSolution:
        """With the potentials and the drops of this basis."""
        if self.rotation is None:
            return solution
        potentials, drops = solution.potentials @ self.rotation, solution.drops @ self.rotation
        return replace(solution, potentials=potentials, drops=drops)

    def restricted(self, resistance: Array) -> Array:
        """These pairs of a resistance vector."""
        if self.rotation is None:
            return resistance
        matrix = resistance[pair_numbers(self.fields)]
        return (self.rotation.T @ matrix @ self.rotation)[self.indices]

    def extended(self, values: Array) -> Array:
        """The resistance vector that has these pairs, and zeros where no current goes."""
        if self.rotation is None:
            return values
        matrix = np.zeros((self.fields, self.fields), values.dtype)
        matrix[self.indices] = matrix[self.indices[::-1]] = values
        return (self.rotation @ matrix @ self.rotation.T)[pair_indices(self.fields)]
