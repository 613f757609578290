"""Reading a file of positions, whatever wrote it, as one table of labelled points."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from eit_dolfinx.data.formats.axes import by_order, headed_by_title, named_axes
from eit_dolfinx.data.formats.position_layouts import position_table
from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.data.points import LabelledPoints, is_type, role_of
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming, parsing, read_text
from eit_dolfinx.support.findings import Finding

_LABEL_HEADINGS = "label labels name electrode_name channel_name ch_name electrode channel site id"
_LABEL_HEADINGS += " identifier"
# The axes of BIDS's coordinate systems, by the start of their names.
_BIDS_AXES = {
    "ALS": "ctf|eeglab|4dbti|kityokogawa",
    "RAS": "captrak|elektaneuromag|neuromag|chietiitab|acpc|scanras|mni|fsaverage|talairach|icbm",
}


def read_points(path: Path, unit: str, dimension: int = 3, count: int = 0) -> LabelledPoints:
    """A unit that the file states comes before `unit`. In `dimension` 2, z may be missing."""
    table, axes = position_table(path)
    table.refuse_if_cut()
    if not table.header and _has_numbered_header(table, dimension, count):
        table = table.under_first_row()
    has_header = bool(table.header)
    table = headed_by_title(table, _numeric_columns(table, dimension))
    columns, stated, findings = _columns(table, dimension)
    points = table.numbers(columns).real
    numbers, labels, types = _beside(table, columns, has_header=has_header)
    is_missing = np.isnan(points)
    is_broken = is_missing.any(1) & ~(is_missing.all(1) & np.array(labels, dtype=bool))
    if is_broken.any():
        raise InputError(f"line {table.lines[is_broken.argmax()]} lacks x, y or z")
    sidecar = _bids_sidecar(path)
    units = [table.unit(column) or _bids_entry(sidecar, "Units") for column in columns]
    roles = role_of(labels, types, has_header=has_header)  # which renames some labels
    found = LabelledPoints(
        points=points * [to_si(own or unit, "m") for own in units],
        labels=np.array(labels),
        roles=roles,
        findings=tuple(findings),
        numbers=numbers,
        axes=stated or axes,
        unit=units[0] or unit,
        is_unit_stated=any(units),
    )
    return _with_sidecar(found, sidecar) if sidecar and len(columns) == 3 else found


def _has_numbered_header(table: Table, dimension: int, count: int) -> bool:
    """pandas numbers the columns. A point would be spelt like the others, or be one of `count`."""
    first, second = table.spelling[0], table.spelling[-1]
    numbers = [cell for cell in first if cell]
    is_count = len(numbers) >= dimension and numbers == [str(k) for k in range(len(numbers))]
    is_spelt_apart = not all(cell.lstrip("-").isdigit() for cell in second[-dimension:])
    lines = len(table.values)
    return is_count and lines != count and (is_spelt_apart or lines == count + 1)


def _columns(table: Table, dimension: int) -> tuple[list[int], str, list[Finding]]:
    """Those of the coordinates, and the anatomical axes if their headings are such."""
    named = named_axes(table)
    for axes in "xyz", *(("xy", "xz") if dimension == 2 else ()):
        if set(axes) <= named.keys():
            return [named[axis] for axis in axes], "", []
    for axes in "ras", "lps":
        if set(axes) <= set(table.names):
            return [table.names.index(axis) for axis in axes], axes.upper(), []
    numeric = _numeric_columns(table, dimension)
    findings = by_order(table, numeric[:3])
    if not dimension <= len(numeric) <= 3:
        wanted = "x, y and z" if dimension == 3 else "x and y"
        raise InputError(
            f"found {len(numeric)} columns of numbers; positions need a line for each electrode "
            f"with {wanted}, or a header that names those"
        )
    if dimension == 2 == len(numeric) and _is_numbering(table.values.real[:, numeric[0]], False):
        raise InputError("it has the electrodes' numbers and only one coordinate; give x and y")
    return numeric, "", findings


def _numeric_columns(table: Table, dimension: int) -> list[int]:
    """Without any that numbers the electrodes, at either end of the line."""
    values = table.values.real
    numeric = np.flatnonzero(np.isfinite(values).mean(0) > 0.5).tolist()
    for end in 0, -1:
        if len(numeric) > dimension and _is_numbering(values[:, numeric[end]], len(numeric) > 3):
            numeric.pop(end)
    return numeric


def _is_numbering(values: Array, is_one_too_many: bool) -> bool:
    given = values[np.isfinite(values)]
    if np.any(given % 1) or np.any(given < 0):
        return False
    return is_one_too_many or bool(np.all(np.diff(np.sort(given)) == 1))


def _beside(
    table: Table, columns: list[int], *, has_header: bool
) -> tuple[Array, list[str], list[str]]:
    """Each line's number, label and type, where the table has them."""
    count, values = len(table.values), table.values.real
    others = {k: table.cells(k) for k in range(values.shape[1]) if k not in columns}
    texts = [k for k in others if np.isinf(values[:, k]).any()]
    typed = [k for k in texts if all(map(is_type, filter(None, others[k])))]
    typed = [k for k in others if table.names[k : k + 1] == ("type",)] or typed
    headed = [
        k for name in _LABEL_HEADINGS.split() for k in others if table.names[k : k + 1] == (name,)
    ]
    counting = [k for k in list(others)[:1] if k not in texts and _is_numbering(values[:, k], True)]
    counting = counting or [k for k in others if typed and not has_header and k not in texts]
    labelled = [k for k in [*headed, *texts, *counting] if k not in typed]
    return (
        values[:, counting[0]] if counting else np.full(count, np.nan),
        others[labelled[0]] if labelled else [""] * count,
        others[typed[0]] if typed else [""] * count,
    )


def _bids_sidecar(path: Path) -> dict:
    """BIDS keeps the unit, the axes and the landmarks in a file beside the table."""
    sidecar = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    if sidecar == path or not sidecar.is_file():
        return {}
    with naming(sidecar), parsing("JSON"):
        return dict(json.loads(read_text(sidecar)))


def _bids_entry(sidecar: dict, entry: str, kinds: tuple[str, ...] = ("EEG", "iEEG")) -> str:
    given = (str(sidecar.get(f"{kind}Coordinate{entry}", "n/a")) for kind in kinds)
    return next((each for each in given if each != "n/a"), "")


def _with_sidecar(found: LabelledPoints, sidecar: dict) -> LabelledPoints:
    system = _bids_entry(sidecar, "System")
    axes = (own for own, names in _BIDS_AXES.items() if re.match(names, system, re.IGNORECASE))
    found = replace(found, axes=next(axes, found.axes))
    for kind in "AnatomicalLandmark", "Fiducials":
        is_alike = _bids_entry(sidecar, "System", (kind,)) in ("", system)
        if is_alike and (given := sidecar.get(f"{kind}Coordinates")):
            factor = to_si(_bids_entry(sidecar, "Units", (kind,)) or found.unit, "m")
            with parsing("list of landmarks in coordsystem.json"):
                points = factor * np.array(list(given.values()), dtype=float).reshape(len(given), 3)
            return found.with_landmarks(list(given), points)
    return found
