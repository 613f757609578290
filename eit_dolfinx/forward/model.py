"""The map from (σ, α, θ, z) to the resistance matrix, with its Jacobians."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

from mpi4py import MPI

import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.sizing import Meshing
from eit_dolfinx.body.motion import MeshMotion, Velocities
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case
from eit_dolfinx.forward import contraction, shape_assembly
from eit_dolfinx.forward.background import BackgroundMesh, background_over
from eit_dolfinx.forward.boundary_form import BoundaryForm
from eit_dolfinx.forward.conductivity import Conductivity, LinearConductivity, NodalConductivity
from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.forward.solver import BasisSolution, ElectrodeSolver, current_basis, pair_indices
from eit_dolfinx.forward.wall import patches
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError
from eit_dolfinx.support.parallel import bounds_of, shared_errors, total, working

TYPICAL_CONTACT = 0.01  # z σ / radius. Tanks of salt water lie near it, and skin within a decade.
# By dimension. Reached when a cell is two or three times as long as it was, for its width.
_WORST_DISTORTION = {2: 1.25, 3: 1.5}
_WORST_OF_SOLID = 3.0  # its worst cell lies between two electrodes, and says little of the rest


@dataclass(frozen=True, eq=False)
class Jacobians:
    """Derivatives of the resistance vector, in Ω per unit of each unknown.

    Attributes:
        nodes, conductivity: The nodal values that this rank's cells touch, and those cells'
            terms of the transpose, (nodes, pairs). The Jacobian is the sum over the ranks.
        shape: (pairs, `Shape.parameters`).
        contacts: By log z, (pairs, M).
        regions: By log σ in the regions that were asked for, (pairs, regions).
        pairs: Which those are.
    """

    nodes: Array
    conductivity: Array
    shape: Array
    contacts: Array
    regions: Array
    pairs: DrivenPairs


def resistance_matrices(vectors: Array, count: int) -> Array:
    """(..., pairs) to the (..., M, M) matrices from currents to potentials of zero mean."""
    rows, columns = pair_indices(count - 1)
    matrices = np.zeros((*vectors.shape[:-1], count - 1, count - 1), vectors.dtype)
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors
    return current_basis(count) @ matrices @ current_basis(count).T


def measure(resistance: Array, currents: Array, patterns: Array | None) -> Array:
    """Voltages (..., P, Q) of resistance vectors (..., pairs)."""
    potentials = currents @ resistance_matrices(resistance, currents.shape[1])
    return potentials if patterns is None else potentials @ patterns.T


def pair_weights(weights: Array, currents: Array, patterns: Array | None) -> Array:
    """The transpose of `measure`, for (P, Q) weights."""
    basis = current_basis(currents.shape[1])
    matrix = (currents @ basis).T @ weights @ (basis if patterns is None else patterns @ basis)
    return (matrix + np.tril(matrix, -1).T)[pair_indices(len(matrix))]


def known_contacts(case: Case) -> Array | None:
    """The contact impedances that the case gives, (M,)."""
    given = case.electrodes.contact_impedance
    return None if given is None else np.broadcast_to(given, case.electrodes.count).astype(float)


class ForwardModel:
    """Owns a mesh and its solver. All methods are collective.

    The *resistance vector* is the upper triangle of the resistance matrix in `current_basis`.
    Its M (M - 1) / 2 entries, the pairs, hold all that any measurement can tell.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        shape: Shape,
        *,
        coarse: bool = False,
        like: "ForwardModel | None" = None,
    ) -> None:
        """Mesh `shape` as its case's [solver] table says, or as its `coarse` stand-in.

        If there is a model to be `like`, this one has its cells, and corrects its voltages.
        """
        case, self.comm, self._like = shape.case, comm, like
        meshing = Meshing(case.solver.resolution, case.solver.refinement)
        self._meshing = shape.stand_in(meshing) if coarse else meshing
        self.thickness = shape.thickness
        self._mesh(shape)

    def _mesh(self, shape: Shape) -> None:
        rounded, settings = shape.rounded(), shape.case.solver
        is_like = self._like and np.array_equal(self._like.meshed_for, shape.parameters)
        cells = self._like.mesh if self._like and is_like else None
        mesh = rounded.distributed_mesh(self.comm, self._meshing, cells)
        if hasattr(self, "solver"):
            self.solver.close()
        self.mesh: ElectrodeMesh = mesh
        self.solver: ElectrodeSolver = ElectrodeSolver(
            mesh,
            method=settings.linear if "linear" in settings.model_fields_set else None,
            options=settings.petsc_options,
            is_for_voltages=self._only_guides_a_fit,
        )
        self.meshed_for: Array = shape.parameters
        self.motion = MeshMotion(mesh, rounded)
        self.__dict__.pop("_boundary_form", None)
        self.shape, self.distortion = rounded, 1.0
        self.move(shape)

    @property
    def _only_guides_a_fit(self) -> bool:
        """Its voltages must then be exact, but its potentials and Jacobians need few digits."""
        return self._like is not None or self.mesh.order == 1

    def remesh(self, parameters: Array) -> None:
        """Make a new mesh for these parameters, unless this one was made for them."""
        if not np.array_equal(parameters, self.meshed_for):
            self._mesh(self.shape.with_parameters(parameters))

    def try_remesh(self, shape: Shape) -> bool:
        """If no sound mesh can be made for `shape`, the present one stays."""
        earlier = self.meshed_for
        if shape.can_remesh:
            with contextlib.suppress(EitError):
                self.remesh(shape.parameters)
                if self.move(shape):  # the curved cells of a tight bend may fold
                    return True
            self.remesh(earlier)
        return False

    def move(self, shape: Shape) -> bool:
        """Move the mesh to `shape`. False if that tangles it."""
        if not np.array_equal(shape.parameters, self.shape.parameters):
            self.shape, self.distortion = shape, self.motion.move(shape.parameters)
        return bool(np.isfinite(self.distortion))

    @property
    def degraded(self) -> bool:
        limit = _WORST_DISTORTION[self.mesh.dimension] if self.shape.has_rings else _WORST_OF_SOLID
        return self.shape.can_remesh and self.distortion > limit

    def move_or_remesh(self, shape: Shape) -> None:
        if not self.move(shape) or self.degraded:
            self.remesh(shape.parameters)

    def solve(self, conductivity: Conductivity, contacts: Array) -> BasisSolution:
        return self.solver.solve(conductivity, self.solver.sample(conductivity), contacts)

    def background(self) -> BackgroundMesh:
        """One that covers the mesh as it stands."""
        return background_over(self.shape, bounds_of(self.comm, self.mesh.sites.points))

    def resistance_vector(self, solution: BasisSolution) -> Array:
        return solution.resistance[pair_indices(self.mesh.count - 1)] / self.thickness

    def jacobians(
        self,
        solution: BasisSolution,
        *,
        conductivity: bool = True,
        shape: str | None = "volume",
        weights: Array | None = None,
        regions: sparse.csr_array | None = None,
        pairs: DrivenPairs | None = None,
        jumps: Array | None = None,
    ) -> Jacobians:
        """Differentiate a solution of the mesh as it stands, without further solves.

        Args:
            conductivity: Whether to differentiate by the values of a `LinearConductivity`.
            shape: The form of the shape derivative, "volume" or "boundary"; None to skip it.
            weights: (pairs,). If given, only the weighted sum of the pairs is differentiated, and
                takes their place as the one pair. That costs about as much as a solve.
            regions: Their shares in the mesh's sites, (sites, regions).
            pairs: If given, only these are differentiated, and in single precision.
            jumps: The cells in which σ jumps. The boundary form keeps those in place.
        """
        with working(self.comm, "Computing the Jacobians"):
            return self._jacobians(solution, conductivity, shape, weights, regions, pairs, jumps)

    def _jacobians(
        self,
        solution: BasisSolution,
        conductivity: bool,
        shape: str | None,
        weights: Array | None,
        regions: sparse.csr_array | None,
        pairs: DrivenPairs | None,
        jumps: Array | None,
    ) -> Jacobians:
        if weights is None and self._only_guides_a_fit:
            pairs = pairs or DrivenPairs.whole(self.mesh.count)
        solution = pairs.turned(solution) if pairs else solution
        mesh, motion, parameters = self.mesh, self.motion, self.shape.parameters
        velocities = motion.velocities(parameters) if shape and len(parameters) else None
        terms = contraction.ElectrodeProducts(mesh, solution, weights, pairs)
        by_contacts = terms.by_contacts()
        by_shape = by_contacts[:, :0]
        products = cache(
            lambda: contraction.CellProducts(self._kernels, mesh, solution, weights, pairs)
        )

        def volume_form(fields: Velocities) -> Array:
            # The contraction serves isotropic bodies; the rest is assembled pair by pair.
            if solution.sigma.ndim > 1:
                return shape_assembly.volume_form(mesh, solution, fields.at(), weights)[
                    : len(by_contacts)
                ]
            kernel, on_electrodes = products(), terms.by_shape(fields)
            with shared_errors(self.comm):
                return on_electrodes + kernel.by_shape(fields)

        nodes, by_sigma = np.zeros(0, dtype=int), np.zeros((0, len(by_contacts)))
        if conductivity:
            assert isinstance(solution.conductivity, LinearConductivity)
            derivative = solution.conductivity.log_derivative(mesh.sites)
            nodes, by_sigma = products().by_conductivity(derivative / self.thickness)
        by_regions = np.zeros(
            (len(by_contacts), 0 if regions is None else regions.shape[1]), by_contacts.dtype
        )
        if regions is not None:
            reached, own = products().by_conductivity(regions)
            by_regions[:, reached] = own.T
        if velocities and shape == "volume":
            by_shape = volume_form(velocities)
        elif velocities:
            boundary, sigma = self._boundary_form, solution.conductivity
            is_left_out = boundary.is_left_out
            if jumps is not None:
                is_kept = motion.node_map.on_wall | mesh.interface_nodes()
                is_left_out = is_left_out & (is_kept | ~mesh.named_nodes(mesh.cells[jumps]))
            rest = velocities.only(~is_left_out)
            curvatures = motion.node_map.curvatures(parameters, mesh.points)
            by_shape = boundary.by_shape(solution, rest, curvatures, weights, pairs)
            by_shape += volume_form(velocities.only(is_left_out))
            # The corollary holds σ in place, but the wall's shells move with the skin.
            if isinstance(sigma, NodalConductivity) and sigma.wall.any():
                by_shape += products().by_transport(rest, sigma.wall_slopes(mesh))
        summed = (
            total(self.comm, local).astype(by_contacts.dtype, copy=False) / self.thickness
            for local in (by_shape, by_contacts, by_regions)
        )
        by_shape, by_contacts, by_regions = summed
        pairs = pairs or DrivenPairs.whole(mesh.count)
        return Jacobians(nodes, by_sigma, by_shape, by_contacts, by_regions, pairs)

    def by_wall(self, solution: BasisSolution) -> tuple[Array, Array]:
        """The Jacobians by log σ in each of the wall's patches, and by log σ across it alone."""
        sites = self.mesh.sites
        regions, outward = patches(sites), sites.points * [1, 1, 0]
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        products = contraction.CellProducts(self._kernels, self.mesh, solution)
        across = total(self.comm, products.by_anisotropy(regions, outward)) / self.thickness
        return self.jacobians(
            solution, conductivity=False, shape=None, regions=regions
        ).regions, across

    def by_interfaces(
        self, solution: BasisSolution, fields: Callable[[Array], Array], pairs: DrivenPairs
    ) -> Array:
        """The Jacobian by moves of each inner tissue's surface alone, along each axis.

        `fields` gives their sizes at (n, dimension) points, as (n, k).
        """
        mesh, blocks = self.mesh, []
        products = contraction.CellProducts(
            self._kernels, mesh, pairs.turned(solution), None, pairs
        )
        velocities, is_inner = (
            self.motion.velocities(self.shape.parameters),
            ~self.motion.node_map.on_wall,
        )
        for tissue in range(1, len(self.shape.tissues)):
            own, outer = mesh.cell_tissues == tissue, mesh.cell_tissues < tissue
            moving = velocities.only(
                mesh.named_nodes(mesh.cells[own]) & mesh.named_nodes(mesh.cells[outer]) & is_inner
            )
            moves = np.kron(fields(mesh.points[moving.leaders])[:, None], np.eye(mesh.dimension))
            blocks.append(products.by_shape(replace(moving, at_leaders=moves)))
        return total(self.comm, np.hstack(blocks)) / self.thickness

    @cached_property
    def _boundary_form(self) -> BoundaryForm:
        return BoundaryForm(self.mesh, self.motion.node_map.on_wall)

    @cached_property
    def _kernels(self) -> contraction.Kernels:
        return contraction.compile_kernels(self.comm)

    def close(self) -> None:
        """Free the PETSc objects."""
        self.solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        # Freeing is collective, and a failure may have struck this rank alone.
        if failure is None or self.comm.size == 1:
            self.close()
