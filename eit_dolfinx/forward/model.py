"""The map from (σ, α, θ, z) to the resistance matrix, with its Jacobians."""

import ctypes
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from mpi4py import MPI

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.forward import contraction, shape_assembly
from eit_dolfinx.forward.conductivity import Conductivity, NodalConductivity
from eit_dolfinx.forward.linear_solver import Options
from eit_dolfinx.forward.solver import ElectrodeSolver, Solution, current_basis
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.meshing.generate import generate_mesh
from eit_dolfinx.meshing.motion import MeshMotion
from eit_dolfinx.meshing.raw import RawMesh
from eit_dolfinx.meshing.sizing import sizing_for
from eit_dolfinx.runtime.parallel import on_root, shared_errors, total, working

# By dimension. Reached when a cell is two or three times as long as it was, for its width.
_WORST_DISTORTION = {2: 1.25, 3: 1.5}
# Keeps round radii, such as 1 m, from lying where a rounding error would change their octave.
_OFF_ROUND_SIZES = 0.123


@dataclass(frozen=True)
class Discretisation:
    dimension: int = 2
    resolution: str = "default"
    refinement: float = 1.0
    sharp_edges: bool = False
    rough: bool = False
    iterative: bool = False
    petsc_options: Options = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Jacobians:
    """Derivatives of the resistance vector, in Ω per unit of each unknown.

    Attributes:
        nodes, conductivity: The nodal values that this rank's cells touch, and those cells'
            terms of the transpose, (nodes, pairs). The Jacobian is the sum over the ranks.
        shape: (pairs, `Geometry.parameters`).
        contacts: By log z, (pairs, M).
    """

    nodes: Array
    conductivity: Array
    shape: Array
    contacts: Array


def resistance_matrices(vectors: Array, count: int) -> Array:
    """(..., pairs) to the (..., M, M) matrices from currents to potentials of zero mean."""
    rows, columns = np.triu_indices(count - 1)
    matrices = np.zeros((*vectors.shape[:-1], count - 1, count - 1), vectors.dtype)
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors
    return current_basis(count) @ matrices @ current_basis(count).T


