"""The default method: one fit of everything, until noise, bad channels and roughness settle."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from eit_dolfinx.instrument.bad_channels import Screening, screen
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.misfit import Misfit, stated_misfit
from eit_dolfinx.instrument.noise import LEAST_RELATIVE, Noise, choose_noise, student_t_factors
from eit_dolfinx.instrument.prior_predictive import PriorPredictive
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.levenberg_marquardt import FINAL, ROUGH, Tolerance, minimise
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.posterior import Posterior
from eit_dolfinx.inverse.priors.fields import FieldPrior
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import agreed, working

_ROUNDS = 8  # at most, after the rough one; two or three are usual
_TRIAL_ITERATIONS = 12
_LEAST_SCATTER = 0.004  # relative; no value is an outlier by less than six times this
_FIRST_NOISE = Noise(0.005, 5e-4)  # that the Jacobians are compressed for, until it is chosen
_SETTLED = Tolerance(3.0, 0.02)  # the most that a further round may gain
_AS_PROMISED = 0.1  # of Φ, and so 5 % of the noise: the step in which that is chosen
_WELL_CORRECTED = 0.1  # of the fine mesh's own error, to which a coarse one's voltages must settle
_CLEARLY_LOWER = 0.3  # mean fall of the logarithm of the channels' noise


@dataclass(frozen=True, eq=False)
class Weighting:
    """What the user says of the data. A noise level of None is chosen from it.

    Attributes:
        is_stated: Whether the noise is instead the data's own `voltage_std`.
        covariance: Of that noise, by the flattened voltages, if it is correlated.
    """

    relative: float | None
    floor: float | None
    find_bad_channels: bool
    magnitudes: bool = False
    is_stated: bool = False
    covariance: Array | None = None

    @property
    def is_chosen(self) -> bool:
        return self.relative is None and self.floor is None and not self.is_stated


@dataclass(frozen=True, eq=False)
class Fit:
    """A point with the weights that it is judged by.

    Attributes:
        channels: With those that the `screening` leaves out.
        has_settled: False if the noise and the priors were still changing after the last round.
    """

    objective: Objective
    point: Point
    channels: Channels
    screening: Screening
    noise: Noise
    weighting: Weighting
    has_settled: bool = True

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @property
    def value(self) -> float:
        """Φ."""
        return self.objective.value(self.point)

    @property
    def gaps(self) -> frozenset[int]:
        return self.problem.prior.shape.hyperparameters.gaps

    def under(self, problem: Problem) -> "Fit":
        """The same point and weights, under the priors of `problem`."""
        if problem is self.problem:
            return self
        return replace(self, objective=Objective(problem, self.objective.misfit))

    @property
    def misfit(self) -> float:
        return self.objective.misfit.mean_square(self.point.resistance)


def weigh(
    problem: Problem,
    point: Point,
    channels: Channels,
    weighting: Weighting,
    *,
    first: bool,
    held: Noise | None = None,
    barred: Array | bool = False,
) -> Fit:
    """Find the bad channels and choose the noise, linearised at `point`. Collective.

    A noise that is `held` is not chosen again, and `barred` values are outliers in any case.
    """
    if weighting.magnitudes:
        signed = agreed(problem.comm, channels.signed_like(point.resistance).values)
        channels = replace(channels, values=signed)
    screening = Screening.all_sound(channels)
    if weighting.is_stated:
        misfit = stated_misfit(channels, weighting.covariance)
        typical = Noise(float(np.median(misfit.std.real) / np.median(channels.sizes)), 0.0)
        objective = Objective(replace(problem, sketch=None).sketched_for(misfit), misfit)
        return Fit(objective, point, channels, screening, typical, weighting)
    if first:
        noise = Noise(
            weighting.relative or _FIRST_NOISE.relative, weighting.floor or _FIRST_NOISE.floor
        )
        problem = _sketched_for_all(replace(problem, sketch=None), point, channels, noise)
    with working(problem.comm, "Judging the channels and the noise"):
        expected = problem.linearise(point).prior_predictive
        if weighting.find_bad_channels:
            screening = _screened(channels, expected, weighting).without(barred)
        return _with_noise(
            problem, point, channels, screening, expected, weighting, held, first=first
        )


def _sketched_for_all(problem: Problem, point: Point, channels: Channels, noise: Noise) -> Problem:
    """No value is known to be sound yet, so the model's voltages set the noise."""
    voltages = agreed(problem.comm, channels.operator @ point.resistance)
    return problem.sketched_for(noise.misfit(replace(channels, values=voltages)))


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
    held: Noise | None = None,
    *,
    first: bool = False,
) -> Fit:
    """With the noise chosen for the sound channels, unless it is `held`.

    Once there is a fit, channels that break reciprocity by far count for less.
    """

    def chosen(sound: Channels) -> tuple[Noise, Misfit]:
        if held:
            return held, held.misfit(sound)
        return choose_noise(sound, expected, weighting.relative, weighting.floor)

    noise, misfit = chosen(sound := channels.subset(screening.kept))
    is_robust = weighting.is_chosen and not first
    if is_robust and (factors := agreed(problem.comm, student_t_factors(misfit))) is not None:
        noise, misfit = chosen(replace(sound, noise_factors=factors))
    noise, std = agreed(problem.comm, (noise, misfit.std))
    misfit = replace(misfit, std=std, known_asymmetry=misfit.asymmetry)
    problem = problem.sketched_for(noise.misfit(sound))
    return Fit(Objective(problem, misfit), point, channels, screening, noise, weighting)


