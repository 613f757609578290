"""Tables of numbers in text, as spreadsheets and people save them."""

import csv
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_LOOKALIKES = str.maketrans("\u2212\u2013", "--", "\u200b")
_UNIT = r"[mcuµμ]?[avm]"
_NAME_WITH_UNIT = re.compile(
    rf"(.+?)(?:\s*[(\[]\s*(\S+?)\s*[)\]]|(?:\s*/\s*|[ _]+(?:in )?)({_UNIT}))"
)

type Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class NumberTable:
    """`names` and `units` come from the header, in lower case; they are empty without one."""

    values: Array
    lines: Array
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    def column(self, *aliases: str) -> int | None:
        found = [index for index, name in enumerate(self.names) if name in aliases]
        if len(found) > 1:
            raise InputError(f"the header has {len(found)} columns for {aliases[0]!r}")
        return found[0] if found else None

    def numbers(self, columns: list[int] | slice = slice(None)) -> Array:
        """Those columns, which must hold no text. Missing values are NaN."""
        values = self.values[:, columns]
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            place = np.arange(self.values.shape[1])[columns][column] + 1
            raise InputError(
                f"line {self.lines[row]}, column {place} is not a plain number; write numbers "
                "without units or thousands separators, and nothing under the table"
            )
        return values


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def to_float(cell: str) -> float:
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def parse_table(text: str) -> NumberTable:
    """Rows of numbers under any titles and an optional header. Cells of text become inf."""
    plain = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    lines = [
        (number, line)
        for number, line in enumerate(plain.split("\n"), start=1)
        if line.strip(" \t,;|\"'")
    ]
    delimiter = max((";", "\t", "|", ",", " "), key=lambda mark: _fitness(lines[-40:], mark))
    rows = [(number, _split(line, delimiter)) for number, line in lines]
    first = _first_data_row(rows)
    header, units = _header(rows[:first], rows[first:])
    body = [row for row in rows[first:] if not row[1][0].startswith(("#", "%"))]
    if delimiter == "," and len(header) < 2 and _splits_decimals(body):
        body = [(number, [",".join(cells)]) for number, cells in body]
    values = _numbers(body, len(header))
    numbers = np.array([number for number, _ in body])
    if not header:
        filled = np.flatnonzero(~np.isnan(values).all(0))
        return NumberTable(values[:, filled.min() : filled.max() + 1], numbers)
    named = [_name_and_unit(cell) for cell in header]
    units = [
        below or unit for (_, unit), below in zip(named, units + [""] * len(named), strict=False)
    ]
    return NumberTable(values, numbers, tuple(name for name, _ in named), tuple(units))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip("\"'") for cell in re.sub(r"\s+([(\[])", r"\1", line).split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip().strip("'") for cell in cells]


def _fitness(lines: list[tuple[int, str]], delimiter: str) -> float:
    """How well a delimiter cuts lines into numbers. Lines that lack it count for little."""
    rows = [[cell for cell in _split(line, delimiter) if cell] for _, line in lines]
    return sum(
        np.mean([is_number(cell) for cell in cells]).item() * (1 if len(cells) > 1 else 0.5)
        for cells in rows
        if cells
    ) * (0.75 if delimiter == "," and any(";" in line for _, line in lines[-3:]) else 1)


def _first_data_row(rows: list[Row]) -> int:
    """The first that is half numbers, so that a spoilt first row is not taken for a title."""
    counts = [sum(is_number(cell) or cell.lower() == "nan" for cell in cells) for _, cells in rows]
    if not any(counts):
        raise InputError("found no table of numbers in this text")
    usual = np.median([count for count in counts if count])
    for index, (_, cells) in enumerate(rows):
        # A lone number above a header is part of the title.
        is_title = index < 8 and counts[index] == 1 and not all(counts[index + 1 : index + 2])
        if counts[index] >= usual / 2 and not is_title and not cells[0].startswith(("#", "%")):
            return index
    raise InputError("found no table of numbers in this text")


def _header(above: list[Row], body: list[Row]) -> tuple[list[str], list[str]]:
    """The cells of the header and of a row of units under it, where there are any."""
    width = len(_trimmed(body[0][1]))
    rows = [_trimmed([cell.lstrip("#% ") for cell in cells]) for _, cells in above]
    rows = [cells[1:] if len(cells) == width + 1 and not cells[0] else cells for cells in rows]
    if rows and len(rows[-1]) <= width and any(map(is_number, rows[-1])):
        number, cells = above[-1]
        if is_number(cells[0]) or len(rows[-1]) == width:
            raise InputError(f"line {number} is neither a header nor a full row of numbers")
    units = [cell.strip("()[] ").lower() for cell in rows[-1]] if len(rows) > 1 else []
    if any(units) and all(re.fullmatch(rf"{_UNIT}|-|", unit) for unit in units):
        rows.pop()
    else:
        units = []
    # A title with more words than there are columns is no header.
    widest = max(len(cells) for _, cells in body)
    if rows and width <= len(rows[-1]) <= widest and not any(map(is_number, rows[-1])):
        return rows[-1], [unit.strip("-") for unit in units]
    return [], []


def _trimmed(cells: list[str]) -> list[str]:
    filled = [index for index, cell in enumerate(cells) if cell]
    return cells[: filled[-1] + 1] if filled else []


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


def _numbers(body: list[Row], named: int) -> Array:
    width = named or int(np.median([len(cells) for _, cells in body]) + 0.5)
    needed = min(width, int(np.median([len(_trimmed(cells)) for _, cells in body])))
    values = np.full((len(body), width), np.nan)
    marks: dict[str, str] = {}
    for row, (number, cells) in enumerate(body):
        if len(cells) < needed or any(cells[width:]):
            raise InputError(
                f"line {number} has {len(_trimmed(cells))} values where the table has {width}; is "
                "the file cut short, or is a comma both the separator and the decimal mark?"
            )
        for column, cell in enumerate(cells[:width]):
            if is_number(cell):
                values[row, column] = to_float(cell)
                marks.update({mark: f"{cell!r} in line {number}" for mark in ".," if mark in cell})
            elif cell.lower() not in _MISSING:
                values[row, column] = np.inf
    if len(marks) == 2:
        raise InputError(
            f"decimal points and commas are mixed ({marks['.']}, {marks[',']}); use one of them, "
            "and no thousands separators"
        )
    return values


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _NAME_WITH_UNIT.fullmatch(cell.lower())
    name, unit = (match[1], match[2] or match[3]) if match else (cell.lower(), "")
    return re.sub(r"[\s_]+", "_", name.strip()), unit
