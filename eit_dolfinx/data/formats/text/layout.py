"""Finding which way the frames of a table of flat vectors run, and what stands beside them."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from eit_dolfinx.data.formats.text.headings import (
    is_summary,
    is_voltage_unit,
    role_of,
)
from eit_dolfinx.data.formats.text.parsing import is_number, to_float
from eit_dolfinx.data.formats.text.strands import Strand, combined, common_unit, listed
from eit_dolfinx.data.formats.text.table import Table, counts_up, name_and_unit
from eit_dolfinx.data.formats.text.times import Times, times_in, times_of
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding

_BESIDE = "index", "time", "note"
# In a square table, neighbouring frames must be this much more alike than neighbouring channels.
_CLEARLY_SMOOTHER = 3.0


@dataclass(frozen=True, eq=False)
class Layout:
    """One reading of a table.

    Attributes:
        strands: Each has a frame's length. Those that data.protocol.column counts are numbered.
        words: The reading, for people.
        left: The rows and columns that stand beside the strands, for people.
        findings: About the times.
    """

    strands: list[Strand]
    words: str
    left: list[str] = field(default_factory=list)
    findings: tuple[Finding, ...] = ()


def find_layout(table: Table, lengths: Collection[int], count: int | None) -> Layout:
    """A frame has one of `lengths`. With `count`, a row for each drive is tried too."""
    table, summaries = _without_summaries(table)
    for variant, header_line in _variants(table):
        columns = _columns(variant)
        layouts = list(_readings(variant, columns, lengths, count))
        if layouts:
            layout = layouts[0] if len(layouts) == 1 else _smoother(*layouts)
            header = [f"line {header_line} (a header of numbers)"] if header_line else []
            return replace(layout, left=header + layout.left + summaries)
    beside = [column.place for column in columns if column.role in _BESIDE]
    width = len(columns) - len(beside)
    paired = (
        " or real and imaginary parts"
        if {width / 2, len(variant.values) / 2} & set(lengths)
        else ""
    )
    raise InputError(
        f"found {len(variant.values)} rows of {width} values"
        + (f" beside {listed(beside)}" if beside else "")
        + f", but the protocol calls for {' or '.join(map(str, lengths))} in a row or a column"
        + (f". They may be two frames{paired}; give each its own column" if paired else "")
    )


def _without_summaries(table: Table) -> tuple[Table, list[str]]:
    """Spreadsheets often end in rows of totals or means."""
    end, labels = len(table.values), table.texts.get(0, {})
    while end > 1 and is_summary(labels.get(end - 1, "").lower().strip(": ")):
        end -= 1
    left = [f"line {line} (a summary)" for line in table.lines[end:]]
    return replace(table, values=table.values[:end], lines=table.lines[:end]), left


def _variants(table: Table) -> Iterator[tuple[Table, int | None]]:
    """The table as it is, and with a first row of numbers as its header where that may be one."""
    first = table.values[0].real
    # The corner above an index may be empty, text or zero.
    numbers = first[np.isfinite(first).argmax() :]
    numbers = numbers[: len(numbers) - np.isfinite(numbers)[::-1].argmax()]
    is_numbered = len(numbers) > 2 and counts_up(numbers[1:]) and numbers[1] in (0, 1, 2)
    if len(table.values) < 2 or not is_numbered or counts_up(table.values[1, -3:]):
        yield table, None
    with np.errstate(invalid="ignore"):
        is_rising = bool(np.all(np.diff(numbers) > 0)) if len(numbers) > 1 else numbers[0] in (0, 1)
    if len(table.values) > 1 and (is_numbered or (is_rising and not table.header)):
        yield table.under_first_row(), int(table.lines[0])


def _columns(table: Table) -> list[Strand]:
    """Each column with its role. As released, a column without a heading is not counted."""
    strands, names, counted = [], table.names, 0
    for index, values in enumerate(table.values.T):
        name, unit = names[index] if names else "", table.unit(index)
        role = role_of(name, unit) if names else "voltage"
        role = "note" if is_summary(name) else role
        if np.isinf(values).sum() > np.isfinite(values).sum():
            role = role if role in _BESIDE else "note"
        elif role == "voltage" and index < min(2, table.values.shape[1] - 1) and counts_up(values):
            role = "voltage" if is_voltage_unit(unit) else "index"
        is_counted = bool(name or not names)
        counted += is_counted
        heading = f" ({table.header[index][:30]!r})" if name else ""
        place = f"column {index + 1}{heading}"
        strands.append(Strand(values, role, place, name, unit, counted if is_counted else None))
    if all(strand.role in _BESIDE for strand in strands):
        # Some column holds the voltages, whatever it is called.
        numeric = [k for k, strand in enumerate(strands) if np.isfinite(strand.values).any()]
        for last in numeric[-1:]:
            strands[last] = replace(strands[last], role="voltage")
    return strands


def _readings(
    table: Table, columns: list[Strand], lengths: Collection[int], count: int | None
) -> Iterator[Layout]:
    height = len(table.values)
    inner = [k for k, column in enumerate(columns) if column.role not in _BESIDE]
    if (
        count in (height, len(inner))
        and height * len(inner) in lengths
        and min(height, len(inner)) > 1
    ):
        yield _matrix(table, columns, inner, count)
        return
    times, across = _row_times(table, columns), _across(table, columns, inner, lengths)
    if height in lengths and not (across and times is not None):
        table.refuse_if_cut()
        table.numbers(inner)
        stamps = _header_times([table.header[k] for k in inner]) if table.header else None
        for k, stamp in zip(inner, stamps.seconds if stamps else [], strict=False):
            columns = [*columns[:k], replace(columns[k], time=stamp), *columns[k + 1 :]]
        yield Layout(columns, "a frame a column", findings=stamps.findings if stamps else ())
    if across:
        yield _rows(table, columns, across, times)


def _matrix(table: Table, columns: list[Strand], inner: list[int], count: int | None) -> Layout:
    table.refuse_if_cut()
    values = table.numbers(inner)
    corner = columns[0].name if columns[0].role == "index" else ""
    by_measurement = len(values) != count or corner.startswith(("meas", "pair", "ch"))
    words = f"a row for each {'measurement' if by_measurement else 'drive'}"
    vector = (values.T if by_measurement else values).ravel()
    unit = common_unit(columns)
    place = f"lines {table.lines[0]} to {table.lines[-1]}"
    left = [column.place for column in columns if column.role in _BESIDE]
    return Layout([Strand(vector, "voltage", place, "", unit, 1)], words, left)


def _across(
    table: Table, columns: list[Strand], inner: list[int], lengths: Collection[int]
) -> list[int]:
    """The columns that make a frame of each row; none if they do not."""
    inner = [k for k in inner if columns[k].role != "current" or len(inner) in lengths]
    has_parts = 2 * sum(columns[k].role in ("imaginary", "phase") for k in inner) == len(inner)
    if len(inner) // (2 if has_parts else 1) in lengths:
        return inner
    if len(inner) - 1 in lengths and _is_clock(table.numbers(inner).real):
        return inner[1:]
    return []


def _is_clock(values: Array) -> bool:
    """Whether the first column rises as no voltage does: evenly, or to far beyond the others."""
    steps, first = np.diff(values[:, 0]), values[:, 0]
    is_even = (
        len(steps) > 1 and np.ptp(steps) < 0.5 * steps.mean() and np.ptp(first) > 0.2 * first[-1]
    )
    is_apart = first[0] == 0 or first[-1] > 3 * np.nanmax(np.abs(values[:, 1:]))
    return bool(np.all(steps > 0) and (is_even or is_apart))


def _row_times(table: Table, columns: list[Strand]) -> Times | None:
    clocks = [
        index
        for index, column in enumerate(columns)
        if column.role == "time"
        or (column.role in _BESIDE and np.isinf(column.values).mean() > 0.5)
    ]
    return found[0] if (found := times_in(table, clocks)) else None


def _header_times(header: list[str]) -> Times | None:
    if not all(map(is_number, header)):
        return times_of(header)
    numbers = np.array([to_float(cell) for cell in header])
    return Times(numbers) if len(numbers) > 1 and not counts_up(numbers) else None


def _rows(table: Table, columns: list[Strand], across: list[int], times: Times | None) -> Layout:
    table.numbers(across)
    if times is None and across[0] and columns[across[0] - 1].role == "voltage":
        times = found[0] if (found := times_in(table, [across[0] - 1])) else None
    channels = _in_order([columns[k] for k in across])
    if any(channel.role in ("imaginary", "phase") for channel in channels):
        channels = combined(channels)
    values, unit = np.column_stack([channel.values for channel in channels]), common_unit(channels)
    is_text = (k for k, column in enumerate(columns) if np.isinf(column.values).all())
    labels = next((table.cells(k) for k in is_text if k < across[0]), [""] * len(values))
    strands = []
    for row, label in enumerate(labels):
        name, own_unit = name_and_unit(label)
        role = role_of(name, own_unit)
        role = "voltage" if role in _BESIDE else role
        time = None if times is None else times.seconds[row]
        place = f"line {table.lines[row]}"
        strands.append(Strand(values[row], role, place, name, own_unit or unit, row + 1, time))
    left = [column.place for k, column in enumerate(columns) if k not in set(across)]
    return Layout(strands, "a frame a row", left, times.findings if times else ())


def _in_order(channels: list[Strand]) -> list[Strand]:
    """Headings such as V1, V10, V11, V2 say where their columns belong."""
    found = [match for each in channels if (match := re.fullmatch(r"(\D+)(\d+)", each.name))]
    numbers = [int(match[2]) for match in found]
    if len({match[1] for match in found}) != 1 or sorted(numbers) not in (
        list(range(first, first + len(channels))) for first in (0, 1)
    ):
        return channels
    return [channels[k] for k in np.argsort(numbers)]


def _smoother(by_columns: Layout, by_rows: Layout) -> Layout:
    """A recording changes far less from frame to frame than from channel to channel."""
    values = np.array([strand.values for strand in by_rows.strands])
    down, across = (np.nanmean(np.abs(np.diff(values, axis=axis))) for axis in (0, 1))
    if _CLEARLY_SMOOTHER * down < across:
        return by_rows
    if _CLEARLY_SMOOTHER * across < down:
        return by_columns
    raise InputError(
        f"its {len(values)} rows of {values.shape[1]} values may hold a frame a row or a frame a "
        "column. Add a column headed 'time' if each row is a frame; otherwise remove one frame"
    )
