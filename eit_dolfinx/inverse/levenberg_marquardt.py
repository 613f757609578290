"""Levenberg-Marquardt over all free unknowns at once, damped in the prior's norm."""

from typing import NamedTuple

import numpy as np

from eit_dolfinx.inverse.journal import Journal, StageState
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import agreed, working

_FIRST_DAMPING = 0.005  # of the mean squared residual, as if that share of it were noise
_LEAST_GAIN_RATIO = 0.1  # of the actual reduction over the predicted one, for a step to be taken
_GOOD_GAIN_RATIO = 0.75  # under which it gets a second-order correction, as in Fletcher's rule
_CORRECTIONS = 4  # of one step, at most
_FASTEST_FALL = 1 / 8  # of the damping after a step, in Nielsen's rule
_LARGE_REDUCTION = 0.5  # of Φ


class Tolerance(NamedTuple):
    """The least reduction of Φ that is worth a step: `absolute` plus `relative` times Φ.

    A reduction of 1 is that of one standard deviation along one direction.
    """

    absolute: float
    relative: float

    def at(self, value: float) -> float:
        return self.absolute + self.relative * value


FINAL = Tolerance(0.1, 1e-3)
EDGES = Tolerance(0.5, 5e-3)  # under total variation, whose edges creep long after they have formed
ROUGH = Tolerance(3.0, 0.05)  # for weights that are going to be replaced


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
) -> Point:
    """Lower Φ from `point` until no step lowers it by the `tolerance`. Collective.

    The stage has then converged, or stalled if a step was refused for giving no body. If the
    iterations run out first it is still running. That outcome is left in `journal.state`.
    """
    problem = objective.problem
    point = journal.begin(problem, point)
    unresolved = problem.unresolved(objective.misfit)
    while journal.running:
        if agreed(problem.comm, objective.value(point) < max(tolerance.absolute, unresolved)):
            journal.finish("converged")  # no step can gain more than there is
            problem.place(point)
            break
        with working(problem.comm, f"Preparing iteration {len(journal.history) + 1}"):
            model, damping = GaussNewton(objective, point), journal.state.damping
        damping = _FIRST_DAMPING * model.mean_square if np.isnan(damping) else damping
        least_gain = max(tolerance.at(model.value), unresolved)
        step, was_blocked = _search(model, *agreed(problem.comm, (damping, least_gain)))
        del model  # its Jacobian is the largest array
        if step:
            point.linearisations.clear()
            point, damping = problem.refreshed(step.point, was_blocked=was_blocked), step.damping
        elif was_blocked and problem.moves_mesh and (fresh := problem.on_new_mesh(point)):
            point = fresh  # the worn mesh may be all that stood in the way
        else:
            journal.finish("stalled" if was_blocked else "converged")
            problem.place(point)
            break
        journal.record(stage, objective, point, StageState(point.x, point.meshed_for, damping))
    return point


def _search(model: GaussNewton, damping: float, least_gain: float) -> tuple[_Step | None, bool]:
    """Raise the damping until a step gains `least_gain`, or none promises that much.

    Also returns whether a step on the way gave no body, or one that the mesh could not follow.
    """
    objective, problem = model.objective, model.objective.problem

    def proposed(damping: float) -> tuple[Array, float, float]:
        step = model.step(damping)
        return step, agreed(problem.comm, model.predicted_reduction(step)), damping

    step, predicted, damping = proposed(damping)
    if predicted < least_gain:  # the damping that was carried over may be all that holds it back
        step, predicted, damping = proposed(0.0)
    # Φ on two meshes can be compared only if a step gains more than their errors could cost.
    worth_a_mesh = agreed(
        problem.comm, max(_LARGE_REDUCTION * model.value, problem.cost_of_cells(objective.misfit))
    )
    was_blocked = False
    while predicted >= least_gain:
        may_remesh = was_blocked and predicted > worth_a_mesh
        trial = _trial(model, step, damping, predicted, may_remesh=may_remesh)
        gain = agreed(problem.comm, model.value - objective.value(trial))
        if trial is not None and gain >= max(least_gain, _LEAST_GAIN_RATIO * predicted):
            damping *= max(_FASTEST_FALL, 1 - (2 * gain / predicted - 1) ** 3)
            return _Step(trial, damping), was_blocked
        was_blocked |= trial is None
        problem.model.remesh(model.point.meshed_for)  # in case the trial made a mesh of its own
        step, predicted, damping = proposed(5 * damping + 1)
    return None, was_blocked


def _trial(
    model: GaussNewton, step: Array, damping: float, predicted: float, *, may_remesh: bool
) -> Point | None:
    """Where `step` leads, with second-order corrections as long as they help much.

    Precise voltages make Φ a narrow, curved valley, which a straight step leaves. A correction
    costs one solve, and a further step all the Jacobians.
    """
    objective, problem = model.objective, model.objective.problem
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
