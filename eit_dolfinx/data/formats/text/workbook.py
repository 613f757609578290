"""The sheets of .xlsx, .xls and .ods workbooks, read as the cells of a text table are."""

import re
import zipfile
from datetime import timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineSheet, CalamineWorkbook

from eit_dolfinx.data.formats.text.parsing import Row, is_number, normalised, parse_table, table_of
from eit_dolfinx.data.formats.text.table import UNIT, Table
from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import parsing, read_start, read_text

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 20_000_000
_SUSPECT_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,9})"([^>/]*)>(.*?)</c>', re.DOTALL)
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
            name: _cells(book.get_sheet_by_name(name), _faulty_cells(path, name))
            for name in ([wanted] if wanted else book.sheet_names)
        }
    tables = {name: rows for name, cells in sheets.items() if (rows := _rows(cells))}
    if len(tables) > 1:
        tables = {name: rows for name, rows in tables.items() if _holds_numbers(rows)}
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
                rows, columns = max(rows, int(filled[2])), max(columns, _column(filled[1]))
            limits.check("cells in a sheet", rows * columns, _MOST_CELLS, "Save it as CSV.")


def _cells(sheet: CalamineSheet, faulty: dict[tuple[int, int], str]) -> list[list[Any]]:
    """With its errors, which the library leaves empty, and merged text in each of its columns."""
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    merged = {
        (top, column): cells[top][left]
        for (top, left), (_, right) in sheet.merged_cell_ranges or ()
        if top < len(cells) and left < len(cells[top]) and _is_unit(cells[top][left])
        for column in range(left, min(right + 1, len(cells[top])))
    }
    for (row, column), text in (merged | faulty).items():
        cells += [[] for _ in range(row + 1 - len(cells))]
        cells[row] += [""] * (column + 1 - len(cells[row]))
        cells[row][column] = text
    width = max(map(len, cells), default=0)
    return [row + [""] * (width - len(row)) for row in cells]


def _is_unit(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.fullmatch(UNIT, cell.strip("()[] ").lower()))


def _faulty_cells(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """The errors of an .xlsx sheet, and its formulas that were saved without a value."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{name}"))
            for name in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
        link = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    found = {}
    for cell in _SUSPECT_CELL.finditer(content) if re.search(rb't="e"|<f[ >]', content) else ():
        value, place = re.search(rb"<v>([^<]+)", cell[4]), (int(cell[2]) - 1, _column(cell[1]) - 1)
        if value and b't="e"' in cell[3]:
            found[place] = value[1].decode(errors="replace")
        elif not value and b"<f" in cell[4] and b't="str"' not in cell[3]:
            found[place] = "#UNCOMPUTED!"
    return found


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))


def _holds_numbers(rows: list[Row]) -> bool:
    """Numbers that are stored as text count too."""
    return sum(is_number(cell) for _, cells in rows for cell in cells) >= _LEAST_NUMBERS


def _rows(cells: list[list[Any]]) -> list[Row]:
    """The rows that are not empty, without the empty columns on their left."""
    rows = [(number, [_text(cell) for cell in row]) for number, row in enumerate(cells, start=1)]
    rows = [row for row in rows if any(row[1])]
    margin = min((next(k for k, cell in enumerate(row) if cell) for _, row in rows), default=0)
    return [(number, row[margin:]) for number, row in rows]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        hours, seconds = divmod(cell.total_seconds(), 3600)
        return f"{hours:.0f}:{seconds // 60:02.0f}:{seconds % 60:09.6f}"
    return normalised(str(cell)).strip()
