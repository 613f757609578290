"""Levenberg-Marquardt over all free unknowns at once, damped in the prior's norm."""

import numpy as np

from eit_dolfinx.inverse.journal import Journal, StageState
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import agreed, working

# A reduction of Φ is negligible under the first plus the second times Φ. A reduction of 1 is one
# standard deviation along one direction.
_TOLERANCE = 0.1, 1e-3
_ROUGH_TOLERANCE = 3.0, 0.05  # before the weights are known; it saves a sixth of the iterations
_OVERRATED = 0.2  # the misfit under which those weights are plainly wrong, and not worth a step
# On `_TOLERANCE`, where the quadratic model is not exact. Sharp edges creep by fractions of a cell
# long after they have formed, and a coarse mesh's correction is no better than this.
_INEXACT_FACTOR = 5.0
# Relative. A step that gains less than an error of this size would cost is not worth taking; it is
# a fraction of the default mesh's own.
_MODEL_ERROR = 1.5e-4
# Moving cells sample σ at other points, which makes Φ rough. A promise of under so many times that
# cost may be no more than roughness. It gets one cautious step, with this damping at least.
_UNCERTAIN, _CAUTIOUS = 5.0, 2.0
_FIRST_DAMPING = 0.005  # of the mean squared residual, as if that share of it were noise
_LEAST_GAIN_RATIO = 0.1  # of the actual reduction over the predicted one, for a step to be taken
_GOOD_GAIN_RATIO = 0.75  # under which it gets a second-order correction, as in Fletcher's rule
_CORRECTIONS = 4  # of one step, at most
_FASTEST_FALL = 1 / 8  # of the damping after a step, in Nielsen's rule
_CONTACT_STEP = 2.0  # of log z. A contact's effect levels off, so a linear model reaches no further
_LARGE_REDUCTION = 0.5  # of Φ. A step that predicts so much is worth a new mesh, if it needs one.
_HOPE = 1.5  # times the predicted reduction, that further steps may yet give
_TRIALS = 14  # for one step; the damping has then risen a billion times


def minimise(
    objective: Objective,
    point: Point,
    journal: Journal,
    stage: str,
    *,
    roughly: bool = False,
    goal: float = np.inf,
) -> Point:
    """Lower Φ from `point` until a full Gauss-Newton step predicts next to nothing. Collective.

    The outcome is left in `journal.state`. With `roughly` it stops early, and so it does once
    Φ is not going to fall under a `goal`.
    """
    problem, comm = objective.problem, objective.problem.comm
    point = journal.begin(problem, point)
    sizes = objective.misfit.channels.sizes / objective.misfit.std.real
    model_error = _MODEL_ERROR**2 * float(sizes @ sizes)
    if problem.field_prior and not problem.field_prior.is_gaussian:
        model_error = 0.0  # edges sharpen by small gains in the prior, which it does not touch
    gains: list[float] = []
    while journal.running:
        if roughly and agreed(comm, objective.misfit.mean_square(point.resistance) < _OVERRATED):
            journal.finish("converged")
            break
        with working(comm, f"Preparing iteration {len(journal.history) + 1}"):
            model, damping = GaussNewton(objective, point), journal.state.damping
        negligible = float(np.dot(_ROUGH_TOLERANCE if roughly else _TOLERANCE, [1, model.value]))
        negligible *= 1 if roughly or model.is_exact else _INEXACT_FACTOR
        negligible = max(negligible, model_error)
        promised = model.predicted_reduction(model.step())
        if agreed(comm, abs(promised) < negligible or model.value - _HOPE * promised > goal):
            journal.finish("converged")
            break

        damping = _FIRST_DAMPING * model.mean_square if np.isnan(damping) else damping
        # Sets of targets are compared by their Φ, so those fits go on.
        is_rough = problem.moves_mesh and problem.parameterisation.target_form is None
        is_uncertain = is_rough and agreed(comm, abs(promised) < _UNCERTAIN * model_error)
        is_blocked = False
        damping = max(damping, _CAUTIOUS) if is_uncertain else damping
        for _ in range(1 if is_uncertain else _TRIALS):
            step = model.step(damping)
            contacts = problem.parameterisation.contact_parts
            while agreed(comm, np.abs(step[contacts]).max() > _CONTACT_STEP):
                step = model.step(damping := 2 * damping + 0.5)
            predicted = model.predicted_reduction(step)
            trial = _trial(model, step, damping, predicted)
            actual = model.value - objective.value(trial)
            is_blocked |= trial is None
            if trial is not None and agreed(comm, actual > _LEAST_GAIN_RATIO * predicted > 0):
                break
            damping = 5 * damping + 1
        else:
            is_stalled = agreed(comm, not is_uncertain and (is_blocked or predicted > negligible))
            journal.finish("stalled" if is_stalled else "converged")
            problem.place(point)
            break

        damping *= max(_FASTEST_FALL, 1 - (2 * actual / predicted - 1) ** 3)
        gains.append(actual)
        # At the pace of the last two steps, with those that are left.
        reach = np.mean(gains[-2:]) * (journal.max_iterations - len(journal.history) - 1)
        is_hopeless = len(gains) > 1 and model.value - actual - reach > goal
        del model  # its Jacobian is the largest array
        point.linearisations.clear()
        point = problem.refreshed(trial, was_blocked=is_blocked)
        # Steps that a bound cuts short would otherwise creep along it for ever.
        outcome = "stalled" if is_blocked and actual < negligible / 10 else "running"
        # Barriers and edges bend Φ, so that its model keeps promising too much.
        is_bent = is_uncertain or problem.parameterisation.target_count
        if is_hopeless or (is_bent and actual < negligible):
            outcome = "converged"
        damping, outcome = agreed(comm, (damping, outcome))
        state = StageState(point.x, point.meshed_for, damping, outcome)
        journal.record(stage, objective, point, state)
    return point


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
