"""The extruded body as a `Shape`. Its parameters are α, the taper and θ."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from eit_dolfinx.body.extruded.cells import expected_cells, generate_mesh, sizing_for
from eit_dolfinx.body.extruded.geometry import Geometry
from eit_dolfinx.body.extruded.measured_ring import MeasuredRing
from eit_dolfinx.body.extruded.outline import FULL_TURN, polar_angles, unit_vectors
from eit_dolfinx.body.extruded.placement import place
from eit_dolfinx.body.extruded.prior import MOVING_MODES, breathing_prior, outline_prior
from eit_dolfinx.body.extruded.rays import RayMap
from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import OUTSIDE, RawMesh
from eit_dolfinx.body.meshing.sizing import Meshing, round_length
from eit_dolfinx.body.prior import ShapePrior
from eit_dolfinx.body.section import ARC_POINTS, Alignment, Section
from eit_dolfinx.body.shape import NodeMap, Shape
from eit_dolfinx.case import Case, algorithm_of
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_TALLEST = 1000  # radii. No body is so tall, and its mesh would take many minutes.
_REACH = 1.65  # radii. A closed curve stays within a quarter of its length, 1.57, of its middle.
_ROUNDING = 2.0**-14  # of the radius, and in radians: far under the size of a cell
_TABLE = 2048  # angles at which the wall is tabulated, to tell inside from outside


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtrudedShape(Shape):
    """The shape's origin is the point about which the outline is expanded.

    Attributes:
        start: The geometry that the case describes.
        first_angle: The polar angle of electrode 1's centre as the case sees it.
        reach: How far from the axis the wall may go, in m.
        measured: The electrodes' places, if they were.
    """

    start: Geometry
    first_angle: float
    reach: float
    measured: MeasuredRing | None

    @classmethod
    def of(cls, case: Case) -> "ExtrudedShape":
        placement = place(case)
        start, dimension = placement.geometry, _dimension(case, placement.geometry)
        radius, reach = start.radius_range[1], _reach(case, start)

        def box(half: float) -> Array:
            return np.array([[-half, -half, 0], [half, half, start.height]])[:, :dimension]

        return cls(
            case=case,
            parameters=start.parameters,
            size=start.size,
            height=start.height,
            bounds=box(radius),
            room=box(reach),
            origin=np.r_[placement.pole, 0],
            groups=start.groups,
            is_planar=start.electrode_height is None,
            can_coarsen=start.electrode_height is not None,
            ring_count=len(start.rings),
            smoothing_error=placement.outline_error,
            start=start,
            first_angle=placement.first_angle,
            reach=reach,
            measured=placement.measured,
            findings=placement.findings,
        )

    @cached_property
    def geometry(self) -> Geometry:
        return self.start.with_parameters(self.parameters)

    def is_valid(self) -> bool:
        return self.geometry.is_valid_move_from(self.start)

    def is_admissible(self) -> bool:
        return self.geometry.radius_range[1] <= self.reach and self.is_valid()

    def halved(self) -> Self:
        is_halved = self.start.is_mirror_symmetric and algorithm_of(self.case).simplifies_mesh
        return replace(self, is_halved=is_halved, has_wall=is_halved)

    def rounded(self) -> Self:
        steps = np.full(len(self.parameters), _ROUNDING)
        steps[: -self.count] *= round_length(self.geometry.size)
        rounded = self.with_parameters(np.round(self.parameters / steps) * steps)
        return rounded if rounded.geometry.is_valid_move_from(self.geometry) else self

    def stand_in(self, meshing: Meshing) -> Meshing:
        """Its cells are few and curved, so they stay quadratic, and become larger."""
        return replace(meshing, coarse=True)

    def mesh(self, meshing: Meshing) -> RawMesh:
        sizing = sizing_for(self.geometry, meshing)
        return generate_mesh(self.geometry, self.dimension, sizing, is_halved=self.is_halved)

    def expected_cells(self, meshing: Meshing) -> float:
        cells = expected_cells(self.geometry, self.dimension, sizing_for(self.geometry, meshing))
        return cells / (1 + self.is_halved)

    def node_map(self, mesh: ElectrodeMesh) -> NodeMap:
        return RayMap(self.geometry, mesh.points)

    def prior(self) -> ShapePrior:
        return outline_prior(self.case, self.start, self.measured)

    def taylor_steps(self) -> Array:
        start = self.start
        steps = np.r_[start.size / (1 + start.wave_numbers), np.ones(start.count)]
        return steps * min(5 * start.gaps.min() / start.size, 1)

    def for_monitoring(self) -> Self:
        # A body whose outline was held may have too few modes to move.
        start = self.geometry.with_modes(MOVING_MODES)
        return replace(
            self, parameters=start.parameters, groups=start.groups, start=start, reach=np.inf
        )

    def motion_prior(self, scale: float) -> ShapePrior:
        return breathing_prior(self.start, scale)

    def section(self, points: int = 360, *, at_electrodes: bool = False) -> Section:
        geometry, angles = self.geometry, np.arange(points) * FULL_TURN / points
        rings, heights, middles = (
            geometry.ring_heights,
            geometry.electrode_heights,
            geometry.centre_angles,
        )
        level = (rings.min() + rings.max() if at_electrodes else geometry.height) / 2
        along = np.linspace(geometry.start_angles, geometry.end_angles, ARC_POINTS, axis=1)
        radii = geometry.wall_radius(along, np.broadcast_to(heights[:, None], along.shape))
        ring_outlines = np.array([ring.points(angles) for ring in geometry.ring_outlines])

        def moves() -> tuple[Array, Array]:
            still = np.zeros((points, len(self.parameters)))
            return (
                geometry.wall_motion(angles, np.full(points, level), still),
                geometry.wall_motion(middles, heights, geometry.angle_gradient(middles)),
            )

        return Section(
            np.r_[level, rings if len(rings) > 1 else []],
            geometry.outline_at(level).points(angles),
            np.c_[geometry.electrode_centres, heights][:, : self.dimension],
            radii[..., None] * unit_vectors(along),
            moves,
            ring_outlines if self.dimension == 3 else None,
            geometry.spacings(geometry.neighbours())[geometry.spacing_numbers],
        )

    def locate(self, points: Array) -> Array:
        is_inside = points[:, 0] ** 2 + points[:, 1] ** 2 <= self._radii(points) ** 2
        return np.where(is_inside, 0, OUTSIDE)

    def depths(self, points: Array) -> Array | None:
        return 1 - np.hypot(*points.T[:2]) / self._radii(points) if self.has_wall else None

    def _radii(self, points: Array) -> Array:
        """Of the wall, on the ray through each point."""
        geometry, table = self.geometry, np.linspace(-np.pi, np.pi, _TABLE + 1)
        bottom, top = (geometry.outline_at(z).radius(table) for z in (0, geometry.height))
        angles = polar_angles(points)
        wall = np.interp(angles, table, (bottom + top) / 2)
        if len(geometry.taper):
            wall += geometry.level(points[:, 2]) * np.interp(angles, table, (top - bottom) / 2)
        return wall

    def alignment(self) -> Alignment:
        """Without a frame, the centroid is at the origin and electrode 1 at its angle."""
        if self.measured or not self.case.estimates_outline:
            return super().alignment()
        centroid = self.geometry.outline.centroid()
        first = float(polar_angles(self.geometry.electrode_centres[0] - centroid))
        turn = 0.0 if self.case.has_own_axes else self.first_angle - first
        return Alignment(-centroid, unit_vectors(np.array([turn, turn + np.pi / 2])))

    def rim(self, angles: Array) -> Array:
        return self.geometry.outline.points(angles)


def _dimension(case: Case, geometry: Geometry) -> int:
    if geometry.is_solid and case.solver.dimension == 2:
        raise InputError(
            "solver.dimension = 2 needs a straight body with electrodes as tall as it is; "
            "drop that key, or electrodes.height, ring_heights and body.taper"
        )
    dimension = 3 if geometry.is_solid else case.solver.dimension or 2
    if dimension == 3 and geometry.height > _TALLEST * geometry.size:
        raise InputError(
            f"body.height = {geometry.height:g} m is absurd for a body of radius "
            f"{geometry.size:.3g} m. Lengths must be in m, not mm or cm"
        )
    return dimension


def _reach(case: Case, start: Geometry) -> float:
    """The radius of the paper's background cylinder."""
    needed, given = start.radius_range[1], case.solver.background_radius
    if given is not None and given < needed:
        raise InputError(f"solver.background_radius must cover the body's radius of {needed:.4g} m")
    return given or (max(_REACH * start.size, 1.25 * needed) if case.estimates_outline else needed)
