"""The Laplace approximation of the posterior at an estimate."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from eit_dolfinx.body.prior import ShapePosterior
from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.parameterisation import LEVEL
from eit_dolfinx.inverse.priors.fields import FieldPrior
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.support.arrays import Array, joined, real_rows
from eit_dolfinx.support.linear_algebra import LowRank, cholesky, solve_factored, solve_lower
from eit_dolfinx.support.parallel import agreed, total

_LEAST_LEARNT = 1e-7  # of a direction's prior variance
_LEAST_ERROR = 1e-3  # of the largest variance that an error of the model has in any direction
_COLUMNS_AT_A_TIME = 64
_PHASE_MARGIN = 1.15  # on the likeliest width: edges put more where the data sees nothing
_PHASE_WIDTHS = 0.3, 2.5  # times the first width, from salt water to tissue
_LEAST_DIRECTIONS = 10  # that `prior_misfit` is divided by; fewer would make it noisy


class FieldUncertainty(NamedTuple):
    """At the nodes of the background mesh.

    Attributes:
        bands: By the source of the error and for each part of log σ, its covariance with the nodes
            at the lattice's `shifts`.
        seen: The share of the field's prior variance that the data has removed.
    """

    bands: dict[str, Array]
    seen: Array


class Posterior:
    """The Gaussian that stands in for the posterior at a point. Collective.

    Its covariance is Γ - L Lᵀ, where L is what was learnt. The field's rows of L are Γ Jᵀ G, for a
    gain G on the pairs, or on the sketch's combinations of them.

    Attributes:
        covariance: Of the parameters; zero for those that are held.
        learnt_directions: How many unknowns the data fixes, in effect.
    """

    def __init__(self, objective: Objective, point: Point) -> None:
        model = GaussNewton(objective, point)
        self._model, self.linear, self.point = model, model.linear, point
        self._problem = objective.problem
        problem, identity = objective.problem, np.eye(len(model.curvature))
        kept = solve_lower(cholesky(model.curvature, 1.0), identity)
        shares = identity - kept.T @ kept
        self.learnt_directions = float(shares.trace())
        learnt = agreed(problem.comm, LowRank.of(shares, _LEAST_LEARNT).factor)
        of_parameters, of_field = np.split(learnt, [model.linear.parameter_root.shape[1]])
        self._gain = model.linear.field.root.preimage(of_field) if model.linear.field else of_field
        root = model.linear.parameter_root
        self._prior = np.zeros((problem.parameterisation.parameter_count,) * 2)
        self._prior[np.ix_(problem.free, problem.free)] = root @ root.T
        self._learnt = np.zeros((len(self._prior), of_parameters.shape[1]))
        self._learnt[problem.free] = root @ of_parameters
        self.covariance: Array = self._prior - self._learnt @ self._learnt.T

    @property
    def of_shape(self) -> ShapePosterior:
        """The marginal of the shape's parameters. Collective."""
        of_shape = self._problem.parameterisation.shape
        return ShapePosterior(
            self.point.x[of_shape],
            self._problem.prior.centre[of_shape],
            self._model.step()[of_shape],
            self.covariance[of_shape, of_shape],
        )

    @property
    def prior_misfit(self) -> float:
        """The estimate's prior energy over what a draw from the priors would give."""
        energy = self._problem.prior_energy(self.point.x)
        return agreed(self._problem.comm, energy / max(self.learnt_directions, _LEAST_DIRECTIONS))

    @property
    def phase_width(self) -> float:
        """A step towards the likeliest width of the phase's prior, by MacKay's rule.

        Salt water shows a fraction of a degree and tissue thirty, so no one width serves.
        """
        assert self.linear.field
        problem, projected = self._problem, self.linear.field.projected
        assert projected.phase_gram is not None
        learnt = np.sum(self._gain * (projected.phase_gram() @ self._gain))
        misfit = problem.field_energies(self.point.x)[1] / max(learnt, 1)
        return float(np.clip(_PHASE_MARGIN * problem.phase_width * np.sqrt(misfit), *_PHASE_WIDTHS))

    @property
    def log_evidence(self) -> float:
        """Of the data under the linearised model, for Gaussian priors. Collective."""
        model, linear, misfit = self._model, self.linear, self._model.objective.misfit
        # Constraints that pull against the Gaussians leave this much even at the prior's mode.
        at_mode = linear.prior_residuals_after(-linear.offset)
        least = model.value - model.predicted_reduction(model.step()) - at_mode @ at_mode
        cost = least + misfit.unexplained + misfit.log_normaliser + model.log_volume()
        return agreed(linear.comm, float(-cost / 2))

    @cached_property
    def _field_prior(self) -> FieldPrior | None:
        """The Gaussian one, or the one that stands in for a penalty."""
        prior, field = (
            self._problem.field_prior,
            self._problem.parameterisation.fields(self.point.x),
        )
        return prior and prior.gaussian_at(field[0])

    def deviations(self, count: int, random: np.random.Generator) -> Array:
        """(unknowns, count) draws less the mean. Collective; `random` is alike on all ranks."""
        problem, root = self._problem, self.linear.parameter_root
        draws = np.zeros((len(self.point.x), count))
        draws[problem.free] = root @ random.normal(size=(root.shape[1], count))
        if prior := self._field_prior:
            problem.parameterisation.fields(draws)[:] = [
                width * prior.fields_at(random.normal(size=(prior.rank, count)))
                for width in problem.field_widths
            ]
        channels = len(self._model.objective.misfit.channels)
        noise = joined(random.normal(size=(problem.parameterisation.parts, channels, count)))
        return self._model.conditioned(draws, noise)

    def _shifts(self, amounts: Array) -> Array:
        """Few (unknowns, k) columns with about the covariance of these amounts of directions."""
        squares, axes = np.linalg.eigh(amounts.T @ amounts)
        kept = axes[:, squares > _LEAST_ERROR * squares.max(initial=0)]
        if not (kept := agreed(self.linear.comm, kept)).size:
            return np.zeros((len(self.point.x), 0))
        return self.linear.step_along(amounts @ kept)

    def response(self, effects: Array, pairs: DrivenPairs | None = None) -> Array:
        """The errors of all unknowns, for (pairs, k) errors of the model. Collective."""
        misfit = self._model.objective.misfit.share(self.linear.comm)
        return self._shifts(self._model.amounts(misfit.whitened(effects, pairs)))

    def noise_errors(self, variance: float) -> Array:
        """For so many times the noise's variance, in what a body could explain. Collective."""
        curvature = self._model.curvature
        root = agreed(self.linear.comm, LowRank.of(curvature.copy(), _LEAST_LEARNT).factor)
        return self._shifts(variance**0.5 * solve_factored(cholesky(curvature, 1.0), root))

    def gain_errors(self) -> Array:
        """For a gain on each drive and each measurement, as large as the residuals show them.

        Their variance is that at which the residuals would pull on them as hard as they do, beyond
        the pull of white noise. Collective.
        """
        model, comm = self._model, self.linear.comm
        misfit = model.objective.misfit.share(comm)
        channels, (drives, readings) = misfit.channels, misfit.channels.data.voltages.shape
        owners = np.c_[np.eye(drives)[channels.drives], np.eye(readings)[channels.readings]]
        modelled = channels.operator @ self.point.resistance
        effects = real_rows(misfit.whiten(modelled[:, None] * owners))
        amounts = model.amounts(effects)
        residual = misfit.residual(self.point.resistance + self.linear.change(model.step()))
        left = total(comm, effects.T @ effects) + model.pulls(effects).T @ amounts
        pulls = total(comm, residual @ effects)
        variance = (pulls @ pulls - left.trace()) / max(np.sum(left**2), 1e-300)
        return self._shifts(max(variance, 0) ** 0.5 * amounts)

    def of_field(self) -> FieldUncertainty:
        """Collective."""
        problem, x = self._problem, self.point.x
        projected = self.linear.field.projected if self.linear.field else None
        parameterisation, units = problem.parameterisation, problem.parameterisation.units
        background = parameterisation.background
        levels = parameterisation.level_shifts(np.eye(len(self._prior)))
        covariance = self.covariance if projected is None else self._prior
        of_levels = (levels @ covariance * levels).sum(2).repeat(background.lattice.size, axis=1)
        bands = of_levels[:, None].repeat(len(background.shifts), axis=1)
        seen = np.full(background.size, float(projected is None))
        if projected and self._field_prior:
            prior = self._field_prior.bands()
            bands += np.multiply.outer((units * problem.field_widths) ** 2, prior)
            for first in range(0, self._gain.shape[1], _COLUMNS_AT_A_TIME):
                batch = slice(first, first + _COLUMNS_AT_A_TIME)
                explained = projected.times(self._gain[:, batch])
                seen += np.vecdot(*[explained[: background.size]] * 2)
                explained = explained.reshape(*levels.shape[:2], background.lattice.size, -1)
                explained *= units[:, None, None, None]
                explained += (levels @ self._learnt[:, batch])[:, :, None]
                bands -= [
                    background.bands_of(part.reshape(background.size, -1)) for part in explained
                ]
            seen /= np.maximum(prior[0], 1e-300)
        if not parameterisation.logarithmic:
            bands *= background.bands_of(
                np.exp(x[LEVEL]) / parameterisation.conductivity(x).nodal[:, None]
            )
        return FieldUncertainty({"laplace": bands}, seen)
