"""Reading the points of an outline."""

import re
from pathlib import Path

import numpy as np

from eit_dolfinx.data.formats.axes import by_order, headed_by_title, named_axes
from eit_dolfinx.data.formats.text.table import Table, counts_up
from eit_dolfinx.data.formats.text.workbook import read_table
from eit_dolfinx.data.units import settle_unit
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming
from eit_dolfinx.support.findings import Finding


def read_outline(path: Path, unit: str | None = None) -> tuple[Array, list[Finding]]:
    """(n, 2) in m, and any doubt about which axis is which."""
    with naming(path):
        table = read_table(path)
        table.refuse_if_cut()
        if _has_numbered_header(table):
            table = table.under_first_row()
        table = headed_by_title(table, _unnumbered(table))
        columns, findings = _columns(table)
        points = table.numbers(columns)
        if np.isnan(points).any():
            raise InputError(f"line {table.lines[np.isnan(points).any(1).argmax()]} lacks x or y")
        return points * [
            settle_unit("body.file_unit", "m", in_case=unit, in_file=table.unit(column)).factor
            for column in columns
        ], findings


def _columns(table: Table) -> tuple[list[int], list[Finding]]:
    if {"x", "y"} <= (named := named_axes(table)).keys():
        return [named["x"], named["y"]], []
    if named.keys() == {"x", "z"}:
        return [named["x"], named["z"]], []
    columns, width = _unnumbered(table), table.values.shape[1]
    if len(columns) == 1 and width == 2:
        raise InputError("it has the points' numbers and only one coordinate; give x and y")
    if len(columns) != 2:
        raise InputError(
            f"found {width} columns; an outline needs two, or a header that names x and y"
        )
    return columns, by_order(table, columns)


def _unnumbered(table: Table) -> list[int]:
    """The columns, without a first one that numbers the points."""
    return list(range(int(counts_up(table.values[:, 0])), table.values.shape[1]))


def _has_numbered_header(table: Table) -> bool:
    """Whether a first row of 0, 1 or 1, 2 numbers the columns, as in pandas, and is no point."""
    if (
        table.header
        or len(table.values) < 4
        or table.spelling[0][-2:] not in (("0", "1"), ("1", "2"))
    ):
        return False
    if np.isnan(table.values[0, 0]):  # the corner above an index
        return True
    first, *others = table.numbers([-2, -1])
    steps = np.linalg.norm(np.diff(others, axis=0), axis=1)
    detour = sum(np.linalg.norm(first - others[end]) for end in (0, -1))
    detour -= np.linalg.norm(others[0] - others[-1])
    # A program that writes 1.0 for the other numbers would have written a point so too.
    is_spelt_apart = any(re.search(r"[.,]0+$", cell) for cell in table.spelling[1][-2:])
    return bool(detour > 2 * steps.max() or is_spelt_apart)
