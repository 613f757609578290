"""Solving the complete electrode model for all current patterns with one factorisation."""

from dataclasses import dataclass
from functools import cache

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from numpy.typing import DTypeLike
from petsc4py import PETSc

from eit_dolfinx.body.meshing.electrode_mesh import FACET_DEGREE, ElectrodeMesh
from eit_dolfinx.body.meshing.raw import BARE
from eit_dolfinx.forward import forms
from eit_dolfinx.forward.compiling import compile_form
from eit_dolfinx.forward.complex_solver import ComplexSolver
from eit_dolfinx.forward.conductivity import Conductivity
from eit_dolfinx.forward.linear_solver import (
    CHOLESKY,
    MINIMUM_FILL,
    MULTIGRID,
    SINGLE_PRECISION,
    TWO_LEVELS,
    LinearSolver,
    Options,
    Solved,
)
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError, OutOfMemoryError
from eit_dolfinx.support.parallel import agreed, shared_errors, total, working

PREFIX = "eit_"
_FEW = {2: 100_000, 3: 12_000}  # unknowns, by dimension, under which METIS does not pay
_TINY = 4000  # unknowns in 2D, under which PETSc's own factorisation is the faster
TWO_LEVELS_FROM = 250_000  # quadratic unknowns in 3D, whose factors would take gigabytes
_MANY = 150_000  # unknowns: from here on a solve takes several seconds
_LARGEST_ROUNDING = 1e-6  # that single precision may leave in the voltages, once they are corrected
# The error of a potential's mean, over its span. On 12 seeded tanks with contacts over nine
# decades, the rest of the potential was within 0.04 % below this, and up to 26 % off above.
_LARGEST_SHIFT = 0.1
# The voltages' error goes with the square of the tolerance. On a head of 576,000 cells this leaves
# 0.02 %. At 1e-3 it is as large as the noise, and a fit's corrections never settle.
_FEW_DIGITS: Options = {"ksp_rtol": 3e-4, "ksp_initial_guess_nonzero": True}
_ALL_DIGITS: Options = {"ksp_rtol": 1e-8}


@cache
def current_basis(count: int) -> Array:
    """An orthonormal basis of the currents that sum to zero, (M, M - 1)."""
    waves = np.outer(np.arange(count) + 0.5, np.arange(1, count))
    return np.sqrt(2 / count) * np.cos(np.pi * waves / count)


@cache
def pair_indices(size: int) -> tuple[Array, ...]:
    """The upper triangle of a matrix, row by row."""
    return np.triu_indices(size)


@cache
def pair_numbers(size: int) -> Array:
    """The place in the resistance vector of each entry of the matrix."""
    rows, columns = pair_indices(size)
    numbers = np.empty((size, size), dtype=int)
    numbers[rows, columns] = numbers[columns, rows] = np.arange(len(rows))
    return numbers


def upper_matrix(pairs: Array, size: int) -> Array:
    """The upper triangular matrix with these entries, row by row."""
    matrix = np.zeros((size, size), pairs.dtype)
    matrix[pair_indices(size)] = pairs
    return matrix


@dataclass(frozen=True, eq=False)
class BasisSolution:
    """The solutions for the currents of `current_basis`; a 2D body counts as 1 m tall.

    Attributes:
        resistance: The map (2.10) in that basis, (M - 1, M - 1), in Ω.
        potentials: u at this rank's nodes, (nodes, M - 1), in V.
        drops: U_m - u at the nodes of electrodes, zero elsewhere.
        sigma: The conductivity at this rank's quadrature points.
        contacts: z, (M,), in Ω·m².
    """

    resistance: Array
    potentials: Array
    drops: Array
    conductivity: Conductivity
    sigma: Array
    contacts: Array


def quadrature_function(
    mesh: ElectrodeMesh, shape: tuple[int, ...], dtype: DTypeLike = np.float64
) -> dolfinx.fem.Function:
    """A coefficient whose array runs over `mesh.sites`."""
    element = basix.ufl.quadrature_element(
        mesh.mesh.basix_cell(), value_shape=shape, degree=mesh.cell_degree
    )
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.mesh, element), dtype=dtype)


def set_at_quadrature(function: dolfinx.fem.Function, values: Array) -> None:
    dofs = function.function_space.dofmap.list.ravel()[: len(values)]  # ghost cells come last
    function.x.array.reshape(-1, *values.shape[1:])[dofs] = values


def cell_measure(mesh: ElectrodeMesh) -> ufl.Measure:
    return ufl.Measure("dx", mesh.mesh, metadata={"quadrature_degree": mesh.cell_degree})


