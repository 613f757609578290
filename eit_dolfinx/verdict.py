"""One word for how far a picture can be believed."""

from collections.abc import Iterable
from typing import Literal

from eit_dolfinx.findings import Finding

type Verdict = Literal["sound", "doubtful", "unfit"]

# The `miss` from which a fit is poor, and from which it is no picture of the body at all.
POOR_MISS, _UNFIT_MISS = 0.05, 0.15
UNTRUSTED = 0.3  # the `miss` from which a frame of a series is not to be trusted
MISREADINGS = "measurement-order", "swapped-leads", "signs-lost", "sign-flipped"
_HARMLESS = (
    *("wild-values", "zeros", "cut-off"),  # mended in full
    "uncertain-outline",  # told by the error bars
    *("baseline-fallback", "electrode-off", "untrusted-frames"),  # of a series, not its baseline
)


def reasons(findings: Iterable[Finding]) -> list[Finding]:
    """Those that keep a verdict from being "sound"."""
    return [found for found in findings if found.level == "warning" and found.code not in _HARMLESS]


def verdict_of(findings: Iterable[Finding], miss: float) -> Verdict:
    codes = {found.code for found in reasons(findings)}
    if codes and (miss > _UNFIT_MISS or codes & {*MISREADINGS, "impossible-phase"}):
        return "unfit"
    return "doubtful" if codes else "sound"


def headline(verdict: Verdict, findings: Iterable[Finding], miss: float) -> str:
    codes = ", ".join(dict.fromkeys(found.code for found in reasons(findings)))
    because = f" ({codes})" if codes else ""
    return f"Verdict: {verdict}{because}. The model misses the voltages by {miss:.1%}."
