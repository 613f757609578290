"""Sciospec's .eit text files: each channel's complex voltage to ground, injection by injection."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, chosen_frames, cut_off
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.data.formats.text.parsing import is_number, to_float
from eit_dolfinx.data.formats.text.times import rising_times, times_of
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming, read_text

# Lines of the header, counted from the frame's name.
_LOWEST, _HIGHEST, _LOGARITHMIC, _FREQUENCIES, _AMPLITUDE, _RATE = 2, 3, 4, 5, 6, 7
_RANGE, _MODE = 10, 11
_VOLTS_OF_RANGE = {1.0: 1.0, 2.0: 5.0, 3.0: 10.0}
_SINGLE_ENDED = 1

type Line = tuple[int, str]

_STAMP = re.compile(r"(\d{4}\.\d\d\.\d\d\.? +)?\d+:\d\d:\d\d([.,]\d+)?")


@dataclass(frozen=True, eq=False)
class _File:
    """`voltages` is (injections, frequencies, `channels`); `in_use` is None in older files."""

    rate: float
    ceiling: float | None
    frequencies: Array
    amplitude: float
    injections: Array
    channels: list[int]
    in_use: list[int] | None
    voltages: Array


def _lines(text: str) -> list[Line]:
    lines = ((number, line.strip(' \t"')) for number, line in enumerate(text.split("\n"), start=1))
    return [(number, line) for number, line in lines if line]


def _name_line(text: str) -> int | None:
    """Where the frame's name stands, above its time: after the version, which the first lacks."""
    start = [line for _, line in _lines(text[:2000])[:4]]
    if len(start) < 4 or not start[0].isdigit():
        return None
    if start[1].isdigit() and ":" in start[3]:
        return 2
    return 1 if re.search(r"\d:\d\d:\d\d", start[2]) and is_number(start[3]) else None


def recognises(source: Source) -> bool:
    if not source.is_text:
        return source.path.is_dir()
    if source.text[:100].lstrip().startswith("Setup type:"):
        raise InputError("this is Sciospec's set-up file; name an .eit frame or their folder")
    return _name_line(source.text) is not None


def read(source: Source) -> Contents:
    """One file, or the files of a folder as its frames."""
    paths, findings = _frame_files(source.path), []
    if len(paths) > 1 and _is_cut_off(paths[-1], paths[-2]):
        paths.pop()
        findings.append(cut_off(len(paths)))
    template = paths[chosen_frames(len(paths), source.options)[0]]
    first = _parse_file(template)
    electrodes = _electrode_channels(first, source.count)
    columns = [first.channels.index(channel) for channel in electrodes]

    def frame(path: Path) -> Array:
        file = first if path == template else _parse_file(path)
        for name in "frequencies", "amplitude", "injections", "channels":
            if not np.array_equal(getattr(file, name), getattr(first, name)):
                raise InputError(
                    f"the {name} of {path.name} differ from those of {template.name}; is one of "
                    "them cut short? data.frame picks one frame, and data.frames a range"
                )
        return file.voltages[:, :, columns].swapaxes(0, 1)

    plus, minus = (first.injections.T[:, :, None] == np.array(electrodes)).astype(float)
    return Contents(
        "Sciospec .eit",
        first.amplitude * (plus - minus),
        None,
        len(paths),
        lambda start, stop: np.array([frame(path) for path in paths[start:stop]]),
        times=_times(paths, first.rate),
        frequencies=first.frequencies,
        current_unit="A",
        voltage_unit="V",
        facts={"channels": f"{len(electrodes)} in use of {len(first.channels)}"},
        findings=findings,
        ceiling=first.ceiling,
    )


def _frame_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [
        f for f in path.absolute().iterdir() if f.suffix.lower() == ".eit" and f.name[0] != "."
    ]
    if not files:
        raise InputError("this folder has no Sciospec .eit files")
    return sorted(files, key=lambda file: [int(run) for run in re.findall(r"\d+", file.name)])


def _is_cut_off(last: Path, before: Path) -> bool:
    try:
        return len(_parse_file(last).injections) < len(_parse_file(before).injections)
    except InputError:
        return last.stat().st_size < before.stat().st_size


def _times(paths: list[Path], rate: float) -> Array | None:
    """By the files' time stamps, or else by the rate that was set."""
    stamps = []
    for path in paths:
        with path.open("rb") as stream:
            found = _STAMP.search(stream.read(400).replace(b"\0", b"").decode("latin-1"))
        stamps.append(found[0] if found else "")
    clock = times_of(stamps)
    times = rising_times(clock.seconds) if clock else None
    return np.arange(len(paths)) / rate if times is None and rate > 0 else times


def _parse_file(path: Path) -> _File:
    with naming(path):
        return _parse(read_text(path))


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


def _parse(text: str) -> _File:
    name = _name_line(text)
    if name is None:
        raise InputError("this does not start like a Sciospec .eit file")
    lines = _lines(text)
    length = int(lines[0][1])
    header, body = lines[name:length], lines[length:]
    if len(header) <= _AMPLITUDE or not body:
        raise InputError("the Sciospec file is cut short within its header")
    lowest, highest, logarithmic, count, amplitude = (
        _numbers(header[line], 1)[0]
        for line in (_LOWEST, _HIGHEST, _LOGARITHMIC, _FREQUENCIES, _AMPLITUDE)
    )
    rate = _numbers(header[_RATE], 1)[0] if len(header) > _RATE else 0.0
    ceiling = _VOLTS_OF_RANGE.get(_numbers(header[_RANGE], 1)[0]) if len(header) > _MODE else None
    if len(header) > _MODE and (mode := _numbers(header[_MODE], 1)[0]) != _SINGLE_ENDED:
        raise InputError(
            f"line {header[_MODE][0]}: measure mode {mode:g} is differential. Only single-ended "
            "recordings (mode 1) are read; convert this one to long CSV"
        )
    block = int(min(count, len(body))) + 1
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
    return _File(rate, ceiling, frequencies, amplitude, injections, channels, in_use, voltages)


def _electrode_channels(file: _File, count: int | None) -> list[int]:
    """The channels that have an electrode, in order."""
    driven = set(file.injections.ravel().tolist())
    channels = file.in_use or file.channels
    if file.in_use is None or (count and count < len(channels)):
        # Older files do not say. A channel that is never driven may still be measured.
        needed = max((channels.index(channel) + 1 for channel in driven & set(channels)), default=0)
        channels = channels[: max(count or -(-needed // 8) * 8, needed)]
    if not driven <= set(channels) <= set(file.channels):
        raise InputError(
            f"the injections use channels {sorted(driven)}, but voltages are there only for "
            f"{file.channels}; is the file cut short?"
        )
    return channels
