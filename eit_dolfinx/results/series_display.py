"""The pixels and curves of a series, laid over the baseline's body."""

import numpy as np

from eit_dolfinx.change.body import ChangingBody
from eit_dolfinx.change.display import OUTLINE_ANGLES, PIXELS, Display
from eit_dolfinx.results.imaging import Alignment
from eit_dolfinx.results.sections import section_of


def display_of(body: ChangingBody, alignment: Alignment) -> Display:
    layout, geometry, mesh = body.layout, body.layout.start, body.domain.model.mesh
    source = geometry or mesh.gather()
    assert source is not None
    section = section_of(source, mesh.dimension, OUTLINE_ANGLES)
    heights = section.centres[:, 2:]
    levels, outline = np.zeros((1, 0)), section.outline
    if mesh.dimension == 3:
        rings = geometry.ring_heights if geometry else heights.mean(0)
        levels = np.r_[(rings.min() + rings.max()) / 2, rings if len(rings) > 1 else []][:, None]
    moves = np.zeros((len(outline) + layout.count, 2, 0))
    if geometry:
        middle = np.full(len(OUTLINE_ANGLES), levels[0, 0] if levels.size else geometry.height / 2)
        outline, centres = (
            geometry.outline_at(middle[0]).points(OUTLINE_ANGLES),
            geometry.centre_angles,
        )
        still = np.zeros((len(middle), len(geometry.parameters)))
        wall = geometry.wall_motion(OUTLINE_ANGLES, middle, still)[0]
        belt = geometry.wall_motion(
            centres, geometry.electrode_heights, geometry.angle_gradient(centres)
        )[0]
        moves = alignment.rotation.T @ np.concatenate([wall, belt])
    points = alignment.outward(np.vstack([outline, section.centres[:, :2]]))
    low, high = points.min(0), points.max(0)
    x, y = (low + high)[:, None] / 2 + np.linspace(-0.51, 0.51, PIXELS) * (high - low).max()
    flat = alignment.inward(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    pixels = np.vstack([np.c_[flat, np.tile(level, (len(flat), 1))] for level in levels])
    inside = section.contains(pixels)
    sampling = layout.background.interpolation(pixels[inside])
    return Display(
        layout,
        x,
        y,
        inside.reshape(-1, PIXELS, PIXELS),
        sampling,
        points,
        heights,
        moves.reshape(2 * len(points), -1),
    )
