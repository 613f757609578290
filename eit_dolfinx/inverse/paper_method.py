"""The algorithm of the paper's section 5.3, with golden-section line searches."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.inverse.journal import Journal, StageState
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.parameterisation import LEVEL
from eit_dolfinx.inverse.priors.parameters import ParameterPrior
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.support.parallel import agreed

_GOLDEN = (np.sqrt(5) - 1) / 2
_LONGEST_STEP = 1.6  # of the Gauss-Newton step
_SHORTEST_STEP = 1e-3  # of the same
_STEP_PRECISION = 0.25  # of the step that is found
# The paper asks for "satisfactory convergence": here, a step that gains less than this share of Φ.
_FIRST_STAGE_GAIN = 0.1
_SECOND_STAGE_GAIN = 0.005


def golden_section(cost: Callable[[float], float], longest: float) -> float:
    """The minimiser of `cost` in (0, longest), to a precision relative to itself."""
    low, high = 0.0, longest
    inner, outer = high - _GOLDEN * high, _GOLDEN * high
    at_inner, at_outer = cost(inner), cost(outer)
    while high - low > _STEP_PRECISION * high and high > _SHORTEST_STEP:
        if at_inner <= at_outer:
            high, outer, at_outer = outer, inner, at_inner
            inner = high - _GOLDEN * (high - low)
            at_inner = cost(inner)
        else:
            low, inner, at_inner = inner, outer, at_outer
            outer = low + _GOLDEN * (high - low)
            at_outer = cost(outer)
    return inner if at_inner <= at_outer else outer


def _line_search(objective: Objective, point: Point) -> tuple[Point | None, bool]:
    """The best point in the Gauss-Newton direction, and whether a bound stopped the search."""
    direction = GaussNewton(objective, point).step()
    trials: dict[float, Point | None] = {}

    def cost(length: float) -> float:
        trials[length] = objective.problem.evaluate(point.x + length * direction)
        return agreed(objective.problem.comm, objective.value(trials[length]))

    best = golden_section(cost, _LONGEST_STEP)
    beyond = min((length for length in trials if length > best), default=best)
    return trials[best], trials[beyond] is None


def _descend(
    objective: Objective,
    point: Point,
    journal: Journal,
    stage: str,
    least_gain: float,
    *,
    recentre: bool,
) -> Point:
    point = journal.begin(objective.problem, point)
    while journal.running:
        if recentre:
            objective = replace(objective, problem=objective.problem.recentred(point.x))
        value = objective.value(point)
        trial, blocked = _line_search(objective, point)
        gain = value - objective.value(trial)
        outcome = "running" if gain > least_gain * value else "stalled" if blocked else "converged"
        outcome, gain = agreed(objective.problem.comm, (outcome, gain))
        if trial is None or gain <= 0:
            journal.finish(outcome)
            break
        point = objective.problem.refreshed(trial)
        state = StageState(point.x, objective.problem.model.meshed_for, outcome=outcome)
        journal.record(stage, objective, point, state)
    return point


def fit_in_two_stages(
    problem: Problem, point: Point, misfit: Misfit, journal: Journal
) -> tuple[Objective, Point]:
    """Fit σ*, then the shape alone, and then all together with the field. Collective.

    `problem` has the paper's priors, and a free level unless σ* is given.
    """
    prior = problem.prior

    def of(own: ParameterPrior, *, with_field: bool) -> Objective:
        stage = replace(problem, prior=own, field_prior=problem.field_prior if with_field else None)
        return Objective(stage.recentred(point.x), misfit)

    if prior.holding_shape().free.any():
        constant = of(prior.holding_shape(), with_field=False)
        point = _descend(constant, point, journal, "constant σ*", _SECOND_STAGE_GAIN, recentre=True)
    if problem.moves_mesh:
        first = of(replace(prior, others_free=np.zeros_like(prior.free)), with_field=False)
        point = _descend(first, point, journal, "stage one", _FIRST_STAGE_GAIN, recentre=True)
    beside_level = prior.free & (np.arange(len(prior.free)) != LEVEL)
    objective = of(replace(prior, others_free=beside_level), with_field=True)
    if problem.field_prior:
        point = _descend(objective, point, journal, "stage two", _SECOND_STAGE_GAIN, recentre=False)
    return objective, point
