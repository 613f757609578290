"""Dense factorisations that NumPy lacks, on C-ordered arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from eit_dolfinx.support.arrays import Array, joined, parts_of
from eit_dolfinx.support.errors import EitError

_BLOCK = 256


@dataclass(frozen=True, eq=False)
class LowRank:
    """A symmetric positive semi-definite matrix as `factor` @ `factor`.T, by pivoted Cholesky.

    Attributes:
        factor: (n, rank).
        pivots: The rows in which `factor` is a lower triangle, in its order.
    """

    factor: Array
    pivots: Array

    @classmethod
    def of(cls, matrix: Array, least: float) -> "LowRank":
        """Directions with a variance under `least` are left out.

        `matrix` is overwritten, and only its upper triangle is read.
        """
        packed, order, rank, _ = lapack.dpstrf(matrix.T, tol=least, lower=1, overwrite_a=1)
        factor = np.empty((len(matrix), rank))
        factor[order - 1] = np.tril(packed[:, :rank])
        return cls(factor, order[:rank] - 1)

    @cached_property
    def _triangle(self) -> Array:
        return self.factor[self.pivots]

    def preimage(self, coefficients: Array) -> Array:
        """The w, zero off the pivots, for which matrix @ w = `factor` @ `coefficients`."""
        weights = np.zeros((len(self.factor), *coefficients.shape[1:]))
        weights[self.pivots] = solve_lower(self._triangle, coefficients, transposed=True)
        return weights

    def coordinates(self, rows: Array) -> Array:
        """`rows` @ `preimage`(I)."""
        inverse = lapack.dtrtri(self._triangle.T)[0]  # to multiply is twice as fast as to solve
        copies = (part.take(self.pivots, axis=1).T for part in parts_of(rows))
        return joined([blas.dtrmm(1.0, inverse, own, trans_a=1, overwrite_b=1).T for own in copies])


def product(large: Array, small: Array) -> Array:
    """`large` @ `small` in the precision of `large`, which NumPy would copy to match the other."""
    kind = np.result_type(large.dtype, np.complex64 if np.iscomplexobj(small) else np.float32)
    return large @ small.astype(kind, copy=False)


def symmetric_product(left: Array, right: Array) -> Array:
    """`left`ᵀ `right`, if that is known to be symmetric."""
    whole = np.empty((left.shape[1],) * 2, np.result_type(left, right))
    for first in range(0, len(whole), _BLOCK):
        rows = slice(first, first + _BLOCK)
        whole[rows, first:] = left[:, rows].T @ right[:, first:]
        whole[first + _BLOCK :, rows] = whole[rows, first + _BLOCK :].T
    return whole


def cholesky(matrix: Array, shift: float = 0.0) -> Array:
    """The lower factor of `matrix` + `shift` I, for a `matrix` that is positive semi-definite."""
    # Rounding may leave such a matrix indefinite by about this much.
    for margin in 0.0, 1e-15, 1e-13:
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += shift + margin * matrix.trace()
        upper, failed = lapack.dpotrf(shifted.T, lower=0, clean=1, overwrite_a=1)
        if not failed:
            return upper.T
    raise EitError("a covariance is not positive; check the noise levels and the priors")


def solve_lower(lower: Array, right: Array, *, transposed: bool = False) -> Array:
    """`lower`⁻¹ `right`, or `lower`⁻ᵀ `right`."""
    if not right.size:
        return right
    columns = right.reshape(len(right), -1)
    solved = blas.dtrsm(1.0, lower.T, columns.T, side=1, lower=0, trans_a=transposed)
    return solved.T.reshape(right.shape)


def solve_factored(lower: Array, right: Array) -> Array:
    return solve_lower(lower, solve_lower(lower, right), transposed=True)


def shifted_forms(matrix: Array, vector: Array, shifts: Array) -> tuple[Array, Array]:
    """log det A and vᵀ A⁻¹ v for each A = `matrix` + shift I, at the cost of one reduction.

    Bordered by v, the matrix becomes tridiagonal in a basis that starts with v.
    """
    bordered = np.zeros((len(vector) + 1,) * 2, order="F")
    bordered[1:, 0], bordered[1:, 1:] = vector, matrix.T
    work = int(lapack.dsytrd_lwork(len(bordered), lower=1)[0])
    _, diagonal, beside, _, _ = lapack.dsytrd(bordered, lower=1, lwork=work, overwrite_a=1)
    pivots, taken = np.empty((len(vector), len(shifts))), np.zeros(len(shifts))
    for row in reversed(range(len(vector))):
        pivots[row] = np.maximum(diagonal[row + 1] - taken, 0) + shifts
        taken = beside[row] ** 2 / pivots[row]
    return np.log(pivots).sum(0), taken
