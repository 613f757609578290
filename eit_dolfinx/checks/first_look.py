"""Checking a frame against the best homogeneous body, before anything else is fitted."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.case import Case
from eit_dolfinx.checks.conventions import CONVENTION_CHECKS, Comparison
from eit_dolfinx.checks.frame import FRAME_CHECKS
from eit_dolfinx.checks.units import scale_findings
from eit_dolfinx.findings import Finding
from eit_dolfinx.forward.conductivity import GivenConductivity
from eit_dolfinx.instrument.selection import Selection
from eit_dolfinx.inverse.homogeneous import TYPICAL_CONTACT, HomogeneousFit, fit_homogeneous
from eit_dolfinx.problem.domain import Domain, known_contacts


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
    findings = FRAME_CHECKS.run(frame)
    findings += CONVENTION_CHECKS.run(Comparison(channels, unit, magnitudes))
    findings += scale_findings(frame.data, fit.conductivity)
    return FirstLook(fit, findings)
