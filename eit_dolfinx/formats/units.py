"""Units that a file states, a case states, or a format implies."""

from eit_dolfinx.errors import InputError

_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}


def to_si(unit: str, base: str) -> float:
    prefix = unit.lower().removesuffix(base.lower())
    if prefix not in _PREFIXES or prefix == unit.lower():
        raise InputError(f"the unit {unit!r} is not known; use {base} or m{base}")
    return _PREFIXES[prefix]


def settle_unit(
    key: str, base: str, *, in_case: str | None, in_file: str = "", usual: str = ""
) -> tuple[float, str]:
    """The factor to SI, and in words which unit was taken and why."""
    if in_case and in_file and to_si(in_case, base) != to_si(in_file, base):
        raise InputError(
            f'the file gives the unit {in_file!r}, but {key} = "{in_case}"; drop that key'
        )
    unit = in_file or in_case or usual or base
    reason = (
        "stated in the file" if in_file else f"from {key}" if in_case else f"assumed; {key} sets it"
    )
    return to_si(unit, base), f"{unit[:-1]}{base} ({reason})"
