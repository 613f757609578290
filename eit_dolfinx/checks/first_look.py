"""Checking a frame against the best homogeneous body, before anything else is fitted."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.case import Case
from eit_dolfinx.checks.body import has_absurd_size
from eit_dolfinx.checks.conventions import Comparison, convention_findings
from eit_dolfinx.checks.frame import FRAME_CHECKS
from eit_dolfinx.checks.units import scale_findings
from eit_dolfinx.findings import Finding
from eit_dolfinx.forward.conductivity import GivenConductivity
from eit_dolfinx.instrument.selection import Selection
from eit_dolfinx.inverse.homogeneous import TYPICAL_CONTACT, HomogeneousFit, fit_homogeneous
from eit_dolfinx.problem.domain import Domain, known_contacts

_MISREADINGS = "measurement-order", "signs-lost", "sign-flipped", "unit-in-doubt"


@dataclass(frozen=True, eq=False)
class FirstLook:
    homogeneous: HomogeneousFit
    findings: list[Finding]


def first_look(case: Case, domain: Domain, frame: Selection) -> FirstLook:
    """Collective."""
    model, size, magnitudes = domain.model, domain.size, case.data.magnitudes
    contacts = np.full(case.electrodes.count, TYPICAL_CONTACT * size)
    unit = model.resistance_vector(model.solve(GivenConductivity(1.0, size), contacts))
    channels = frame.channels.signed_like(unit) if magnitudes else frame.channels
    fit = fit_homogeneous(model, channels, size, known_contacts(case))
    findings = FRAME_CHECKS.run(frame) + convention_findings(Comparison(channels, unit, magnitudes))
    # The fit's level means nothing while one of these stands.
    is_misread = any(finding.code in _MISREADINGS for finding in findings)
    if not has_absurd_size(domain) or not frame.data.calibrated:
        findings += scale_findings(frame.data, None if is_misread else fit.conductivity)
    return FirstLook(fit, findings)
