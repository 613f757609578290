"""Which columns of a table of points are its coordinates, by their headings."""

import re

from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, warning

_WORDS = "coord|coordinate|coordinates|pos|position|loc|location|axis|centre|center|electrode|el|p"
_SURVEYED = {"x": "east|easting|eastings", "y": "north|northing|northings", "z": "elevation|elev"}
_CURVED = r"r|radius|theta|phi|azimuth|angle|lat|latitude|lon|long|longitude"


def named_axes(table: Table) -> dict[str, int]:
    """The columns whose headings say x, y or z: as x, X_coord, posX or Easting do."""
    names = [re.sub(r"[\W_]", "", name) for name in table.names]
    found: dict[str, int] = {}
    for axis, surveyed in _SURVEYED.items():
        own = [k for k, name in enumerate(names) if name == axis] or [
            k
            for k, name in enumerate(names)
            if re.fullmatch(rf"({_WORDS})*({axis}|{surveyed})({_WORDS})?", name)
        ]
        if len(own) > 1:
            raise InputError(f"the header has {len(own)} columns for {axis!r}")
        found |= dict.fromkeys([axis][: len(own)], sum(own))
    if not {"x", "y"} & found.keys() and {"e", "n"} <= set(names):
        found |= {"x": names.index("e"), "y": names.index("n")}
    return found


def by_order(table: Table, columns: list[int]) -> list[Finding]:
    """Before these `columns` are taken for x, y and z: the header must not speak against that."""
    if curved := [name for name in table.names if re.fullmatch(_CURVED, name)]:
        raise InputError(
            f"its coordinates are spherical or polar ({' and '.join(curved)}); give x, y and z"
        )
    named = named_axes(table)
    if any(columns["xyz".index(axis) :][:1] != [column] for axis, column in named.items()):
        raise InputError(
            f"its header names only the coordinate {' and '.join(named)}. Head a column for each "
            "as x, y and, in 3D, z"
        )
    headings = [table.header[k] for k in columns if table.header and table.header[k]]
    if all(heading.isdigit() for heading in headings):
        return []
    taken = ", ".join(
        f"{own[:30]!r} for {axis}" for own, axis in zip(headings, "xyz", strict=False)
    )
    message = (
        f"A header does not say which axis is which, so its columns were taken in order: {taken}. "
        "In another order the body is mirrored, which no voltage shows. Head them x, y and z."
    )
    return [warning("axes-by-order", message)]
