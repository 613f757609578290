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
from eit_dolfinx.inverse.objective import Objective
from eit_dolfinx.inverse.posterior import Posterior
from eit_dolfinx.inverse.priors.belt import TAPE_STD
from eit_dolfinx.inverse.priors.parameters import ParameterPrior
from eit_dolfinx.inverse.priors.smooth import Focus, SmoothPrior
from eit_dolfinx.inverse.probes import Probes
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.inverse.reference import ReferenceFit, fit_reference
from eit_dolfinx.inverse.two_stage import fit_in_two_stages
from eit_dolfinx.inverse.unknowns import LEVEL
from eit_dolfinx.problem import priors
from eit_dolfinx.problem.domain import Domain
from eit_dolfinx.restart import Restart

_PAPER_NOISE = 0.01, 0.001
# A body that strains the prior in what the data sees has as much more in what it does not see.
_USUAL_STRAIN, _MOST_WIDENING = 0.63, 1.5
_FOCUS, _FOCUS_ROUNDS = Focus(least=0.15, most=1.1, share=0.35), 3


@dataclass(frozen=True, eq=False)
class Inference:
    """`covariance` is the parameters'; `log_std` is at the nodes of the background mesh.

    `strain` is about 1 for a body that is typical of the smooth priors. `geometry_prior` is that
    of the fit which settled the geometry.
    """

    homogeneous: HomogeneousFit
    fit: Fit
    reference: ReferenceFit | None
    covariance: Array
    log_std: Array
    strain: float
    probes: Probes | None
    geometry_prior: ParameterPrior


@dataclass(frozen=True, eq=False)
class Frames:
    """The channels of one frequency, and the best homogeneous body for the last of them."""

    target: Channels
    reference: Channels | None
    homogeneous: HomogeneousFit

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.target.values)


def infer(
    case: Case, domain: Domain, frames: Frames, journal: Journal, start: Restart | None
) -> Inference:
    """Collective. `start` is where the fit of an earlier frame ended."""
    problem, x = starting_problem(case, domain, frames, start)
    if case.solver.method != "paper":
        return _default(case, domain, problem, x, frames, journal)
    fit = _paper(case, problem, problem.restore(x), frames.target, journal)
    posterior = Posterior(fit.objective, fit.point)
    spreads = posterior.covariance, posterior.log_std(), posterior.strain
    probes = _probes(posterior, domain)
    return Inference(frames.homogeneous, fit, None, *spreads, probes, problem.prior)


def starting_problem(
    case: Case, domain: Domain, frames: Frames, start: Restart | None
) -> tuple[Problem, Array]:
    """With the smooth prior; and the unknowns to begin with."""
    layout = priors.build_layout(case, domain, is_complex=frames.is_complex)
    x = layout.homogeneous(frames.homogeneous.conductivity, frames.homogeneous.contacts)
    if case.prior.conductivity_mean:
        x[LEVEL] = np.log(case.prior.conductivity_mean)
    problem = priors.build_problem(case, domain, layout, x)
    if not (problem.prior.free.any() or problem.field_prior):
        raise InputError("the case holds everything fixed, so there is nothing to estimate")
    if start is None:
        return problem, x
    earlier = layout.adopted(start.unknowns)
    if earlier is None:
        raise InputError("start is a result of another set-up: its body differs")
    held = np.r_[~problem.prior.free, np.full(len(layout.field(x)), not problem.field_prior)]
    belt = problem.prior.belt
    belt = belt and replace(belt, gaps=belt.gaps | set(start.gaps.tolist()))
    # The belt is the same, so its gaps are not sought again.
    prior = replace(problem.prior, roughness=float(start.roughness), belt=belt, declared_gaps=None)
    return replace(problem, prior=prior), np.where(held, x, earlier)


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