def with_lower_noise(fit: Fit) -> Fit:
    """The fit with its noise chosen anew, if that is clearly lower. Collective."""
    if not fit.weighting.is_chosen:
        return fit
    expected = fit.problem.linearise(fit.point).prior_predictive
    anew = _with_noise(fit.problem, fit.point, fit.channels, fit.screening, expected, fit.weighting)
    return anew if _fall(fit, anew) > _CLEARLY_LOWER else fit


def _fall(before: Fit, after: Fit) -> float:
    """The mean fall of the logarithm of the channels' noise."""
    sound = before.objective.misfit.channels
    ratios = before.noise.std(sound).real / after.noise.std(sound).real
    return agreed(before.problem.comm, float(np.log(ratios).mean()))


def fit_jointly(
    problem: Problem,
    point: Point,
    channels: Channels,
    weighting: Weighting,
    journal: Journal,
    stage: str,
) -> Fit:
    """Estimate all free unknowns of `problem` from `channels`, starting at `point`. Collective.

    A rough fit comes first. Then each round chooses the noise, the bad channels and the
    hyperparameters anew at the estimate, and fits again.
    """
    fit = weigh(problem, point, channels, weighting, first=True)
    # Gaps are sought at once, which saves a third of the iterations on a belt that has some.
    fit = improve(_with_hyperparameters(fit, gaps_only=True), journal, stage, ROUGH)
    rough_misfit, held, promised = fit.objective.misfit, None, np.nan
    times_dropped = np.zeros(len(channels), dtype=int)

    def revised(fit: Fit) -> Fit:
        nonlocal held, promised
        problem, point = fit.problem.on_quadratic_elements(on_fine_mesh(fit).point)
        same = replace(fit.under(problem), point=point)
        # The weights were chosen for a linear model. If that came true, they would be chosen again.
        came_true = agreed(problem.comm, abs(same.value - promised) < _AS_PROMISED * promised)
        is_final = weighting.is_stated or (came_true and fit.screening.kept.all())
        if is_final and not weighting.magnitudes:
            return _with_hyperparameters(same)
        if is_rough := fit.objective.misfit is rough_misfit:
            problem = _sketched_for_all(problem, point, channels, _likely_noise(fit, weighting))
        barred = times_dropped > 1  # or a value on the border could come and go for ever
        again = weigh(problem, point, channels, weighting, first=False, held=held, barred=barred)
        times_dropped[again.screening.outliers & (fit.screening.kept | is_rough)] += 1
        # A close fit can call for more noise and a loose one for less, in turn and without end.
        if not is_rough and _fall(again, fit) > _CLEARLY_LOWER:
            held = again.noise
        again = _with_hyperparameters(again)
        linear = GaussNewton(again.objective, point)
        promised = linear.value - linear.predicted_reduction(linear.step())
        return again

    fit = in_rounds(fit, revised, journal, stage)
    for electrode in fit.screening.electrodes:
        if journal.converged and (cleared := _across_gap(fit, electrode)):
            fit = in_rounds(cleared, revised, journal, stage)
    return fit


