"""What a run has to tell its user, and the lists of checks that find it."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

_log = logging.getLogger("eit_dolfinx")
_HERTZ = (1e6, "MHz"), (1e3, "kHz"), (1, "Hz")


@dataclass(frozen=True)
class Finding:
    """Something to know about a case, its data or a fit.

    Attributes:
        code: Stays the same from release to release; the manual's reference lists them.
        level: A "warning" casts doubt on the picture; a "note" only informs.
        message: For people. Its wording may change.
    """

    code: str
    level: Literal["note", "warning"]
    message: str


def note(code: str, message: str) -> Finding:
    return Finding(code, "note", message)


def warning(code: str, message: str) -> Finding:
    return Finding(code, "warning", message)


def messages(findings: Iterable[Finding], level: str) -> list[str]:
    return [finding.message for finding in findings if finding.level == level]


def of_reference(findings: Iterable[Finding]) -> list[Finding]:
    """The warnings among `findings`, marked as being about the reference frame."""
    return [
        replace(finding, message=f"In the reference frame: {finding.message}")
        for finding in findings
        if finding.level != "note"
    ]


def announce(findings: Iterable[Finding]) -> None:
    for finding in findings:
        _log.log(logging.INFO if finding.level == "note" else logging.WARNING, finding.message)


def numbered(indices: Iterable[int]) -> str:
    """Indices as users count them, from 1."""
    return ", ".join(str(index + 1) for index in indices)


def hertz(frequency: float) -> str:
    factor, unit = next(pair for pair in _HERTZ if frequency >= pair[0] or pair[0] == 1)
    return f"{frequency / factor:.4g} {unit}"


class Checklist[T]:
    """The checks of one kind of subject. Decorating a function with `add` is all a check needs."""

    def __init__(self) -> None:
        self._checks: list[Callable[[T], Iterator[Finding]]] = []

    def add(self, check: Callable[[T], Iterator[Finding]]) -> Callable[[T], Iterator[Finding]]:
        self._checks.append(check)
        return check

    def run(self, subject: T) -> list[Finding]:
        return [finding for check in self._checks for finding in check(subject)]
