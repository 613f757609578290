"""What of a frame no reciprocal body could give, by least squares over the resistance matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.support.arrays import Array, joined, parts_of
from eit_dolfinx.support.linear_algebra import LowRank, solve_factored

# Of the normal matrix with a unit diagonal: directions under it are taken as not measured.
_LEAST_PIVOT = 1e-11
# Of the matrix of channels by pairs, up to which all drives are compared at once.
_FEW_ENTRIES = 6_000_000
_SHORT_SIDE = 1200
_GROUP = 40  # drives that are otherwise compared with each other


@dataclass(frozen=True, eq=False)
class Asymmetry:
    """What the best reciprocal body leaves of each channel, in noise units.

    A large frame's drives are compared in groups. That leaves out some of the checks, so that
    `redundancy` is smaller, and does not bias the others.

    Attributes:
        redundancy: The degrees of freedom of `residuals`.
    """

    residuals: Array
    redundancy: int

    @classmethod
    def of(cls, channels: Channels, std: Array) -> "Asymmetry":
        """Of real channels."""
        operator, values = channels.operator, channels.whiten(channels.values, std)
        sides = len(channels), operator.pairs
        if min(sides) <= _SHORT_SIDE and np.prod(sides) <= _FEW_ENTRIES:
            design = _pair_products(*operator.factors)
            residuals, rank = _beyond_range(channels.whiten(design, std), values)
            return cls(residuals, channels.freedom - rank)
        residuals, redundancy = np.zeros(len(channels)), 0
        for drives in _groups(channels):
            members = np.isin(channels.drives, drives)
            residuals[members], checks = _within_group(channels.subset(members), std[members])
            redundancy += checks
        return cls(residuals, redundancy)

    @classmethod
    def of_parts(cls, parts: list["Asymmetry"]) -> "Asymmetry":
        return cls(joined([p.residuals for p in parts]), sum(p.redundancy for p in parts))

    @property
    def parts(self) -> list["Asymmetry"]:
        parts = parts_of(self.residuals)
        return [Asymmetry(part, self.redundancy // len(parts)) for part in parts]

    @property
    def unexplained(self) -> float:
        return float(np.vdot(self.residuals, self.residuals).real)


def _pair_products(currents: Array, patterns: Array) -> Array:
    """The matrix from a symmetric R's upper triangle to currents[k] @ R @ patterns[k]."""
    return np.hstack(
        [
            currents[:, a, None] * patterns[:, a:]
            + patterns[:, a, None] * currents[:, a:] * (np.arange(a, currents.shape[1]) > a)
            for a in range(currents.shape[1])
        ]
    )


def _beyond_range(matrix: Array, values: Array) -> tuple[Array, int]:
    """The residual of a least-squares fit, and the matrix's rank."""
    if not matrix.any():
        return values, 0
    if matrix.shape[1] > 2 * len(matrix):  # the same range, from fewer columns
        sizes, root = _scaled_root(matrix @ matrix.T)
        matrix = sizes[:, None] * root.factor
    sizes, root = _scaled_root(matrix.T @ matrix)
    columns, triangle = (matrix / sizes)[:, root.pivots], root.factor[root.pivots]
    for _ in range(2):  # the second pass mends what the normal equations lose
        values = values - columns @ solve_factored(triangle, values @ columns)
    return values, len(triangle)


def _scaled_root(gram: Array) -> tuple[Array, LowRank]:
    sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-14 * gram.diagonal().max()))
    return sizes, LowRank.of(gram / sizes / sizes[:, None], _LEAST_PIVOT)


def _groups(channels: Channels) -> list[Array]:
    """Of drives. One whose pattern is measured under another comes near that one, if it can."""
    drives, rows = np.unique(channels.drives, return_inverse=True)
    currents, patterns = (
        own / np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-300)
        for own in (channels.operator.currents[drives], channels.operator.patterns)
    )
    measured = sparse.csr_array(
        (np.ones(len(rows)), (rows, channels.readings)), (len(drives), len(patterns))
    )
    links = measured @ sparse.csr_array(np.abs(patterns @ currents.T) > 1 - 1e-6)
    count = -(-len(drives) // _GROUP)
    if links.nnz > len(drives) ** 2 / 2:  # any two check each other, so each group samples all
        return [drives[first::count] for first in range(count)]
    return np.array_split(drives[reverse_cuthill_mckee(sparse.csr_matrix(links))], count)


def _within_group(channels: Channels, std: Array) -> tuple[Array, int]:
    """Only the potentials along the group's own currents are tied; the rest are each drive's."""
    drives, (currents, patterns) = np.unique(channels.drives), channels.operator.factors
    pairs = DrivenPairs.of(channels.operator.currents[drives])
    if pairs.rotation is not None:
        currents, patterns = currents @ pairs.rotation, patterns @ pairs.rotation
    patterns, values = channels.whiten(patterns, std), channels.whiten(channels.values, std)
    residuals, bases, rows = np.zeros(len(values)), [], []
    redundancy = channels.freedom
    for drive in drives:
        own = channels.drives == drive
        least = np.sqrt(_LEAST_PIVOT) * np.linalg.norm(patterns[own], axis=1).min()
        free = _range(patterns[own, pairs.driven :], least)
        tied = patterns[own, : pairs.driven]
        tied = tied - free @ (free.T @ tied)
        bases.append(basis := _range(tied, least))
        both = np.hstack([free, basis])
        residuals[own] = values[own] - both @ (values[own] @ both)
        redundancy -= free.shape[1]
        rows.append(np.c_[values[own] @ basis, basis.T @ tied])
    sizes = [len(each) for each in rows]
    firsts = np.searchsorted(channels.drives, drives).repeat(sizes)
    reduced = np.vstack(rows)
    design = _pair_products(currents[firsts, : pairs.driven], reduced[:, 1:])
    left, rank = _beyond_range(design, reduced[:, 0])
    for drive, basis, part in zip(drives, bases, np.split(left, np.cumsum(sizes)), strict=False):
        residuals[channels.drives == drive] += basis @ part
    return residuals, redundancy - rank


def _range(matrix: Array, least: float) -> Array:
    """An orthonormal basis, without directions whose size is under `least`."""
    if not matrix.size:
        return np.zeros((len(matrix), 0))
    basis, triangle, _ = linalg.qr(matrix, mode="economic", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    return basis[:, sizes > max(least, 1e-10 * sizes[0])]
