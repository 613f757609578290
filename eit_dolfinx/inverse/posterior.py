"""The Laplace approximation of the posterior at an estimate."""

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.geometry.outline import unit_vectors
from eit_dolfinx.inverse.objective import GaussNewton, Objective, Point
from eit_dolfinx.inverse.priors.fields import SmoothPrior
from eit_dolfinx.inverse.unknowns import LEVEL


def _gain(model: GaussNewton) -> tuple[Array, Array, Array]:
    """G in Γ_post = Γ - (Γ Jᵀ G)(Γ Jᵀ G)ᵀ; then Γ and Γ Jᵀ G for the parameters."""
    linear, problem = model.linear, model.linear.problem
    gain = model.operator.T / np.sqrt(1 + model.gains)
    prior = np.zeros((problem.layout.parameter_count,) * 2)
    prior[np.ix_(problem.free, problem.free)] = linear.covariance
    return gain, prior, prior[:, problem.free] @ linear.by_parameters.T @ gain


def parameter_covariance(objective: Objective, point: Point) -> Array:
    """Zero for parameters that are held. Collective."""
    _, prior, learnt = _gain(GaussNewton(objective, point))
    return prior - learnt @ learnt.T


def prior_strain(objective: Objective, point: Point) -> float:
    """The estimate's prior energy over what a draw from the priors would give. Collective."""
    gains = GaussNewton(objective, point).gains
    energy = objective.problem.prior_energy(point.x, point.geometry)
    return energy / max(float(np.sum(gains / (1 + gains))), 10)


def laplace_posterior(objective: Objective, point: Point) -> tuple[Array, Array]:
    """The parameters' covariance, and the standard deviation of log σ at the background's nodes.

    The field's prior must be Gaussian. Collective.
    """
    problem, model = objective.problem, GaussNewton(objective, point)
    layout, linear = problem.layout, model.linear
    gain, prior, learnt = _gain(model)
    covariance = prior - learnt @ learnt.T

    variances = np.full(layout.background.size, covariance[LEVEL, LEVEL])
    if linear.spread_field is not None:
        assert isinstance(problem.field_prior, SmoothPrior)
        explained = linear.spread_field @ gain
        explained += learnt[LEVEL]
        shares = problem.model.comm.allgather(np.einsum("ij,ij->i", explained, explained))
        variances = problem.field_prior.std**2 + prior[LEVEL, LEVEL] - np.concatenate(shares)
    std = np.sqrt(np.maximum(variances, 0))
    if not layout.logarithmic:
        std *= np.exp(point.x[LEVEL]) / layout.conductivity(point.x).nodal
    return covariance, std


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
