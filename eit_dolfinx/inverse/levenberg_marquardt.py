"""Levenberg-Marquardt over all free unknowns at once, with steps bent along the valley."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.inverse.journal import Journal, StageState
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.runtime.parallel import working

_TRIALS, _CORRECTIONS = 14, 3
# Shares of the promised gain: a step is taken above the first, and is good above the second.
_ACCEPTED, _GOOD = 0.1, 0.6
# Of log z. The effect of a contact levels off, so a linear model of it reaches only this far.
_CONTACT_STEP = 2.0
# Factors on the negligible gain. The sharp prior's edges creep by fractions of a cell long after
# the image has formed.
_SHARP = 10.0
# On a rough mesh, by the number of the iteration. With short electrodes, gains of a tenth still
# move the outline; but if they go on and on, they only fit the mesh's quadrature.
_ROUGH_MESH = (22, 32), (0.5, 4.0)
_SHORTENINGS = 1.0, 0.75, 0.55, 0.4, 0.28, 0.2
_UNDAMPED, _STRETCHES, _MOMENTA = 0.1, (1.0, 1.5, 2.2), (0.0, 0.35, 0.7)


@dataclass(frozen=True, eq=False)
class _Trial:
    """A step, where it leads (None if nowhere), and by how much it lowers Φ."""

    step: Array
    point: Point | None
    gain: float


def _negligible_gain(model: GaussNewton, iteration: int, rough: bool) -> float:
    """A change of Φ by 1 is one standard deviation along one direction."""
    if rough:
        return 3 + 0.05 * model.value
    usual = 0.1 + 1e-3 * model.value
    if not model.has_exact_prior:
        return _SHARP * usual
    if model.objective.problem.mesh_error:
        return float(np.interp(iteration, *_ROUGH_MESH)) * usual
    return usual


def minimise(
    objective: Objective, point: Point, journal: Journal, stage: str, *, rough: bool = False
) -> Point:
    """Collective. The outcome is left in `journal.state`.

    Args:
        rough: Stop early, since the weights are going to change.
    """
    problem = objective.problem
    point = journal.begin(problem, point)
    while journal.running:
        with working(problem.model.comm, f"Preparing iteration {len(journal.history) + 1}"):
            model, state = GaussNewton(objective, point), journal.state
        negligible = _negligible_gain(model, len(journal.history), rough)
        if abs(model.promise(model.step())) < negligible:
            journal.finish("converged")
            break
        damping = _first_damping(model) if np.isnan(state.damping) else state.damping

        blocked = False
        for _ in range(_TRIALS):
            step = _proposal(model, damping, state.last_step)
            while np.abs(step[problem.layout.contact_parts]).max() > _CONTACT_STEP:
                step = _proposal(model, damping := 2 * damping + 0.5, state.last_step)
            promised = model.promise(step)
            trial = _followed(model, _try(model, step), damping, promised)
            blocked |= trial.point is None
            if trial.point is not None and trial.gain > _ACCEPTED * promised > 0:
                break
            damping = 5 * damping + 1
        else:
            journal.finish("stalled" if blocked or promised > negligible else "converged")
            break

        if trial.gain > 0.8 * promised:
            damping /= 8
        elif trial.gain < 0.3 * promised:
            damping = 2 * damping + 0.5
        small_gains = state.small_gains + 1 if trial.gain < negligible else 0
        outcome = "running" if small_gains < 3 else "stalled" if blocked else "converged"
        del model
        # A new mesh shifts the voltages, so it is of use only if further steps follow.
        point = problem.refreshed(trial.point) if outcome == "running" else trial.point
        state = StageState(
            point.x, problem.model.meshed_parameters, damping, small_gains, outcome, trial.step
        )
        journal.record(stage, objective, point, state)
    return point


def _first_damping(model: GaussNewton) -> float:
    """As if the noise were a fraction of the present residual; less from an earlier image."""
    has_image = model.objective.problem.layout.field(model.point.x).any()
    return (0.005 if has_image else 0.05) * model.mean_square


def _proposal(model: GaussNewton, damping: float, last_step: Array | None) -> Array:
    """The sharp prior's Gaussian stand-in lies above it, so that its steps fall short."""
    step = model.step(damping)
    if damping >= _UNDAMPED or model.has_exact_prior:
        return step
    before = np.zeros_like(step) if last_step is None else last_step
    change, earlier = model.linear.change(step), model.linear.change(before)
    stretch, momentum = max(
        product(_STRETCHES, _MOMENTA),
        key=lambda k: model.promise(k[0] * step + k[1] * before, k[0] * change + k[1] * earlier),
    )
    return stretch * step + momentum * before


def _try(model: GaussNewton, step: Array) -> _Trial:
    problem = model.objective.problem
    point = problem.evaluate(problem.advance(model.point, step))
    return _Trial(step, point, model.value - model.objective.value(point))


def _followed(model: GaussNewton, trial: _Trial, damping: float, promised: float) -> _Trial:
    """Bend a step that falls short of its promise, without a new Jacobian.

    Precise data makes Φ a narrow, curved valley, which a straight step leaves. What the linear
    model missed is about quadratic in the step, which tells both the way back and how far to go.
    """
    best, allowed_for = trial, np.zeros_like(model.point.resistance)
    for attempt in range(_CORRECTIONS):
        if trial.point is None or best.gain > _GOOD * promised:
            break
        step, change = trial.step, model.linear.change(trial.step)
        missed = trial.point.resistance - model.point.resistance - change
        back = model.correction(missed - allowed_for, damping)
        curved = missed + model.linear.change(back)
        hope, t = max(
            (model.promise(t * step + t**2 * back, t * change + t**2 * curved), t)
            for t in (_SHORTENINGS if attempt == 0 else (1.0,))
        )
        is_wild = (
            np.abs(t**2 * back[model.objective.problem.layout.contact_parts]).max() > _CONTACT_STEP
        )
        if is_wild or hope < max(best.gain, 0) + _ACCEPTED * promised:
            break
        trial, before, allowed_for = _try(model, t * step + t**2 * back), trial, t**2 * missed
        if not trial.gain > before.gain:
            break
        best = trial
    return best
