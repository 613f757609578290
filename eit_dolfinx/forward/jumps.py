"""Finding where a function of x changes faster than its slope at the quadrature points tells.

The volume form of the shape derivative holds σ in place by that slope. It misses a jump, which then
moves with the mesh. A Taylor test on that mesh cannot see it either.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import shared_errors

_OVERSHOOT = 0.02  # past a vertex, for a jump that follows the facets; short of it on the boundary
_STEP = 1e-4  # of a path, for the slopes at its ends
_LEAST_JUMP = 0.02  # of σ
_UNEXPLAINED = 0.7  # of the change along a path


def cells_with_jumps(mesh: ElectrodeMesh, near: Callable[[Sites, Array], Array]) -> Array:
    """Which of this rank's cells have a jump in them, or at their border. Collective.

    Paths lead from a site of each cell to its vertices. Along a smooth or a kinked function the
    change lies about between those that the slopes at the two ends predict.

    Args:
        near: σ at offsets from the first site of each cell.
    """
    each, is_outer = len(mesh.cell_rule.weights), mesh.boundary_nodes()
    firsts, points = Sites(mesh.sites.points[::each], mesh.cell_tissues), mesh.points
    has_jump = np.zeros(len(mesh.cells), dtype=bool)
    # A function need not have a value where a path leaves a hollow boundary.
    with shared_errors(mesh.comm), suppress(InputError):
        start = near(firsts, np.zeros_like(firsts.points))
        level = _sizes(start)
        for vertices in mesh.cells[:, : mesh.dimension + 1].T:
            reach = np.where(is_outer[vertices], 1 - _OVERSHOOT, 1 + _OVERSHOOT)
            paths = reach[:, None] * (points[vertices] - firsts.points)
            after, before, end = (near(firsts, share * paths) for share in (_STEP, 1 - _STEP, 1))
            first, last, change = (after - start) / _STEP, (end - before) / _STEP, end - start
            beyond = _sizes(change - (first + last) / 2) - _sizes(last - first) / 2
            has_jump |= beyond > np.maximum(_UNEXPLAINED * _sizes(change), _LEAST_JUMP * level)
    return has_jump


def _sizes(values: Array) -> Array:
    return np.abs(values).max(axis=tuple(range(1, values.ndim)))
