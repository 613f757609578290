"""Units that a file states, a case states, or a format implies."""

import math
from dataclasses import dataclass

from eit_dolfinx.support.errors import InputError

_VACUUM_PERMITTIVITY = 8.8541878e-12  # F/m
_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}


def to_si(unit: str, base: str) -> float:
    prefix = unit.lower().removesuffix(base.lower())
    if prefix not in _PREFIXES or prefix == unit.lower():
        raise InputError(f"the unit {unit!r} is not known; use {base} or m{base}")
    return _PREFIXES[prefix]


def name_of(factor: float, base: str) -> str | None:
    """The unit that a case would give for this factor to SI, if there is one."""
    named = {"": 1.0, "m": 1e-3, "u": 1e-6}
    return next((p + base for p, size in named.items() if abs(factor / size - 1) < 1e-9), None)


@dataclass(frozen=True)
class Unit:
    """A unit as it was settled: its factor to SI, whether the file states it, and why in words."""

    factor: float
    stated: bool
    words: str


def settle_unit(
    key: str, base: str, *, in_case: str | None, in_file: str = "", usual: str = ""
) -> Unit:
    if in_case and in_file and to_si(in_case, base) != to_si(in_file, base):
        raise InputError(
            f'the file gives the unit {in_file!r}, but {key} = "{in_case}"; drop that key'
        )
    unit = in_file or in_case or usual or base
    reason = (
        "stated with the data"
        if in_file
        else f"from {key}"
        if in_case
        else f"assumed; {key} sets it"
    )
    return Unit(to_si(unit, base), bool(in_file), f"{unit[:-1]}{base} ({reason})")


def susceptance_per_permittivity(frequency: float) -> float:
    """ω ε₀, in S/m, at a frequency in Hz."""
    return 2 * math.pi * frequency * _VACUUM_PERMITTIVITY
