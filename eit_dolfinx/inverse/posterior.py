"""The Laplace approximation of the posterior at an estimate."""

import numpy as np

from eit_dolfinx.arrays import Array, joined
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.geometry.outline import unit_vectors
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.priors.smooth import SmoothPrior
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.inverse.unknowns import LEVEL
from eit_dolfinx.linear_algebra import LowRank, cholesky, solve_lower

_LEAST_LEARNT = 1e-7  # of a direction's prior variance
_COLUMNS_AT_A_TIME = 64
# Organs have edges, and so more in what the data does not see than the likeliest width allows.
_PHASE_MARGIN, _PHASE_WIDTHS = 1.15, (0.3, 2.5)


class Posterior:
    """The Gaussian that stands in for the posterior at a point. Collective.

    Its covariance is Γ - L Lᵀ, where L is what was learnt. The field's rows of L are Γ Jᵀ G, for a
    gain G on the pairs.

    Attributes:
        covariance: Of the parameters; zero for those that are held.
        learnt_directions: How many unknowns the data fixes, in effect.
    """

    def __init__(self, objective: Objective, point: Point) -> None:
        model = GaussNewton(objective, point)
        self._model, self.linear, self.point = model, model.linear, point
        self.layout = objective.problem.layout
        problem, identity = objective.problem, np.eye(len(model.curvature))
        kept = solve_lower(cholesky(model.curvature, 1.0), identity)
        shares = identity - kept.T @ kept
        self.learnt_directions = float(shares.trace())
        of_parameters, of_field = np.split(
            LowRank.of(shares, _LEAST_LEARNT).factor, [len(problem.free)]
        )
        self._gain = model.linear.field_root.preimage(of_field)
        self._prior = np.zeros((problem.layout.parameter_count,) * 2)
        self._prior[np.ix_(problem.free, problem.free)] = model.linear.covariance
        self._learnt = np.zeros((len(self._prior), of_parameters.shape[1]))
        self._learnt[problem.free] = model.linear.parameter_root @ of_parameters
        self.covariance: Array = self._prior - self._learnt @ self._learnt.T

    @property
    def step(self) -> Array:
        """From the point to the mean. Collective."""
        return self._model.step()

    @property
    def strain(self) -> float:
        """The estimate's prior energy over what a draw from the priors would give."""
        energy = self.linear.problem.prior_energy(self.point.x, self.point.geometry)
        return energy / max(self.learnt_directions, 10)

    @property
    def phase_width(self) -> float:
        """A step towards the likeliest width of the phase's prior, by MacKay's rule.

        Salt water shows a fraction of a degree and tissue thirty, so no one width serves.
        """
        problem, spread = self.linear.problem, self.linear.spread
        assert spread is not None and spread.phase_gram is not None
        learnt = np.sum(self._gain * (spread.phase_gram @ self._gain))
        strain = problem.field_energies(self.point.x)[1] / max(learnt, 1)
        return float(np.clip(_PHASE_MARGIN * problem.phase_width * np.sqrt(strain), *_PHASE_WIDTHS))

    def log_std(self) -> Array:
        """Of log σ at the background's nodes; if that is complex, of each part. Collective.

        The field's prior must be Gaussian.
        """
        problem, spread, x = self.linear.problem, self.linear.spread, self.point.x
        layout, levels = problem.layout, problem.layout.levels
        units = np.array([1, layout.phase_unit or 0])[: layout.parts, None]
        variances = np.tile(self.covariance[levels, levels][:, None], layout.background.size)
        if spread is not None:
            assert isinstance(problem.field_prior, SmoothPrior)
            widths = problem.field_prior.std * np.array([[1], [problem.phase_width]])
            variances[:] = (units * widths[: layout.parts]) ** 2 + self._prior[levels, levels, None]
            for first in range(0, self._gain.shape[1], _COLUMNS_AT_A_TIME):
                batch = slice(first, first + _COLUMNS_AT_A_TIME)
                explained = spread.times(self._gain[:, batch]).reshape(*variances.shape, -1)
                explained *= units[:, None]
                explained += self._learnt[levels, None, batch]
                variances -= np.einsum("pij,pij->pi", explained, explained)
        std = joined(np.sqrt(np.maximum(variances, 0)))
        return std if layout.logarithmic else std * np.exp(x[LEVEL]) / layout.conductivity(x).nodal


def geometry_stds(geometry: Geometry, covariance: Array, angles: Array) -> tuple[Array, Array]:
    """Standard deviations in m: of the outline along its normal at `angles`, and of each centre.

    Each perturbation is first moved rigidly to fit the electrodes, since voltages cannot tell
    where a body stands or how it is turned.
    """

    def motion(phi: Array, heights: Array, turning: Array) -> tuple[Array, Array, Array]:
        moves, tangents = geometry.wall_motion(phi, heights, turning)
        radii = geometry.wall_radius(phi, heights)[:, None]
        rigid = np.tile(np.eye(2, 3), (len(phi), 1, 1))
        rigid[:, :, 2] = radii * unit_vectors(phi + np.pi / 2) / geometry.size
        return moves, rigid, tangents / np.linalg.norm(tangents, axis=1, keepdims=True)

    centres = geometry.centre_angles
    moves, rigid, _ = motion(centres, geometry.electrode_heights, geometry.angle_gradient(centres))
    best_fit = np.linalg.lstsq(rigid.reshape(-1, 3), moves.reshape(-1, len(covariance)))[0]
    moves -= rigid @ best_fit
    electrode_variances = (moves @ covariance * moves).sum((1, 2))

    middle = np.full(len(angles), geometry.height / 2)
    moves, rigid, tangents = motion(angles, middle, np.zeros((len(angles), len(covariance))))
    moves -= rigid @ best_fit
    normal = tangents[:, 1:] * moves[:, 0] - tangents[:, :1] * moves[:, 1]
    outline_variances = (normal @ covariance * normal).sum(1)
    return np.sqrt(np.maximum(outline_variances, 0)), np.sqrt(np.maximum(electrode_variances, 0))