def boundary_measure(mesh: ElectrodeMesh, entities: Array, kind: str = "ds") -> ufl.Measure:
    """One subdomain for all (cell, local entity) pairs, so that their count changes no code."""
    data = [(1, entities.astype(np.int32).ravel())]
    metadata = {} if kind == "dP" else {"quadrature_degree": FACET_DEGREE}
    return ufl.Measure(kind, mesh.mesh, 1, metadata, data)


def at_electrode_nodes(mesh: ElectrodeMesh, values: Array) -> Array:
    """Rows of `values`, one an electrode, at that electrode's nodes; zero elsewhere."""
    return np.concatenate([values, np.zeros_like(values[:1])])[mesh.node_electrodes]


def _span(comm: MPI.Comm, columns: Array) -> float:
    """About that of the first column. Collective."""
    return comm.allreduce(float(np.ptp(columns[:, 0])) if len(columns) else 0.0, MPI.MAX)


def _correct_level(comm: MPI.Comm, solved: Solved, coupling: Array) -> bool:
    """Correct the potentials' mean, which poor contacts hardly hold. False if it was far off.

    The matrix takes a constant potential to `coupling`.
    """
    sums = total(comm, np.r_[coupling.sum(), solved.residuals.sum(0)])
    shifts, covered = sums[1:] / sums[0], np.flatnonzero(coupling)
    is_near = np.abs(shifts).max() < _LARGEST_SHIFT * _span(comm, solved.solutions)
    solved.solutions[:] += shifts  # in place, since a run's memory peaks here
    solved.residuals[covered] -= np.outer(coupling[covered], shifts)
    return agreed(comm, is_near)


