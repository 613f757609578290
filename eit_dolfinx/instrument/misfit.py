"""How far a resistance vector is from a frame, and what of the frame no body could give."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.linear_algebra import LowRank, solve_factored

# Of the normal matrix with a unit diagonal: directions under it are taken as not measured.
_LEAST_PIVOT = 1e-11
_COLUMNS_AT_A_TIME = 256


@dataclass(frozen=True, eq=False)
class Asymmetry:
    """What the best reciprocal body leaves of each channel, in noise units.

    Attributes:
        redundancy: The degrees of freedom of `residuals`.
    """

    residuals: Array
    redundancy: int

    @property
    def unexplained(self) -> float:
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True, eq=False)
class Misfit:
    """χ² = |`residual`|², for channels with the standard deviations `std`."""

    channels: Channels
    std: Array

    @property
    def freedom(self) -> int:
        """The number of independent residuals."""
        return len(self.channels) - int(self.channels.grounds.any(0).sum())

    def whitened(self, resistance: Array) -> Array:
        """The channels of (pairs, ...), in noise units."""
        return self.channels.whiten(self.channels.design @ resistance, self.std)

    def residual(self, resistance: Array) -> Array:
        channels = self.channels
        return channels.whiten(channels.design @ resistance - channels.values, self.std)

    def mean_square(self, resistance: Array) -> float:
        residual = self.residual(resistance)
        return float(residual @ residual) / self.freedom

    def reweighted(self, std: Array) -> "Misfit":
        """With other standard deviations. A multiple of these keeps what is known of them."""
        misfit, ratios = Misfit(self.channels, std), self.std / std
        if "asymmetry" in vars(self) and np.ptp(ratios) < 1e-9 * ratios[0]:
            vars(misfit)["asymmetry"] = replace(
                self.asymmetry, residuals=self.asymmetry.residuals * ratios
            )
        return misfit

    def _pulled(self, residuals: Array) -> Array:
        """The transpose of `whitened`, for residuals that the grounds are out of."""
        return self.channels.design.transposed((residuals.T / self.std).T)

    @cached_property
    def asymmetry(self) -> Asymmetry:
        pairs = self.channels.design.pairs
        normal = np.empty((pairs, pairs))
        for first in range(0, pairs, _COLUMNS_AT_A_TIME):
            units = np.eye(pairs, min(_COLUMNS_AT_A_TIME, pairs - first), -first)
            normal[first : first + units.shape[1]] = self._pulled(self.whitened(units)).T
        sizes = np.sqrt(np.maximum(normal.diagonal(), 1e-14 * normal.diagonal().max()))
        normal /= sizes
        normal /= sizes[:, None]
        root = LowRank.of(normal, _LEAST_PIVOT)
        pivots, triangle = root.pivots, root.factor[root.pivots]
        del normal, root
        best = np.zeros(pairs)
        for _ in range(2):  # the second pass mends what the normal equations lose
            slope = (self._pulled(self.residual(best)) / sizes)[pivots]
            best[pivots] -= solve_factored(triangle, slope) / sizes[pivots]
        return Asymmetry(-self.residual(best), self.freedom - len(pivots))


def reciprocity_error(channels: Channels) -> float | None:
    """The relative part of the data that no reciprocal body gives; None without redundancy."""
    sizes = np.abs(channels.centred(channels.values))
    if not sizes.any():
        return None
    found = Misfit(channels, np.hypot(sizes, np.median(sizes[sizes > 0]))).asymmetry
    return float(np.sqrt(found.unexplained / found.redundancy)) if found.redundancy > 0 else None
