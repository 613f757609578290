"""Bringing the files of digitisers and EEG programs into the form of a plain table."""

import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from eit_dolfinx.data.formats.text.parsing import Row, is_number, split_rows, table_of, to_float
from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.data.formats.text.workbook import is_workbook, read_workbook
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import parsing, read_start, read_text

_NOT_READ = {
    ".fif": "MNE's binary format; save its get_positions() as a table",
    ".loc": "in polar coordinates; save it from EEGLAB as .ced",
    ".locs": "in polar coordinates; save it from EEGLAB as .ced",
    ".sph": "in spherical coordinates; save it from EEGLAB as .ced",
    ".bvef": "in spherical coordinates; give x, y and z",
}
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_FCSV_FRAMES = {"0": "RAS", "1": "LPS"}
# Any remark may follow it, but not a spreadsheet's error such as #DIV/0!.
_COUNT = re.compile(r"(?m)^[ \t]*\d+[ \t,;]*(?:#(?!N/A|[A-Z/0]+[!?]).*)?$")


def position_table(path: Path) -> tuple[Table, str]:
    """With the axes that the file's text states, such as "RAS"; empty if it states none."""
    start = read_start(path)
    if why := _NOT_READ.get(path.suffix.lower()):
        raise InputError(f"this file is {why}")
    with parsing("zip archive"):
        if is_workbook(path, start):
            return read_workbook(path, None), ""
    text = read_text(path)
    if text.lstrip().startswith("{"):
        return _slicer_json(text)
    stated = re.search(r"(?im)^\W*CoordinateSystem\s*=\s*(\w+)", text)
    frame = _FCSV_FRAMES.get(stated[1], stated[1].upper()) if stated else ""
    if stated and frame not in _FCSV_FRAMES.values():
        raise InputError(f"its CoordinateSystem is {stated[1]}; save it in RAS or LPS")
    if re.search(r"(?im)^\s*Positions\s*$", text):
        return _labelled(*_asa(text)), frame
    if re.search(r"(?m)^%F\s", text):
        return _labelled(_polhemus(text), "m"), frame
    if path.suffix.lower() == ".hpts":  # only there do fiducials' numbers say which they are
        text = re.sub(r"(?im)^[ \t]*fiducial\b", "cardinal", text)
    rows, by_commas = split_rows(re.sub(r"(?m)^[ \t]*//", "#", _first_list(text)))
    if path.suffix.lower() == ".elp" and _is_besa(rows):
        raise InputError("this .elp is BESA's, in spherical coordinates; export it as .sfp")
    if stated or re.search(r"(?im)^#\s*columns\s*=", text):
        rows = _slicer_rows(list(rows))
    rows = _with_one_label(_under_short_header(list(rows)))
    return table_of(rows, by_commas=by_commas, may_be_cut=not text.endswith("\n")), frame


