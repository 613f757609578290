"""The Cholesky factor of a matrix on a narrow lattice, whose strips couple only to the next."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.linear_algebra import cholesky, solve_lower


@dataclass(frozen=True, eq=False)
class StripFactor:
    """L, for a matrix L Lᵀ that is block tridiagonal.

    With hundreds of right-hand sides its dense products are ten times faster than a sparse solver.

    Attributes:
        inverses: Of the diagonal blocks of L.
        links: The blocks of L under those.
    """

    inverses: list[Array]
    links: list[Array]

    @classmethod
    def of(cls, matrix: sparse.csr_array, width: int) -> "StripFactor":
        entries = matrix.tocoo()
        below = entries.row // width - entries.col // width
        blocks, is_used = np.zeros((2, matrix.shape[0], width)), below >= 0
        places = below[is_used], entries.row[is_used], entries.col[is_used] % width
        blocks[places] = entries.data[is_used]
        inverses, links = list[Array](), list[Array]()
        for block, coupling in zip(*blocks.reshape(2, -1, width, width), strict=True):
            if inverses:
                links.append(coupling @ inverses[-1].T)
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

    def inverse_bands(self, shifts: Array) -> Array:
        """Of L Lᵀ, by Takahashi's recursion. Entries that lie beyond the next strip are zero."""
        block = self.inverses[-1].T @ self.inverses[-1]
        rows = np.arange(len(block))

        def banded(*blocks: Array) -> Array:
            wide = np.pad(np.hstack(blocks), ((0, 0), (0, shifts.max())))
            return wide[rows, rows + shifts[:, None]]

        bands = [banded(block)]
        for inverse, link in zip(self.inverses[-2::-1], self.links[::-1], strict=True):
            beside = -(link @ inverse).T @ block
            block = inverse.T @ inverse - beside @ link @ inverse
            bands.append(banded(block, beside))
        return np.hstack(bands[::-1])
