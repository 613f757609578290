"""From a file to a recording or a frame in SI units, whatever its format."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.case import Case, Data, Frequencies
from eit_dolfinx.data.formats.contents import Contents, Origin, chosen_frames
from eit_dolfinx.data.formats.protocols import Arrangement
from eit_dolfinx.data.formats.registry import read_contents
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.data.frame_array import FrameArray
from eit_dolfinx.data.joining import joined_recordings
from eit_dolfinx.data.measurements import Measurements, checked_voltages
from eit_dolfinx.data.patterns import checked_currents, checked_numbers
from eit_dolfinx.data.recording import Recording
from eit_dolfinx.data.units import settle_unit
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming
from eit_dolfinx.support.findings import announce

type Files = str | PathLike[str] | Sequence[str | PathLike[str]]


def load_recording(path: Files, *, count: int | None = None, **options: Any) -> Recording:
    """Read all frames of a file, or of a folder of Sciospec frames, in SI units.

    Args:
        path: Or a list of the files of one recording, in its order.
        count: The number of electrodes. Flat vectors need it.
        options: Keys of a case's [data] table, such as ``frames``, ``rate`` or ``protocol``.
    """
    recording = open_recording(path, Data(**options), count)
    assert recording.origin is not None
    announce(finding for finding in recording.origin.findings if finding.level != "note")
    return recording


def load_measurements(path: Files, *, count: int | None = None, **options: Any) -> Measurements:
    """The mean of the frames that `load_recording` gives for the same arguments."""
    recording = load_recording(path, count=count, **options)
    frame = _mean(recording, path)
    assert frame.origin is not None
    announce(finding for finding in frame.origin.findings if finding.code == "lost-frames")
    return frame


def _paths(files: Files) -> list[Path]:
    paths = [files] if isinstance(files, str | PathLike) else list(files)
    if not paths:
        raise InputError("the list of files is empty")
    return [Path(path) for path in paths]


def _mean(recording: Recording, files: Files) -> Measurements:
    with naming(_paths(files)[0]):
        return recording.mean()


def load_case_recording(case: Case) -> Recording:
    if case.data.file is None:
        raise InputError("data.file is missing: the case names no measurements")
    return open_recording(case.data.file, case.data, case.electrodes.count)


def load_case_data(case: Case) -> Measurements:
    return _mean(load_case_recording(case), case.data.file or Path())


def load_other_frame(case: Case, files: Files, **changes: Any) -> Measurements:
    """The mean of all frames of other files, which are read as the case's data is."""
    options = case.data.model_copy(update={"frame": None, "frames": None} | changes)
    return _mean(open_recording(files, options, case.electrodes.count), files)


def load_case_reference(case: Case) -> Measurements | None:
    """The reference is read like the data, but is always the mean of all its frames."""
    options, changes = case.data, dict[str, Any]()
    path: Files | None = options.reference
    if options.reference_variable:
        changes["variable"], path = options.reference_variable, path or options.file
    if (protocol := options.protocol) and protocol.reference_column:
        columns = {
            "column": protocol.reference_column,
            "imaginary_column": protocol.reference_imaginary_column,
        }
        changes["protocol"], path = protocol.model_copy(update=columns), path or options.file
    return None if path is None else load_other_frame(case, path, **changes)


def open_recording(files: Files, options: Data, count: int | None) -> Recording:
    """Its findings are left to the caller to announce."""
    if (paths := _paths(files))[1:]:
        whole = options.model_copy(update={"frame": None, "frames": None})
        parts = [open_recording(path, whole, count) for path in paths]
        recording = joined_recordings(parts, list(map(str, paths)))
        chosen = chosen_frames(len(recording), options)
        return recording if len(chosen) == len(recording) else recording[chosen.start : chosen.stop]
    with naming(paths[0]):
        recording = _in_si(read_contents(Source(paths[0], options, count)), options, paths[0])
        if count not in (None, recording.count):
            raise InputError(f"it has {recording.count} electrodes, but electrodes.count = {count}")
        return recording


