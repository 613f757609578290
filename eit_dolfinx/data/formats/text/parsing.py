"""From text, or the cells of a sheet, to a table: separators, titles, headers, decimal marks."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np

from eit_dolfinx.data.formats.text.table import UNIT, Table, name_and_unit
from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_PLAIN_NUMBERS = re.compile(r"[-+0-9.eE]*")
_BEFORE_UNIT = re.compile(r"(?<![)\]\s])\s+(?=[(\[])")
_ERROR_CELL = re.compile(r"#(N/A|[A-Z/0]+[!?])", re.IGNORECASE)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_LOOKALIKES = str.maketrans("\u2212\u2013", "--", "\u200b")
# What a device prints before a line's values: "magnitudes : ", "10:02:03.1 -> ", "frame1:", "V ".
_LABEL = re.compile(
    r"\s*(?:([^,;\t\"]+?)\s*(?::\s+|=\s*|->\s*)|([A-Za-z][^,;\t:\"]*):|([A-Za-z]\w*) +(?=\S+[,;]))"
    r"(?=[-+.]*\d[^:\s,;]*\s*(?:[\s,;]|$))"
)
# The layout is judged from so many rows at the top, and a few at the end.
_TOP_ROWS, _LAST_ROWS = 200, 40

type Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Rows(Sequence[Row]):
    """Numbered lines, which are split only when they are looked at, to keep a long table small."""

    lines: list[tuple[int, str]]
    delimiter: str
    labelled: bool

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> "_Rows": ...
    def __getitem__(self, index: int | slice) -> "Row | _Rows":
        if isinstance(index, slice):
            return replace(self, lines=self.lines[index])
        number, line = self.lines[index]
        if self.labelled and (label := _LABEL.match(line)):
            text = next(filter(None, label.groups()))
            return number, [text, *_split(line[label.end() :], self.delimiter)]
        return number, _split(line, self.delimiter)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def to_float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return float(cell.lower().replace(",", ".").replace("d", "e"))


def normalised(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)


def parse_table(text: str) -> Table:
    """Rows of numbers under any titles and an optional header."""
    rows, by_commas = split_rows(text)
    return table_of(rows, by_commas=by_commas, may_be_cut=not text.endswith("\n"))


def split_rows(text: str) -> tuple[Sequence[Row], bool]:
    """The cells of the lines that are not empty, and whether commas parted them."""
    numbered = enumerate(normalised(text).split("\n"), start=1)
    lines = [(number, line) for number, line in numbered if line.strip(" \t,;|\"'")]
    last = lines[-_LAST_ROWS:]
    labelled = 2 * sum(len(line) for _, line in last if _LABEL.match(line)) > sum(
        len(line) for _, line in last
    )
    delimiter = max(";\t|, ", key=lambda mark: _fitness(_Rows(last, mark, labelled)))
    return _Rows(lines, delimiter, labelled), delimiter == ","


def table_of(rows: Sequence[Row], *, by_commas: bool = False, may_be_cut: bool = False) -> Table:
    """`by_commas` if commas parted the cells; `may_be_cut` if the last line has no end."""
    top = list(rows[:_TOP_ROWS])
    first = _first_data_row(top, _sample(rows))
    body, sample = rows[first:], [row for row in _sample(rows[first:]) if not _is_remark(row)]
    header, units = _header(top[:first], sample)
    if by_commas and len(header) < 2 and _splits_decimals(sample):
        body = [(number, [",".join(cells)]) for number, cells in body]
        sample = [row for row in _sample(body) if not _is_remark(row)]
    # Files that were joined each bring their header.
    repeated = [cells for _, cells in top[:first]] if header else []
    sample = [row for row in sample if row[1] not in repeated]
    table = _read_body(body, sample, len(header), may_be_cut, repeated)
    table = replace(table, titles=tuple(" ".join(cells) for _, cells in top[:first]))
    if not header:
        return _without_empty_margins(table)
    below = units + [""] * len(header)
    units = [own or name_and_unit(cell)[1] for cell, own in zip(header, below, strict=False)]
    return replace(table, header=tuple(header), units=tuple(units))


def _sample(rows: Sequence[Row]) -> list[Row]:
    return [*rows[:_TOP_ROWS], *rows[_TOP_ROWS:][-_LAST_ROWS:]]


def _is_remark(row: Row) -> bool:
    return row[1][0].startswith(("#", "%")) and not _is_error(row[1][0])


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip("\"'") for cell in _BEFORE_UNIT.sub("", line).split()]
    if not re.search(r"[\"'\s]", line.replace(delimiter, "")):
        return line.split(delimiter)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip().strip("'") for cell in cells]


def _fitness(rows: _Rows) -> float:
    """How well a delimiter cuts lines into numbers. Lines that lack it count for little."""
    filled = [[cell for cell in cells[rows.labelled :] if cell] for _, cells in rows]
    fitness = sum(
        sum(map(is_number, cells)) / len(cells) * (1 if len(cells) > 1 else 0.5)
        for cells in filled
        if cells
    )
    # Beside semicolons, commas are decimal marks.
    is_decimal = rows.delimiter == "," and any(";" in line for _, line in rows.lines[-3:])
    return fitness * (0.75 if is_decimal else 1)


def _count_numbers(row: Row) -> int:
    return sum(is_number(cell) or cell.lower() == "nan" or _is_error(cell) for cell in row[1])


def _is_error(cell: str) -> bool:
    return cell.startswith("#") and _ERROR_CELL.fullmatch(cell) is not None


def _first_data_row(top: list[Row], sample: list[Row]) -> int:
    """The first that is half numbers, so that a spoilt first row is not taken for a title."""
    counts = [_count_numbers(row) for row in top]
    filled = [count for row in sample if (count := _count_numbers(row)) and not _is_remark(row)]
    # Weighted by their numbers, so that a few long rows outweigh many titles with one each.
    usual = np.median(np.repeat(filled, filled)) if filled else np.inf
    for index, row in enumerate(top):
        # A lone number above a header is part of the title.
        is_title = index < 8 and counts[index] == 1 and not all(counts[index + 1 : index + 2])
        if counts[index] >= usual / 2 and not is_title and not _is_remark(row):
            return index
    raise InputError("found no table of numbers in this text")


def _header(above: list[Row], body: list[Row]) -> tuple[list[str], list[str]]:
    """The cells of the header and of a row of units under it, where there are any."""
    width = len(_trimmed(body[0][1]))
    rows = [_trimmed([cell.lstrip("#% ") for cell in cells]) for _, cells in above]
    if body[0][1][0] and len(body[0][1]) == width:  # a # before the header is no column
        rows = [cells[1:] if len(cells) == width + 1 and not cells[0] else cells for cells in rows]
    if (
        rows
        and len(rows[-1]) <= width
        and any(map(is_number, rows[-1]))
        and not _is_remark(above[-1])
    ):
        number, cells = above[-1]
        if is_number(cells[0]) or len(rows[-1]) == width:
            raise InputError(f"line {number} is neither a header nor a full row of numbers")
    units = (
        [cell.strip("()[] ").replace("mHz", "millihz").lower() for cell in rows[-1]]
        if len(rows) > 1
        else []
    )
    if any(units) and all(re.fullmatch(rf"{UNIT}|-|", unit) for unit in units):
        rows.pop()
    else:
        units = []
    units = [unit.strip("-") for unit in units]
    if not rows or any(map(is_number, rows[-1])):
        return [], []
    if len(rows[-1]) == width - 1 and _has_row_names(body):  # as R writes them
        return ["index", *rows[-1]], ["", *units]
    # A title with more words than there are columns is no header.
    widest = max(len(cells) for _, cells in body)
    return (rows[-1], units) if width <= len(rows[-1]) <= widest else ([], [])


def _has_row_names(body: list[Row]) -> bool:
    return [cells[0] for _, cells in body[:3]] == ["1", "2", "3"][: len(body)]


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _splits_decimals(body: list[Row]) -> bool:
    """Whether the commas are decimal marks in a single column: only digits follow them."""
    tails = [cells[1] for _, cells in body if len(cells) > 1]
    plain = all(len(cells) <= 2 and re.fullmatch(r"[-+]?\d*", cells[0]) for _, cells in body)
    if not (plain and tails and all(re.fullmatch(r"\d+([eE][-+]?\d+)?", tail) for tail in tails)):
        return False
    if any(re.match(r"0\d", tail) for tail in tails):
        return True
    if len(body) < 12 or len({cells[0] for _, cells in body}) > len(body) / 4:
        return False
    raise InputError(
        f"line {body[0][0]}: {','.join(body[0][1])!r} may be one number with a decimal comma or "
        "two columns; save the file with decimal points"
    )


def _read_body(
    body: Sequence[Row], sample: list[Row], named: int, may_be_cut: bool, skipped: list[list[str]]
) -> Table:
    whole = [cells for _, cells in (sample[:-1] if may_be_cut and len(sample) > 1 else sample)]
    width = named or int(np.median([len(cells) for cells in whole]) + 0.5)
    needed = min(width, int(np.median([len(_trimmed(cells)) for cells in whole])))
    last = body[-1][0] if may_be_cut else None
    limits.check("unpacked bytes", 8 * len(body) * width, limits.UNPACKED_BYTES)
    values, lines, cut_line = np.full((len(body), width), np.nan), list[int](), None
    texts: dict[int, dict[int, str]] = {}
    marks: dict[str, str] = {}
    for number, cells in body:
        if _is_remark((number, cells)) or cells in skipped:
            continue
        if number == last and lines and len(_trimmed(cells)) < needed >= len(cells):
            cut_line = number
            break
        if len(cells) < needed or any(cells[width:]):
            raise InputError(
                f"line {number} has {len(_trimmed(cells))} values where the table has {width}; is "
                "the file cut short, or is a comma both the separator and the decimal mark?"
            )
        row, cells = len(lines), cells[:width]
        lines.append(number)
        if "." in marks and _PLAIN_NUMBERS.fullmatch("".join(cells)):
            try:
                values[row, : len(cells)] = list(map(float, cells))
                continue
            except ValueError:  # an empty cell, or a date
                pass
        for column, cell in enumerate(cells):
            if is_number(cell):
                values[row, column] = to_float(cell)
                mark = "." if "." in cell else ","
                if mark in cell and mark not in marks:
                    marks[mark] = f"{cell!r} in line {number}"
            elif cell.lower() not in _MISSING:
                values[row, column] = np.inf
                texts.setdefault(column, {})[row] = cell
    if len(marks) == 2:
        raise InputError(
            f"decimal points and commas are mixed ({marks['.']}, {marks[',']}); use one of them, "
            "and no thousands separators"
        )
    spelling = tuple(tuple(cells) for _, cells in sample[:2])
    return Table(values[: len(lines)], np.array(lines), (), (), texts, spelling, cut_line)


def _without_empty_margins(table: Table) -> Table:
    filled = np.flatnonzero(~np.isnan(table.values).all(0))
    if not len(filled):
        raise InputError("found no table of numbers in this text")
    kept = slice(int(filled.min()), int(filled.max()) + 1)
    return replace(
        table,
        values=table.values[:, kept],
        texts={column - kept.start: cells for column, cells in table.texts.items()},
        spelling=tuple(cells[kept] for cells in table.spelling),
    )
