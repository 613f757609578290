"""CSV with one measurement a row: source, sink, plus, minus, current, voltage."""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Data
from eit_dolfinx.errors import InputError
from eit_dolfinx.formats.contents import Frame, choose_frames
from eit_dolfinx.formats.protocols import tabulate
from eit_dolfinx.formats.text.table import NumberTable
from eit_dolfinx.measurements import Measurements

_COLUMNS = {
    "source": ("source", "src", "i+"),
    "sink": ("sink", "i-"),
    "plus": ("plus", "v+"),
    "minus": ("minus", "v-"),
    "current": ("current", "amplitude"),
    "voltage": ("voltage", "voltage_real", "voltage_re", "real"),
}
_IMAGINARY = "voltage_imag", "voltage_im", "voltage_imaginary", "imag", "imaginary"


def looks_like_long_csv(table: NumberTable) -> bool:
    if any(
        table.column(*_COLUMNS[name]) is not None for name in ("source", "sink", "plus", "minus")
    ):
        return True
    electrodes = table.values[:, :4]
    return table.values.shape[1] == 6 and bool(np.all(electrodes == np.round(electrodes)))


def read_long_csv(table: NumberTable, options: Data, count: int | None) -> Frame:
    columns = _find_columns(table)
    values = table.numbers(columns)
    required = np.isnan(values[:, [0, 1, 2, 4]]).any(1)
    _refuse(table, required, "lacks its source, sink, plus or current")
    electrodes, currents, voltages = values[:, :4], values[:, 4], values[:, 5]
    _refuse(table, (np.nan_to_num(electrodes) % 1 != 0).any(1), "has a fractional electrode number")
    _refuse(
        table, (electrodes[:, ::2] == electrodes[:, 1::2]).any(1), "pairs an electrode with itself"
    )
    _refuse(table, currents == 0, "has no current")
    units = [table.units[column] if table.units else "" for column in columns[4:]]
    if (imaginary := table.column(*_IMAGINARY)) is not None:
        if table.units[imaginary] not in ("", units[1]):
            raise InputError("the real and imaginary parts must have the same unit")
        voltages = voltages + 1j * table.numbers([imaginary])[:, 0]

    first = options.numbered_from
    if first is None:
        first = 0 if np.nanmin(electrodes) == 0 else 1
    count = count or int(np.nanmax(electrodes)) + 1 - first
    limits.check("electrodes in the data", count, limits.ELECTRODES)
    outside = ((electrodes < first) | (electrodes >= count + first)).any(1)
    _refuse(
        table,
        outside,
        f"names an electrode outside {first} to {count + first - 1}; check electrodes.count and "
        "data.numbered_from, and leave minus empty for a voltage against ground",
    )
    indices = np.nan_to_num(electrodes - first, nan=count).astype(int)
    notes = {"numbering": f"from {first}"}
    rows = np.arange(len(values))
    if (column := table.column("frame")) is not None:
        labels = table.numbers([column])[:, 0]
        frames = np.unique(labels)
        chosen, notes["frames"] = choose_frames(len(frames), options)
        rows = rows[np.isin(labels, frames[chosen])]
    else:
        choose_frames(1, options)
    tables = _tables(indices[rows], currents[rows], voltages[rows], count)
    return Frame("long CSV", *tables, units[0], units[1], notes=notes)


def _find_columns(table: NumberTable) -> list[int]:
    found = [table.column(*aliases) for aliases in _COLUMNS.values()]
    if not table.names:
        return list(range(6))
    missing = [name for name, column in zip(_COLUMNS, found, strict=True) if column is None]
    if missing:
        raise InputError(
            f"the header lacks {', '.join(missing)}; long CSV has the columns {', '.join(_COLUMNS)}"
        )
    if (column := table.column("frequency")) is not None and np.ptp(table.numbers([column])) != 0:
        raise InputError("the table has several frequencies; keep the rows of one")
    return [column for column in found if column is not None]


def _refuse(table: NumberTable, faulty: Array, fault: str) -> None:
    if faulty.any():
        raise InputError(f"line {table.lines[faulty.argmax()]} {fault}")


def _tables(
    electrodes: Array, currents: Array, voltages: Array, count: int
) -> tuple[Array, Array, Array | None]:
    """Rows are grouped by drive; a measurement that comes again starts a further drive."""
    # Where the current is logged row by row, each voltage is scaled to its drive's first current.
    logged = len(np.unique(np.c_[electrodes[:, :2], currents], axis=0)) > len(currents) / 2
    drives, repeats = defaultdict(list), defaultdict[tuple[float, ...], int](int)
    for row, (source, sink, plus, minus) in enumerate(electrodes.tolist()):
        drive = source, sink, 0 if logged else currents[row]
        repeats[*drive, plus, minus] += 1
        drives[*drive, repeats[*drive, plus, minus]].append(row)
    unit = np.eye(count + 1, count)
    stimulation, vector = [], []
    for (source, sink, _, _), rows in drives.items():
        patterns = unit[electrodes[rows, 2]] - unit[electrodes[rows, 3]]
        stimulation.append((currents[rows[0]] * (unit[source] - unit[sink]), patterns))
        vector.append(voltages[rows] * (currents[rows[0]] / currents[rows]))
    injected, table, patterns = tabulate(stimulation, np.concatenate(vector))
    return injected, table, None if np.array_equal(patterns, np.eye(count)) else patterns


def write_long_csv(data: Measurements, path: Path) -> None:
    sources, sinks, currents = _pairs(data.currents, "current", single=False)
    pluses, minuses, gains = _pairs(data.patterns, "measurement", single=True)
    is_complex = np.iscomplexobj(data.voltages)
    header = ["source", "sink", "plus", "minus", "current (A)", "voltage (V)"]
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(header + ["voltage_imag (V)"] * is_complex)
        for drive, reading in np.argwhere(~np.isnan(data.voltages)):
            voltage = complex(data.voltages[drive, reading] / gains[reading])
            electrodes = sources[drive], sinks[drive], pluses[reading], minuses[reading] or ""
            writer.writerow(
                [*electrodes, currents[drive], voltage.real] + [voltage.imag] * is_complex
            )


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
