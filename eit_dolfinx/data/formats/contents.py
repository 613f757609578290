"""What a reader hands back and a writer takes: frames that are read on demand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from eit_dolfinx.case import Data, Protocol
from eit_dolfinx.data.units import Unit
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, warning

_VALUES_IN_A_PIECE = 500_000


@dataclass(frozen=True, eq=False)
class Contents:
    """The T frames of a file, at F frequencies, in the file's own units.

    Attributes:
        currents: (P, M), those of a typical frame.
        patterns: (Q, M), or None for electrode potentials.
        read: The voltages from one frame up to another, (n, F, P, Q).
        times: (T,) in s; None if the file does not tell.
        frequencies: (F,) in Hz; None if the file does not tell, and F is 1.
        drive_currents: (T, P), the size of each drive's current where it is logged.
        current_unit, voltage_unit: Those that the file states, if it does.
        calibrated: Whether the voltages' scale is known.
        ceiling: The range of the device's converter, where the file states it.
        std: The voltages' standard deviations, (T, F, P, Q), where the file has them.
        facts: For `inspect`, by their headings. Never anything about a patient.
        private_name: Whether the file's name repeats one of the patient's fields in it.
    """

    format: str
    currents: Array
    patterns: Array | None
    length: int
    read: Callable[[int, int], Array]
    times: Array | None = None
    frequencies: Array | None = None
    drive_currents: Array | None = None
    current_unit: str = ""
    voltage_unit: str = ""
    usual_current_unit: str = "A"
    calibrated: bool = True
    facts: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    protocol: Protocol | None = None
    private_name: bool = False
    ceiling: float | None = None
    std: Array | None = None

    @property
    def readings(self) -> Array:
        """`patterns`, with electrode potentials spelled out."""
        return np.eye(self.currents.shape[1]) if self.patterns is None else self.patterns

    def pieces(self) -> Iterator[tuple[int, Array]]:
        """All frames, a few at a time, each piece with the index of its first."""
        for first, last in piece_bounds(self.length, self.read(0, 1).size):
            yield first, self.read(first, last)


@dataclass(frozen=True)
class Origin:
    """How data was read, so that a check can advise the key that applies.

    Attributes:
        first_frame: The index in the file of the first frame that was taken.
        ceiling: As in `Contents`, but in V.
        file_starts: The first frame of each further file, counted as `first_frame` is.
    """

    current_unit: Unit
    voltage_unit: Unit
    protocol: Protocol | None
    findings: tuple[Finding, ...]
    private_name: bool
    first_frame: int
    ceiling: float | None
    file_starts: tuple[int, ...] = ()


def piece_bounds(length: int, values_each: int) -> Iterator[tuple[int, int]]:
    frames = max(_VALUES_IN_A_PIECE // max(values_each, 1), 1)
    for first in range(0, length, frames):
        yield first, min(first + frames, length)


def held(voltages: Array) -> Callable[[int, int], Array]:
    """`Contents.read` for (T, P, Q) or (T, F, P, Q) voltages that are in memory."""
    layered = voltages[:, None] if voltages.ndim == 3 else voltages
    return lambda first, last: layered[first:last]


def spread_std(std: object, shape: tuple[int, ...]) -> Array:
    """Standard deviations for voltages of this shape. One, or one frame's, serve for all."""
    values = np.asarray(std)
    own = np.squeeze(values).shape
    tails = [shape[first:] for first in range(len(shape) + 1) if first != len(shape) - 1]
    tail = next((t for t in tails if tuple(n for n in t if n != 1) == own), None)
    if tail is None or values.dtype.kind not in "iuf":
        raise InputError(
            f"voltage_std must be real numbers shaped like the voltages, {shape}; it is "
            f"{values.dtype} of shape {values.shape}"
        )
    return np.broadcast_to(values.astype(float, copy=False).reshape(tail), shape)


def as_frames(tables: Array, frequencies: Array | None) -> Array:
    """As (T, F, P, Q)."""
    return tables.reshape(-1, 1 if frequencies is None else len(frequencies), *tables.shape[-2:])


def chosen_frames(length: int, options: Data) -> range:
    if options.frame and options.frame > length:
        raise InputError(f"data.frame = {options.frame}, but there are only {length} frames")
    if options.frames and options.frames[1] > length:
        raise InputError(
            f"data.frames = {list(options.frames)}, but there are only {length} frames"
        )
    first, last = options.frames or (options.frame or 1, options.frame or length)
    return range(first - 1, last)


def cut_off(whole: int) -> Finding:
    return warning(
        "cut-off",
        f"The recording is cut off inside its last frame; the {whole} whole frames were read.",
    )


def typical_currents(logged: Array, usual: float) -> tuple[Array, Array]:
    """The median of each drive's logged currents, and the log with its gaps filled by it."""
    with np.errstate(invalid="ignore"):
        logged = logged.astype(float)
    is_sound = (logged > 1e-3 * usual) & (logged < 1e3 * usual)
    overall = np.median(logged[is_sound]) if is_sound.any() else usual
    each = zip(logged.T, is_sound.T, strict=True)
    typical = np.array([np.median(own[sound]) if sound.any() else overall for own, sound in each])
    return typical, np.where(is_sound, logged, typical)
