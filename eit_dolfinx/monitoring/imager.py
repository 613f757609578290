"""The linear map from a frame's change of voltage to its image, and the refit of a large one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.levenberg_marquardt import ROUGH, minimise
from eit_dolfinx.inverse.linearisation import Linearisation
from eit_dolfinx.inverse.objective import Objective
from eit_dolfinx.inverse.priors.fields import Focus
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.monitoring.display import Display
from eit_dolfinx.support.arrays import Array, joined_rows, real_rows
from eit_dolfinx.support.linear_algebra import cholesky, solve_factored

_COLUMNS_AT_A_TIME = 64
_REFIT_ITERATIONS = 8
_FOCUS = Focus(least=0.5, most=4.0, share=0.5)  # of a refit's prior, on the linear image


@dataclass(frozen=True, eq=False)
class Directions:
    """The changes of the body that the voltages can show, each of unit prior variance.

    Attributes:
        effects: On the channels, (n, directions), in V.
        shown: On a row of the display, (directions, row).
    """

    linear: Linearisation
    effects: Array
    shown: Array

    @classmethod
    def of(cls, linear: Linearisation, channels: Channels, display: Display) -> "Directions":
        effects = channels.operator @ linear.effects
        units = np.eye(effects.shape[1])
        batches = np.array_split(units, -(-len(units) // _COLUMNS_AT_A_TIME), axis=1)
        shown = [display.rows(linear.step_along(batch)) for batch in batches]
        return cls(linear, effects, np.vstack(shown))


@dataclass(frozen=True, eq=False)
class Imager:
    """For the channels that `kept` marks, with the standard deviations `std`.

    `kept`, `std` and all changes run over the `real_rows` of the channels.
    """

    directions: Directions
    channels: Channels
    std: Array
    kept: Array

    @cached_property
    def _misfit(self) -> Misfit:
        parts = self.directions.linear.parameterisation.parts
        return Misfit(
            self.channels.subset(self.kept[::parts]), joined_rows(self.std[self.kept], parts)
        )

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        """From the changes of all channels: to the directions, and to the residuals."""
        used, std, parts = self._misfit.channels, self._misfit.std, len(self._misfit.parts)
        effects = real_rows(used.whiten(self.directions.effects[self.kept[::parts]], std))
        whitening = real_rows(
            used.whiten(joined_rows(np.eye(len(self.kept))[self.kept], parts), std)
        )
        amounts = solve_factored(cholesky(effects.T @ effects, 1.0), effects.T @ whitening)
        residuals = np.zeros((len(self.kept),) * 2)
        residuals[self.kept] = whitening - effects @ amounts
        return amounts, residuals

    @cached_property
    def matrix(self) -> Array:
        """(n, row + n): a row of the display, and then the residuals in noise units."""
        amounts, residuals = self._maps
        return np.hstack([amounts.T @ self.directions.shown, residuals.T]).astype(np.float32)

    def evidence(self, change: Array, groups: Array) -> tuple[float, Array]:
        """-2 log evidence of one frame's change, and what would remain without each group."""
        precision = self._maps[1] / self.std[:, None]
        pull = precision @ change
        total, remains = float(change @ pull), []
        for group in groups & self.kept:
            own = precision[np.ix_(group, group)]
            remains.append(total - pull[group] @ np.linalg.lstsq(own, pull[group], 1e-12)[0])
        return total, np.array(remains)

    def refitted(self, problem: Problem, rest: Point, change: Array) -> tuple[Array, Array] | None:
        """The unknowns' change by Levenberg-Marquardt, and the residuals; None if it fails.

        It starts from the linear answer, so a frame's result depends on no other frame.
        """
        linear, channels = self.directions.linear, self.channels
        step = linear.step_along(self._maps[0] @ change)
        # `change` is the model's voltage times a log ratio, to third order.
        change, parts = (
            joined_rows(change, problem.parameterisation.parts),
            problem.parameterisation.parts,
        )
        squares = np.abs(channels.values) ** 2 + np.abs(0.3 * change) ** 2 + 1e-300
        halfway = 1 - change * channels.values.conj() / squares / 2
        values = channels.values + change / np.where(halfway.real < 0.3, 0.3, halfway)
        misfit = Misfit(
            replace(channels, values=values).subset(self.kept[::parts]), self._misfit.std
        )
        assert problem.field_prior
        focused = problem.field_prior.focused(problem.parameterisation.structure(step), _FOCUS)
        problem = replace(problem, field_prior=focused)
        objective = Objective(problem, misfit)
        start = problem.evaluate(rest.x + step) or problem.evaluate(rest.x)
        if start is None:
            return None
        point = minimise(objective, start, Journal(_REFIT_ITERATIONS), "change", ROUGH)
        return point.x - rest.x, misfit.residual(point.resistance)