def _is_besa(rows: Sequence[Row]) -> bool:
    """Each line has a label and two angles; a type may come before them, and a radius after."""
    numbers = [[to_float(cell) for cell in cells[1:] if is_number(cell)] for _, cells in rows]
    radii = sorted(own[-1] for own in numbers if len(own) > 2)
    # A few channels, such as the eyes', may have no place and the radius 0.
    return any(numbers) and (not radii or radii[-1] < 1.6 * radii[len(radii) // 5])


def _labelled(points: list[Row], unit: str) -> Table:
    """Of rows with a label, x, y and z."""
    header = ["label", *(f"{axis} ({unit})" if unit else axis for axis in "xyz")]
    return table_of([(0, header), *((line, [_kept(a), *rest]) for line, (a, *rest) in points)])


def _kept(label: str) -> str:
    """A table would take this name of the nasion for a missing value."""
    return "Nasion" if label.upper() == "NA" else label


def _first_list(text: str) -> str:
    """A count on a line of its own opens a list, as in Polhemus's and pyGIMLi's files."""
    counts = list(_COUNT.finditer(text))
    if not counts or re.search(r"(?m)^[^#%\n]*\d[ \t,;]+[-+.]*\d", text[: counts[0].start()]):
        return text
    end = counts[1].start() if counts[1:] else len(text)
    return text[: counts[0].start()] + text[counts[0].end() : end]


def _slicer_json(text: str) -> tuple[Table, str]:
    with parsing("markups file"):
        lists = json.loads(text).get("markups", [])
        if len(lists) != 1:
            raise InputError("of JSON files, only Slicer's with one list of points are read")
        rows = [
            (number, [point.get("label", ""), *map(str, point.get("position") or ["nan"] * 3)])
            for number, point in enumerate(lists[0]["controlPoints"], start=1)
        ]
        unit = lists[0].get("coordinateUnits", "mm")
        return _labelled(rows, unit[0] if isinstance(unit, list) else unit), lists[0].get(
            "coordinateSystem", "LPS"
        )


def _slicer_rows(rows: list[Row]) -> list[Row]:
    """Later versions write more fields than their header names."""
    named = [cells for _, cells in rows if re.match(r"#\s*columns\s*=", cells[0], re.IGNORECASE)]
    header = (
        [named[0][0].split("=")[1].strip(), *named[0][1:]] if named else _FCSV_COLUMNS.split(",")
    )
    points = [(line, cells[: len(header)]) for line, cells in rows if not cells[0].startswith("#")]
    return [(0, header), *points]


def _asa(text: str) -> tuple[list[Row], str]:
    """An .elc has sections. Its labels stand before the points, or in a section of their own."""
    sections: dict[str, list[tuple[int, str]]] = {}
    lines = sections[""] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if re.match(
            r"(?i)(Positions(2D)?|Labels|HeadShapePoints|Polygons)$|(Number|Unit)\w+\s*=?\s", line
        ):
            lines = sections.setdefault(line.casefold(), [])
        elif line and not line.startswith("#"):
            lines.append((number, line))
    rows = []
    for number, line in sections["positions"]:
        label, _, place = line.rpartition(":")
        cells = place.split()
        if len(cells) < 3 or not all(map(is_number, cells[-3:])):
            raise InputError(f"line {number} lacks x, y or z")
        rows.append((number, [label.strip() or " ".join(cells[:-3]), *cells[-3:]]))
    if not rows:
        raise InputError('it has no lines of x, y and z under "Positions"')
    if listed := [line for _, line in sections.get("labels", [])]:
        partings = listed, "\t".join(listed).split("\t"), " ".join(listed).split()
        labels = next((each for each in partings if len(each) == len(rows)), None)
        if labels is None and not all(cells[0] for _, cells in rows):
            raise InputError(f"its Labels are not one for each of its {len(rows)} Positions")
        for (_, cells), label in zip(rows, labels or (), strict=False):
            cells[0] = cells[0] or label.strip()
    unit = re.search(r"(?im)^\s*UnitPosition[\s=]+(\w+)", text)
    return rows, unit[1] if unit else ""


def _polhemus(text: str) -> list[Row]:
    """An .elp has the three landmarks after %F, and each further point under its %N."""
    rows, landmarks, label = list[Row](), iter(["Nasion", "LPA", "RPA"]), None
    for number, cells in enumerate(map(str.split, text.split("\n")), start=1):
        if cells[:1] == ["%F"]:
            rows.append((number, [next(landmarks, "Fid"), *cells[1:]]))
        elif cells[:1] == ["%N"]:
            label = " ".join(cells[1:])
        elif label is not None and len(cells) == 3 and all(map(is_number, cells)):
            rows.append((number, [label, *cells]))
            label = None
    return rows


def _under_short_header(rows: list[Row]) -> list[Row]:
    """A remark may serve as the header, and one parted by spaces may end in several words."""
    for place, (line, cells) in enumerate(rows[:-1]):
        if not cells[0].startswith("#"):
            continue
        names, width = [cell.strip("#<> ").lower() for cell in cells], len(rows[place + 1][1])
        names = " ".join(names).split() if len(names) != width else names
        axes = {"x", "y", "z"} & {name.split("/")[0] for name in names[:width]}
        if width > 1 and len(axes) >= min(width, 3):
            return [(line, names[:width]), *rows[place + 1 :]]
    return rows


def _with_one_label(rows: list[Row]) -> list[Row]:
    """Where some lines have a number and a label before x, y and z, and others only one of them."""
    are_points = [len(cells) > 3 and all(map(is_number, cells[-3:])) for _, cells in rows]
    points = [cells for (_, cells), is_point in zip(rows, are_points, strict=True) if is_point]

    def changed(change: Callable[[list[str]], list[str]]) -> list[Row]:
        each = zip(rows, are_points, strict=True)
        return [(line, change(cells) if is_point else cells) for (line, cells), is_point in each]

    if len({len(cells) for cells in points}) < 2:
        return changed(lambda cells: [*map(_kept, cells[:-3]), *cells[-3:]])
    is_numbered = any(len(cells) > 4 and cells[0].isdigit() for cells in points)
    if not any(len(cells) > 4 and not all(map(is_number, cells[:-3])) for cells in points) or any(
        not cell.isdigit() and is_number(cell) for cells in points for cell in cells[:-3]
    ):
        return rows  # they have too many or too few coordinates, which the table will say

    def even(cells: list[str]) -> list[str]:
        number = [cells[0] if cells[0].isdigit() else ""] * is_numbered
        return [*number, _kept(" ".join(cells[any(number) : -3]).strip()), *cells[-3:]]

    return changed(even)