def fit_frames(
    case: Case,
    domain: Domain,
    problem: Problem,
    x: Array,
    frames: Frames,
    journal: Journal,
    stage: str,
) -> tuple[Fit, ReferenceFit | None]:
    """The reference frame if there is one, and then the target. Collective."""
    data, layout, target, empty = case.data, problem.layout, frames.target, None
    weighting = Weighting(
        data.noise_relative,
        data.noise_floor,
        data.find_bad_channels,
        data.magnitudes,
        case.body.kind == "chest",
    )
    if frames.reference is not None:
        empty = fit_reference(
            priors.for_calibration(problem, domain), x, frames.reference, weighting, journal
        )
        point = empty.fit.point
        target = empty.calibration.apply(
            target.signed_like(point.resistance) if data.magnitudes else target
        )
        x = np.r_[point.x[: layout.parameter_count], layout.field(x)]
        problem = priors.after_calibration(problem, x)
        # The corrected frame carries the random noise of both.
        relative, floor = (
            level and level * 2**0.5 for level in (weighting.relative, weighting.floor)
        )
        weighting = Weighting(relative, floor, data.find_bad_channels)
    point = problem.restore(x)
    point = problem.anchored(point) if layout.field(x).any() else point
    return fit_jointly(problem, point, target, weighting, journal, stage), empty


def _default(
    case: Case, domain: Domain, problem: Problem, x: Array, frames: Frames, journal: Journal
) -> Inference:
    fit, empty = fit_frames(case, domain, problem, x, frames, journal, "smooth")
    layout, geometry_prior = problem.layout, (empty.fit if empty else fit).objective.problem.prior
    problem, posterior = fit.objective.problem, Posterior(fit.objective, fit.point)
    strain = posterior.strain
    if case.prior.conductivity == "sharp" and problem.field_prior:
        fit = _sharpened(case, domain, fit, journal, referenced=empty is not None)
        # Total variation has no curvature at edges and a huge one elsewhere, so it gives no
        # error bars; they come from the smooth prior, linearised at the estimate.
        posterior = Posterior(Objective(problem, fit.objective.misfit), fit.point)
    widening = np.clip(strain / _USUAL_STRAIN, 1, _MOST_WIDENING)
    covariance, log_std = posterior.covariance, widening * posterior.log_std()
    if empty:
        held = ~problem.prior.free
        settled = Posterior(empty.fit.objective, empty.fit.point).covariance
        covariance += settled * np.outer(held, held)
    if case.body.circumference and case.estimates_outline:
        # Voltages hardly show the scale, so the tape's error passes into the outline whole.
        growth = np.zeros(len(covariance))
        growth[layout.shape][: -layout.count] = (
            TAPE_STD * fit.point.x[layout.shape][: -layout.count]
        )
        covariance += np.outer(growth, growth)
    probes = _probes(posterior, domain)
    return Inference(
        frames.homogeneous, fit, empty, covariance, log_std, strain, probes, geometry_prior
    )


def keeps_current_in_plane(domain: Domain) -> bool:
    return domain.dimension == 2 or bool(domain.start and not domain.start.electrode_height)


def focus(case: Case) -> Focus:
    """What stands in for the sharp prior where current leaves the plane."""
    return _FOCUS._replace(most=_FOCUS.most / case.prior.sharp_weight**0.5)


def _sharpened(case: Case, domain: Domain, fit: Fit, journal: Journal, *, referenced: bool) -> Fit:
    """By total variation, unless current leaves the electrodes' plane.

    There, total variation would trade deep organs for thin sheets under the electrodes, which
    have less surface. The smooth prior is instead focused on its own estimate, again and again.
    """
    problem, layout = fit.objective.problem, fit.objective.problem.layout
    if keeps_current_in_plane(domain):
        sharp = priors.sharp_prior(case, domain, layout, referenced=referenced)
        fit = improve(fit, replace(problem, field_prior=sharp), journal, "sharp")
        sharp.close()
        return fit
    assert isinstance(problem.field_prior, SmoothPrior)
    for _ in range(_FOCUS_ROUNDS):
        prior = problem.field_prior.focused(layout.structure(fit.point.x), focus(case))
        focused = replace(problem, field_prior=prior)
        fit, shift = anchor(improve(fit, focused, journal, "sharp"))
    return fit if shift < SMALL_SHIFT else improve(fit, focused, journal, "sharp")
