"""How far a resistance vector is from a frame."""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.reciprocity import Asymmetry
from eit_dolfinx.support.arrays import Array, joined, parts_of, real_rows
from eit_dolfinx.support.linear_algebra import cholesky, solve_lower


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
        each = zip(self.channels.parts, parts_of(self.std), known, strict=True)
        return [replace(self, channels=own, std=std, known_asymmetry=a) for own, std, a in each]

    @property
    def freedom(self) -> int:
        """The number of independent residuals."""
        return len(self.parts) * self.channels.freedom

    def share(self, comm: MPI.Comm) -> "Misfit":
        """Of this rank's `Channels.share`."""
        own = self.channels.share(comm)
        return self if own.all() else Misfit(self.channels.subset(own), self.std[own])

    @property
    def unexplained(self) -> float:
        """A part of χ² that no body could lower."""
        return self.asymmetry.unexplained

    @property
    def log_normaliser(self) -> float:
        """What -2 log of the likelihood has beside χ². Unknown grounds have a flat prior."""
        total = self.freedom * np.log(2 * np.pi)
        for std in parts_of(self.std):
            precisions = np.sum((self.channels.grounds / std[:, None]) ** 2, axis=0)
            total += 2 * np.log(std).sum() + np.log(precisions[precisions > 0]).sum()
        return float(total)

    def whiten(self, columns: Array, *, in_place: bool = False) -> Array:
        """(channels, ...) in noise units, less what the unknown grounds explain."""
        return self.channels.whiten(columns, self.std, in_place=in_place)

    def transposed(self, columns: Array) -> Array:
        """The transpose of `whiten`, for (channels, k) of a real misfit."""
        return self.whiten(columns * self.std[:, None]) / self.std[:, None]

    def whitened(self, resistance: Array, pairs: DrivenPairs | None = None) -> Array:
        """The channels of (pairs, ...), in noise units. By default those are all pairs."""
        operator = self.channels.operator.on(pairs) if pairs else self.channels.operator
        return real_rows(self.whiten(operator @ resistance, in_place=True))

    def _errors(self, resistance: Array) -> Array:
        return self.channels.operator @ resistance - self.channels.values

    def residual(self, resistance: Array) -> Array:
        return real_rows(self.whiten(self._errors(resistance)))

    def gradient(self, resistance: Array) -> Array:
        """The w for which χ² changes by the real part of w @ (a change of `resistance`)."""
        residuals = parts_of(self.whiten(self._errors(resistance))[:, None])
        pulls = (part.transposed(own) for part, own in zip(self.parts, residuals, strict=True))
        return 2 * joined([self.channels.operator.transposed(own)[:, 0] for own in pulls]).conj()

    def ground_offsets(self, resistance: Array) -> Array:
        """The likeliest one for each column of the channels' `grounds`."""
        errors = parts_of(self._errors(resistance))
        return joined([-own.ground_of(each) for own, each in zip(self.parts, errors, strict=True)])

    def ground_of(self, errors: Array) -> Array:
        """The offsets that best explain these errors of real channels."""
        weighted = self.channels.grounds / self.std[:, None] ** 2
        return errors @ weighted / np.maximum(np.sum(weighted * self.channels.grounds, 0), 1e-300)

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


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrelatedMisfit(Misfit):
    """For noise with a whole covariance, which each part of a complex value has.

    `std` and `asymmetry` go by its diagonal, and serve the checks and the figures alone.

    Attributes:
        whitening: The matrix of `whiten`, or a rank's rows of it.
        ground_gain: From the channels' errors to the likeliest grounds.
        log_determinant: Of the covariance, and of the grounds' precision.
    """

    whitening: Array
    ground_gain: Array
    log_determinant: float

    @classmethod
    def of(cls, channels: Channels, std: Array, covariance: Array) -> "CorrelatedMisfit":
        factor = cholesky(covariance)
        whitening = solve_lower(factor, np.eye(len(factor)))
        grounds = whitening @ channels.grounds
        gain = np.linalg.pinv(grounds) @ whitening
        seen = grounds[:, channels.grounds.any(0)]
        volume = 2 * np.log(factor.diagonal()).sum() + np.linalg.slogdet(seen.T @ seen)[1]
        whitening -= grounds @ gain
        return cls(channels, std, whitening=whitening, ground_gain=gain, log_determinant=volume)

    @property
    def unexplained(self) -> float:
        return 0.0

    @property
    def log_normaliser(self) -> float:
        return float(self.freedom * np.log(2 * np.pi) + len(self.parts) * self.log_determinant)

    def share(self, comm: MPI.Comm) -> "Misfit":
        own = self.channels.share(comm)
        return self if own.all() else replace(self, whitening=self.whitening[own])

    def whiten(self, columns: Array, *, in_place: bool = False) -> Array:
        return joined([self.whitening @ part for part in parts_of(columns)])

    def transposed(self, columns: Array) -> Array:
        return self.whitening.T @ columns

    def ground_of(self, errors: Array) -> Array:
        return self.ground_gain @ errors


def stated_misfit(channels: Channels, covariance: Array | None) -> Misfit:
    """With the data's own `voltage_std`, and any `covariance` of its flattened voltages."""
    places, std = channels.places, joined([channels.stated_std] * len(channels.parts))
    if covariance is None:
        return Misfit(channels, std)
    return CorrelatedMisfit.of(channels, std, covariance[np.ix_(places, places)])


def reciprocity_error(channels: Channels) -> float | None:
    """The relative part of the data that no reciprocal body gives; None without redundancy."""
    sizes = channels.sizes
    if not sizes.any():
        return None
    std = np.hypot(sizes, np.median(sizes[sizes > 0]))
    parts = [Misfit(part, std).asymmetry for part in channels.parts]
    unexplained, redundancy = sum(part.unexplained for part in parts), parts[0].redundancy
    return float(np.sqrt(unexplained / redundancy)) if redundancy > 0 else None