def _in_si(contents: Contents, options: Data, path: Path) -> Recording:
    limits.check("frames", contents.length, limits.FRAMES)
    amperes = settle_unit(
        "data.current_unit",
        "A",
        in_case=options.current_unit,
        in_file=contents.current_unit,
        usual=contents.usual_current_unit,
    )
    volts = settle_unit(
        "data.voltage_unit", "V", in_case=options.voltage_unit, in_file=contents.voltage_unit
    )
    chosen, layers = (
        chosen_frames(contents.length, options),
        _layers(contents.frequencies, options.frequency),
    )
    calibrated = contents.calibrated if options.calibrated is None else options.calibrated

    def read(first: int, last: int) -> Array:
        with naming(path):
            voltages = contents.read(chosen.start + first, chosen.start + last)
            voltages = checked_voltages(voltages[:, layers if len(layers) > 1 else layers[0]])
        return np.multiply(voltages, volts.factor, out=voltages) if volts.factor != 1 else voltages

    source = {
        "format": contents.format,
        "current unit": amperes.words,
        "voltage unit": volts.words if calibrated else "of unknown scale",
        "frames": _in_words(chosen, contents.length),
    }
    frequencies = None if contents.frequencies is None else contents.frequencies[layers]
    if contents.frequencies is not None and frequencies is not None:
        source["frequency"] = f"{_listed(frequencies)} Hz"
        if len(frequencies) < len(contents.frequencies):
            source["frequency"] += (
                f" of {_listed(contents.frequencies)}; data.frequency picks others"
            )
    times = np.arange(contents.length) / options.rate if options.rate else contents.times
    logged = contents.drive_currents
    if logged is not None:
        logged = np.atleast_2d(checked_numbers("drive_currents", logged))[
            chosen.start : chosen.stop
        ]
    if (std := contents.std) is not None:
        std = std[chosen.start : chosen.stop]
        std = std[:, layers if len(layers) > 1 else layers[0]]
        std = std if volts.factor == 1 else std * volts.factor
    return Recording(
        checked_currents(contents.currents) * amperes.factor,
        FrameArray(len(chosen), read),  # type: ignore[arg-type]
        contents.patterns,
        source | contents.facts | ({"clock": "from data.rate"} if options.rate else {}),
        frequencies=frequencies,
        calibrated=calibrated,
        voltage_std=std,
        times=np.zeros(0) if times is None else times[chosen.start : chosen.stop],
        drive_currents=np.zeros(0) if logged is None else logged * amperes.factor,
        origin=Origin(
            amperes,
            volts,
            contents.protocol,
            tuple(contents.findings),
            contents.private_name,
            chosen.start,
            contents.ceiling and contents.ceiling * volts.factor,
        ),
    )


def _in_words(chosen: range, length: int) -> str:
    if len(chosen) == length:
        return str(length)
    span = f"number {chosen.stop}" if len(chosen) == 1 else f"{chosen.start + 1} to {chosen.stop}"
    return f"{span} of {length}"


def _listed(frequencies: Array) -> str:
    return ", ".join(f"{frequency:g}" for frequency in frequencies)


def at_frequencies(frame: Measurements, wanted: Frequencies = None) -> Measurements:
    """Those that are `wanted` of a frame with several; by default the lowest."""
    if frame.frequencies is None or frame.voltages.ndim == 2:
        return frame
    layers = _layers(frame.frequencies, wanted)
    own = layers if len(layers) > 1 else layers[0]
    std = None if frame.voltage_std is None else frame.voltage_std[own]
    frequencies = frame.frequencies[layers]
    return replace(frame, voltages=frame.voltages[own], frequencies=frequencies, voltage_std=std)


def _layers(offered: Array | None, wanted: Frequencies) -> list[int]:
    """The indices of the frequencies that data.frequency asks for, from the lowest up."""
    if offered is None:
        if wanted not in (None, "all"):
            raise InputError("it records no frequencies; drop data.frequency")
        return [0]
    if wanted is None or isinstance(wanted, str):
        return np.argsort(offered)[: None if wanted else 1].tolist()
    layers = set()
    for frequency in np.atleast_1d(wanted):
        layers.add(index := int(np.abs(offered - frequency).argmin()))
        if abs(offered[index] - frequency) > 0.01 * frequency:
            raise InputError(
                f"data.frequency has {frequency:g} Hz, which is not among the file's: "
                f"{_listed(offered)}"
            )
    return sorted(layers, key=lambda index: offered[index])


def from_pyeit(protocol: Any, voltages: ArrayLike, *, current: float = 1.0) -> Measurements:
    """Convert a ``PyEITProtocol`` and its voltage vector, in V. pyEIT simulates with 1 A."""
    drives, readings = np.asarray(protocol.ex_mat), np.asarray(protocol.meas_mat)
    if readings.ndim == 2:  # rows of (plus, minus, drive)
        pairs = [readings[readings[:, 2] == drive, :2] for drive in range(len(drives))]
    else:
        pairs = list(readings)
    unit = np.eye(max(drives.max(), *(rows.max() for rows in pairs)) + 1)
    stimulation = [
        (current * (unit[source] - unit[sink]), unit[rows[:, 0]] - unit[rows[:, 1]])
        for (source, sink), rows in zip(drives, pairs, strict=True)
    ]
    ring = Arrangement.of(stimulation)
    table = ring.tabulate(np.ravel(voltages))
    return Measurements(ring.currents, table, ring.patterns, {"format": "pyEIT"})
