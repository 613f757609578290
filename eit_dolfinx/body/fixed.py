"""A user's mesh, which is held as it is: a shape without parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.extruded.polygon import counterclockwise
from eit_dolfinx.body.meshing.importing import read_mesh
from eit_dolfinx.body.meshing.raw import RawMesh
from eit_dolfinx.body.meshing.sizing import Meshing
from eit_dolfinx.body.prior import ShapePrior
from eit_dolfinx.body.section import ARC_POINTS, Section
from eit_dolfinx.body.shape import NodeMap, Shape
from eit_dolfinx.case import Case
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming, read_start
from eit_dolfinx.support.parallel import on_root


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedShape(Shape):
    """Only rank 0 holds `given`, the mesh."""

    given: RawMesh | None

    @classmethod
    def of(cls, case: Case, path: Path, comm: MPI.Comm) -> "FixedShape":
        """Read the mesh at `path`. Collective."""

        def read() -> RawMesh:
            with naming(path):
                read_start(path)
                unit = to_si(case.body.file_unit or "m", "m")
                return read_mesh(path, case.electrodes.count, case.electrodes.groups, unit)

        raw = on_root(comm, read)
        bounds = comm.bcast(np.array([raw.points.min(0), raw.points.max(0)]) if raw else None)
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
            given=raw,
        )

    def is_admissible(self) -> bool:
        return True

    def mesh(self, meshing: Meshing) -> RawMesh:
        assert self.given is not None
        return self.given

    def node_map(self, points: Array) -> NodeMap:
        return _Still(points)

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

    @cached_property
    def _section(self) -> Section:
        """The outline is the longest boundary loop at mid-height."""
        import pyvista  # takes half a second, which other bodies are spared

        mesh, d = self.mesh(Meshing()), self.dimension

        def lifted(points: Array) -> Array:
            return np.pad(points, ((0, 0), (0, 3 - d)))

        kind = pyvista.CellType.TRIANGLE if d == 2 else pyvista.CellType.TETRA
        grid = pyvista.UnstructuredGrid({kind: mesh.cells[:, : d + 1]}, lifted(mesh.points))
        surface = grid.extract_surface(algorithm=None)
        if d == 2:
            rim = surface.extract_feature_edges(feature_edges=False, non_manifold_edges=False)
        else:
            # Just off the middle, where a plane of nodes is likely.
            rim = surface.slice("z", origin=np.add(grid.center, [0, 0, 1e-6 * grid.length]))
        loops = [cell.points[:-1, :2] for cell in rim.strip(join=True, max_length=100_000).cell]
        if not loops:
            raise InputError("the mesh has no section at mid-height")
        longest = max(loops, key=lambda loop: np.linalg.norm(np.diff(loop, axis=0), axis=1).sum())
        outline = counterclockwise(longest.astype(float))

        centres, arcs = [], []
        for electrode in range(self.count):
            corners = mesh.points[mesh.facets[mesh.electrodes == electrode]]
            sides = corners[:, 1:] - corners[:, :1]
            areas = np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2)))
            centres.append(areas @ corners.mean(1) / areas.sum())
            plan = corners.reshape(-1, d)[:, :2]
            order = np.argsort(plan @ np.linalg.eigh(np.cov(plan.T))[1][:, -1])
            arcs.append(plan[order[np.linspace(0, len(order) - 1, ARC_POINTS).astype(int)]])

        def contains(points: Array) -> Array:
            sampled = pyvista.PolyData(lifted(points)).sample(grid)
            return np.asarray(sampled["vtkValidPointMask"]) > 0

        return Section(
            np.array([grid.center[2]]),
            outline,
            np.array(centres),
            np.array(arcs),
            contains,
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