class ElectrodeSolver:
    """Assembles and solves on a mesh that may move between solves. All methods are collective."""

    def __init__(
        self,
        mesh: ElectrodeMesh,
        *,
        method: str | None = None,
        options: Options | None = None,
        is_for_voltages: bool = False,
    ) -> None:
        """Without a `method`, "direct" or "iterative", the mesh's size chooses.

        If it `is_for_voltages`, the potentials of a large mesh may have only a few digits. The
        voltages' error is of the second order in theirs.
        """
        self.mesh, self._options = mesh, options
        self._ordering = MINIMUM_FILL if mesh.unknowns < _FEW[mesh.dimension] else {}
        self._defaults = {**(MULTIGRID if method == "iterative" else CHOLESKY), **self._ordering}
        is_huge = mesh.dimension == 3 and mesh.order == 2 and mesh.unknowns > TWO_LEVELS_FROM
        self._has_two_levels = is_huge and not (method or options)
        if self._has_two_levels:
            self._defaults = {**TWO_LEVELS, **(_FEW_DIGITS if is_for_voltages else _ALL_DIGITS)}
        self._is_single = is_for_voltages and not (is_huge or method or options or self._ordering)
        self._admittance = dolfinx.fem.Function(mesh.space)
        self._electrodes = boundary_measure(mesh, mesh.facets)
        coupling = forms.electrode_coupling(
            ufl.TestFunction(mesh.space), self._admittance, self._electrodes
        )
        self._coupling = compile_form(mesh.comm, coupling, "electrode coupling")
        self._models: dict[tuple[int, ...], tuple[dolfinx.fem.Function, dolfinx.fem.Form]] = {}
        self.linear_solver: LinearSolver | None = None
        self._complex: ComplexSolver | None = None
        self._one_part: PETSc.Mat | None = None
        self._is_midway = False

    def sample(self, conductivity: Conductivity) -> Array:
        with shared_errors(self.mesh.comm):
            return conductivity.values(self.mesh.sites)

    def solve(self, conductivity: Conductivity, sigma: Array, contacts: Array) -> BasisSolution:
        """For a conductivity whose `sample` is `sigma`.

        A Schur complement eliminates u, which leaves an (M - 1)² system for U.
        """
        mesh, comm = self.mesh, self.mesh.comm
        admittance = at_electrode_nodes(mesh, 1 / contacts)
        is_complex = comm.allreduce(np.iscomplexobj(sigma) or np.iscomplexobj(contacts), MPI.LOR)
        self._is_single &= not is_complex

        # Column j holds the electrodes at the potentials of basis vector j.
        basis = current_basis(mesh.count)
        held = at_electrode_nodes(mesh, basis)
        coupling = self._assemble_coupling(admittance.real)
        if is_complex:
            coupling = coupling + 1j * self._assemble_coupling(admittance.imag)
        loads = coupling[:, None] * held[: mesh.owned]
        solve = self._solve_complex if is_complex else self._solve_real
        doing = f"Solving for {mesh.unknowns:,} unknowns"
        self._start_afresh_if_failed()
        try:
            with working(comm, doing, long=mesh.unknowns > _MANY):
                solved = solve(sigma, admittance, loads)
            if self._is_single and not _correct_level(comm, solved, coupling):
                raise EitError("single precision is not enough")
            # The residual's term makes the error second order in that of the responses.
            correction = total(comm, solved.solutions.T @ solved.residuals)
            schur = total(comm, loads.T @ (held[: mesh.owned] - solved.solutions)) - correction
            resistance = np.linalg.inv((schur + schur.T) / 2)
            responses = mesh.with_ghosts(solved.solutions)
            del solved, loads
            potentials = responses @ resistance
            if self._is_single:
                left = np.abs(resistance @ correction).max() ** 2 * np.abs(resistance).max()
                # Against the potentials inside, which are far under those of poor contacts.
                if not agreed(comm, left < _LARGEST_ROUNDING * _span(comm, potentials)):
                    raise EitError("single precision is not enough")
        except EitError as error:
            if not self._is_single or isinstance(error, OutOfMemoryError):
                raise
            self._is_single = False
            return self.solve(conductivity, sigma, contacts)
        self._is_midway = False
        drops = np.zeros(responses.shape, responses.dtype)
        covered = mesh.node_electrodes != BARE
        drops[covered] = (held[covered] - responses[covered]) @ resistance
        return BasisSolution(resistance, potentials, drops, conductivity, sigma, contacts)

    def _start_afresh_if_failed(self) -> None:
        """PETSc remembers a failed factorisation, and would not try again."""
        if self._is_midway:
            self.close()
        self._is_midway = True

    def _assemble_coupling(self, admittance: Array) -> Array:
        self._admittance.x.array[:] = admittance
        vector = dolfinx.fem.assemble_vector(self._coupling)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self.mesh.owned].copy()

    def _assemble(self, sigma: Array, admittance: Array, matrix: PETSc.Mat = None) -> PETSc.Mat:
        mesh, shape = self.mesh, sigma.shape[1:]
        if shape not in self._models:
            coefficient = quadrature_function(mesh, shape)
            u, v = ufl.TrialFunction(mesh.space), ufl.TestFunction(mesh.space)
            model = forms.electrode_model(
                u, v, coefficient, self._admittance, cell_measure(mesh), self._electrodes
            )
            self._models[shape] = coefficient, compile_form(mesh.comm, model, "electrode model")
        coefficient, form = self._models[shape]
        set_at_quadrature(coefficient, sigma)
        self._admittance.x.array[:] = admittance
        if matrix is None:
            matrix = dolfinx.fem.petsc.create_matrix(form)
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, form)
        matrix.assemble()
        return matrix

    def _solve_real(self, sigma: Array, admittance: Array, loads: Array) -> Solved:
        solver = self.linear_solver
        matrix = self._assemble(sigma, admittance, solver.matrix if solver else None)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        if solver is None:
            is_tiny = self.mesh.dimension == 2 and self.mesh.unknowns < _TINY
            defaults = {**self._defaults, **(SINGLE_PRECISION if self._is_single else {})}
            is_quick = self._is_single and self.mesh.order == 2
            solver = LinearSolver(
                matrix,
                PREFIX,
                defaults,
                self._options,
                is_tiny=is_tiny,
                is_quick_to_factor=is_quick,
            )
            self.linear_solver = solver
            if self._has_two_levels:
                solver.coarsen_by(self._from_linear())
        return solver.solve(loads)

    def _from_linear(self) -> PETSc.Mat:
        """The interpolation of linear elements in the quadratic ones."""
        linear = dolfinx.fem.functionspace(self.mesh.mesh, ("Lagrange", 1))
        matrix = dolfinx.fem.petsc.interpolation_matrix(linear, self.mesh.space)
        matrix.assemble()
        starts, columns, values = matrix.getValuesCSR()
        sizes = matrix.getSizes()
        matrix.destroy()
        is_kept = np.abs(values) > 1e-12  # DOLFINx stores zeros, which would fill the coarse matrix
        starts = np.r_[0, np.cumsum(is_kept)][starts].astype(starts.dtype)
        entries = starts, columns[is_kept], values[is_kept]
        return PETSc.Mat().createAIJ(sizes, csr=entries, comm=self.mesh.comm)

    def _solve_complex(self, sigma: Array, admittance: Array, loads: Array) -> Solved:
        entries = []
        for part in np.real, np.imag:
            self._one_part = self._assemble(part(sigma), part(admittance), self._one_part)
            entries.append(self._one_part.getValuesCSR()[2])
        if self._complex is None:
            defaults, prefix = {**CHOLESKY, **self._ordering}, f"{PREFIX}complex_"
            self._complex = ComplexSolver(self._one_part, prefix, defaults, self._options)
        return self._complex.solve(entries[0] + 1j * entries[1], loads)

    def close(self) -> None:
        for solver in self.linear_solver, self._complex:
            if solver:
                solver.close()
        if self._one_part is not None:
            self._one_part.destroy()
        self.linear_solver = self._complex = self._one_part = None
