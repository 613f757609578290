"""The default method: one fit of everything, until noise, bad channels and roughness settle."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from eit_dolfinx.arrays import real_rows
from eit_dolfinx.instrument.bad_channels import Screening, screen
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.noise import Noise, choose_noise, heavy_tailed_spreads
from eit_dolfinx.inverse.gaps import find_gaps
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.levenberg_marquardt import minimise
from eit_dolfinx.inverse.objective import Objective
from eit_dolfinx.inverse.posterior import Posterior
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.runtime.parallel import working

_ROUNDS = 5
# Mean squares in noise units: of a start that is near the answer, and of a mesh's error that
# no longer matters.
_NEAR, SMALL_SHIFT = 2.0, 0.05
# Far from the answer the linearised model is itself off by a few per cent.
_FIRST_SCREEN, _LATER_SCREENS = 0.04, 0.004
# Of the floor over the relative noise. Only the small voltages see a chest's depth, and a high
# floor would pass off the lungs as noise.
_LIVING_FLOOR = 0.1
_FIRST_SHARE = 0.5


@dataclass(frozen=True)
class Weighting:
    """What the user says of the data. A noise level of None is chosen from it.

    For a `living` body the noise's floor is bounded.
    """

    relative: float | None
    floor: float | None
    find_bad_channels: bool
    magnitudes: bool = False
    living: bool = False


@dataclass(frozen=True, eq=False)
class Fit:
    objective: Objective
    point: Point
    channels: Channels
    screening: Screening
    noise: Noise

    @property
    def misfit(self) -> float:
        return self.objective.misfit.mean_square(self.point.resistance)


def weigh(
    problem: Problem, point: Point, channels: Channels, weighting: Weighting, *, first: bool
) -> Fit:
    """Judge the channels and the noise as seen from `point`. Collective."""
    with working(problem.model.comm, "Judging the channels and the noise"):
        return _weigh(problem, point, channels, weighting, first)


def _weigh(
    problem: Problem, point: Point, channels: Channels, weighting: Weighting, first: bool
) -> Fit:
    expected = problem.linearise(point).expectation
    if weighting.magnitudes:
        channels = channels.signed_like(point.resistance)
    screening = Screening.all_sound(channels)
    if weighting.find_bad_channels:
        least = max(_FIRST_SCREEN if first else _LATER_SCREENS, weighting.relative or 0)
        screening = screen(channels, expected, least)
    sound = channels.subset(screening.kept)
    ratio = _LIVING_FLOOR if weighting.living else np.inf
    noise, misfit = choose_noise(sound, expected, weighting.relative, weighting.floor, ratio)
    is_chosen = weighting.relative is None and weighting.floor is None
    if is_chosen and not first and (spreads := heavy_tailed_spreads(misfit)) is not None:
        noise, misfit = choose_noise(replace(sound, spreads=spreads), expected, None, None, ratio)
    return Fit(Objective(problem, misfit), point, channels, screening, noise)


def fit_jointly(
    problem: Problem,
    point: Point,
    channels: Channels,
    weighting: Weighting,
    journal: Journal,
    stage: str,
) -> Fit:
    """Collective."""
    fit = weigh(problem, point, channels, weighting, first=True)
    is_near = fit.misfit < _NEAR
    if not is_near:
        problem = _learnt(fit, widths=False)
    will_change = None in (weighting.relative, weighting.floor) or problem.mesh_error is not None
    for remaining in reversed(range(_ROUNDS)):
        rough = will_change and remaining == _ROUNDS - 1 and not is_near
        fit, shift = anchor(improve(fit, problem, journal, stage, rough=rough))
        if journal.state.outcome == "running" or not remaining:
            break
        again = weigh(problem, fit.point, channels, weighting, first=False)
        learnt = _learnt(again, widths=True)
        if (
            _same_weights(fit, again)
            and learnt.is_like(problem)
            and shift < SMALL_SHIFT
            and not rough
        ):
            break
        fit, problem = again, learnt
        if rough and weighting.living and weighting.relative is None and weighting.floor is None:
            fit = _trusting_more(fit)
    return fit


def _trusting_more(fit: Fit) -> Fit:
    """A faint image and a large noise bear each other out, so that is approached from below."""
    noise, misfit = fit.noise.scaled(_FIRST_SHARE), fit.objective.misfit
    objective = replace(fit.objective, misfit=misfit.reweighted(_FIRST_SHARE * misfit.std))
    return replace(fit, noise=noise, objective=objective)


def _same_weights(fit: Fit, again: Fit) -> bool:
    new, old = (real_rows(each.noise.std(fit.channels)) for each in (again, fit))
    change = np.log(new / old)
    same_signs = np.array_equal(again.channels.values, fit.channels.values)
    # Among thousands of channels a few always hover at the threshold.
    same_channels = np.sum(again.screening.kept != fit.screening.kept) <= len(fit.channels) // 500
    return bool(same_signs and same_channels and np.abs(change).mean() < 0.15)


def _learnt(fit: Fit, *, widths: bool) -> Problem:
    """The problem with the belt's gaps, or else the priors' `widths`, that the fit shows."""
    problem, prior = fit.objective.problem, fit.objective.problem.prior
    posterior = cache(lambda: Posterior(fit.objective, fit.point))
    if widths and problem.learns_phase_width:
        problem = replace(problem, phase_width=posterior().phase_width)
    if prior.belt is not None and prior.declared_gaps is not None:
        gaps = find_gaps(posterior(), prior.belt, prior.declared_gaps)
        if gaps != prior.belt.gaps:
            return replace(problem, prior=replace(prior, belt=replace(prior.belt, gaps=gaps)))
    if widths and len(prior.bumps):
        return replace(
            problem, prior=prior.with_learnt_roughness(fit.point.x, posterior().covariance)
        )
    return problem


def improve(
    fit: Fit, problem: Problem, journal: Journal, stage: str, *, rough: bool = False
) -> Fit:
    """Minimise from where `fit` stands, with its weights and the priors of `problem`."""
    objective = Objective(problem, fit.objective.misfit)
    point = minimise(objective, fit.point, journal, stage, rough=rough)
    return replace(fit, objective=objective, point=point)


def anchor(fit: Fit) -> tuple[Fit, float]:
    """The fit with the finer mesh's voltages, and the mean square by which they shifted."""
    point, misfit = fit.objective.problem.anchored(fit.point), fit.objective.misfit
    shift = misfit.whitened(point.resistance - fit.point.resistance)
    return replace(fit, point=point), float(shift @ shift) / misfit.freedom
