"""Measured voltages as linear functions of the resistance vector."""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy import sparse

from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.patterns import on_driven
from eit_dolfinx.instrument.measurement_operator import MeasurementOperator
from eit_dolfinx.support.arrays import Array, joined, median, parts_of


@dataclass(frozen=True, eq=False)
class Channels:
    """The n measured voltages of a frame: values = operator @ resistance + grounds @ offsets.

    Attributes:
        values: Complex if the phase is imaged.
        drives: The current pattern of each channel.
        readings: Its measurement pattern.
        operator: From the resistance vector to the channels.
        grounds: (n, offsets). Patterns that do not sum to zero see the ground potential, which
            is unknown and may differ from drive to drive.
        floating: Whether the values hold the ground in full, as potentials do, and not just what
            leaks through unequal gains.
        noise_factors: How many times the usual noise each channel has.
        other_part: Of one of the `parts` of complex values, the other; otherwise zeros.
        turn: The phase that was taken out of complex values, in radians. What remains does not
            depend on the device's delay.
        is_voltage_driven: Whether the device holds the electrodes at a few potentials, and measures
            the currents. Equal values are then no fault, and their median is no ground.
    """

    data: Measurements
    values: Array
    drives: Array
    readings: Array
    operator: MeasurementOperator
    grounds: Array
    floating: bool
    noise_factors: Array
    other_part: Array
    turn: float = 0.0
    is_voltage_driven: bool = False

    @classmethod
    def of(cls, data: Measurements) -> "Channels":
        drives, readings = np.nonzero(np.isfinite(data.voltages))
        sums = data.patterns.sum(1)
        sums[np.abs(sums) < 1e-3 * np.abs(data.patterns).max(1)] = 0
        operator = MeasurementOperator.of(data.currents, data.patterns, drives, readings)
        grounds = _by_drive(drives, sums[readings])
        values = data.voltages[drives, readings]
        return cls(
            data,
            values,
            drives,
            readings,
            operator,
            grounds,
            bool(grounds.size),
            np.ones(len(values)),
            np.zeros(len(values)),
            is_voltage_driven=_holds_potentials(data),
        )

    def with_gains(self, electrodes: Array, drives: Array) -> "Channels":
        """As seen by a device with these gains: (M,) of its voltmeters, (n,) of its currents."""
        patterns = self.data.patterns * electrodes
        operator = MeasurementOperator.of(self.data.currents, patterns, self.drives, self.readings)
        grounds = _by_drive(self.drives, patterns.sum(1)[self.readings])
        return replace(self, operator=replace(operator, scales=drives), grounds=grounds)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def places(self) -> Array:
        """Of each in the flattened table of voltages."""
        return self.drives * len(self.data.patterns) + self.readings

    @property
    def stated_std(self) -> Array:
        assert self.data.voltage_std is not None
        return self.data.voltage_std[self.drives, self.readings]

    @property
    def freedom(self) -> int:
        """How many values remain beside the unknown grounds."""
        return len(self) - int(self.grounds.any(0).sum())

    def share(self, comm: MPI.Comm) -> Array:
        """Which of them are this rank's to work on: those of some whole drives, in order."""
        firsts = np.searchsorted(self.drives, self.drives)
        return firsts * comm.size // len(self) == comm.rank

    @property
    def parts(self) -> list["Channels"]:
        """Real channels: these, or their real and their imaginary part."""
        if not np.iscomplexobj(self.values):
            return [self]
        real, imaginary = (part.copy() for part in parts_of(self.values))
        return [
            replace(self, values=real, other_part=imaginary),
            replace(self, values=imaginary, other_part=real),
        ]

    @property
    def real(self) -> "Channels":
        return self.parts[0]

    @property
    def sizes(self) -> Array:
        """The modulus of each whole voltage, which sets the noise of both its parts."""
        return np.hypot(np.abs(self.centred(self.values)), self.centred(self.other_part))

    @property
    def is_driven(self) -> Array:
        return on_driven(self.data.currents, self.data.patterns)[self.drives, self.readings]

    def subset(self, kept: Array) -> "Channels":
        names = "values", "drives", "readings", "operator", "grounds", "noise_factors", "other_part"
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def signed_like(self, resistance: Array) -> "Channels":
        """The values with the signs that a model gives."""
        is_opposed = (self.values.conj() * (self.operator @ resistance)).real < 0
        return replace(self, values=np.where(is_opposed, -self.values, self.values))

    @cached_property
    def _ground_entries(self) -> tuple[Array, ...]:
        return np.nonzero(self.grounds)

    def whiten(self, columns: Array, std: Array, *, in_place: bool = False) -> Array:
        """(n, ...) in noise units, less what the unknown grounds explain.

        A complex `std` holds that of each part.
        """
        if np.iscomplexobj(std):
            return joined([self.whiten(part(columns), part(std)) for part in (np.real, np.imag)])
        scaled = np.divide(columns.T, std, out=columns.T if in_place else None).T
        if not self.grounds.size:
            return scaled
        rows, columns = self._ground_entries
        weighted = self.grounds[rows, columns] / std[rows]
        weighted /= np.sqrt(np.bincount(columns, weighted**2))[columns]
        directions = sparse.csr_array((weighted, (rows, columns)), self.grounds.shape)
        scaled -= directions @ (directions.T @ scaled)
        return scaled

    def centred(self, values: Array) -> Array:
        """`values` against the mean potential of each drive, where the ground is unknown."""
        if not self.floating:
            return values
        std = np.ones(len(self))
        if self.is_voltage_driven:
            # Between +1 and -1 V, all others are held at the plain mean, and would have no size.
            # So the electrode with the largest current counts for more.
            std[self.readings == np.abs(self.data.currents).argmax(1)[self.drives]] = 0.6
        return (self.whiten(values, std).T * std).T

    def robust_ground(self, values: Array) -> Array:
        """The part of `values` that the grounds explain, by medians."""
        if not self.floating:
            return np.zeros_like(values)
        if self.is_voltage_driven:
            return values - self.centred(values)
        offsets = [
            median(values[column != 0] / column[column != 0]) if column.any() else 0.0
            for column in self.grounds.T
        ]
        return self.grounds @ np.array(offsets)

    def less_ground(self, values: Array) -> Array:
        """Like `centred`, but unmoved by outliers."""
        return values - self.robust_ground(values)

    def as_table(self, values: Array) -> Array:
        """Channel values laid out like the voltages, NaN elsewhere."""
        table = np.full(self.data.voltages.shape, joined([np.nan] * len(parts_of(values))))
        table[self.drives, self.readings] = values
        return table


def _holds_potentials(data: Measurements) -> bool:
    if not np.array_equal(data.patterns, np.eye(data.count)):
        return False
    is_driven = (data.currents != 0) & np.isfinite(data.voltages)
    each = zip(data.voltages.real, is_driven, strict=True)
    levels = [len(np.unique(potentials[own])) for potentials, own in each]
    driven = np.median(is_driven.sum(1))
    return bool(driven > max(data.count / 2, 2) and np.median(levels) <= driven / 2)


def _by_drive(drives: Array, values: Array) -> Array:
    """A column for each drive that has non-zero values, holding them."""
    return (drives[:, None] == np.unique(drives[values != 0])) * values[:, None]
