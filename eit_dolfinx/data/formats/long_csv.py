"""Tables with one measurement a row: source, sink, plus, minus, current, voltage."""

import csv
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, cut_off, held
from eit_dolfinx.data.formats.protocols import Arrangement
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.data.formats.text import framing
from eit_dolfinx.data.formats.text.headings import ARBITRARY_UNITS, radians, role_of
from eit_dolfinx.data.formats.text.strands import listed
from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.data.formats.text.times import in_file_order, times_in
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, warning

_ELECTRODES = {
    "source": ("source", "src", "i+", "c1"),
    "sink": ("sink", "i-", "c2"),
    "plus": ("plus", "v+", "p1"),
    "minus": ("minus", "v-", "p2"),
}
_VOLTAGE = ("voltage", "voltage_real", "voltage_re", "real"), ("u", "v", "vp", "vmn", "umn", "re")
_IMAGINARY = "voltage_imag", "voltage_im", "voltage_imaginary", "imag", "imaginary", "im"
_FRAME = ("frame",), ("frame_no", "frame_number", "frame_index", "frame_id", "scan", "sweep")
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "millihz": 1e-3}
_BYTES_A_ROW = 100


@dataclass(frozen=True, eq=False)
class _Rows:
    """The table's measurements. `electrodes` is (n, 4), from 0, with the count for the ground."""

    electrodes: Array
    currents: Array
    voltages: Array
    stds: Array
    frames: Array
    layers: Array


def recognises(source: Source) -> bool:
    table = source.table if source.variables is None else None
    if table is None:
        return False
    names = set(table.names)
    if any(names & set(aliases[:-1]) for aliases in _ELECTRODES.values()):
        return True
    if set("abmn") <= names or {"c1", "c2", "p1", "p2"} <= names:
        return len(table.values) > 0 and not source.options.protocol
    electrodes = table.values[:, :4]
    are_numbers = np.all(
        (electrodes == np.round(electrodes)) & (abs(electrodes) <= limits.ELECTRODES)
    )
    return table.values.shape[1] == 6 and bool(are_numbers)


def read(source: Source) -> Contents:
    table = source.table
    assert table is not None
    used = _find_columns(table)
    first, count, electrodes = _electrodes(table, used, source)
    currents = table.numbers([used["current"]])[:, 0]
    _refuse(table, np.isnan(currents), "lacks its source, sink, plus or current")
    _refuse(table, currents == 0, "has no current")
    frequencies, layers = _frequencies(table, used)
    frames, times, findings = _frames(table, used, np.c_[electrodes, layers])
    voltages, stds = _voltages(table, used), np.full(len(currents), np.nan)
    with source.optional_noise():
        stds = _stds(table, used, voltages)
    rows = _Rows(electrodes, currents, voltages, stds, frames, layers)

    sizes = np.bincount(frames)
    is_short = len(sizes) > 1 and frames[-1] == len(sizes) - 1 and sizes[-1] < sizes[:-1].min()
    if is_short and (len(sizes) > 2 or table.cut_line or _opens_alike(rows, sizes[-1])):
        kept = frames < frames[-1]
        rows = _Rows(*(array[kept] for array in vars(rows).values()))
        times = None if times is None else times[:-1]
    elif len(sizes) == 1 and not {"frame", "time"} & used.keys():
        table.refuse_if_cut()
        findings += _repeats(rows)
    if table.cut_line or len(rows.frames) < len(frames):
        findings.append(cut_off(rows.frames.max() + 1))

    arrangement, voltages, std, drive_currents = _tabulate(rows, count)
    unit = table.unit(used["voltage"])
    places = [f"column {k + 1} ({cell[:30]!r})" for k, cell in enumerate(table.header)]
    taken = ", ".join(f"{name} from column {column + 1}" for name, column in used.items())
    left = [place for column, place in enumerate(places) if column not in used.values()]
    return Contents(
        "long CSV",
        drive_currents[0][:, None] * arrangement.currents,
        arrangement.measurement_patterns,
        len(voltages),
        held(voltages),
        times=times,
        frequencies=frequencies,
        drive_currents=np.abs(drive_currents) if np.ptp(drive_currents, axis=0).any() else None,
        current_unit=table.unit(used["current"]),
        voltage_unit="" if unit in ARBITRARY_UNITS else unit,
        calibrated=unit not in ARBITRARY_UNITS,
        facts={"numbering": f"from {first}", "taken": taken, "left": listed(left) or "nothing"},
        findings=findings,
        std=std,
    )


