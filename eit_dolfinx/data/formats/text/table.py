"""A table of numbers with its header and its cells of text, from any kind of file."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

UNIT = r"[mcnuµμ]?[avm]|[mµμu]?s|sec|min|(?:[km]|milli)?hz|deg|m?rad|°|a\.u\.|counts"
_NAME_WITH_UNIT = re.compile(
    rf"(.+?)(?:\s*[(\[]\s*(\S+?)\s*[)\]]|(?:\s*/\s*|[ _]+(?:in )?)({UNIT}))"
)


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of cells under an optional header.

    Attributes:
        values: (rows, columns); NaN for an empty cell and inf for text.
        lines: The number of each row in its file.
        header: The cells above the columns; empty without a header.
        units: In lower case, from the header or a row under it.
        texts: The cells of text, by column and row.
        spelling: The cells of the first two rows as they were written.
        cut_line: The number of a last line that is cut short, and left out of `values`.
        titles: The lines above the values, with the header among them.
    """

    values: Array
    lines: Array
    header: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    texts: dict[int, dict[int, str]] = field(default_factory=dict)
    spelling: tuple[tuple[str, ...], ...] = ()
    cut_line: int | None = None
    titles: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The header in lower case, without units."""
        return tuple(name_and_unit(cell)[0] for cell in self.header)

    def unit(self, column: int) -> str:
        return self.units[column] if self.units else ""

    def column(self, *aliases: str) -> int | None:
        found = [index for index, name in enumerate(self.names) if name in aliases]
        if len(found) > 1:
            raise InputError(f"the header has {len(found)} columns for {aliases[0]!r}")
        return found[0] if found else None

    def numbers(self, columns: list[int]) -> Array:
        """Those columns, which must hold no text. Missing values are NaN."""
        values = self.values[:, columns]
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            remedy = "write numbers without units or thousands separators, and nothing below"
            if self.texts.get(columns[column], {}).get(row, "").startswith("#"):
                remedy = (
                    "it is a spreadsheet's error, or a formula that was saved without its value"
                )
            raise InputError(
                f"line {self.lines[row]}, column {columns[column] + 1} is not a plain number; "
                + remedy
            )
        return values

    def cells(self, column: int) -> list[str]:
        """A column as text."""
        texts, values = self.texts.get(column, {}), self.values[:, column].real.tolist()
        return [texts.get(row) or _written(value) for row, value in enumerate(values)]

    def under_first_row(self) -> "Table":
        """With the first row as the header, which a parser cannot tell if it holds numbers."""
        header = tuple(
            self.texts.get(column, {}).get(0) or _written(value)
            for column, value in enumerate(self.values[0].real.tolist())
        )
        texts = {
            column: {row - 1: text for row, text in cells.items() if row}
            for column, cells in self.texts.items()
        }
        units = self.units or tuple(name_and_unit(cell)[1] for cell in header)
        return replace(
            self,
            values=self.values[1:],
            lines=self.lines[1:],
            header=header,
            units=units,
            texts=texts,
        )

    def refuse_if_cut(self) -> None:
        if self.cut_line is not None:
            raise InputError(f"line {self.cut_line} lacks values; is the file cut short?")


def _written(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.15g}"


def name_and_unit(cell: str) -> tuple[str, str]:
    cell = cell.replace("mHz", "millihz")  # before the case is lost that tells it from MHz
    match = _NAME_WITH_UNIT.fullmatch(re.sub(r"(?<=[ _(\[][muµμ]) (?=[va]\W?$)", "", cell.lower()))
    name, unit = (match[1], match[2] or match[3]) if match else (cell.lower(), "")
    return re.sub(r"[\s_]+", "_", name.strip()), unit


def counts_up(values: Array) -> bool:
    """Whether these are whole numbers in steps of one, as those of an index are."""
    with np.errstate(invalid="ignore"):
        return bool(len(values) > 1 and values[0].real % 1 == 0 and np.all(np.diff(values) == 1))
