"""How far a resistance vector is from a frame, and what of the frame no body could give."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.support.arrays import Array, joined, parts_of, real_rows
from eit_dolfinx.support.linear_algebra import LowRank, solve_factored

# Of the normal matrix with a unit diagonal: directions under it are taken as not measured.
_LEAST_PIVOT = 1e-11


@dataclass(frozen=True, eq=False)
class Asymmetry:
    """What the best reciprocal body leaves of each channel, in noise units.

    Attributes:
        redundancy: The degrees of freedom of `residuals`.
    """

    residuals: Array
    redundancy: int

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


@dataclass(frozen=True, eq=False)
class Misfit:
    """χ² = |`residual`|², for channels with the standard deviations `std`.

    Complex channels have a complex `std`, and two residuals each. `known_asymmetry` spares
    finding `asymmetry` again.
    """

    channels: Channels
    std: Array
    known_asymmetry: Asymmetry | None = None

    @property
    def parts(self) -> list["Misfit"]:
        """Those of `Channels.parts`."""
        if not np.iscomplexobj(self.std):
            return [self]
        return self._both_parts

    @cached_property
    def _both_parts(self) -> list["Misfit"]:
        known = self.known_asymmetry.parts if self.known_asymmetry else [None, None]
        return list(map(Misfit, self.channels.parts, parts_of(self.std), known))

    @property
    def freedom(self) -> int:
        """The number of independent residuals."""
        return len(self.parts) * (len(self.channels) - int(self.channels.grounds.any(0).sum()))

    def whitened(self, resistance: Array) -> Array:
        """The channels of (pairs, ...), in noise units."""
        return real_rows(self.channels.whiten(self.channels.operator @ resistance, self.std))

    def residual(self, resistance: Array) -> Array:
        channels = self.channels
        return real_rows(
            channels.whiten(channels.operator @ resistance - channels.values, self.std)
        )

    def mean_square(self, resistance: Array) -> float:
        residual = self.residual(resistance)
        return float(residual @ residual) / self.freedom

    def reweighted(self, std: Array) -> "Misfit":
        """With other standard deviations. A multiple of these keeps the asymmetry."""
        ratios = self.std / std
        if np.ptp(ratios) > 1e-9 * ratios[0]:
            return Misfit(self.channels, std)
        scaled = replace(self.asymmetry, residuals=self.asymmetry.residuals * ratios)
        return Misfit(self.channels, std, scaled)

    def _pulled(self, residuals: Array) -> Array:
        """The transpose of `whitened`, for residuals that the grounds are out of."""
        return self.channels.operator.transposed((residuals.T / self.std).T)

    def _normal(self) -> Array:
        """`_pulled` after `whitened`, as a matrix."""
        channels, weights = self.channels, self.std**-2.0
        grounds = channels.grounds.sum(1)  # each channel has its drive's alone
        return channels.operator.normal(weights, grounds)

    @cached_property
    def asymmetry(self) -> Asymmetry:
        if self.known_asymmetry:
            return self.known_asymmetry
        if len(self.parts) > 1:
            return Asymmetry.of_parts([part.asymmetry for part in self.parts])
        normal = self._normal()
        pairs = len(normal)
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
    sizes = channels.sizes
    if not sizes.any():
        return None
    std = np.hypot(sizes, np.median(sizes[sizes > 0]))
    parts = [Misfit(part, std).asymmetry for part in channels.parts]
    unexplained, redundancy = sum(part.unexplained for part in parts), parts[0].redundancy
    return float(np.sqrt(unexplained / redundancy)) if redundancy > 0 else None