def _find_columns(table: Table) -> dict[str, int]:
    if not table.header:
        return {name: k for k, name in enumerate([*_ELECTRODES, "current", "voltage"])}

    def first_of(*choices: tuple[str, ...]) -> int | None:
        return next((k for names in choices if (k := table.column(*names)) is not None), None)

    def with_role(role: str) -> int | None:
        roles = map(role_of, table.names, table.units)
        return next(
            (k for k, own in enumerate(roles) if own == role and k not in found.values()), None
        )

    found = {
        name: first_of(aliases, (letter,))
        for (name, aliases), letter in zip(_ELECTRODES.items(), "abmn", strict=True)
    }
    # Beside a column for the current, an amplitude is the voltage's.
    found["current"] = first_of(("current",), ("i", "iab", "in"), ("amplitude",))
    found["voltage"] = first_of(*_VOLTAGE)
    is_real = found["voltage"] is not None and role_of(table.names[found["voltage"]]) == "real"
    for role in "real", "magnitude":
        found["voltage"] = with_role(role) if found["voltage"] is None else found["voltage"]
    if missing := [name for name, column in found.items() if column is None]:
        raise InputError(
            f"the header lacks {', '.join(missing)}; long CSV has the columns {', '.join(found)}, "
            "or A, B, M, N, I and U"
        )
    imaginary = table.column(*_IMAGINARY)
    found["imaginary"] = with_role("imaginary") if imaginary is None else imaginary
    found["phase"] = with_role("phase") if found["imaginary"] is None and not is_real else None
    found["frame"] = first_of(*_FRAME)
    found["frequency"] = first_of(("frequency",), ("freq", "f"))
    return {name: column for name, column in found.items() if column is not None}


def _refuse(table: Table, faulty: Array, fault: str) -> None:
    if faulty.any():
        raise InputError(f"line {table.lines[faulty.argmax()]} {fault}")


def _electrodes(table: Table, used: dict[str, int], source: Source) -> tuple[int, int, Array]:
    """The number of the first, their count, and each row's four as indices."""
    electrodes = table.numbers([used[name] for name in _ELECTRODES])
    _refuse(table, np.isnan(electrodes[:, :3]).any(1), "lacks its source, sink, plus or current")
    _refuse(table, (np.nan_to_num(electrodes) % 1 != 0).any(1), "has a fractional electrode number")
    _refuse(
        table, (electrodes[:, ::2] == electrodes[:, 1::2]).any(1), "pairs an electrode with itself"
    )
    first = source.options.numbered_from
    if first is None:
        first = 0 if np.nanmin(electrodes) == 0 else 1
    count = source.count or int(np.nanmax(electrodes)) + 1 - first
    limits.check("electrodes in the data", count, limits.ELECTRODES)
    _refuse(
        table,
        ((electrodes < first) | (electrodes >= count + first)).any(1),
        f"names an electrode outside {first} to {count + first - 1}; check electrodes.count and "
        "data.numbered_from, and leave minus empty for a voltage against ground",
    )
    return first, count, np.nan_to_num(electrodes - first, nan=count).astype(int)


def _voltages(table: Table, used: dict[str, int]) -> Array:
    voltages = table.numbers([used["voltage"]])[:, 0]
    if (column := used.get("imaginary")) is not None:
        if table.unit(column) not in ("", table.unit(used["voltage"])):
            raise InputError("the real and imaginary parts must have the same unit")
        return voltages + 1j * table.numbers([column])[:, 0]
    if (column := used.get("phase")) is not None:
        return voltages * np.exp(1j * radians(table.numbers([column])[:, 0], table.unit(column)))
    return voltages


