"""One word for how far a picture can be believed."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.codes import HARMLESS, MISREADINGS, OF_CHANGES
from eit_dolfinx.support.findings import Finding
from eit_dolfinx.support.limits import UNFIT_MISS, UNTRUSTED

type Verdict = Literal["sound", "doubtful", "unfit"]

POOR_MISS = 0.05  # the `miss` from which a fit is poor; living chests have 0.005 to 0.05
_MOSTLY_UNTRUSTED = 0.05, 0.5  # of a series' frames, from which it is doubtful and unfit


def reasons(findings: Iterable[Finding]) -> list[Finding]:
    """Those that keep a verdict from being "sound"."""
    exempt = HARMLESS | OF_CHANGES
    return [found for found in findings if found.level == "warning" and found.code not in exempt]


def verdict_of(findings: Iterable[Finding], miss: float) -> Verdict:
    codes = {found.code for found in reasons(findings)}
    if codes and (miss > UNFIT_MISS or codes & {*MISREADINGS, "impossible-phase"}):
        return "unfit"
    return "doubtful" if codes else "sound"


def series_reasons(findings: Iterable[Finding], miss: Array) -> list[str]:
    """The codes that count against a series. Ratios cancel most of a baseline's faults."""
    counted = {*OF_CHANGES, *MISREADINGS, "not-converged"}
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
