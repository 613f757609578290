"""One frame of currents and voltages."""

from dataclasses import KW_ONLY, dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, Origin, as_frames, held, spread_std
from eit_dolfinx.data.formats.registry import write_contents
from eit_dolfinx.data.patterns import (
    check_voltage_shape,
    checked_currents,
    checked_frequencies,
    checked_numbers,
    checked_patterns,
)
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Patterned:
    """Voltages with the patterns that gave them: what a frame and a recording have in common."""

    currents: Array
    voltages: Array
    measurement_patterns: Array | None = None
    source: dict[str, str] = field(default_factory=dict)
    _: KW_ONLY
    frequencies: Array | None = None
    calibrated: bool = True
    voltage_std: Array | None = field(default=None, repr=False)
    origin: Origin | None = field(default=None, repr=False)

    def _settle(self, frames: int | None) -> None:
        """Check the patterns and the shape of the voltages, which hold so many `frames`."""
        object.__setattr__(self, "currents", checked_currents(self.currents))
        object.__setattr__(self, "frequencies", checked_frequencies(self.frequencies))
        if self.measurement_patterns is not None:
            patterns = checked_patterns(self.measurement_patterns, self.count)
            object.__setattr__(self, "measurement_patterns", patterns)
        leading = {} if frames is None else {"frame": frames}
        if self.frequencies is not None and len(self.frequencies) > 1:
            leading["frequency"] = len(self.frequencies)
        check_voltage_shape(self.voltages.shape, leading, self.currents, self.measurement_patterns)
        if self.voltage_std is not None:
            object.__setattr__(
                self, "voltage_std", spread_std(self.voltage_std, self.voltages.shape)
            )

    @property
    def count(self) -> int:
        """The number of electrodes."""
        return self.currents.shape[1]

    @property
    def patterns(self) -> Array:
        """`measurement_patterns`, or the identity for electrode potentials."""
        given = self.measurement_patterns
        return np.eye(self.count) if given is None else given

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write .npz, long .csv, or .mat for EIDORS, by the ending of `path`.

        Not collective: under MPI, call it on one rank.
        """
        write_contents(self._contents(), Path(path), overwrite=overwrite)

    def _contents(self) -> Contents:
        return Contents(
            "",
            self.currents,
            self.measurement_patterns,
            1,
            lambda first, last: held(self.voltages[None])(first, last),
            frequencies=self.frequencies,
            calibrated=self.calibrated,
            std=None if self.voltage_std is None else as_frames(self.voltage_std, self.frequencies),
        )


@dataclass(frozen=True, eq=False)
class Measurements(Patterned):
    """Voltages for M electrodes, P current patterns and Q measurement patterns.

    Attributes:
        currents: (P, M) in A, positive into the body; each row sums to zero.
        voltages: (P, Q) in V, potentials @ measurement_patterns.T; NaN where not measured.
            They may be complex. With several frequencies, (F, P, Q).
        measurement_patterns: (Q, M), or None if `voltages` are the (P, M) electrode potentials
            against any ground.
        source: What the reader found, in words: format, units, frames.
        frequencies: (F,) in Hz, or None if not known.
        calibrated: False if the voltages' scale is unknown.
        voltage_std: The noise of each voltage in V, shaped like them; None if it is not known. It
            is used if data.noise = "file".
        origin: Internal.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "voltages", checked_voltages(self.voltages))
        self._settle(None)
        if np.isnan(self.voltages).all():
            raise InputError("voltages has no measured value: all are NaN")


def checked_voltages(values: object) -> Array:
    voltages = checked_numbers("voltages", values, real=False)
    if np.isinf(voltages).any():
        raise InputError("voltages has infinite values; use NaN where nothing was measured")
    return voltages