class ForwardModel:
    """Owns a mesh and its solver. All methods are collective.

    The *resistance vector* is the upper triangle of the resistance matrix in `current_basis`.
    Its M (M - 1) / 2 entries, the pairs, hold all that any measurement can tell.
    """

    motion: MeshMotion | None = None

    def __init__(
        self,
        comm: MPI.Comm,
        body: Geometry | RawMesh | None,
        height: float,
        discretisation: Discretisation,
    ) -> None:
        """`body` is a geometry, or a mesh that stays as it is and that only rank 0 holds."""
        self.comm, self.discretisation = comm, discretisation
        self.distortion = 1.0
        if isinstance(body, Geometry):
            self._mesh_geometry(body)
        else:
            self._adopt(body)
        self._thickness = height if self.mesh.dimension == 2 else 1.0

    def _adopt(self, raw: RawMesh | None) -> None:
        settings = self.discretisation
        self.mesh = ElectrodeMesh(self.comm, raw)
        self.solver = ElectrodeSolver(
            self.mesh, iterative=settings.iterative, options=settings.petsc_options
        )

    def _mesh_geometry(self, geometry: Geometry) -> None:
        # gmsh magnifies rounding errors into another mesh, so it is given round numbers.
        steps = np.full(len(geometry.parameters), 2.0**-14)
        octave = np.floor(np.log2(geometry.size) + _OFF_ROUND_SIZES)
        steps[: -geometry.count] *= 2.0**octave
        rounded = geometry.with_parameters(np.round(geometry.parameters / steps) * steps)
        if not rounded.is_valid_move_from(geometry):
            rounded = geometry
        settings = self.discretisation
        sizing = sizing_for(
            rounded, settings.resolution, settings.refinement, sharp_edges=settings.sharp_edges
        )
        sizing = sizing.roughened() if settings.rough else sizing
        self._adopt(on_root(self.comm, lambda: generate_mesh(rounded, settings.dimension, sizing)))
        self.motion = MeshMotion(self.mesh, rounded)
        self.meshed_for = geometry
        self.move(geometry)

    def remesh(self, geometry: Geometry) -> None:
        self.close()
        self._mesh_geometry(geometry)

    @property
    def meshed_parameters(self) -> Array:
        """Of the geometry that the mesh was made for; none for a user's mesh."""
        return self.meshed_for.parameters if self.motion else np.zeros(0)

    def remesh_for(self, parameters: Array) -> None:
        """Go back to the mesh that had these `meshed_parameters`."""
        if self.motion and not np.array_equal(parameters, self.meshed_parameters):
            self.remesh(self.meshed_for.with_parameters(parameters))

    def settle_at(self, geometry: Geometry) -> None:
        """Move there, and remesh if the cells would be poor."""
        if not self.move(geometry) or self.degraded:
            self.remesh(geometry)

    @property
    def degraded(self) -> bool:
        return self.distortion > _WORST_DISTORTION[self.mesh.dimension]

    def move(self, geometry: Geometry) -> bool:
        """Move the mesh to `geometry`. False if that tangles it."""
        assert self.motion is not None
        self.geometry = geometry
        self.distortion = self.motion.move(geometry)
        return bool(np.isfinite(self.distortion))

    def solve(self, conductivity: Conductivity, contacts: Array) -> Solution:
        return self.solver.solve(conductivity, contacts)

    def resistance_vector(self, solution: Solution) -> Array:
        return solution.resistance[np.triu_indices(self.mesh.count - 1)] / self._thickness

    def jacobians(
        self, solution: Solution, *, conductivity: bool = True, shape: str | None = "volume"
    ) -> Jacobians:
        """Differentiate a solution of the mesh as it stands, without further solves.

        Args:
            conductivity: Whether to differentiate by the values of a `NodalConductivity`.
            shape: The form of the shape derivative, "volume" or "boundary"; None to skip it.
        """
        with working(self.comm, "Computing the Jacobians"):
            return self._jacobians(solution, conductivity, shape)

    def _jacobians(self, solution: Solution, conductivity: bool, shape: str | None) -> Jacobians:
        mesh, motion = self.mesh, self.motion
        velocities = motion.velocities(self.geometry) if motion and shape else None
        # The contraction serves isotropic bodies; the rest is assembled pair by pair.
        batched = velocities if shape == "volume" and solution.sigma.ndim == 1 else None
        by_contacts, by_shape = contraction.electrode_terms(mesh, solution, batched)
        nodes, by_sigma = np.zeros(0, dtype=int), np.zeros((0, len(by_contacts)))
        if conductivity or batched:
            products = contraction.CellProducts(self._kernel, mesh, solution)
        if conductivity:
            assert isinstance(solution.conductivity, NodalConductivity)
            derivative = solution.conductivity.log_derivative(mesh.quadrature_points())
            nodes, by_sigma = products.by_conductivity(derivative / self._thickness)
        if batched:
            with shared_errors(self.comm):
                by_shape += products.by_shape(batched)
        elif velocities and shape == "volume":
            by_shape = shape_assembly.volume_form(mesh, solution, velocities.at())
        elif velocities and motion:
            by_shape = shape_assembly.boundary_form(
                mesh, solution, self.geometry, velocities.at(), motion.on_wall
            )
        by_shape, by_contacts = (
            total(self.comm, local) / self._thickness for local in (by_shape, by_contacts)
        )
        return Jacobians(nodes, by_sigma, by_shape, by_contacts)

    @cached_property
    def _kernel(self) -> ctypes.CDLL:
        return contraction.compile_kernel(self.comm)

    def close(self) -> None:
        """Free the PETSc objects."""
        self.solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        # Freeing is collective, and a failure may have struck this rank alone.
        if failure is None or self.comm.size == 1:
            self.close()
