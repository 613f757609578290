"""The sheets of .xlsx, .xls and .ods workbooks, read as the cells of a text table are."""

import re
import zipfile
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from eit_dolfinx.data.formats.text.parsing import Row, normalised, parse_table, table_of
from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import parsing, read_start, read_text

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 20_000_000
_LEAST_NUMBERS = 6  # a sheet with fewer holds remarks


def is_workbook(path: Path, start: bytes) -> bool:
    if not start.startswith(b"PK"):
        return start.startswith(_OLD_EXCEL)
    with zipfile.ZipFile(path) as archive:
        return bool({"xl/workbook.xml", "content.xml"} & set(archive.namelist()))


def read_table(path: Path) -> Table:
    """The table of a text file, or of a workbook's only sheet of numbers."""
    start = read_start(path)
    with parsing("zip archive"):
        found = is_workbook(path, start)
    return read_workbook(path, None) if found else parse_table(read_text(path))


def read_workbook(path: Path, wanted: str | None) -> Table:
    with parsing("workbook"), path.open("rb") as stream:
        _check_size(path)
        book = CalamineWorkbook.from_filelike(stream)
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(
                f'data.variable = "{wanted}" is none of its {len(book.sheet_names)} sheets'
            )
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([wanted] if wanted else book.sheet_names)
        }
    tables = {name: rows for name, cells in sheets.items() if (rows := _rows(cells))}
    if len(tables) > 1:
        tables = {name: rows for name, rows in tables.items() if _holds_numbers(sheets[name])}
    if len(tables) != 1:
        raise InputError(
            f"it has numbers on {len(tables)} sheets ({', '.join(tables)}); name one as "
            "data.variable"
            if tables
            else "found no table of numbers in this workbook"
        )
    (rows,) = tables.values()
    if all(len(cells) == 1 for _, cells in rows):  # perhaps lines of CSV, pasted into one column
        by_number = {number: cells[0] for number, cells in rows}
        return parse_table("".join(f"{by_number.get(n + 1, '')}\n" for n in range(rows[-1][0])))
    return table_of(rows)


def _check_size(path: Path) -> None:
    """A sheet is unpacked into a full rectangle, however few of its cells are filled."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check("unpacked bytes", unpacked, limits.UNPACKED_BYTES // 2)
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            rows = columns = 0
            for filled in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', archive.read(name)):
                column = sum((letter - 64) * 26**k for k, letter in enumerate(filled[1][::-1]))
                rows, columns = max(rows, int(filled[2])), max(columns, column)
            limits.check("cells in a sheet", rows * columns, _MOST_CELLS, "Save it as CSV.")


def _holds_numbers(cells: list[list[Any]]) -> bool:
    return sum(type(cell) in (int, float) for row in cells for cell in row) >= _LEAST_NUMBERS


def _rows(cells: list[list[Any]]) -> list[Row]:
    """The rows that are not empty, without the empty columns on their left."""
    rows = [(number, [_text(cell) for cell in row]) for number, row in enumerate(cells, start=1)]
    rows = [row for row in rows if any(row[1])]
    margin = min((next(k for k, cell in enumerate(row) if cell) for _, row in rows), default=0)
    return [(number, row[margin:]) for number, row in rows]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return normalised(str(cell)).strip()
