"""The MAP functional Φ and its Gauss-Newton model. Optimisers see this, never a mesh."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.support.arrays import Array, real_rows
from eit_dolfinx.support.linear_algebra import cholesky, solve_factored, solve_lower
from eit_dolfinx.support.parallel import agreed, total

_STIFFNESS = 10.0  # the damping of a correction, over the mean square of what it corrects


@dataclass(frozen=True, eq=False)
class Objective:
    """Φ of (5.6), less the constant that no reciprocal body can explain."""

    problem: Problem
    misfit: Misfit

    def value(self, point: Point | None) -> float:
        if point is None:
            return np.inf
        return self.data_term(point.resistance) + self.problem.prior_energy(point.x)

    def data_term(self, resistance: Array) -> float:
        residual = self.misfit.residual(resistance)
        return float(residual @ residual) - self.misfit.unexplained


class GaussNewton:
    """The quadratic model of Φ at a point, in the directions of its `Linearisation`.

    Each rank holds the rows of its own share of the channels. All methods are collective.

    Attributes:
        curvature: The data's Hessian in those directions, in which the prior's is the identity.
    """

    def __init__(self, objective: Objective, point: Point) -> None:
        self.objective, self.point, self.value = objective, point, objective.value(point)
        self.linear = linear = objective.problem.linearise(point)
        self._misfit = misfit = objective.misfit.share(linear.comm)
        self._effects, self.curvature = linear.weighted(objective.misfit)
        self._residual = misfit.residual(point.resistance)
        self._from_offset = misfit.whitened(linear.resistance - linear.prior_mean)
        self._latest_factor: dict[float, Array] = {}

    @property
    def mean_square(self) -> float:
        """Of the residuals that a body could change."""
        misfit = self.objective.misfit
        independent = misfit.freedom - misfit.asymmetry.redundancy
        return max(self.objective.data_term(self.point.resistance), 0) / independent

    def step(self, damping: float = 0.0) -> Array:
        """Minimise the model plus `damping` times the step's squared length in the prior's norm."""
        residual = self._residual - self._from_offset / (1 + damping)
        step = self._against(residual, damping) - self.linear.offset / (1 + damping)
        return self._short_of_barriers(step, damping)

    def _barriers_ahead(self, step: Array) -> Array:
        """The residuals after `step` of the shape's barriers; -inf for those that act already."""
        barriers, of_shape = (
            self.objective.problem.prior.shape.barriers,
            self.linear.parameterisation.shape,
        )
        now = barriers.at(self.point.x[of_shape])
        return np.where(now > 0, -np.inf, now + barriers.slopes @ step[of_shape])

    def _short_of_barriers(self, step: Array, damping: float) -> Array:
        """The minimum of the model together with the barriers that it would run into."""
        linear, ahead = self.linear, self._barriers_ahead(step)
        if not (is_met := agreed(linear.comm, ahead > 0)).any():
            return step
        directions = np.zeros((len(step), linear.parameter_root.shape[1]))
        directions[linear.free] = linear.parameter_root
        slopes = self.objective.problem.prior.shape.barriers.slopes
        slopes = slopes @ directions[linear.parameterisation.shape]
        slopes = np.pad(slopes, ((0, 0), (0, len(self.curvature) - slopes.shape[1])))
        factor = self._factor(damping)
        while True:
            yields = solve_factored(factor, slopes[is_met].T.copy())
            retreat = yields @ solve_factored(cholesky(slopes[is_met] @ yields, 1.0), ahead[is_met])
            is_new = agreed(linear.comm, ~is_met & (ahead > slopes @ retreat))
            if not is_new.any():
                return step - linear.step_along(retreat)
            is_met |= is_new

    def _against(self, residual: Array, damping: float) -> Array:
        return -self.linear.step_along(solve_factored(self._factor(damping), self.pulls(residual)))

    def _factor(self, damping: float) -> Array:
        if damping not in self._latest_factor:
            self._latest_factor = {damping: cholesky(self.curvature, 1 + damping)}
        return self._latest_factor[damping]

    def correction(self, step: Array, resistance: Array, damping: float) -> Array:
        """What to add to a `step` that led to `resistance`, for what the linear model missed.

        It keeps to what the data fixes well; else it would follow a bent valley further out.
        """
        missed = resistance - self.point.resistance - self.linear.change(step)
        missed = self._misfit.whitened(missed)
        square = total(self.linear.comm, np.array(missed @ missed)) / self.objective.misfit.freedom
        return self._against(missed, damping + _STIFFNESS * float(square))

    def amounts(self, errors: Array) -> Array:
        """How far the estimate shifts along each direction, for model errors in noise units."""
        return -solve_factored(self._factor(0.0), self.pulls(errors))

    def pulls(self, errors: Array) -> Array:
        """Jᵀ times errors in noise units, which are given for this rank's channels."""
        return total(self.linear.comm, self._effects.T @ errors)

    def conditioned(self, draws: Array, noise: Array) -> Array:
        """Draws from the posterior, about its mean, by Matheron's rule.

        They are made of (unknowns, k) `draws` from the priors, and (channels, k) of unit `noise`.
        """
        linear, local_rows = self.linear, self.objective.misfit.channels.share(self.linear.comm)
        effects = self._misfit.whitened(linear.change_of_pairs(draws), linear.jacobians.pairs)
        return draws + self._against(effects + real_rows(noise[local_rows]), 0.0)

    def _factor_without(self, directions: Array | None) -> tuple[Array, Array]:
        kept = np.delete(np.arange(len(self.curvature)), [] if directions is None else directions)
        return kept, cholesky(self.curvature[np.ix_(kept, kept)], 1.0)

    def log_volume(self, *, without: Array | None = None) -> float:
        """log det of the Hessian over the prior's. With Φ at a minimum, it is -2 log evidence."""
        return 2 * float(np.log(self._factor_without(without)[1].diagonal()).sum())

    def tested(self, changes: Array, *, without: Array | None = None) -> tuple[Array, Array]:
        """The slope p and the curvature c of Φ along each of (pairs, k) changes of the model.

        If t times a change is added at the minimum, and the unknowns are fitted anew `without`
        those directions, Φ rises by 2 p t + c t².
        """
        comm, (kept, factor) = self.linear.comm, self._factor_without(without)
        changes = self._misfit.whitened(changes, self.linear.jacobians.pairs)
        taken_up = solve_lower(factor, self.pulls(changes)[kept])
        residual = self._misfit.residual(self.point.resistance + self.linear.change(self.step()))
        pulls, squares = total(comm, np.array([residual @ changes, (changes**2).sum(0)]))
        return pulls, np.maximum(squares - (taken_up**2).sum(0), 0)

    def predicted_reduction(self, step: Array) -> float:
        """How far `step` would lower Φ, if the voltages were linear in the unknowns."""
        problem, point = self.objective.problem, self.point
        barriers = np.maximum(self._barriers_ahead(step), 0)
        prior = np.r_[self.linear.prior_residuals_after(step), barriers]
        data = self.objective.data_term(point.resistance + self.linear.change(step))
        return (
            self.value - data - float(prior @ prior) - sum(problem.field_energies(point.x + step))
        )
