"""Reading the centres of electrodes: a table of x, y and z, an .sfp or an .elc."""

import re
from pathlib import Path

import numpy as np

from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.data.formats.text.workbook import read_table
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import read_text

# Digitisers list the nasion and the points by the ears with the electrodes.
_LANDMARK = re.compile(r"fid\w*|nz|nas|nasion|lpa|rpa", re.IGNORECASE)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_positions(path: Path, count: int, unit: str) -> Array:
    """(`count`, 3) in m. A unit that the file states comes before `unit`."""
    points, labels, units = (
        _elc(read_text(path)) if path.suffix.lower() == ".elc" else _table(path, count)
    )
    if len(points) != count and len(labels) == len(points):
        points = points[[not _LANDMARK.fullmatch(label) for label in labels]]
    if len(points) != count:
        raise InputError(f"it lists {len(points)} electrodes, but electrodes.count = {count}")
    return points * [to_si(own or unit, "m") for own in units]


def _elc(text: str) -> tuple[Array, list[str], list[str]]:
    block = re.search(r"(?ims)^\s*Positions\s*$(.*?)(?:^\s*Labels\s*$(.*))?\Z", text)
    rows = re.findall(
        rf"(?m)({_NUMBER})[ \t]+({_NUMBER})[ \t]+({_NUMBER})[ \t]*$", block[1] if block else ""
    )
    if not (block and rows):
        raise InputError('it has no lines of x, y and z under "Positions"')
    stated = re.search(r"(?im)^\s*UnitPosition\s+(\w+)", text)
    labels = (block[2] or "").split()[: len(rows)]
    return np.array(rows, dtype=float), labels, 3 * [stated[1] if stated else ""]


def _table(path: Path, count: int) -> tuple[Array, list[str], list[str]]:
    table = read_table(path)
    table.refuse_if_cut()
    if (
        not table.header
        and table.spelling[0][-3:] == ("0", "1", "2")
        and len(table.values) == count + 1
    ):
        table = table.under_first_row()  # pandas numbers the columns
    columns = _columns(table)
    points = table.numbers(columns).real
    if np.isnan(points).any():
        raise InputError(f"line {table.lines[np.isnan(points).any(1).argmax()]} lacks x, y or z")
    others = [column for column in range(table.values.shape[1]) if column not in columns]
    labels = table.cells(others[0]) if others else []
    numbers = table.values[:, others[0]] if others else np.zeros(0)
    if (
        np.isfinite(numbers).all()
        and np.any(np.diff(numbers) < 0)
        and np.all(np.diff(np.sort(numbers)) == 1)
    ):
        raise InputError("its electrodes are numbered out of order; sort the lines by that number")
    return points, labels, [table.unit(column) for column in columns]


def _columns(table: Table) -> list[int]:
    named = [column for axis in "xyz" if (column := table.column(axis)) is not None]
    if len(named) == 3:
        return named
    if {"r", "radius", "theta", "phi", "azimuth"} & set(table.names):
        raise InputError("its coordinates are spherical; give x, y and z")
    numeric = np.flatnonzero(np.isfinite(table.values).mean(0) > 0.5).tolist()
    if len(numeric) == 4 and np.all(table.values[:, numeric[0]] % 1 == 0):
        numeric = numeric[1:]  # after the electrodes' numbers
    if len(numeric) != 3:
        raise InputError(
            f"found {len(numeric)} columns of numbers; positions need a line for each electrode "
            "with x, y and z, or a header that names those"
        )
    return numeric
