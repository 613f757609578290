"""The calls into Mmg that cover a surface with new triangles. Run them in their own process."""

from typing import NamedTuple

import mmgpy
import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError


class Skin(NamedTuple):
    """Triangles with labels from 0. The borders between labels are kept, as sharp edges are."""

    points: Array
    triangles: Array
    labels: Array


class Fineness(NamedTuple):
    """Lengths in m.

    Attributes:
        sizes: The length of edge that is wanted at each point.
        smallest: No edge is made shorter in order to follow a bend.
        deviation: How far the new triangles may lie from the old ones.
        gradation: The largest ratio of the lengths of neighbouring edges.
        ridge_deg: The angle between normals from which an edge is sharp.
    """

    sizes: Array
    smallest: float
    deviation: float
    gradation: float
    ridge_deg: float


def remesh(jobs: list[tuple[Skin, Fineness]]) -> list[Skin]:
    return [_remesh(*job) for job in jobs]


def _remesh(skin: Skin, fineness: Fineness) -> Skin:
    mesh = mmgpy.MmgMeshS()
    mesh.set_mesh_size(vertices=len(skin.points), triangles=len(skin.triangles))
    mesh.set_vertices(np.ascontiguousarray(skin.points))
    mesh.set_triangles(skin.triangles.astype(np.int32), skin.labels.astype(np.int64))
    mesh.set_field("metric", fineness.sizes[:, None].copy())
    outcome = mesh.remesh(
        hmin=fineness.smallest,
        hmax=float(fineness.sizes.max()),
        hausd=fineness.deviation,
        hgrad=fineness.gradation,
        ar=fineness.ridge_deg,
        verbose=-1,
    )
    if outcome["return_code"]:
        raise EitError("Mmg could not remesh the surface; look for spikes and folds in it")
    return Skin(mesh.get_vertices(), *mesh.get_triangles_with_refs())
