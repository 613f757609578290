"""Suspicions about a result that only another fit can settle."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case, algorithm_of
from eit_dolfinx.checks.causes import FREE_GEOMETRY, likely_cause
from eit_dolfinx.checks.verdict import verdict_of
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.estimation.given import Given
from eit_dolfinx.results.result import Result, with_findings
from eit_dolfinx.support.findings import Finding, warning

type Trial = Callable[[Case, Sequence[str]], Result | None]

_WRONG_OUTLINE = 0.025  # of the radius


def reviewed(
    result: Result,
    shape: Shape,
    trial: Trial,
    given: Given,
    *,
    has_reference: bool,
    tests_outline: bool,
) -> Result:
    """With the cause of a poor fit named, and a held outline put to the test. Collective.

    Args:
        trial: Repeats the run with another case, and without these arguments; None if that fails.
    """
    case, findings = shape.case, list(result.findings)
    is_held = shape.can_reshape and not case.estimates_outline
    if _is_poor(result):
        frame = result.details.baseline
        cause = likely_cause(
            shape,
            Measurements(frame.frame_currents, frame.frame_voltages, frame.frame_patterns),
            [finding.code for finding in findings],
            result.reciprocity_error or 0,
            result.miss,
            lambda *changes: (found := trial(*changes)) is not None and not _is_poor(found),
            given,
            has_reference=has_reference,
        )
        findings = [
            replace(found, message=f"{found.message} {cause}")
            if found.code == "poor-fit"
            else found
            for found in findings
        ]
    elif tests_outline and is_held and result.converged and algorithm_of(case).knows_bodies:
        findings[-1:-1] = _outline_findings(result, trial(case.replace(**FREE_GEOMETRY), ()))
    return replace(with_findings(result, findings), verdict=verdict_of(findings, result.miss))


def _is_poor(result: Result) -> bool:
    return any(finding.code == "poor-fit" for finding in result.findings)


def _outline_findings(held: Result, free: Result | None) -> list[Finding]:
    """The conductivity can stand in for a wrong outline and still fit to the noise."""
    if free is None or _is_poor(free):
        return []
    from eit_dolfinx.workflows.score import mean_radius, score  # slow to import, and seldom needed

    truth = {"outline": held.outline, "electrode_centres": held.electrode_centres}
    error = score(free, truth)["outline_error"]
    if error < max(_WRONG_OUTLINE, 2 * free.outline_std.mean() / mean_radius(held.outline)):
        return []
    message = (
        f"The outline was held fixed, but a trial that frees it moves it by {error:.0%} of the "
        "radius, so the image probably shows its error. Drop geometry and outline from [estimate]."
    )
    return [warning("wrong-outline", message)]
