"""A user's mesh, which is held as it is: a shape without parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import RawMesh
from eit_dolfinx.body.meshing.sizing import Meshing
from eit_dolfinx.body.prior import ShapePrior
from eit_dolfinx.body.section import ARC_POINTS, Section, largest_loop
from eit_dolfinx.body.shape import NodeMap, Shape
from eit_dolfinx.case import Body, Case, Electrodes
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import on_root

UNNAMED_MESH = Path("(a mesh without a file)")


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedShape(Shape):
    """Its mesh is the `given` one."""

    @classmethod
    def of(cls, case: Case, mesh: RawMesh) -> "FixedShape":
        bounds, path = np.array([mesh.points.min(0), mesh.points.max(0)]), case.body.mesh
        extent = bounds[1] - bounds[0]
        if case.solver.dimension not in (None, len(extent)):
            raise InputError(
                f"solver.dimension = {case.solver.dimension}, but {path} is a {len(extent)}D mesh"
            )
        height = float(extent[2]) if len(extent) == 3 else case.body.height
        if height is None:
            raise InputError(f"body.height is missing; the 2D mesh {path} needs it")
        return cls(
            case=case,
            parameters=np.zeros(0),
            size=float(np.sqrt(extent[0] * extent[1])) / 2,
            height=height,
            bounds=bounds,
            room=bounds,
            is_planar=len(extent) == 2,
            tissues=tuple(case.tissues),
            can_remesh=False,
            can_coarsen=mesh.is_large,
            given=mesh,
        )

    @staticmethod
    def around_mesh(comm: MPI.Comm, mesh: RawMesh | None, height: float | None) -> "FixedShape":
        """For a mesh that rank 0 holds, and no file. Collective."""

        def build() -> FixedShape:
            assert mesh is not None
            body = Body(mesh=UNNAMED_MESH, height=height if mesh.dimension == 2 else None)
            electrodes = Electrodes(count=int(mesh.electrodes.max()) + 1)
            return FixedShape.of(Case(body=body, electrodes=electrodes), mesh)

        shape = on_root(comm, build)
        shared: FixedShape = comm.bcast(shape and replace(shape, given=None))
        return shape or shared

    @property
    def section_height(self) -> float:
        """On a mesh from Python it is zero, as DOLFINx has it when it interpolates a function."""
        return 0.0 if self.case.body.mesh == UNNAMED_MESH else self.height / 2

    def is_valid(self) -> bool:
        return True

    def mesh(self, meshing: Meshing) -> RawMesh:
        assert self.given is not None
        return self.given

    def node_map(self, mesh: ElectrodeMesh) -> NodeMap:
        return _Still(mesh.points)

    def prior(self) -> ShapePrior:
        return ShapePrior.holding(self.parameters)

    def motion_prior(self, scale: float) -> ShapePrior:
        return self.prior()

    def taylor_steps(self) -> Array:
        return self.parameters

    def section(self, points: int = 360, *, at_electrodes: bool = False) -> Section:
        section = self._section
        is_raised = at_electrodes and self.dimension == 3
        return replace(section, heights=section.centres[:, 2:].mean(0)) if is_raised else section

    def locate(self, points: Array) -> Array:
        return self.mesh(Meshing()).locate(points)

    @cached_property
    def _section(self) -> Section:
        """The outline is the outer boundary loop at mid-height."""
        mesh, d = self.mesh(Meshing()), self.dimension
        grid = mesh.as_pyvista()
        surface = grid.extract_surface(algorithm=None)
        if d == 2:
            rim = surface.extract_feature_edges(
                feature_edges=False, non_manifold_edges=False, manifold_edges=False
            )
        else:
            # Just off the middle, where a plane of nodes is likely.
            rim = surface.slice("z", origin=np.add(grid.center, [0, 0, 1e-6 * grid.length]))
        outline = largest_loop(rim)

        centres, arcs = [], []
        for electrode in range(self.count):
            corners = mesh.points[mesh.facets[mesh.electrodes == electrode]]
            sides = corners[:, 1:] - corners[:, :1]
            areas = np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2)))
            centres.append(areas @ corners.mean(1) / areas.sum())
            plan = corners.reshape(-1, d)[:, :2]
            order = np.argsort(plan @ np.linalg.eigh(np.cov(plan.T))[1][:, -1])
            arcs.append(plan[order[np.linspace(0, len(order) - 1, ARC_POINTS).astype(int)]])

        return Section(
            np.array([grid.center[2]]),
            outline,
            np.array(centres),
            np.array(arcs),
            lambda: (np.zeros((len(outline), 2, 0)), np.zeros((self.count, 2, 0))),
        )


class _Still(NodeMap):
    def __init__(self, points: Array) -> None:
        self._points = points
        self.on_wall, self.is_curved = np.zeros(len(points), bool), np.ones(len(points), bool)

    def positions(self, parameters: Array, nodes: Array) -> Array:
        return self._points[nodes]

    def velocities(self, parameters: Array, nodes: Array) -> Array:
        return np.zeros((*self._points[nodes].shape, 0))

    def curvatures(self, parameters: Array, points: Array) -> Array:
        return np.zeros(len(points))
