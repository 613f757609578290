"""Which columns of a table of points are its coordinates, by their headings."""

import re
from dataclasses import replace

from eit_dolfinx.data.formats.text.table import Table, name_and_unit
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, warning

_WORDS = "coord(inates?)?|pos(ition)?|loc(ation)?|axis|centre|center|electrode|el|p(oint)?"
_SURVEYED = {"x": "east|easting|eastings", "y": "north|northing|northings", "z": "elevation|elev"}
_CURVED = r"r|radius|theta|phi|azimuth|angle|lat|latitude|lon|long|longitude"
_HEADING = re.compile(r"\w[\w/.-]*(?:\s*(?:\(\w+\)|\[\w+\]))?")  # a word, with any unit


def _axis_of(name: str) -> str:
    """The axis that a name such as x, x_coord, posx or easting says; empty if it says none."""
    name = re.sub(r"[\W_]", "", name.rpartition(":")[2])  # as in "columns: y"
    for axis, surveyed in _SURVEYED.items():
        if re.fullmatch(rf"({_WORDS})*({axis}|{surveyed})({_WORDS})?", name):
            return axis
    return ""


def named_axes(table: Table) -> dict[str, int]:
    """The columns whose headings say x, y or z."""
    names = [re.sub(r"[\W_]", "", name) for name in table.names]
    found: dict[str, int] = {}
    for axis in "xyz":
        exact = [k for k, name in enumerate(names) if name == axis]
        own = exact or [k for k, name in enumerate(table.names) if _axis_of(name) == axis]
        if len(own) > 1:
            raise InputError(f"the header has {len(own)} columns for {axis!r}")
        if own:
            found[axis] = own[0]
    if not {"x", "y"} & found.keys() and {"e", "n"} <= set(names):
        found |= {"x": names.index("e"), "y": names.index("n")}
    return found


def _words(line: str) -> list[tuple[str, str]]:
    """The axis that each word says, and its unit of length; either may be empty."""
    words = map(name_and_unit, _HEADING.findall(line))
    return [(_axis_of(name), unit if re.fullmatch(".?m", unit) else "") for name, unit in words]


def headed_by_title(table: Table, columns: list[int]) -> Table:
    """With the axes that a title names side by side, as "# columns: y x" does, over `columns`.

    Such a line does not have one cell a column, or stands further up, so it is not the header.
    """
    if table.header or len(columns) < 2:
        return table
    for words in map(_words, reversed(table.titles)):
        places = [k for k, (axis, _) in enumerate(words) if axis]
        axes = {words[k][0] for k in places}
        if len(places) == len(axes) == len(columns) and places[-1] - places[0] < len(places):
            header, units = [""] * table.values.shape[1], [""] * table.values.shape[1]
            for column, place in zip(columns, places, strict=True):
                header[column], units[column] = words[place]
            return replace(table, header=tuple(header), units=tuple(units))
    return table


def by_order(table: Table, columns: list[int]) -> list[Finding]:
    """Before these `columns` are taken for x, y and z: no heading may speak against that."""
    curved = [name for name in table.names if re.fullmatch(_CURVED, name)]
    for title in table.titles:  # one such word may be prose, as in "radius 0.1 m"
        curved = curved or re.findall(r"(?i)\b(?:theta\W+phi|phi\W+theta)\b", title)
    if curved:
        raise InputError(
            f"its coordinates are spherical or polar ({' and '.join(curved)}); give x, y and z"
        )
    named = named_axes(table)
    if not named.items() <= dict(zip("xyz", columns, strict=False)).items():
        raise InputError(
            f"its header names only the coordinate {' and '.join(named)}. Head a column for each "
            "as x, y and, in 3D, z"
        )
    headings = [table.header[k] for k in columns if table.header and table.header[k]]
    if not all(heading.isdigit() for heading in headings):
        each = zip(headings, "xyz", strict=False)
        taken = ", ".join(f"{heading[:30]!r} for {axis}" for heading, axis in each)
    elif any(map(_names_another_order, table.titles)):
        taken = "x first, although a line above them names the axes in another order"
    else:
        return []
    message = (
        f"A header does not say which axis is which, so its columns were taken in order: {taken}. "
        "In another order the body is mirrored, which no voltage shows. Head them x, y and z."
    )
    return [warning("axes-by-order", message)]


def _names_another_order(line: str) -> bool:
    axes = list(dict.fromkeys(axis for axis, _ in _words(line) if axis))
    return axes != sorted(axes)
