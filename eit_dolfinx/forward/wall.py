"""The wall: thin shells under the skin, such as a chest's fat and muscle.

The background mesh is too coarse for them, and stands still. So log σ gets a further term, which
is piecewise linear in the depth and moves with the mesh.
"""

import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.support.arrays import Array

# Of its nodes, in shares of the way to the axis. The last is held at zero.
_DEPTHS = np.array([0.0, 0.1, 0.2, 0.3])
SHELLS = len(_DEPTHS) - 1
_SECTORS = 12  # each about as long as a patch of fat, or a muscle


def shells(sites: Sites) -> Array:
    """The share of each shell in each site, (sites, `SHELLS`)."""
    assert sites.depths is not None
    return np.column_stack(
        [np.interp(sites.depths, _DEPTHS, own) for own in np.eye(SHELLS + 1)[:-1]]
    )


def log_slopes(mesh: ElectrodeMesh, wall: Array) -> Array:
    """The gradient of the wall's term of log σ at the mesh's sites, for these shells' values."""
    assert mesh.depths is not None and mesh.node_depths is not None
    by_depth = np.r_[np.diff(np.r_[wall, 0]) / np.diff(_DEPTHS), 0]
    by_depth = by_depth[np.searchsorted(_DEPTHS[1:], mesh.depths)]
    reference = mesh.cell_rule.differentiate(mesh.node_depths[mesh.cells, None])
    reference = reference.reshape(-1, mesh.dimension)
    return by_depth[:, None] * np.einsum("rap,pr->pa", mesh.cell_maps.inverses, reference)


def patches(sites: Sites) -> sparse.csr_array:
    """The `shells`, each cut into overlapping sectors round the body."""
    turns = np.arctan2(sites.points[:, 1], sites.points[:, 0]) / (2 * np.pi)
    apart = (_SECTORS * (turns[:, None] + 0.5) - np.arange(_SECTORS)) % _SECTORS - _SECTORS / 2
    sectors = np.maximum(1 - np.abs(apart), 0)
    return sparse.hstack(
        [sparse.csr_array(sectors * own[:, None]) for own in shells(sites).T], "csr"
    )
