"""How far a resistance vector is from a frame."""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.reciprocity import Asymmetry
from eit_dolfinx.support.arrays import Array, parts_of, real_rows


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
        return len(self.parts) * self.channels.freedom

    def share(self, comm: MPI.Comm) -> "Misfit":
        """Of this rank's `Channels.share`."""
        own = self.channels.share(comm)
        return self if own.all() else Misfit(self.channels.subset(own), self.std[own])

    def whitened(self, resistance: Array, pairs: DrivenPairs | None = None) -> Array:
        """The channels of (pairs, ...), in noise units. By default those are all pairs."""
        operator = self.channels.operator.on(pairs) if pairs else self.channels.operator
        return real_rows(self.channels.whiten(operator @ resistance, self.std, in_place=True))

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

    @cached_property
    def asymmetry(self) -> Asymmetry:
        if self.known_asymmetry:
            return self.known_asymmetry
        if len(self.parts) > 1:
            return Asymmetry.of_parts([part.asymmetry for part in self.parts])
        return Asymmetry.of(self.channels, self.std)


def reciprocity_error(channels: Channels) -> float | None:
    """The relative part of the data that no reciprocal body gives; None without redundancy."""
    sizes = channels.sizes
    if not sizes.any():
        return None
    std = np.hypot(sizes, np.median(sizes[sizes > 0]))
    parts = [Misfit(part, std).asymmetry for part in channels.parts]
    unexplained, redundancy = sum(part.unexplained for part in parts), parts[0].redundancy
    return float(np.sqrt(unexplained / redundancy)) if redundancy > 0 else None
