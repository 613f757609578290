"""Reading the points of an outline."""

from pathlib import Path

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import InputError
from eit_dolfinx.formats.files import naming, read_text
from eit_dolfinx.formats.text.table import parse_table
from eit_dolfinx.formats.units import settle_unit


def read_outline(path: Path, unit: str | None = None) -> Array:
    """(n, 2) in m."""
    with naming(path):
        table = parse_table(read_text(path))
        x, y = table.column("x"), table.column("y")
        if x is None or y is None:
            if table.values.shape[1] != 2:
                raise InputError(
                    f"found {table.values.shape[1]} columns; an outline needs two, or a header "
                    "that names x and y"
                )
            if {"r", "radius", "angle", "phi", "theta"} & set(table.names):
                raise InputError(f"the columns are {' and '.join(table.names)}; give x and y")
            x, y = 0, 1
        points = table.numbers([x, y])
        if np.isnan(points).any():
            raise InputError(f"line {table.lines[np.isnan(points).any(1).argmax()]} lacks x or y")
        stated = [table.units[column] if table.units else "" for column in (x, y)]
        return points * [
            settle_unit("body.file_unit", "m", in_case=unit, in_file=own)[0] for own in stated
        ]
