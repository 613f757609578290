"""Solid bodies of the tests' own making, in mm."""

import numpy as np
import pyvista
from scipy.spatial import ConvexHull

import eit_dolfinx as eit
from eit_dolfinx.workflows.examples.head import spiral


def ball(radius, centre=0.0, vertices=1500):
    directions = spiral(vertices)
    return pyvista.PolyData.from_regular_faces(
        radius * directions + centre, ConvexHull(directions).simplices
    )


def solid_case(folder, surface, centres, width=0.02, ending="stl", **tables):
    folder.mkdir(exist_ok=True)
    surface.save(folder / f"body.{ending}")
    np.savetxt(folder / "electrodes.csv", centres, delimiter=",")
    electrodes = {"count": len(centres), "positions": folder / "electrodes.csv"}
    return eit.Case(
        body={"surface": folder / f"body.{ending}", "file_unit": "mm"},
        electrodes=electrodes | {"width": width, "shape": "round"},
    ).replace(**tables)


def tissues(folder, rest, **inner):
    """The table of a body with the level `rest`, and a (surface, level) for each inner tissue."""
    for name, (surface, _) in inner.items():
        surface.save(folder / f"{name}.stl")
    return {"rest": {"conductivity": rest}} | {
        name: {"conductivity": level, "surface": folder / f"{name}.stl"}
        for name, (_, level) in inner.items()
    }


def limb(bend_deg, width, depth, slips=0.0):
    """A tube of 300 mm with round ends, bent in the xy plane, and four rings of eight centres."""
    straight = pyvista.Capsule(radius=1, cylinder_length=6, resolution=24).triangulate()
    straight = straight.subdivide_adaptive(max_edge_len=0.3).clean()
    ring, place = np.divmod(np.arange(32), 8)
    along = 1.3 * (ring - 1.5) + np.broadcast_to(slips, (2, 32))[0] / 37.5
    around = np.pi / 4 * (place + ring / 2) + np.broadcast_to(slips, (2, 32))[1] / width

    def bent(points):
        radius, (s, u, v) = 300 / np.radians(bend_deg), (points * [37.5, width, depth]).T
        turned = (radius + u) * np.exp(1j * s / radius)
        return np.c_[turned.imag, turned.real - radius, v]

    surface = pyvista.PolyData.from_regular_faces(bent(straight.points), straight.regular_faces)
    return surface, bent(np.c_[along, np.cos(around), np.sin(around)]), bent


def fitted_onto(points, onto):
    """The shift, turn and scaling that take `points` nearest to `onto`; voltages tell none."""
    own, other = points - points.mean(0), onto - onto.mean(0)
    left, _, right = np.linalg.svd(own.T @ other)
    turn = left @ right * np.linalg.norm(other) / np.linalg.norm(own)
    return lambda given: (given - points.mean(0)) @ turn + onto.mean(0)


def strongest_target(result, sign=0):
    """The middle of the region within a fifth of the largest contrast, of either or that sign."""
    strength = np.nan_to_num(np.log(result.contrast))
    strength = sign * strength if sign else np.abs(strength)
    k, j, i = np.nonzero(strength > 0.8 * strength.max())
    return np.array([result.x[i].mean(), result.y[j].mean(), result.z[k].mean()])
