"""The rows or columns of a table that each hold a vector, and the frames that they make."""

import re
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.case import Protocol
from eit_dolfinx.data.formats.text.headings import is_voltage_unit, radians
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_FRAME_NAME = re.compile(r"(frame|f|t|scan|sweep|sample|run|rep)_?\d+")
_REFERENCE_NAME = re.compile(
    r"(^|_)v?(ref|reference|baseline|empty|homogeneous|background)($|[_\d])"
)
# Without headings, up to so many strands might be something other than frames.
_FEW = 8


@dataclass(frozen=True, eq=False)
class Strand:
    """A row or a column.

    Attributes:
        role: What it holds, by `headings.role_of`.
        place: Where it stands, for people.
        number: What data.protocol.column calls it, if that counts it.
        time: In s, if it is a frame with a time stamp.
    """

    values: Array
    role: str
    place: str
    name: str
    unit: str
    number: int | None
    time: float | None = None


def listed(places: list[str]) -> str:
    return ", ".join(places) if len(places) <= 4 else f"{places[0]} to {places[-1]}"


def common_unit(strands: list[Strand]) -> str:
    units = {strand.unit for strand in strands if is_voltage_unit(strand.unit)}
    if len(units) > 1:
        raise InputError(f"the voltages have different units ({', '.join(sorted(units))}); use one")
    return units.pop() if units else ""


def picked(strands: list[Strand], protocol: Protocol) -> Strand:
    """The strand that the protocol names, with its imaginary part."""
    numbered = {strand.number: strand for strand in strands if strand.number}
    chosen = []
    for key, number in (
        ("column", protocol.column or 1),
        ("imaginary_column", protocol.imaginary_column),
    ):
        if number is None:
            continue
        if number not in numbered:
            raise InputError(f"data.protocol names a column beyond the file's {len(numbered)}")
        if numbered[number].role in ("index", "time") or np.isinf(numbered[number].values).any():
            first = next(
                s.number for s in numbered.values() if s.role not in ("index", "time", "note")
            )
            raise InputError(
                f"data.protocol's {key} {number} is {numbered[number].place}, which holds no "
                f"voltages; the first that does is data.protocol.{key} = {first}"
            )
        chosen.append(numbered[number])
    return chosen[0] if len(chosen) == 1 else _joined(*chosen)


def _joined(first: Strand, second: Strand) -> Strand:
    """A real part with its imaginary one, or a magnitude with its phase."""
    if second.role == "phase":
        values, unit = first.values * np.exp(1j * radians(second.values, second.unit)), first.unit
    else:
        values, unit = first.values + 1j * second.values, common_unit([first, second])
    place = f"{first.place} with {second.place}"
    return replace(first, values=values, role="voltage", unit=unit, place=place)


def combined(strands: list[Strand]) -> list[Strand]:
    """The voltages among the strands, complex where headings pair them."""

    def having(role: str) -> list[Strand]:
        return [s for s in strands if s.role == role]

    plain = having("voltage")
    for first, second in ("real", "imaginary"), ("magnitude", "phase"):
        if seconds := having(second):
            # Beside Q, I is the part in phase and not a current.
            firsts = having(first) or plain or having("current")
            if len(firsts) != len(seconds):
                raise InputError(
                    f"it has {len(seconds)} of {second} values "
                    f"({listed([s.place for s in seconds])}) "
                    f"but {len(firsts)} of {first} ones; choose with data.protocol.column"
                )
            return [_joined(*pair) for pair in zip(firsts, seconds, strict=True)]
    voltages = having("real") or having("magnitude") or plain or strands
    return [strand for strand in voltages if is_voltage_unit(strand.unit)] or voltages


def refuse_unless_frames(strands: list[Strand]) -> None:
    """Averaging a reference with a target, or a real part with an imaginary one, would mislead."""
    if len(strands) < 2:
        return
    places, last = listed([strand.place for strand in strands]), len(strands)
    references = [strand for strand in strands if _REFERENCE_NAME.search(strand.name)]
    if references and len(references) < len(strands):
        target = next(strand for strand in strands if strand not in references)
        raise InputError(
            f"{places} may be frames, or a reference and a target. For the latter set "
            f"data.protocol.column = {target.number} and data.protocol.reference_column = "
            f"{references[0].number}; for the former, data.frames = [1, {last}]"
        )
    is_labelled = all(s.time is not None or _FRAME_NAME.fullmatch(s.name) for s in strands)
    values = np.nan_to_num([strand.values for strand in strands[: 4 * _FEW]])
    if is_labelled or not (_alternate(values) or (len(strands) <= _FEW and _differ(values))):
        return
    raise InputError(
        f"{places} may be {last} frames, or real and imaginary parts and other quantities. For "
        f"the former set data.frames = [1, {last}]; for the latter, data.protocol.column = "
        f"{strands[0].number} and data.protocol.imaginary_column = {strands[1].number}"
    )


def _alternate(values: Array) -> bool:
    """Whether neighbours differ much, and more than those two apart, as parts of a number do."""
    if len(values) % 2 or np.iscomplexobj(values):
        return False
    next_door = np.linalg.norm(values[::2] - values[1::2], axis=1).mean()
    two_apart = np.linalg.norm(values[2:] - values[:-2], axis=1).mean() if len(values) > 2 else 0
    return bool(next_door > max(0.3 * np.linalg.norm(values, axis=1).mean(), 1.5 * two_apart))


def _differ(values: Array) -> bool:
    """Whether some strand does not rise and fall with the first, or is of another size."""
    centred = values - values.mean(1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=1)
    alike = (centred @ centred[0].conj()).real > 0.5 * sizes * sizes[0]
    return not (alike.all() and sizes.max() < 10 * sizes.min())
