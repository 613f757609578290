"""Which tissue each cell of a user's mesh belongs to, by its physical groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, note, warning

type TissueGroups = Mapping[str, Sequence[int | str] | None]


@dataclass(frozen=True, eq=False)
class Group:
    """A physical volume, or in 2D a surface. `name` may be empty."""

    tag: int
    name: str
    cells: Array

    def __str__(self) -> str:
        return self.name or str(self.tag)


def cell_tissues(
    count: int, groups: list[Group], tissues: TissueGroups, kind: str
) -> tuple[Array, list[Finding]]:
    """One tissue may lack a group, and has the cells that no other has. The smaller group wins.

    Args:
        count: Of the cells.
        tissues: The groups that each lists; by default it has that of its name.
        kind: "volumes" or "surfaces".
    """
    found = f"its physical {kind} are: {', '.join(map(str, groups)) or 'none'}"
    by_label = {str(group).casefold(): group for group in groups}
    by_key = {str(group.tag): group for group in groups} | by_label
    names, owners = list(tissues), dict[Group, int]()
    for number, (name, listed) in enumerate(tissues.items()):
        for key in listed or [name] * (name.casefold() in by_label):
            if (group := by_key.get(str(key).casefold())) is None:
                raise InputError(f"it lacks {key!r} of tissues.{name}.groups; {found}")
            if owners.setdefault(group, number) != number:
                raise InputError(
                    f"{group} is in both [tissues.{names[owners[group]]}] and [tissues.{name}]"
                )
    rest = [number for number in range(max(len(names), 1)) if number not in owners.values()]
    numbers = np.full(count, rest[0] if rest else -1)
    for group in sorted(owners, key=lambda group: -len(group.cells)):
        numbers[group.cells] = owners[group]
    if empty := [name for number, name in enumerate(names) if number not in numbers]:
        raise InputError(
            f"it has no cells of [tissues.{empty[0]}]; {found}. List each tissue's as its groups"
        )
    is_left = numbers == (rest[0] if rest else -1)
    left = [str(group) for group in groups if is_left[group.cells].any()]
    if not rest and is_left.any():
        raise InputError(
            f"{is_left.sum()} of its cells are in none of the [tissues]; {found}. Add "
            f"{', '.join(left) or 'them'} to a tissue's groups"
        )
    if not (rest and names):
        return numbers, []
    words = (
        f"[tissues.{names[rest[0]]}] names none of the mesh's {kind}, so it takes all "
        f"{is_left.sum()} cells that no other tissue has: those of {', '.join(left) or 'no group'}."
    )
    if len(left) > 1:
        return numbers, [warning("unlisted-volumes", f"{words} List each tissue's as its groups.")]
    return numbers, [note("rest-of-mesh", words)]
