"""The record of a run's stages, from which an interrupted run continues."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from eit_dolfinx.inverse.layout import Layout, adopted
from eit_dolfinx.inverse.objective import Objective
from eit_dolfinx.inverse.parameterisation import Parameterisation
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import hertz


@dataclass(frozen=True)
class Iteration:
    """One accepted step of the optimiser.

    Attributes:
        number: From 1, over all stages.
        stage: Such as "reference", "smooth", "sharp" or "targets".
        misfit: The mean squared residual, in noise units.
        objective: The value of Φ.
        remeshed: Whether a new mesh was made after it.
        frequency: In Hz, if several are imaged.
    """

    number: int
    stage: str
    misfit: float
    objective: float
    remeshed: bool
    frequency: float | None = None

    def __str__(self) -> str:
        line = f"{self.number:3d}  {self.stage:<12}  misfit {self.misfit:<9.4g}"
        line += f"  objective {self.objective:.5g}"
        line += f"  at {hertz(self.frequency)}" if self.frequency else ""
        return line + ("  (new mesh)" if self.remeshed else "")


@dataclass(frozen=True, eq=False)
class StageState:
    """All that an optimiser needs to go on.

    Attributes:
        meshed_for: The shape parameters that the mesh was made for.
        outcome: "running", "converged" or "stalled".
        mesh_offset: That of the problem's `mesh_error`.
    """

    x: Array
    meshed_for: Array
    damping: float = np.nan
    outcome: str = "running"
    mesh_offset: Array | None = None


@dataclass
class Journal:
    """Runs are deterministic, so a resumed one passes through the same stages in the same order.

    Finished stages return their stored state at once, and the last one continues.
    """

    max_iterations: int
    states: list[StageState] = field(default_factory=list)
    history: list[Iteration] = field(default_factory=list)
    outlines: list[Array] = field(default_factory=list)
    store: Callable[[], None] | None = None
    progress: Callable[[Iteration], None] | None = None
    frequency: float | None = None
    layout: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))  # of the states' x
    _stage: int = -1

    @property
    def exhausted(self) -> bool:
        return len(self.history) >= self.max_iterations

    @property
    def state(self) -> StageState:
        return self.states[self._stage]

    def begin(self, problem: Problem, point: Point) -> Point:
        """Open the next stage at `point`, or where an earlier run left it."""
        self._stage += 1
        layout = Layout.of(problem.parameterisation).stored
        if self.states and not (self._stage and np.array_equal(self.layout, layout)):
            self._adopt_states(problem.parameterisation)
        self.layout = layout
        if self._stage < len(self.states) and len(self.state.x) != len(point.x):
            del self.states[self._stage :]  # rounding has tipped the choice of targets
        if self._stage < len(self.states):
            if problem.mesh_error and self.state.mesh_offset is not None:
                problem.mesh_error.offset = self.state.mesh_offset
            return problem.restore(self.state.x, self.state.meshed_for)
        self.states.append(StageState(point.x, problem.model.meshed_for))
        return point

    def _adopt_states(self, parameterisation: Parameterisation) -> None:
        """An earlier release may have fitted a body whole that is now halved, or without a wall."""
        first = self.states[0]
        if Layout.loaded(self.layout, parameterisation.start, len(first.x)) != Layout.of(
            parameterisation
        ):
            x = adopted(parameterisation, first.x, self.layout)
            self.states = [] if x is None else [StageState(x, first.meshed_for)]

    @property
    def running(self) -> bool:
        return self.state.outcome == "running" and not self.exhausted

    @property
    def converged(self) -> bool:
        return self.state.outcome == "converged"

    def finish(self, outcome: str) -> None:
        self.states[self._stage] = replace(self.state, outcome=outcome)

    def record(self, stage: str, objective: Objective, point: Point, state: StageState) -> None:
        remeshed = not np.array_equal(state.meshed_for, self.state.meshed_for)
        misfit, value = objective.misfit.mean_square(point.resistance), objective.value(point)
        mesh_error = objective.problem.mesh_error
        self.states[self._stage] = replace(
            state, mesh_offset=mesh_error.offset if mesh_error else None
        )
        number = len(self.history) + 1
        self.history.append(Iteration(number, stage, misfit, value, remeshed, self.frequency))
        self.outlines.append(point.x[objective.problem.parameterisation.shape])
        if self.store:
            self.store()
        if self.progress:
            self.progress(self.history[-1])
