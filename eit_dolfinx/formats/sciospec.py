"""Sciospec's .eit text files: each channel's complex voltage to ground, injection by injection."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Data
from eit_dolfinx.errors import InputError
from eit_dolfinx.formats.contents import Frame, choose_frames
from eit_dolfinx.formats.files import naming, read_text
from eit_dolfinx.formats.text.table import is_number, to_float

# Lines of the header, from 0.
_LOWEST, _HIGHEST, _LOGARITHMIC, _FREQUENCIES, _AMPLITUDE, _MODE = 4, 5, 6, 7, 8, 13
_SINGLE_ENDED = 1

type Line = tuple[int, str]


@dataclass(frozen=True, eq=False)
class _Recording:
    """`voltages` is (injections, frequencies, `channels`); `in_use` is None in older files."""

    frequencies: Array
    amplitude: float
    injections: Array
    channels: list[int]
    in_use: list[int] | None
    voltages: Array


def _lines(text: str) -> list[Line]:
    lines = ((number, line.strip(' \t"')) for number, line in enumerate(text.split("\n"), start=1))
    return [(number, line) for number, line in lines if line]


def looks_like_sciospec(text: str) -> bool:
    start = [line for _, line in _lines(text[:2000])[:4]]
    return len(start) == 4 and start[0].isdigit() and start[1].isdigit() and ":" in start[3]


def read_sciospec(paths: list[Path], options: Data, count: int | None) -> Frame:
    """One file, or the files of a folder as its frames."""
    paths = sorted(paths, key=lambda path: [int(run) for run in re.findall(r"\d+", path.name)])
    chosen, frames = choose_frames(len(paths), options)
    recordings = []
    for path in paths[chosen]:
        with naming(path):
            recordings.append(recording := _parse(read_text(path)))
            first = recordings[0]
            settings = "frequencies", "amplitude", "injections", "channels"
            for name in settings:
                if not np.array_equal(getattr(recording, name), getattr(first, name)):
                    raise InputError(
                        f"its {name} differ from those of {paths[chosen][0].name}, so they cannot "
                        "be averaged; is one of them cut short? data.frame picks one frame"
                    )
    index = _frequency_index(first.frequencies, options.frequency)
    electrodes = _electrode_channels(first, count)
    columns = [first.channels.index(channel) for channel in electrodes]
    voltages = np.mean([recording.voltages[:, index, columns] for recording in recordings], axis=0)
    source, sink = (first.injections.T[:, :, None] == np.array(electrodes)).astype(float)
    listed = ", ".join(f"{frequency:g}" for frequency in first.frequencies)
    names = paths[chosen][0].name, paths[chosen][-1].name
    notes = {
        "frames": f"{frames} ({' to '.join(dict.fromkeys(names))})",
        "frequency": f"{first.frequencies[index]:g} Hz"
        + (f" of {listed}; data.frequency picks another" if len(first.frequencies) > 1 else ""),
        "channels": f"{len(electrodes)} in use of {len(first.channels)}",
    }
    currents = first.amplitude * (source - sink)
    return Frame("Sciospec .eit", currents, voltages, None, "A", "V", notes=notes)


def _numbers(line: Line, expected: int | None = None) -> list[float]:
    number, text = line
    cells = [cell.strip('"') for cell in re.split(r"[\s;]+", text.replace("\u2212", "-")) if cell]
    wrong = next((cell for cell in cells if not is_number(cell)), None)
    if wrong is not None:
        raise InputError(f"line {number}: {wrong[:30]!r} is not a number")
    if expected not in (None, len(cells)):
        raise InputError(
            f"line {number} has {len(cells)} values instead of {expected}; is the file cut short?"
        )
    return [to_float(cell) for cell in cells]


def _channel_list(header: list[Line], key: str) -> list[int] | None:
    listed = [line for _, line in header if line.lower().startswith(f"{key.lower()}:")]
    return [int(run) for run in re.findall(r"\d+", listed[0])] if listed else None


def _parse(text: str) -> _Recording:
    if not looks_like_sciospec(text):
        raise InputError("this does not start like a Sciospec .eit file")
    lines = _lines(text)
    length = int(lines[0][1])
    header, body = lines[:length], lines[length:]
    if length <= _AMPLITUDE or not body:
        raise InputError("the Sciospec file is cut short within its header")
    lowest, highest, logarithmic, count, amplitude = (
        _numbers(header[line], 1)[0]
        for line in (_LOWEST, _HIGHEST, _LOGARITHMIC, _FREQUENCIES, _AMPLITUDE)
    )
    if length > _MODE and (mode := _numbers(header[_MODE], 1)[0]) != _SINGLE_ENDED:
        raise InputError(
            f"line {header[_MODE][0]}: measure mode {mode:g} is differential. Only single-ended "
            "recordings (mode 1) are read; convert this one to long CSV"
        )
    block = int(count) + 1
    if block < 2 or min(lowest, highest, amplitude) <= 0:
        raise InputError("the header's frequencies and amplitude must be positive")
    if len(body) % block:
        raise InputError(
            f"the file is cut short in the injection at line {body[-(len(body) % block)][0]}"
        )

    width = len(_numbers(body[1]))
    injections = np.array([_numbers(line, 2) for line in body[::block]], dtype=int)
    values = np.array([_numbers(line, width) for row, line in enumerate(body) if row % block])
    in_use = _channel_list(header, "MeasurementChannels")
    every = _channel_list(header, "MeasurementChannelsIndependentFromInjectionPattern")
    listed = [channels for channels in (every, in_use) if channels]
    channels = next(
        (c for c in listed or [[*range(1, width // 2 + 1)]] if 2 * len(c) == width), None
    )
    if channels is None:
        raise InputError(
            f"line {body[1][0]} has {width} values, not two a channel; is it cut short?"
        )
    last = re.split(r"\s+", body[-1][1])
    if not text.endswith("\n") and len(last[-1]) < min(map(len, last[:-1]), default=0) - 1:
        raise InputError(f"the file is cut short in the last number of line {body[-1][0]}")
    voltages = (values[:, ::2] + 1j * values[:, 1::2]).reshape(len(injections), block - 1, -1)
    frequencies = (np.geomspace if logarithmic else np.linspace)(lowest, highest, block - 1)
    return _Recording(frequencies, amplitude, injections, channels, in_use, voltages)


def _frequency_index(frequencies: Array, wanted: float | None) -> int:
    if wanted is None:
        return 0
    index = int(np.abs(frequencies - wanted).argmin())
    if abs(frequencies[index] - wanted) > 0.01 * wanted:
        listed = ", ".join(f"{frequency:g}" for frequency in frequencies)
        raise InputError(f"data.frequency = {wanted:g} Hz is not among the file's: {listed}")
    return index


def _electrode_channels(recording: _Recording, count: int | None) -> list[int]:
    """The channels that have an electrode, in order."""
    driven = set(recording.injections.ravel().tolist())
    channels = recording.in_use or recording.channels
    if recording.in_use is None or (count and count < len(channels)):
        # Older files do not say. A channel that is never driven may still be measured.
        needed = max((channels.index(channel) + 1 for channel in driven & set(channels)), default=0)
        channels = channels[: max(count or -(-needed // 8) * 8, needed)]
    if not driven <= set(channels) <= set(recording.channels):
        raise InputError(
            f"the injections use channels {sorted(driven)}, but voltages are there only for "
            f"{recording.channels}; is the file cut short?"
        )
    return channels
