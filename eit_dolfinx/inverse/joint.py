"""The default method: one fit of everything, until noise, bad channels and roughness settle."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from eit_dolfinx.instrument.bad_channels import Screening, screen
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.noise import LEAST_RELATIVE, Noise, choose_noise, student_t_factors
from eit_dolfinx.instrument.prior_predictive import PriorPredictive
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.levenberg_marquardt import minimise
from eit_dolfinx.inverse.objective import Objective
from eit_dolfinx.inverse.posterior import Posterior
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.support.arrays import real_rows
from eit_dolfinx.support.parallel import agreed, working

_ROUNDS = 5  # at most; two or three are usual
SMALL_SHIFT = 0.05  # mean square, in noise units, of a mesh's error that no longer matters
_LEAST_SCATTER = 0.004  # relative; no value is an outlier by less than six times this
_FIRST_NOISE = Noise(0.005, 5e-4)  # that the Jacobians are compressed for, until it is chosen
_SETTLED_NOISE = 0.15  # mean change of the logarithm of the channels' noise
_CLEARED = 0.7  # of the channels that were left out; if fewer still are, the rest come back
_SETTLED_PHASE = 0.25  # change of the logarithm of the phase's width


@dataclass(frozen=True)
class Weighting:
    """What the user says of the data. A noise level of None is chosen from it."""

    relative: float | None
    floor: float | None
    find_bad_channels: bool
    magnitudes: bool = False

    @property
    def is_chosen(self) -> bool:
        return self.relative is None and self.floor is None


@dataclass(frozen=True, eq=False)
class Fit:
    """A point with the weights that it is judged by. `channels` include those left out."""

    objective: Objective
    point: Point
    channels: Channels
    screening: Screening
    noise: Noise

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @property
    def misfit(self) -> float:
        return self.objective.misfit.mean_square(self.point.resistance)


def weigh(
    problem: Problem, point: Point, channels: Channels, weighting: Weighting, *, first: bool
) -> Fit:
    """Find the bad channels and choose the noise, linearised at `point`. Collective."""
    with working(problem.model.comm, "Judging the channels and the noise"):
        return _weigh(problem, point, channels, weighting, first)


def _weigh(
    problem: Problem, point: Point, channels: Channels, weighting: Weighting, first: bool
) -> Fit:
    if first:
        noise = Noise(
            weighting.relative or _FIRST_NOISE.relative, weighting.floor or _FIRST_NOISE.floor
        )
        problem = problem.sketched_for(channels, noise.std(channels))
    expected = problem.linearise(point).prior_predictive
    if weighting.magnitudes:
        signed = agreed(problem.comm, channels.signed_like(point.resistance).values)
        channels = replace(channels, values=signed)
    screening = Screening.all_sound(channels)
    if weighting.find_bad_channels:
        screening = _screened(channels, expected, weighting)
    is_robust = weighting.is_chosen and not first
    return _with_noise(problem, point, channels, screening, expected, weighting, is_robust)


def _screened(channels: Channels, expected: PriorPredictive, weighting: Weighting) -> Screening:
    least = max(_LEAST_SCATTER, weighting.relative or 0)
    return agreed(expected.comm, screen(channels, expected, least))


def _with_noise(
    problem: Problem,
    point: Point,
    channels: Channels,
    screening: Screening,
    expected: PriorPredictive,
    weighting: Weighting,
    is_robust: bool,
) -> Fit:
    """If it `is_robust`, channels that break reciprocity by far count for less."""
    sound, levels = channels.subset(screening.kept), (weighting.relative, weighting.floor)
    noise, misfit = choose_noise(sound, expected, *levels)
    factors = agreed(problem.comm, student_t_factors(misfit)) if is_robust else None
    if factors is not None:
        noise, misfit = choose_noise(replace(sound, noise_factors=factors), expected, *levels)
    noise, std = agreed(problem.comm, (noise, misfit.std))
    misfit = replace(misfit, std=std, known_asymmetry=misfit.asymmetry)
    problem = problem.sketched_for(channels, noise.std(channels))
    return Fit(Objective(problem, misfit), point, channels, screening, noise)


def with_better_weights(fit: Fit, *, chooses_noise: bool) -> Fit | None:
    """If a better model has cleared channels of blame, or shows clearly less noise. Collective."""
    problem, screening, channels = fit.problem, fit.screening, fit.channels
    expected = problem.linearise(fit.point).prior_predictive
    held = Weighting(fit.noise.relative, fit.noise.floor, True)
    weighting = Weighting(None, None, True) if chooses_noise else held
    if not screening.kept.all():
        again = _screened(channels, expected, weighting)
        if np.sum(~again.kept) < _CLEARED * np.sum(~screening.kept):
            screening = again
    weighed = partial(_with_noise, problem, fit.point, channels, screening, expected)
    if chooses_noise:
        anew = weighed(weighting, True)
        if np.log(fit.noise.std(channels) / anew.noise.std(channels)).mean() > 2 * _SETTLED_NOISE:
            return anew
    return None if screening is fit.screening else weighed(held, chooses_noise)


def fit_jointly(
    problem: Problem,
    point: Point,
    channels: Channels,
    weighting: Weighting,
    journal: Journal,
    stage: str,
) -> Fit:
    """Estimate all free unknowns of `problem` from `channels`, starting at `point`. Collective.

    Each round minimises Φ, and then chooses the noise, the bad channels and the hyperparameters
    anew. The fit of the first round that leaves those as they were comes back.
    """
    fit = weigh(problem, point, channels, weighting, first=True)
    # Gaps are sought at once, which saves a third of the iterations on a belt that has some.
    problem, promised = _with_hyperparameters(fit, _later_posterior(fit), gaps_only=True), np.nan
    will_change = None in (weighting.relative, weighting.floor) or problem.mesh_error is not None
    for remaining in reversed(range(_ROUNDS)):
        roughly = will_change and remaining == _ROUNDS - 1
        fit, shift = on_fine_mesh(improve(fit, problem, journal, stage, roughly=roughly))
        if journal.state.outcome == "running" or not remaining:
            break
        # Channels that were all sound beside a fitted body stay so.
        if remaining < _ROUNDS - 1 and fit.screening.kept.all():
            weighting = replace(weighting, find_bad_channels=False)
        # The noise was chosen for a linear model. Where that has held, it would be chosen again.
        left = fit.objective.data_term(fit.point.resistance)
        has_held = agreed(problem.comm, abs(left - promised) < _SETTLED_NOISE * promised)
        again = fit
        if not has_held or weighting.find_bad_channels or weighting.magnitudes:
            finer, point = problem.on_quadratic_elements(fit.point)
            if roughly:
                finer = finer.sketched_for(channels, _likely_noise(fit, weighting).std(channels))
            again = weigh(finer, point, channels, weighting, first=False)
        updated = _with_hyperparameters(again, posterior := _later_posterior(again))
        is_settled = _same_weights(fit, again) and _same_priors(problem, updated)
        if agreed(problem.comm, is_settled and shift < SMALL_SHIFT and not roughly):
            break
        promised = promised if again is fit else posterior().data_term
        fit, problem = again, updated
        del posterior  # it holds a Jacobian
    return fit


def _likely_noise(fit: Fit, weighting: Weighting) -> Noise:
    """As reciprocity shows it. A sketch for rough weights would have to be made a second time."""
    found, noise = fit.objective.misfit.asymmetry, fit.noise
    if not found.redundancy or weighting.relative is not None:
        return noise
    share = np.sqrt(found.unexplained / found.redundancy)
    share = min(max(share, LEAST_RELATIVE / noise.relative), 1)
    return Noise(share * noise.relative, share * noise.floor)


def _same_weights(fit: Fit, again: Fit) -> bool:
    new, old = (real_rows(each.noise.std(fit.channels)) for each in (again, fit))
    same_signs = np.array_equal(again.channels.values, fit.channels.values)
    same_channels = np.array_equal(again.screening.kept, fit.screening.kept)
    return bool(same_signs and same_channels and np.abs(np.log(new / old)).mean() < _SETTLED_NOISE)


def _same_priors(old: Problem, new: Problem) -> bool:
    is_as_wide = abs(np.log(old.phase_width / new.phase_width)) < _SETTLED_PHASE
    return is_as_wide and old.prior.shape.hyperparameters.is_like(new.prior.shape.hyperparameters)


def _later_posterior(fit: Fit) -> Callable[[], Posterior]:
    return cache(lambda: Posterior(fit.objective, fit.point))


def _with_hyperparameters(
    fit: Fit, posterior: Callable[[], Posterior], *, gaps_only: bool = False
) -> Problem:
    """The problem with those that maximise the evidence of the linearised model."""
    problem = fit.problem
    if problem.learns_phase_width and not gaps_only:
        problem = replace(problem, phase_width=agreed(problem.comm, posterior().phase_width))
    if (prior := problem.prior.shape).learns(gaps_only=gaps_only):
        updated = prior.updated(posterior().of_shape, gaps_only=gaps_only)
        learnt = agreed(problem.comm, updated.hyperparameters)
        if learnt != prior.hyperparameters:
            problem = problem.with_shape_prior(replace(prior, hyperparameters=learnt))
    return problem


def improve(
    fit: Fit, problem: Problem, journal: Journal, stage: str, *, roughly: bool = False
) -> Fit:
    """Minimise from where `fit` stands, with its weights and the priors of `problem`."""
    objective = Objective(problem, fit.objective.misfit)
    point = minimise(objective, fit.point, journal, stage, roughly=roughly)
    return replace(fit, objective=objective, point=point)


def on_fine_mesh(fit: Fit) -> tuple[Fit, float]:
    """The fit with the finer mesh's voltages, and the mean square by which they shifted."""
    point, misfit = fit.problem.with_mesh_error_measured(fit.point), fit.objective.misfit
    shift = misfit.whitened(point.resistance - fit.point.resistance)
    return replace(fit, point=point), float(shift @ shift) / misfit.freedom
