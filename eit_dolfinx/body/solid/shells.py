"""Surfaces that were exported as walls or shells, where what they enclose is meant."""

from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from eit_dolfinx.body.solid.repair import nesting
from eit_dolfinx.body.solid.surface import Surface, joined_surfaces
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, warning

_PROBES = 200
_SAME_WALL = 0.01  # radii; two exports of one wall differ by their smoothing
_TOUCHING = 0.002  # radii
_HOLLOW = 0.35  # of its convex hull, which a bent limb or a horseshoe still fills
_THIN = 0.15  # radii of that hull, of the mean thickness


def _share_near(surface: Surface, other: Surface, distance: float) -> float:
    probes = surface.points[:: -(-len(surface.points) // _PROBES)]
    return float(np.mean(np.linalg.norm(other.closest(probes)[0] - probes, axis=1) < distance))


def outer_walls(surfaces: list[Surface], paths: list[Path]) -> list[Surface]:
    """Without the cavities that a tissue fills: its own surface is then the wall between them.

    The first surface is the body's.
    """
    pieces = [surface.split() for surface in surfaces]
    depths = [nesting(own).sum(0) for own in pieces]
    if depths[0].max() > 1:
        raise InputError(
            f"{paths[0]}: it has {depths[0].max() + 1} surfaces, one inside the other. Keep the "
            "outermost here, and give each of the others in a file of its own, under [tissues]"
        )
    if (apart := np.sum(depths[0] == 0)) > 1:
        raise InputError(
            f"{paths[0]}: the surface falls into {apart} bodies; keep the one with the electrodes"
        )
    size = max(piece.radius for piece in pieces[0])

    def is_filled(cavity: Surface, number: int) -> bool:
        others = (k for k in range(1, len(surfaces)) if k != number)
        return sum(_share_near(cavity, surfaces[k], _SAME_WALL * size) for k in others) > 0.9

    walls = []
    for number, own in enumerate(pieces):
        kept = [
            p
            for p, d in zip(own, depths[number], strict=True)
            if not (d % 2 and is_filled(p, number))
        ]
        walls.append(joined_surfaces(kept)[0] if len(kept) < len(own) else surfaces[number])
    for number, (wall, path) in enumerate(zip(walls, paths, strict=True)):
        for earlier, other in zip(walls[:number], paths, strict=False):
            if _share_near(wall, earlier, _TOUCHING * size) > 0.1:
                raise InputError(touches(path, other))
    return walls


def touches(path: Path, other: Path) -> str:
    return (
        f"{path}: the surface touches {other.name}; leave room between them. Of a tissue that "
        "lies round another, keep only the outer wall"
    )


def wall_findings(surface: Surface) -> list[Finding]:
    """A vessel's drawing, or a hollow skin, encloses the wall and not what is in it."""
    hull = ConvexHull(surface.points).volume
    thickness = 2 * surface.volume / np.linalg.norm(surface.vector_areas, axis=1).sum()
    if surface.volume > _HOLLOW * hull or thickness > _THIN * (0.75 * hull / np.pi) ** (1 / 3):
        return []
    message = (
        f"The surface encloses a thin wall, of about {1e3 * thickness:.2g} mm and "
        f"{surface.volume / hull:.0%} of its convex hull. It must enclose what conducts: the water "
        "and not its vessel, the whole head and not its skin."
    )
    return [warning("thin-wall", message)]
