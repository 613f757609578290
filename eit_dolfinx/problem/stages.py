"""The stages of a reconstruction, in order: calibration, the fit, sharpening, the posterior."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.errors import InputError
from eit_dolfinx.instrument.bad_channels import Screening
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.instrument.noise import Noise
from eit_dolfinx.inverse.homogeneous import HomogeneousFit
from eit_dolfinx.inverse.joint import SMALL_SHIFT, Fit, Weighting, anchor, fit_jointly, improve
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.objective import Objective, Point, Problem
from eit_dolfinx.inverse.posterior import Posterior
from eit_dolfinx.inverse.priors.belt import TAPE_STD, BeltPrior
from eit_dolfinx.inverse.priors.smooth import SmoothPrior
from eit_dolfinx.inverse.probes import Probes
from eit_dolfinx.inverse.reference import ReferenceFit, fit_reference
from eit_dolfinx.inverse.two_stage import fit_in_two_stages
from eit_dolfinx.inverse.unknowns import Layout
from eit_dolfinx.problem import priors
from eit_dolfinx.problem.domain import Domain
from eit_dolfinx.restart import Restart

_PAPER_NOISE = 0.01, 0.001
# A body that strains the prior in what the data sees has as much more in what it does not see.
_USUAL_STRAIN, _MOST_WIDENING = 0.5, 1.5
_FOCUS, _FOCUS_ROUNDS = (0.15, 1.1, 0.35), 3


@dataclass(frozen=True, eq=False)
class Inference:
    """`covariance` is the parameters'; `log_std` is at the nodes of the background mesh.

    `strain` is about 1 for a body that is typical of the smooth priors.
    """

    homogeneous: HomogeneousFit
    fit: Fit
    reference: ReferenceFit | None
    covariance: Array
    log_std: Array
    strain: float
    probes: Probes | None

    @property
    def belt(self) -> BeltPrior | None:
        """Of the fit that settled the geometry."""
        return (self.reference.fit if self.reference else self.fit).objective.problem.prior.belt


def infer(
    case: Case,
    domain: Domain,
    layout: Layout,
    homogeneous: HomogeneousFit,
    target: Channels,
    reference: Channels | None = None,
    *,
    journal: Journal,
    start: Restart | None,
) -> Inference:
    """Collective. `start` is where the fit of an earlier frame ended."""
    level = case.prior.conductivity_mean or homogeneous.conductivity
    x = layout.homogeneous(level, homogeneous.contacts)
    problem = priors.build_problem(case, domain, layout, x)
    if not (problem.prior.free.any() or problem.field_prior):
        raise InputError("the case holds everything fixed, so there is nothing to estimate")
    if start is not None:
        if start.unknowns.shape != x.shape:
            raise InputError("start is a result of another set-up: its body differs")
        held = np.r_[~problem.prior.free, np.full(layout.background.size, not problem.field_prior)]
        x = np.where(held, x, start.unknowns)
        belt = problem.prior.belt
        belt = belt and replace(belt, gaps=belt.gaps | set(start.gaps.tolist()))
        # The belt is the same, so its gaps are not sought again.
        prior = replace(
            problem.prior, roughness=float(start.roughness), belt=belt, declared_gaps=None
        )
        problem = replace(problem, prior=prior)

    if case.solver.method != "paper":
        return _default(case, domain, problem, homogeneous, x, target, reference, journal)
    fit = _paper(case, problem, problem.restore(x), target, journal)
    posterior = Posterior(fit.objective, fit.point)
    spreads = posterior.covariance, posterior.log_std()
    return Inference(homogeneous, fit, None, *spreads, posterior.strain, _probes(posterior, domain))


def _probes(posterior: Posterior, domain: Domain) -> Probes | None:
    linear = posterior.linear
    return Probes.of(linear, domain.bounds, domain.size) if linear.problem.field_prior else None


def _paper(case: Case, problem: Problem, point: Point, target: Channels, journal: Journal) -> Fit:
    given = case.data.noise_relative, case.data.noise_floor
    relative, floor = (
        usual if own is None else own for own, usual in zip(given, _PAPER_NOISE, strict=True)
    )
    noise = Noise(relative, floor, per_drive=True)
    if case.data.magnitudes:
        target = target.signed_like(point.resistance)
    objective, point = fit_in_two_stages(problem, point, Misfit(target, noise.std(target)), journal)
    return Fit(objective, point, target, Screening.all_sound(target), noise)


def _default(
    case: Case,
    domain: Domain,
    problem: Problem,
    homogeneous: HomogeneousFit,
    x: Array,
    target: Channels,
    reference: Channels | None,
    journal: Journal,
) -> Inference:
    data, layout, empty = case.data, problem.layout, None
    weighting = Weighting(
        data.noise_relative,
        data.noise_floor,
        data.find_bad_channels,
        data.magnitudes,
        case.body.kind == "chest",
    )
    if reference is not None:
        empty = fit_reference(
            priors.for_calibration(problem, domain), x, reference, weighting, journal
        )
        point = empty.fit.point
        target = empty.calibration.apply(
            target.signed_like(point.resistance) if data.magnitudes else target
        )
        settled = Posterior(empty.fit.objective, point).covariance
        x = np.r_[point.x[: layout.parameter_count], layout.field(x)]
        problem = priors.after_calibration(problem, x)
        # The corrected frame carries the random noise of both.
        relative, floor = (
            level and level * 2**0.5 for level in (weighting.relative, weighting.floor)
        )
        weighting = Weighting(relative, floor, data.find_bad_channels)

    point = problem.restore(x)
    fit = fit_jointly(
        problem,
        problem.anchored(point) if layout.field(x).any() else point,
        target,
        weighting,
        journal,
        "smooth",
    )
    problem, posterior = fit.objective.problem, Posterior(fit.objective, fit.point)
    strain = posterior.strain
    if case.prior.conductivity == "sharp" and problem.field_prior:
        fit = _sharpened(case, domain, fit, journal, referenced=empty is not None)
        # Total variation has no curvature at edges and a huge one elsewhere, so it gives no
        # error bars; they come from the smooth prior, linearised at the estimate.
        posterior = Posterior(Objective(problem, fit.objective.misfit), fit.point)
    widening = np.clip(np.sqrt(strain / _USUAL_STRAIN), 1, _MOST_WIDENING)
    covariance, log_std = posterior.covariance, widening * posterior.log_std()
    if empty:
        held = ~problem.prior.free
        covariance += settled * np.outer(held, held)
    if case.body.circumference and case.estimates_outline:
        # Voltages hardly show the scale, so the tape's error passes into the outline whole.
        growth = np.zeros(len(covariance))
        growth[layout.shape][: -layout.count] = (
            TAPE_STD * fit.point.x[layout.shape][: -layout.count]
        )
        covariance += np.outer(growth, growth)
    return Inference(
        homogeneous, fit, empty, covariance, log_std, strain, _probes(posterior, domain)
    )


def _sharpened(case: Case, domain: Domain, fit: Fit, journal: Journal, *, referenced: bool) -> Fit:
    """By total variation, unless current leaves the electrodes' plane.

    There, total variation would trade deep organs for thin sheets under the electrodes, which
    have less surface. The smooth prior is instead focused on its own estimate, again and again.
    """
    problem, layout = fit.objective.problem, fit.objective.problem.layout
    if domain.model.mesh.dimension == 2 or (layout.start and not layout.start.electrode_height):
        sharp = priors.sharp_prior(case, domain, layout, referenced=referenced)
        fit = improve(fit, replace(problem, field_prior=sharp), journal, "sharp")
        sharp.close()
        return fit
    assert isinstance(problem.field_prior, SmoothPrior)
    least, most, share = _FOCUS
    for _ in range(_FOCUS_ROUNDS):
        field, widest = layout.field(fit.point.x), most / case.prior.sharp_weight**0.5
        focused = replace(
            problem, field_prior=problem.field_prior.focused(field, least, widest, share)
        )
        fit, shift = anchor(improve(fit, focused, journal, "sharp"))
    return fit if shift < SMALL_SHIFT else improve(fit, focused, journal, "sharp")