def _stds(table: Table, used: dict[str, int], voltages: Array) -> Array:
    """In the voltages' unit; NaN if there are none. pyGIMLi's err is a share of each voltage."""
    if (column := table.column("voltage_std")) is not None:
        own, unit = table.unit(column), table.unit(used["voltage"])
        if own not in ("", unit) and not {own, unit}.isdisjoint(("", *ARBITRARY_UNITS)):
            raise InputError("voltage_std has a unit, so the voltage needs one that it converts to")
        factors: Array | float = 1.0 if own in ("", unit) else to_si(own, "V") / to_si(unit, "V")
    elif (column := table.column("err", "err/%")) is not None:
        is_percent = "%" in table.header[column] + table.unit(column)
        if table.unit(column) not in ("", "%"):
            raise InputError("err is a relative error; head one in volts voltage_std")
        factors = np.abs(voltages) * (0.01 if is_percent else 1.0)
    else:
        return np.full(len(voltages), np.nan)
    is_infinite = np.isin(np.char.lower(table.cells(column)), ("inf", "infinity"))
    _refuse(table, np.isinf(table.values[:, column]) & ~is_infinite, "has no number for its noise")
    used["noise"] = column
    return table.values[:, column].real * factors


def _frequencies(table: Table, used: dict[str, int]) -> tuple[Array | None, Array]:
    """In Hz, and the index of each row's."""
    if (column := used.get("frequency")) is None:
        return None, np.zeros(len(table.values), dtype=int)
    if table.unit(column) not in _HERTZ:
        raise InputError(f"the unit {table.unit(column)!r} is not known; use Hz or kHz")
    values = table.numbers([column])[:, 0] * _HERTZ[table.unit(column)]
    if not values.any():  # direct current
        return None, np.zeros(len(values), dtype=int)
    _refuse(table, ~(values > 0), "has no frequency")
    return np.unique(values, return_inverse=True)


def _frames(
    table: Table, used: dict[str, int], keys: Array
) -> tuple[Array, Array | None, list[Finding]]:
    """The index of each row's frame, and the frames' times. `keys` tell measurements apart."""
    roles = map(role_of, table.names)
    clock = times_in(table, [k for k, role in enumerate(roles) if role == "time"])
    kinds, layers = np.unique(keys, axis=0, return_inverse=True)[1].ravel(), keys[:, -1].max() + 1
    if clock:
        used.update(zip(("time", "date"), reversed(clock[1]), strict=False))
    if (column := used.get("frame")) is not None:
        labels = table.values[:, column]
        _refuse(table, np.isnan(labels), "lacks its frame")
        if np.isinf(labels).any():  # names, in the order of their first rows
            first_rows: dict[str, int] = {}
            labels = np.array(
                [first_rows.setdefault(c, k) for k, c in enumerate(table.cells(column))]
            )
        frames, findings = framing.by_counter(labels, kinds, layers, table.lines)
    elif clock:
        frames, findings = framing.by_clock(clock[0].seconds, kinds, layers)
    else:
        return np.zeros(len(keys), dtype=int), None, []
    if not clock:
        return frames, None, findings
    firsts = np.unique(frames, return_index=True)[1]
    times = in_file_order(clock[0].seconds[firsts], lambda k: f"line {table.lines[firsts[k]]}")
    return frames, times.seconds, [*findings, *clock[0].findings, *times.findings]


def _opens_alike(rows: _Rows, length: int) -> bool:
    return np.array_equal(rows.electrodes[:length], rows.electrodes[-length:])


def _repeats(rows: _Rows) -> list[Finding]:
    counts = np.unique(np.c_[rows.electrodes, rows.layers], axis=0, return_counts=True)[1]
    if counts.min() < 2:
        return []
    times = "twice" if counts.max() == 2 else f"{counts.min()} times"
    message = (
        f"Every measurement occurs {times}, and all are taken to be of one state of the body. If "
        "they are not, a column headed 'frame', 'time' or 'frequency' would separate them."
    )
    return [warning("repeated-measurements", message)]


