"""The Cholesky factor of a matrix on a narrow lattice, whose strips couple only to the next."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.linear_algebra import cholesky, solve_lower


@dataclass(frozen=True, eq=False)
class StripFactor:
    """L, for a matrix L Lᵀ that is block tridiagonal with diagonal blocks beside the diagonal.

    With hundreds of right-hand sides its dense products are ten times faster than a sparse solver.

    Attributes:
        inverses: Of the diagonal blocks of L.
        links: The blocks of L under those.
    """

    inverses: list[Array]
    links: list[Array]

    @classmethod
    def of(cls, matrix: sparse.csr_array, width: int) -> "StripFactor":
        entries, couplings = matrix.tocoo(), matrix.diagonal(width).reshape(-1, width)
        blocks = np.zeros((matrix.shape[0], width))
        within = entries.row // width == entries.col // width
        blocks[entries.row[within], entries.col[within] % width] = entries.data[within]
        inverses, links = list[Array](), list[Array]()
        for strip, block in enumerate(blocks.reshape(-1, width, width)):
            if strip:
                links.append(couplings[strip - 1][:, None] * inverses[-1].T)
                block = block - links[-1] @ links[-1].T
            inverses.append(solve_lower(cholesky(block), np.eye(width)))
        return cls(inverses, links)

    def solve(self, columns: Array) -> Array:
        """L⁻¹ `columns`, in their place."""
        strips = columns.reshape(len(self.inverses), -1, columns.shape[1])
        for k, inverse in enumerate(self.inverses):
            strips[k] = inverse @ (
                strips[k] - self.links[k - 1] @ strips[k - 1] if k else strips[k]
            )
        return strips.reshape(columns.shape)

    def solve_transposed(self, columns: Array) -> Array:
        """L⁻ᵀ `columns`, in their place."""
        strips = columns.reshape(len(self.inverses), -1, columns.shape[1])
        for k in reversed(range(len(strips))):
            rest = strips[k] - self.links[k].T @ strips[k + 1] if k < len(self.links) else strips[k]
            strips[k] = self.inverses[k].T @ rest
        return strips.reshape(columns.shape)
