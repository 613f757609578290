"""Fitting a frame of the homogeneous body, which settles the geometry and the device's errors."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.instrument.calibration import Calibration
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.gains import fit_gains
from eit_dolfinx.inverse.joint import Fit, Weighting, fit_jointly, improve, weigh
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.levenberg_marquardt import ROUGH
from eit_dolfinx.inverse.parameterisation import LEVEL
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import agreed

_POOR_CONTACT = 0.1  # z σ over the radius; its resistance is then about the body's own


@dataclass(frozen=True, eq=False)
class ReferenceFit:
    """`corrections` are what the calibration took from the imaged frame's table of voltages."""

    fit: Fit
    calibration: Calibration
    corrections: Array | float = 0.0


def fit_reference(
    problem: Problem, x: Array, reference: Channels, weighting: Weighting, journal: Journal
) -> ReferenceFit:
    """Fit a homogeneous body to the reference frame, starting from the parameters of `x`.

    Collective. The field prior of `problem`, if any, stands for small errors of the model.
    """
    count, homogeneous = (
        problem.parameterisation.parameter_count,
        replace(problem, field_prior=None),
    )

    def without_field(x: Array) -> Point:
        return homogeneous.restore(np.where(np.arange(len(x)) < count, x, 0))

    fit = weigh(homogeneous, without_field(x), reference, weighting, first=True)
    fit = improve(fit, journal, "reference", ROUGH)
    reference = fit.channels
    expected = _with_any_contacts(fit).linearise(fit.point).prior_predictive
    gains = fit_gains(reference.real, expected.parts[0])
    if gains := agreed(problem.comm, gains):
        reference = gains.applied(reference)
    weighting = replace(weighting, magnitudes=False)
    fit = fit_jointly(problem, fit.point, reference, weighting, journal, "reference")
    resistance = without_field(fit.point.x).resistance
    return ReferenceFit(fit, Calibration(fit.channels, fit.screening.kept, resistance, gains))


def _with_any_contacts(fit: Fit) -> Problem:
    """With a prior under which the linear model reaches poor contacts, from wherever `fit` is.

    Until the gains are known the contacts are not, and the logarithm of a good one has next to no
    effect. The gains would then take up what the contacts should.
    """
    prior, x, unknowns = fit.problem.prior, fit.point.x, fit.problem.parameterisation
    poor = _POOR_CONTACT * unknowns.start.size * np.exp(-x[LEVEL])
    whitening = prior.whitening.copy()
    whitening[:, unknowns.contacts] *= np.minimum(np.exp(x[unknowns.contacts]) / poor, 1)
    return replace(fit.problem, prior=replace(prior, whitening=whitening))