def _across_gap(fit: Fit, electrode: int) -> Fit | None:
    """The fit with a bad electrode at the other end of its gap, if its values are sound there.

    Left out, it stays at whichever end it was first put, and at the wrong one it stays bad.
    """
    if not (prior := fit.problem.prior.shape.with_gap_across(electrode)):
        return None
    moved = fit.under(fit.problem.with_shape_prior(prior))
    moved = improve(moved, Journal(_TRIAL_ITERATIONS), "trial", ROUGH)
    expected = moved.problem.linearise(moved.point).prior_predictive
    if electrode not in _screened(fit.channels, expected, fit.weighting).electrodes:
        return moved
    fit.problem.place(fit.point)
    return None


def in_rounds(
    fit: Fit,
    revised: Callable[[Fit], Fit],
    journal: Journal,
    stage: str,
    tolerance: Tolerance = FINAL,
) -> Fit:
    """Fit again under what is `revised` at each estimate, until that has settled. Collective.

    It has when the gaps stay, and the revision moves the estimate by little against its error bars.
    """
    for _ in range(_ROUNDS):
        if journal.state.outcome == "running" or (again := revised(fit)) is fit:
            return fit
        has_same_gaps, before = again.gaps == fit.gaps, again.value
        fit = improve(again, journal, stage, tolerance)
        little = _SETTLED.at(before)
        if fit.problem.mesh_error:
            cost = fit.problem.cost_of_cells(fit.objective.misfit)
            little = max(little, _WELL_CORRECTED**2 * cost)
        if has_same_gaps and agreed(fit.problem.comm, before - fit.value < little):
            return fit
    return replace(fit, has_settled=False)


def reconsidered(fit: Fit, field_prior: FieldPrior | None) -> Fit:
    """With the gaps and the bad channels that its estimate calls for. Collective.

    They are judged under `field_prior`, as at first. If they stay, `fit` itself comes back.
    """
    judged, channels = fit.under(replace(fit.problem, field_prior=field_prior)), fit.channels
    prior = _with_hyperparameters(judged, gaps_only=True).problem.prior.shape
    if fit.weighting.find_bad_channels:
        expected = judged.problem.linearise(fit.point).prior_predictive
        screening = _screened(channels, expected, fit.weighting)
        if not np.array_equal(screening.kept, fit.screening.kept):
            fit = _with_noise(
                fit.problem, fit.point, channels, screening, expected, fit.weighting, fit.noise
            )
    return fit.under(fit.problem.with_shape_prior(prior))


def _likely_noise(fit: Fit, weighting: Weighting) -> Noise:
    """The noise as reciprocity suggests it, so that the sketch need not be made twice."""
    found, noise = fit.objective.misfit.asymmetry, fit.noise
    if not found.redundancy or weighting.relative is not None:
        return noise
    share = np.sqrt(found.unexplained / found.redundancy)
    share = min(max(share, LEAST_RELATIVE / noise.relative), 1)
    return Noise(share * noise.relative, share * noise.floor)


def _with_hyperparameters(fit: Fit, *, gaps_only: bool = False) -> Fit:
    """The fit under the gaps, the roughness and the phase's width of highest evidence."""
    problem, posterior = fit.problem, cache(lambda: Posterior(fit.objective, fit.point))
    if problem.learns_phase_width and not gaps_only:
        problem = replace(problem, phase_width=agreed(problem.comm, posterior().phase_width))
    if (prior := problem.prior.shape).learns(gaps_only=gaps_only):
        updated = prior.updated(posterior().of_shape, gaps_only=gaps_only)
        learnt = agreed(problem.comm, updated.hyperparameters)
        if learnt != prior.hyperparameters:
            problem = problem.with_shape_prior(replace(prior, hyperparameters=learnt))
    return fit.under(problem)


def improve(fit: Fit, journal: Journal, stage: str, tolerance: Tolerance = FINAL) -> Fit:
    """Minimise from where `fit` stands."""
    return replace(fit, point=minimise(fit.objective, fit.point, journal, stage, tolerance))


def on_fine_mesh(fit: Fit) -> Fit:
    """With the voltages of the finer mesh, if a coarse one stands in for it. Collective."""
    point = fit.problem.with_mesh_error_measured(fit.point)
    return fit if point is fit.point else replace(fit, point=point)
