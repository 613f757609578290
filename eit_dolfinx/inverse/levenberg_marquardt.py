"""Levenberg-Marquardt over all free unknowns at once."""

import numpy as np

from eit_dolfinx.inverse.journal import Journal, StageState
from eit_dolfinx.inverse.objective import GaussNewton, Objective, Point

_TRIALS = 14
_UNDAMPED, _STRETCHES = 0.1, (1.0, 1.5, 2.2)


def negligible_gain(value: float) -> float:
    """A change of Φ by 1 is one standard deviation along one direction."""
    return 0.1 + 1e-3 * value


def minimise(objective: Objective, point: Point, journal: Journal, stage: str) -> Point:
    """Collective. The outcome is left in `journal.state`."""
    problem = objective.problem
    point = journal.begin(problem, point)
    while journal.running:
        value, model = objective.value(point), GaussNewton(objective, point)
        negligible = negligible_gain(value)
        if value - model.predicted_value(model.step()) < negligible:
            journal.finish("converged")
            break
        damping = journal.state.damping
        if np.isnan(damping):
            # As if the noise were a fraction of the present residual.
            damping = 0.05 * float(np.mean(model.residual**2))

        blocked = False
        for _ in range(_TRIALS):
            step = model.step(damping)
            if damping < _UNDAMPED:
                # The sharp prior's Gaussian stand-in lies above it, so its steps fall short.
                step = min((length * step for length in _STRETCHES), key=model.predicted_value)
            promised = value - model.predicted_value(step)
            trial = problem.evaluate(problem.advance(point, step))
            gain = value - objective.value(trial)
            blocked |= trial is None
            if trial is not None and gain > 0.1 * promised > 0:
                break
            damping = 5 * damping + 1
        else:
            journal.finish("stalled" if blocked or promised > negligible else "converged")
            break

        if gain > 0.6 * promised:
            damping /= 8
        elif gain < 0.3 * promised:
            damping = 2 * damping + 0.5
        small_gains = journal.state.small_gains + 1 if gain < negligible else 0
        outcome = "running" if small_gains < 3 else "stalled" if blocked else "converged"
        del model
        point = problem.refreshed(trial)
        state = StageState(point.x, problem.meshed_for, damping, small_gains, outcome)
        journal.record(stage, objective, point, state)
    return point
