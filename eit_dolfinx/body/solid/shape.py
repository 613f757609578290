"""A solid as a `Shape`, with the modes' amplitudes and two slides for each electrode."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import OUTSIDE, RawMesh
from eit_dolfinx.body.meshing.sizing import Meshing, round_length
from eit_dolfinx.body.prior import Hyperparameters, ShapePrior
from eit_dolfinx.body.section import ARC_POINTS, MovedSurface, Section, largest_loop
from eit_dolfinx.body.shape import NodeMap, Shape
from eit_dolfinx.body.solid.cells import mesh_solid, planned
from eit_dolfinx.body.solid.clearances import barriers_of
from eit_dolfinx.body.solid.footprints import Footprints
from eit_dolfinx.body.solid.modes import STRAINS, Modes
from eit_dolfinx.body.solid.prior import SolidPrior
from eit_dolfinx.body.solid.sliding import SlidingMap
from eit_dolfinx.body.solid.surface import Surface
from eit_dolfinx.body.solid.template import Template
from eit_dolfinx.case import Case
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_SHAPE_STD = 0.03  # radii: adult heads differ from their mean by about 3 mm
_SLIDE_STD = 0.03  # radii: a cap puts an electrode within about 3 mm
_BEND_REACH = 0.08  # radii, as far as a long slide goes
_ROOM = 3.0  # standard deviations of the shape, by which the body may outgrow its box
_LEAST_ROOM = 0.15  # radii
_ROUNDING = 2.0**-9  # radii: far under the size of a cell
_LEAST_VOLUME = 0.2  # of the template's, at each place; below it the modes are about to fold
_LEAST_GAP = 0.05  # of its first distance from an electrode to the next, or to a sharp edge
_CALIPER_RANGE = 1.4  # the ratio to the template's extent beyond which a caliper is a mistake
_MOVING_STD = 0.002  # radii, of the shape and of each slide during a recording


@dataclass(frozen=True, eq=False, kw_only=True)
class SolidShape(Shape):
    """All parameters are in m, and zero for the template."""

    template: Template
    modes: Modes

    @classmethod
    def of(cls, case: Case, template: Template) -> Self:
        modes, bounds = Modes.of(template.bounds, template.size), template.bounds
        extent, count = np.ptp(bounds, axis=0), len(modes) + 2 * case.electrodes.count
        growth = _ROOM * (case.prior.shape_std or _SHAPE_STD) * np.hypot(template.size, extent / 2)
        for axis, size in case.calipers.items():
            if not 1 / _CALIPER_RANGE < size / extent[axis] < _CALIPER_RANGE:
                raise InputError(
                    f"body.{('width', 'depth')[axis]} = {size:g} m, but the surface spans "
                    f"{extent[axis]:.3g} m along {'xy'[axis]}. Are all lengths in metres?"
                )
            growth[axis] += max(size - extent[axis], 0) / 2
        margin = np.maximum(growth, _LEAST_ROOM * template.size) * case.estimates_outline
        return cls(
            case=case,
            parameters=np.zeros(count),
            size=template.size,
            height=float(extent[2]),
            bounds=bounds,
            room=bounds + [-margin, margin],
            groups={"shape_modes": slice(len(modes)), "slides": slice(len(modes), count)},
            tissues=template.tissues,
            can_coarsen=True,
            findings=template.findings,
            template=template,
            modes=modes,
        )

    @property
    def _amplitudes(self) -> Array:
        return self.parameters[: len(self.modes)]

    def _deformed(self, surface: Surface) -> Surface:
        is_moved = self._amplitudes.any()
        return (
            surface.moved(self.modes.deform(surface.points, self._amplitudes))
            if is_moved
            else surface
        )

    @cached_property
    def surface(self) -> Surface:
        return self._deformed(self.template.surfaces[0])

    @cached_property
    def _surfaces(self) -> list[Surface]:
        return [self.surface, *map(self._deformed, self.template.surfaces[1:])]

    @cached_property
    def _slid(self) -> Array:
        """The electrodes' centres on the template."""
        start, slides = (
            self.template.footprints,
            self.parameters[len(self.modes) :].reshape(-1, 1, 2),
        )
        return self.template.surfaces[0].closest(
            start.centres + (slides @ start.frames[:, :2])[:, 0]
        )[0]

    @cached_property
    def _slide_directions(self) -> Array:
        """(M, 2, 3), on the deformed body."""
        tangents = self.template.footprints.frames[:, :2].reshape(-1, 3)
        return self.modes.carry(self._slid.repeat(2, axis=0), tangents, self._amplitudes).reshape(
            -1, 2, 3
        )

    @cached_property
    def footprints(self) -> Footprints:
        centres = self.modes.deform(self._slid, self._amplitudes)
        return self.template.footprints.moved(self.surface, centres, self._slide_directions[:, 1])

    def is_admissible(self) -> bool:
        points, slack = self.surface.points, 1e-6 * self.size
        is_within = np.all((points >= self.room[0] - slack) & (points <= self.room[1] + slack))
        return bool(is_within) and self.is_valid()

    def is_valid(self) -> bool:
        points = self.surface.points
        probes = self.template.surfaces[0].points[:: -(-len(points) // 200)]
        if np.linalg.det(self.modes.gradients(probes, self._amplitudes)).min() < _LEAST_VOLUME:
            return False
        start, now = self.template.footprints, self.footprints
        sharp = np.unique(self.template.surfaces[0].edges[self.template.surfaces[0].is_ridge])
        before = np.r_[start.gaps[0], start.clearances(self.template.surfaces[0].points[sharp])]
        after = np.r_[now.gaps[0], now.clearances(points[sharp])]
        return bool(np.all((after > _LEAST_GAP * np.minimum(before, self.size)) | (before <= 0)))

    def rounded(self) -> Self:
        step = _ROUNDING * round_length(self.size)
        # The waves' errors add up, so they are rounded more finely than the slides.
        steps = np.where(np.arange(len(self.parameters)) < len(self.modes), step / 4, step)
        return self.with_parameters(np.round(self.parameters / steps) * steps)

    def mesh(self, meshing: Meshing) -> RawMesh:
        return mesh_solid(self._surfaces, self.footprints, meshing)

    def expected_cells(self, meshing: Meshing) -> float:
        return planned(self.surface, self.footprints, meshing)[1] * self.can_remesh

    def node_map(self, mesh: ElectrodeMesh) -> NodeMap:
        return SlidingMap(
            mesh,
            self.parameters,
            self.footprints,
            self.modes,
            self._slide_directions,
            self._bends(),
            lambda parameters: self.with_parameters(parameters).surface,
        )

    def _bends(self) -> Array:
        """Half the template's curvature under each electrode, as a form on slides, (M, 2, 2)."""
        frames, reach = self.template.footprints.frames, _BEND_REACH * self.size
        directions = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5]]) @ frames[:, :2]
        probes = self._slid[:, None, None] + reach * directions[:, :, None] * [[1], [-1]]
        found = self.template.surfaces[0].closest(probes.reshape(-1, 3))[0].reshape(probes.shape)
        sags = np.einsum("mksd,md->km", self._slid[:, None, None] - found, frames[:, 2])
        first, second, diagonal = sags / (2 * reach**2)
        mixed = diagonal - (first + second) / 2
        return np.array([[first, mixed], [mixed, second]]).transpose(2, 0, 1)

    def _fields(self, points: Array) -> Array:
        """The modes at points of the deformed body."""
        return self.modes.fields(self.modes.undeform(points, self._amplitudes))

    def prior(self) -> ShapePrior:
        case, modes = self.case, len(self.modes)
        slide = case.electrodes.position_tolerance or _SLIDE_STD * self.size
        std = np.r_[
            self.modes.stds(case.prior.shape_std or _SHAPE_STD), np.full(2 * self.count, slide)
        ]
        free = np.r_[
            np.full(modes, case.estimates_outline),
            np.full(2 * self.count, case.estimates_electrodes),
        ]
        calipers = case.calipers if case.estimates_outline else {}
        # A loose prior is first spent on the strains. The waves widen as the data calls for them.
        roughness = min(_SHAPE_STD / (case.prior.shape_std or _SHAPE_STD), 1.0)
        is_wave = (np.arange(len(std)) >= STRAINS) & (np.arange(len(std)) < modes)
        points = self.template.surfaces[0].points

        def moved(parameters: Array) -> tuple[Footprints, Surface]:
            body = self.with_parameters(parameters)
            return body.footprints, body.surface

        return SolidPrior(
            std,
            free,
            self.modes,
            points,
            calipers,
            barriers_of(self.template, self.modes, moved),
            detail=np.flatnonzero(is_wave & free),
            hyperparameters=Hyperparameters(roughness),
        )

    def motion_prior(self, scale: float) -> ShapePrior:
        std = np.r_[self.modes.stds(_MOVING_STD), np.full(2 * self.count, _MOVING_STD * self.size)]
        return ShapePrior(scale * std, np.ones(len(std), dtype=bool))

    def taylor_steps(self) -> Array:
        return np.r_[self.modes.stds(1.0), np.full(2 * self.count, self.size)]

    def outline(self, points: int = 360) -> Array:
        return self._outline(points, self.surface.bounds[:, 2].mean())

    def _outline(self, points: int, height: float) -> Array:
        # Just off that height, where a plane of vertices is likely.
        return largest_loop(
            self.surface.polydata.slice("z", origin=(0, 0, height + 1e-6 * self.size)), points
        )

    def section(self, points: int = 360, *, at_electrodes: bool = False) -> Section:
        centres, frames = self.footprints.centres, self.footprints.frames
        height = (centres if at_electrodes else self.surface.bounds)[:, 2].mean()
        outline, modes = self._outline(points, height), len(self.modes)
        along = (
            np.linspace(-1, 1, ARC_POINTS)[:, None]
            * (self.footprints.halves[:, :1] * frames[:, 0])[:, None]
        )

        def moves() -> tuple[Array, Array]:
            fields = np.zeros((points + self.count, 3, len(self.parameters)))
            fields[..., :modes] = self._fields(
                np.vstack([np.c_[outline, np.full(points, height)], centres])
            )
            slides = np.einsum("mad,mk->mdka", self._slide_directions, np.eye(self.count))
            fields[points:, :, modes:] = slides.reshape(self.count, 3, -1)
            return fields[:points], fields[points:]

        return Section(
            np.array([height]), outline, centres, (centres[:, None] + along)[..., :2], moves
        )

    def locate(self, points: Array) -> Array:
        tissues = np.where(self.surface.contains(points), 0, OUTSIDE)
        inside = np.flatnonzero(tissues == 0)
        for number, surface in enumerate(self._surfaces[1:], start=1):
            tissues[inside[surface.contains(points[inside])]] = number
        return tissues

    def moved_surface(self, covariance: Array) -> MovedSurface:
        start, surface = self.template.surfaces[0], self.surface
        normals, section = surface.point_normals, self.section()
        fields = np.pad(self.modes.fields(start.points), ((0, 0), (0, 0), (0, 2 * self.count)))
        along = np.einsum("pd,pdk->pk", normals, section.less_rigid_motion(surface.points, fields))
        marks = np.reshape(list(self.template.landmarks.values()), (-1, 3))
        return MovedSurface(
            surface.points,
            surface.triangles,
            ((surface.points - start.points) * normals).sum(1),
            np.sqrt(np.maximum((along @ covariance * along).sum(1), 0)),
            self.template.footprints.centres,
            self.footprints.flat_rims()[:, ::3],
            np.array(self.template.unit),
            surface_axes=np.array(self.template.axes),
            electrode_labels=np.array(self.template.labels, dtype=str),
            landmark_names=np.array(list(self.template.landmarks), dtype=str),
            landmarks=self.modes.deform(marks, self._amplitudes),
        )