def _tabulate(rows: _Rows, count: int) -> tuple[Arrangement, Array, Array | None, Array]:
    """With unit currents; the voltages and any noise, (T, F, P, Q); the drives' currents, (T, P).

    Rows are grouped by drive; a measurement that comes again in a frame starts a further drive.
    """
    sets = np.c_[rows.frames, rows.layers]
    # Where the current is logged row by row, each voltage is scaled to its drive's first current.
    levels = len(np.unique(np.c_[sets, rows.electrodes[:, :2], rows.currents], axis=0))
    is_logged = levels > len(sets) / 2
    strengths: dict[tuple[int, ...], dict[float, int]] = {}
    repeats = Counter[tuple[int, ...]]()
    drives: dict[tuple[int, ...], dict[tuple[int, int], list[int]]] = {}
    each = zip(sets.tolist(), rows.electrodes.tolist(), rows.currents.tolist(), strict=True)
    for row, (own, (source, sink, plus, minus), current) in enumerate(each):
        seen = strengths.setdefault((*own, source, sink), {})
        drive = source, sink, 0 if is_logged else seen.setdefault(current, len(seen))
        repeats[key := (*own, *drive, plus, minus)] += 1
        drives.setdefault((*drive, repeats[key]), {}).setdefault((plus, minus), []).append(row)

    unit = np.eye(count + 1, count)
    stimulation, places = [], np.empty(len(sets), dtype=int)
    members = (found for readings in drives.values() for found in readings.values())
    for place, found in enumerate(members):
        places[found] = place
    for (source, sink, *_), readings in drives.items():
        plus, minus = np.transpose(list(readings))
        stimulation.append((unit[source] - unit[sink], unit[plus] - unit[minus]))
    arrangement = Arrangement.of(stimulation)

    shape, of_row = (*(sets.max(0) + 1), len(arrangement)), arrangement.drives[places]
    limits.check("unpacked bytes", 8 * np.prod(shape, dtype=float), limits.UNPACKED_BYTES)
    currents = np.tile(rows.currents[np.unique(of_row, return_index=True)[1]], (shape[0], 1))
    firsts = np.unique(rows.frames * len(drives) + of_row, return_index=True)[1]
    currents[rows.frames[firsts], of_row[firsts]] = rows.currents[firsts]
    currents = np.copysign(currents, currents[0])
    scale = currents[rows.frames, of_row] / rows.currents

    def tabulated(values: Array) -> Array:
        vectors = np.full(shape, np.nan, values.dtype)
        vectors[rows.frames, rows.layers, places] = values
        return arrangement.tabulate(vectors)

    std = None if np.isnan(rows.stds).all() else tabulated(rows.stds * np.abs(scale))
    return arrangement, tabulated(rows.voltages * scale), std, currents


def write(contents: Contents, path: Path) -> None:
    first = contents.read(0, 1)
    size = _BYTES_A_ROW * contents.length * np.sum(~np.isnan(first))
    limits.check("bytes to write", size, limits.TEXT_BYTES, "Write .npz, or choose data.frames.")
    patterns = contents.readings
    sources, sinks, typical = _pairs(contents.currents, "current", single=False)
    pluses, minuses, gains = _pairs(patterns, "measurement", single=True)
    unit, times = "V" if contents.calibrated else "a.u.", contents.times
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        for start, piece in contents.pieces():
            frames, layers, drives, readings = np.nonzero(~np.isnan(piece))
            voltages, frames = piece[~np.isnan(piece)] / gains[readings], frames + start
            logged = contents.drive_currents
            columns = {
                "source": sources[drives],
                "sink": sinks[drives],
                "plus": pluses[readings],
                "minus": np.where(minuses, minuses.astype(str), "")[readings],
                "current (A)": typical[drives] if logged is None else logged[frames, drives],
                f"voltage ({unit})": voltages.real,
            }
            if np.iscomplexobj(first):
                columns[f"voltage_imag ({unit})"] = voltages.imag
            if contents.std is not None:
                stds = contents.std[frames, layers, drives, readings]
                columns[f"voltage_std ({unit})"] = stds / gains[readings]
            if times is not None:
                columns["frame"] = frames + 1
            if times is not None and np.isfinite(times).all():
                columns["time (s)"] = times[frames]
            if contents.frequencies is not None:
                columns["frequency (Hz)"] = contents.frequencies[layers]
            if not start:
                writer.writerow(columns)
            writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))


def _pairs(patterns: Array, kind: str, *, single: bool) -> tuple[Array, Array, Array]:
    """Each pattern's positive and negative electrode (0 for none), and its size."""
    sizes, used = patterns.max(1), np.count_nonzero(patterns, axis=1)
    balanced = (used == 2) & np.isclose(patterns.min(1), -sizes, rtol=1e-3, atol=0)
    fits = balanced | (single & (used == 1) & (sizes > 0))
    if not fits.all():
        raise InputError(
            f"{kind} pattern {fits.argmin() + 1} is not a pair of electrodes, which is all that "
            "long CSV holds; write .npz or .mat"
        )
    return patterns.argmax(1) + 1, np.where(balanced, patterns.argmin(1) + 1, 0), sizes
