"""One word for how far a picture can be believed."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import Finding
from eit_dolfinx.support.limits import UNTRUSTED

type Verdict = Literal["sound", "doubtful", "unfit"]

POOR_MISS = 0.05  # the `miss` from which a fit is poor; living chests have 0.005 to 0.05
_UNFIT_MISS = 0.15  # from which it is no picture of the body at all
MISREADINGS = "measurement-order", "swapped-leads", "signs-lost", "sign-flipped"
_MOSTLY_UNTRUSTED = 0.05, 0.5  # of a series' frames, from which it is doubtful and unfit
_OF_CHANGES = (
    *("baseline-fallback", "electrode-off", "untrusted-frames", "clock"),
    *("few-breaths", "breaths-missed"),
    *("breaths-or-pulse", "periods-differ", "resting-unexplained", "heart-misplaced"),
)
_HARMLESS = (
    *("wild-values", "zeros", "cut-off", "lost-frames", "frame-order"),  # mended in full
    "uncertain-outline",  # told by the error bars
    *_OF_CHANGES,  # they count in the series' verdict, and not in its baseline's
)


def reasons(findings: Iterable[Finding]) -> list[Finding]:
    """Those that keep a verdict from being "sound"."""
    return [found for found in findings if found.level == "warning" and found.code not in _HARMLESS]


def verdict_of(findings: Iterable[Finding], miss: float) -> Verdict:
    codes = {found.code for found in reasons(findings)}
    if codes and (miss > _UNFIT_MISS or codes & {*MISREADINGS, "impossible-phase"}):
        return "unfit"
    return "doubtful" if codes else "sound"


def series_reasons(findings: Iterable[Finding], miss: Array) -> list[str]:
    """The codes that count against a series. Ratios cancel most of a baseline's faults."""
    counted = {*_OF_CHANGES, *MISREADINGS, "not-converged"}
    if np.mean(miss > UNTRUSTED) <= _MOSTLY_UNTRUSTED[0]:  # a few are left out, and do no harm
        counted.remove("untrusted-frames")
    return list(dict.fromkeys(found.code for found in findings if found.code in counted))


def series_verdict(findings: Iterable[Finding], miss: Array) -> Verdict:
    codes = set(series_reasons(findings, miss))
    if codes & set(MISREADINGS) or np.mean(miss > UNTRUSTED) > _MOSTLY_UNTRUSTED[1]:
        return "unfit"
    return "doubtful" if codes else "sound"


def series_headline(findings: list[Finding], miss: Array) -> str:
    codes = ", ".join(series_reasons(findings, miss))
    because = f" ({codes})" if codes else ""
    return f"Verdict on the images of change: {series_verdict(findings, miss)}{because}."


def headline(verdict: Verdict, findings: Iterable[Finding], miss: float) -> str:
    codes = ", ".join(dict.fromkeys(found.code for found in reasons(findings)))
    because = f" ({codes})" if codes else ""
    share = f"{miss:.1%}" if miss >= 5e-4 else "under 0.1%"
    return f"Verdict: {verdict}{because}. The model misses the voltages by {share}."


def relative_residual(measured: Array, fitted: Array) -> float:
    """A result's `miss`: the root mean square of each voltage's error over its size.

    A voltage near zero is set against a typical one, and no error counts for more than the whole.
    No choice of noise can flatter it.
    """
    sizes = np.maximum(np.abs(measured), np.abs(fitted))
    sizes = np.maximum(sizes, max(float(np.median(sizes)), 1e-300))
    return float(np.sqrt(np.mean(np.minimum(np.abs(measured - fitted) / sizes, 1) ** 2)))
