"""All Jacobians of a real, isotropic model as batched matrix products.

This evaluates the sensitivities of `forms` with the same quadrature, for every pair of
solutions at once. Pairs run over the upper triangle of the resistance matrix, row by row.
"""

from itertools import combinations

import numpy as np
from scipy import sparse

from eit_dolfinx.arrays import Array
from eit_dolfinx.forward.solver import Solution
from eit_dolfinx.meshing.electrode_mesh import ElectrodeMesh, cofactors

# Products of pairs in one batch: few enough to stay in the processor's cache.
_BATCH_VALUES = 400_000


def pair_products(fields: Array) -> Array:
    """fields[i] * fields[j] for i <= j, along the first axis."""
    count = len(fields)
    products = np.empty((count * (count + 1) // 2, *fields.shape[1:]), fields.dtype)
    row = 0
    for first in range(count):
        np.multiply(fields[first], fields[first:], out=products[row : row + count - first])
        row += count - first
    return products


def interior_terms(
    mesh: ElectrodeMesh,
    solution: Solution,
    sigma_derivative: sparse.csr_array | None,
    velocities: Array | None,
) -> tuple[Array, Array, Array]:
    """This rank's integrals over cells.

    Args:
        sigma_derivative: Of σ at the quadrature points by its unknowns; None to skip them.
        velocities: (nodes, 2, parameters); None to skip the shape.

    Returns:
        The conductivity unknowns that these cells touch, the Jacobian by them as
        (unknowns, pairs), and the Jacobian by the shape as (pairs, parameters).
    """
    rule, d, fields = mesh.cell_rule, mesh.dimension, mesh.count - 1
    pairs, per_cell = fields * (fields + 1) // 2, len(rule.weights)
    minors, determinants = cofactors(rule.differentiate(mesh.points[mesh.cells]))
    to_physical = minors.swapaxes(-1, -2) / determinants[..., None, None]
    weights = np.abs(determinants) * rule.weights

    touched = np.zeros(0, dtype=int)
    if sigma_derivative is not None:
        touched, columns = np.unique(sigma_derivative.indices, return_inverse=True)
        columns = columns.reshape(-1, d + 1)
        shares = -sigma_derivative.data.reshape(-1, d + 1) * weights.reshape(-1, 1)
    by_sigma = np.zeros((len(touched), pairs))
    by_shape = np.zeros((pairs, 0 if velocities is None else velocities.shape[-1]))
    # A symmetric matrix is a sum of rank-one terms along the axes and the diagonals between them.
    directions = np.eye(d)
    if velocities is not None:
        diagonals = [directions[a] + directions[b] for a, b in combinations(range(d), 2)]
        directions = np.vstack([directions, diagonals])
        sigma = solution.sigma.reshape(weights.shape) * weights
        slopes = solution.conductivity.gradients(mesh.quadrature_points())
        slopes = slopes.reshape(*weights.shape, d) * weights[..., None]

    batch = max(_BATCH_VALUES // (pairs * per_cell * len(directions)), 64)
    for start in range(0, len(mesh.cells), batch):
        part = slice(start, start + batch)
        cells = mesh.cells[part]
        basis = to_physical[part] @ rule.slopes  # (cells, points, d, nodes)
        gradients = basis.reshape(len(cells), per_cell * d, -1) @ solution.potentials[cells]
        gradients = gradients.reshape(-1, d, fields).transpose(2, 1, 0).copy()
        products = pair_products(directions @ gradients)  # (pairs, directions, points)
        if sigma_derivative is not None:
            points = slice(start * per_cell, (start + batch) * per_cell)
            nodes, rows = np.unique(columns[points].ravel(), return_inverse=True)
            starts = np.arange(0, len(rows) + 1, d + 1)
            scatter = sparse.csc_array((shares[points].ravel(), rows, starts))
            by_sigma[nodes] += scatter @ products[:, :d].sum(1).T
        if velocities is not None:
            factors = _shape_factors(
                rule.values, basis, velocities[cells], sigma[part], slopes[part]
            )
            by_shape += products.reshape(pairs, -1) @ factors.reshape(-1, factors.shape[-1])
    return touched, by_sigma, by_shape


def _shape_factors(values: Array, basis: Array, h: Array, sigma: Array, slopes: Array) -> Array:
    """σ (J_h + J_hᵀ) - (h·∇σ + σ ∇·h) I as weights of the rank-one terms."""
    cells, points, d, nodes = basis.shape
    weighted = basis * sigma[..., None, None]
    # The weights are linear in h: (directions, cells, points, nodes, component of h).
    transport = values[..., None] * slopes[:, :, None, :2] + weighted[:, :, :2].swapaxes(2, 3)
    stencil = np.zeros((d * (d + 1) // 2, *transport.shape))
    stencil[:d] = -transport
    for a in range(2):
        stencil[a, ..., a] += 2 * weighted[:, :, a]
    for diagonal, (a, b) in enumerate(combinations(range(d), 2), start=d):
        stencil[diagonal, ..., a] = weighted[:, :, b]
        if b < 2:
            stencil[diagonal, ..., b] = weighted[:, :, a]
        stencil[[a, b]] -= stencil[diagonal]
    return stencil.reshape(-1, cells, points, 2 * nodes) @ h.reshape(cells, 2 * nodes, -1)


def electrode_terms(
    mesh: ElectrodeMesh, solution: Solution, velocities: Array | None
) -> tuple[Array, Array]:
    """This rank's integrals over electrodes: Jacobians by log z and the shape, pairs first."""
    rule, fields = mesh.facet_rule, mesh.count - 1
    pairs = fields * (fields + 1) // 2
    by_contacts = np.zeros((pairs, mesh.count), solution.drops.dtype)
    parameters = 0 if velocities is None else velocities.shape[-1]
    by_shape = np.zeros((pairs, parameters), solution.drops.dtype)
    coordinates = mesh.points
    for electrode in np.unique(mesh.facet_electrodes):
        facets = mesh.facet_nodes[mesh.facet_electrodes == electrode]
        tangents = rule.differentiate(coordinates[facets])
        metric = tangents @ tangents.swapaxes(-1, -2)
        weights = (np.sqrt(np.linalg.det(metric)) * rule.weights).ravel()
        weights = weights / solution.contacts[electrode]
        drops = (rule.values @ solution.drops[facets]).reshape(-1, fields)
        products = pair_products(drops.T.copy())
        by_contacts[:, electrode] = products @ weights
        if velocities is not None:
            duals = np.linalg.solve(metric, tangents)[..., :2]
            stencil = (rule.slopes.swapaxes(1, 2) @ duals).reshape(*metric.shape[:2], -1)
            stretching = stencil @ velocities[facets].reshape(len(facets), -1, parameters)
            by_shape -= products @ (weights[:, None] * stretching.reshape(-1, parameters))
    return by_contacts, by_shape
