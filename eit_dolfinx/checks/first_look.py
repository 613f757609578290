"""Checking a frame against the best homogeneous body, before anything else is fitted."""

from dataclasses import dataclass

from eit_dolfinx.checks.body import has_absurd_size
from eit_dolfinx.checks.conventions import Comparison, convention_findings, ring_findings
from eit_dolfinx.checks.frame import FRAME_CHECKS, phase_findings
from eit_dolfinx.checks.units import scale_findings
from eit_dolfinx.checks.unmeasured import without_unmeasured
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.forward.model import known_contacts
from eit_dolfinx.instrument.selection import Selection
from eit_dolfinx.inverse.homogeneous import HomogeneousFit, fit_homogeneous, rescaled_fit
from eit_dolfinx.inverse.restart import Restart
from eit_dolfinx.support.codes import MISREADINGS
from eit_dolfinx.support.findings import Finding, warning

_MISREADINGS = *MISREADINGS, "unit-in-doubt"
# A homogeneous body's typical error plus twice its share of wrong signs, beyond which no shape and
# organs account for them. Living chests and torsos, started as circles, have up to 0.6.
_UNEXPLAINED = 0.7


@dataclass(frozen=True, eq=False)
class FirstLook:
    """`frame` is without the values that are no measurements."""

    frame: Selection
    homogeneous: HomogeneousFit
    findings: list[Finding]


def first_look(domain: Domain, frame: Selection, start: Restart | None = None) -> FirstLook:
    """Fit a homogeneous body to a frame, and check the frame against it. Collective.

    An earlier frame's estimate, if there is one, stands in for the solves.
    """
    case = domain.shape.case
    magnitudes, earlier = case.data.magnitudes, start if start and start.resistance.size else None
    resistance = earlier.resistance if earlier else domain.typical_body.resistance
    frame, findings = without_unmeasured(frame, resistance)
    channels = frame.channels.signed_like(resistance) if magnitudes else frame.channels
    if earlier:
        fit = rescaled_fit(channels, resistance, earlier.homogeneous[0], earlier.homogeneous[1:])
    else:
        fit = fit_homogeneous(domain.model, domain.typical_body, channels, known_contacts(case))
    labels = None if domain.shape.has_rings else case.electrodes.labels
    comparison = Comparison(channels.real, resistance.real, magnitudes, labels)
    if rings := domain.shape.ring_count:
        misread = ring_findings(comparison, rings, case.electrodes.order)
    else:
        misread = convention_findings(comparison)
    findings += FRAME_CHECKS.run(frame) + phase_findings(frame, case) + misread
    # The fit's level means nothing while one of these stands.
    is_misread = any(finding.code in _MISREADINGS for finding in findings)
    if not has_absurd_size(domain.shape) or not frame.data.calibrated:
        findings += scale_findings(frame.data, None if is_misread else abs(fit.conductivity))
    return FirstLook(frame, fit, findings)


def unexplained_findings(fit: HomogeneousFit, findings: list[Finding]) -> list[Finding]:
    """For `inspect`, if none of `findings` names a cause. A reconstruction judges its own fit."""
    is_named = any(finding.code in MISREADINGS for finding in findings)
    if is_named or fit.error + 1 - fit.agreement < _UNEXPLAINED:
        return []
    message = (
        f"The voltages are unlike those of the case's body: a typical one is off by "
        f"{fit.error:.0%}, and {(1 - fit.agreement) / 2:.0%} have the other sign. No cause "
        "was found. Compare the wiring, the protocol and the electrodes' places with the case."
    )
    return [warning("poor-fit", message)]
