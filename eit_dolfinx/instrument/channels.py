"""Measured voltages as linear functions of the resistance vector."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from eit_dolfinx import limits
from eit_dolfinx.arrays import Array
from eit_dolfinx.forward.solver import current_basis
from eit_dolfinx.measurements import Measurements


@dataclass(frozen=True, eq=False)
class Channels:
    """The n measured voltages of a frame: values = design @ resistance + grounds @ offsets.

    Attributes:
        drives: The current pattern of each channel.
        readings: Its measurement pattern.
        design: (n, pairs), in A.
        grounds: (n, offsets). Patterns that do not sum to zero see the ground potential, which
            is unknown and may differ from drive to drive.
        floating: Whether the values hold the ground in full, as potentials do, and not just what
            leaks through unequal gains.
    """

    data: Measurements
    values: Array
    drives: Array
    readings: Array
    design: Array
    grounds: Array
    floating: bool

    @classmethod
    def of(cls, data: Measurements) -> "Channels":
        drives, readings = np.nonzero(np.isfinite(data.voltages))
        limits.check(
            "bytes for the measurement operator",
            4 * len(drives) * data.count**2,
            2 * limits.UNPACKED_BYTES,
            "Average repeated patterns first.",
        )
        sums = data.patterns.sum(1)
        sums[np.abs(sums) < 1e-3 * np.abs(data.patterns).max(1)] = 0
        design = _design(data.currents[drives], data.patterns[readings])
        grounds = _by_drive(drives, sums[readings])
        values = data.voltages[drives, readings]
        return cls(data, values, drives, readings, design, grounds, floating=bool(grounds.size))

    def with_gains(self, electrodes: Array, drives: Array) -> "Channels":
        """As seen by a device with these gains: (M,) of its voltmeters, (n,) of its currents."""
        patterns = self.data.patterns[self.readings] * electrodes
        design = _design(self.data.currents[self.drives] * drives[:, None], patterns)
        return replace(self, design=design, grounds=_by_drive(self.drives, patterns.sum(1)))

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, kept: Array) -> "Channels":
        names = "values", "drives", "readings", "design", "grounds"
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def signed_like(self, resistance: Array) -> "Channels":
        """The magnitudes of the values, with the signs that a model gives."""
        return replace(self, values=np.copysign(self.values, self.design @ resistance))

    def whiten(self, columns: Array, std: Array) -> Array:
        """(n, ...) in noise units, less what the unknown grounds explain."""
        scaled = (columns.T / std).T
        if not self.grounds.size:
            return scaled
        weighted = self.grounds / std[:, None]
        directions = sparse.csr_array(
            weighted / np.maximum(np.linalg.norm(weighted, axis=0), 1e-300)
        )
        scaled -= directions @ (directions.T @ scaled)
        return scaled

    def centred(self, values: Array) -> Array:
        """`values` against the mean potential of each drive, where the ground is unknown."""
        return self.whiten(values, np.ones(len(self))) if self.floating else values

    def robust_ground(self, values: Array) -> Array:
        """The part of `values` that the grounds explain, by medians."""
        if not self.floating:
            return np.zeros_like(values)
        offsets = [
            np.median(values[column != 0] / column[column != 0]) if column.any() else 0.0
            for column in self.grounds.T
        ]
        return self.grounds @ np.array(offsets)

    def less_ground(self, values: Array) -> Array:
        """Like `centred`, but unmoved by wild values."""
        return values - self.robust_ground(values)

    def as_table(self, values: Array) -> Array:
        """Channel values laid out like the voltages, NaN elsewhere."""
        table = np.full(self.data.voltages.shape, np.nan)
        table[self.drives, self.readings] = values
        return table


def _design(currents: Array, patterns: Array) -> Array:
    count = currents.shape[1]
    basis, (rows, columns) = current_basis(count), np.triu_indices(count - 1)
    currents, patterns = currents @ basis, patterns @ basis
    design = currents[:, rows] * patterns[:, columns] + currents[:, columns] * patterns[:, rows]
    design[:, rows == columns] /= 2
    return design


def _by_drive(drives: Array, values: Array) -> Array:
    """A column for each drive that has non-zero values, holding them."""
    return (drives[:, None] == np.unique(drives[values != 0])) * values[:, None]


@dataclass(frozen=True, eq=False)
class Misfit:
    """χ² = |operator @ resistance - target|² + unexplained, with at most one row a pair.

    `unexplained` is the part of the data that no reciprocal body could give; it has
    `redundancy` degrees of freedom.
    """

    operator: Array
    target: Array
    unexplained: float
    redundancy: int

    @classmethod
    def of(cls, channels: Channels, std: Array) -> "Misfit":
        design = channels.whiten(channels.design, std)
        values = channels.whiten(channels.values, std)
        squares, directions = np.linalg.eigh(design.T @ design)
        kept = squares > 1e-13 * squares[-1]
        gains, directions = np.sqrt(squares[kept]), directions[:, kept]
        target = values @ design @ directions / gains
        rest = values - design @ (directions @ (target / gains))
        redundancy = len(channels) - len(gains) - int(channels.grounds.any(0).sum())
        return cls(gains[:, None] * directions.T, target, float(rest @ rest), redundancy)

    @property
    def freedom(self) -> int:
        """The number of independent residuals."""
        return len(self.target) + self.redundancy

    def residual(self, resistance: Array) -> Array:
        return self.operator @ resistance - self.target

    def spectrum(self, covariance: Array) -> tuple[Array, Array]:
        """The variances of the residual under a covariance of the resistance, and their axes."""
        variances, axes = np.linalg.eigh(self.operator @ covariance @ self.operator.T)
        return np.maximum(variances, 0), axes

    def mean_square(self, resistance: Array) -> float:
        residual = self.residual(resistance)
        return float(residual @ residual + self.unexplained) / self.freedom


def asymmetry(channels: Channels, std: Array) -> Array:
    """What the best reciprocal body leaves of each value, in V."""
    misfit = Misfit.of(channels, std)
    best = misfit.target / np.sum(misfit.operator**2, axis=1) @ misfit.operator
    return std * channels.whiten(channels.values - channels.design @ best, std)


def reciprocity_error(channels: Channels) -> float | None:
    """The relative part of the data that no reciprocal body gives; None without redundancy."""
    sizes = np.abs(channels.centred(channels.values))
    if not sizes.any():
        return None
    misfit = Misfit.of(channels, np.hypot(sizes, np.median(sizes[sizes > 0])))
    return float(np.sqrt(misfit.unexplained / misfit.redundancy)) if misfit.redundancy > 0 else None
