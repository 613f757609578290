"""Levenberg-Marquardt over all free unknowns at once, damped in the prior's norm."""

import os
from typing import NamedTuple

import numpy as np

from eit_dolfinx.inverse.journal import Journal, StageState
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import agreed, working

K = lambda n, d: float(os.environ.get("T_" + n, d))
STATS = []
_FIRST_DAMPING = 0.005  # of the mean squared residual, as if that share of it were noise
_LEAST_GAIN_RATIO = 0.1  # of the actual reduction over the predicted one, for a step to be taken
_GOOD_GAIN_RATIO = 0.75  # under which it gets a second-order correction, as in Fletcher's rule
_CORRECTIONS = int(K("CORR", 4))  # of one step, at most
_FASTEST_FALL = 1 / 8  # of the damping after a step, in Nielsen's rule
_CONTACT_STEP = K("CONTACT", 2.0)  # of log z. A contact's effect levels off, so a linear model reaches no further
_LARGE_REDUCTION = 0.5  # of Φ. A step that predicts so much is worth a new mesh, if it needs one.


class Tolerance(NamedTuple):
    """The least reduction of Φ that is worth a step: `absolute` plus `relative` times Φ.

    A reduction of 1 is that of one standard deviation along one direction.
    """

    absolute: float
    relative: float

    def at(self, value: float) -> float:
        return self.absolute + self.relative * value


FINAL = Tolerance(K("A", 0.1), K("B", 1e-3))
ROUGH = Tolerance(3.0, 0.05) if K("ROUGH", 1) else FINAL  # for weights that are going to be replaced


class _Step(NamedTuple):
    """Where a step led, with the damping for the next one."""

    point: Point
    damping: float


def minimise(
    objective: Objective,
    point: Point,
    journal: Journal,
    stage: str,
    tolerance: Tolerance = FINAL,
    goal: float = np.inf,
) -> Point:
    """Lower Φ from `point` until no step lowers it by the `tolerance`. Collective.

    The stage has then converged, or stalled if a step was refused for giving no body. If the
    iterations run out first it is still running. That outcome is left in `journal.state`.

    Args:
        goal: If Φ must fall under this to be of use, each step must go its share of the way.
    """
    problem = objective.problem
    point = journal.begin(problem, point)
    sizes = objective.misfit.channels.sizes / objective.misfit.std.real
    model_error = K("MESH", 0)**2 * float(sizes @ sizes)
    while journal.running:
        with working(problem.comm, f"Preparing iteration {len(journal.history) + 1}"):
            model, damping = GaussNewton(objective, point), journal.state.damping
        damping = _FIRST_DAMPING * model.mean_square if np.isnan(damping) else damping
        least_gain = max(
            tolerance.at(model.value), model_error,
            K("GOAL", 1) * (model.value - goal) / (journal.max_iterations - len(journal.history)) if goal < np.inf else 0,
        )
        step, was_blocked = _search(model, *agreed(problem.comm, (damping, least_gain)))
        if step is None:
            STATS.append((stage, model.predicted_reduction(model.step()), least_gain, model.value))
            journal.finish("stalled" if was_blocked else "converged")
            problem.place(point)
            break
        del model  # its Jacobian is the largest array
        point.linearisations.clear()
        point = problem.refreshed(step.point, was_blocked=was_blocked)
        journal.record(stage, objective, point, StageState(point.x, point.meshed_for, step.damping))
    return point


def _search(model: GaussNewton, damping: float, least_gain: float) -> tuple[_Step | None, bool]:
    """Raise the damping until a step gains `least_gain`, or none promises that much.

    Also returns whether a step on the way gave no body, or one that the mesh could not follow.
    """
    objective, problem = model.objective, model.objective.problem

    def proposed(damping: float) -> tuple[Array, float, float]:
        step, contacts = model.step(damping), problem.parameterisation.contact_parts
        while agreed(problem.comm, np.abs(step[contacts]).max() > _CONTACT_STEP):
            step = model.step(damping := 2 * damping + 0.5)
        return step, agreed(problem.comm, model.predicted_reduction(step)), damping

    step, predicted, damping = proposed(damping)
    if predicted < least_gain:  # the damping that was carried over may be all that holds it back
        step, predicted, damping = proposed(0.0)
    was_blocked = False
    while predicted >= least_gain:
        trial = _trial(model, step, damping, predicted)
        gain = agreed(problem.comm, model.value - objective.value(trial))
        if trial is not None and gain >= max(K("ACC", 1) * least_gain, _LEAST_GAIN_RATIO * predicted):
            damping *= max(_FASTEST_FALL, 1 - (2 * gain / predicted - 1) ** 3)
            return _Step(trial, damping), was_blocked
        was_blocked |= trial is None
        step, predicted, damping = proposed(5 * damping + 1)
    return None, was_blocked


def _trial(model: GaussNewton, step: Array, damping: float, predicted: float) -> Point | None:
    """Where `step` leads, with second-order corrections as long as they help much.

    Precise voltages make Φ a narrow, curved valley, which a straight step leaves. A correction
    costs one solve, and a further step all the Jacobians.
    """
    objective, problem = model.objective, model.objective.problem
    may_remesh = predicted > _LARGE_REDUCTION * model.value and not problem.parameterisation.carried
    may_remesh = agreed(problem.comm, may_remesh)
    trial = problem.evaluate(problem.advance(model.point, step), may_remesh=may_remesh)
    corrected = step
    for _ in range(_CORRECTIONS):
        value = objective.value(trial)
        shortfall = predicted - (model.value - value)
        is_good = shortfall < min((1 - _GOOD_GAIN_RATIO) * predicted, _LARGE_REDUCTION * value)
        if trial is None or agreed(problem.comm, is_good):
            break
        corrected = step + model.correction(corrected, trial.resistance, damping)
        further = problem.evaluate(problem.advance(model.point, corrected))
        gain = agreed(problem.comm, value - objective.value(further))
        trial = further if gain > 0 else trial
        if agreed(problem.comm, gain < _LARGE_REDUCTION * shortfall):
            break
    return trial
