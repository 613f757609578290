"""All Jacobians of an isotropic model, for every pair of solutions at once.

This evaluates the sensitivities of `forms` with the same quadrature. Pairs run over the upper
triangle of the resistance matrix, row by row. The loops over cells are in contraction.c.
"""

import ctypes
import os
import shlex
import subprocess
import sysconfig
from functools import cache
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.motion import Velocities
from eit_dolfinx.forward.compiling import cached_build
from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.forward.solver import BasisSolution, pair_indices, upper_matrix
from eit_dolfinx.support.arrays import Array, joined

_SOURCE = Path(__file__).with_suffix(".c")
_FLAGS = "-O2", "-shared", "-fPIC"
_BATCH = 96  # as in contraction.c
# Of the sums for each node, before they are combined into those for the shape's parameters.
_VALUES_AT_A_TIME = 1_000_000


class Kernels(NamedTuple):
    """By the C type that they compute in."""

    double: ctypes.CDLL
    float: ctypes.CDLL


@cache
def _load(folder: Path) -> Kernels:
    return Kernels(*(ctypes.CDLL(str(folder / f"{real}.so")) for real in Kernels._fields))


def compile_kernels(comm: MPI.Comm) -> Kernels:
    """With the compiler and into the cache that the forms use. Collective."""

    def build(folder: Path) -> None:
        compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
        for real in Kernels._fields:
            library = folder / f"{real}.so"
            command = [*compiler, *_FLAGS, f"-DREAL={real}", str(_SOURCE), "-o", str(library)]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(done.stderr.strip())

    identity = _SOURCE.read_text(encoding="utf-8"), _FLAGS
    return _load(cached_build(comm, "Jacobians' kernel", identity, build))


class _Sizes(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("d", "parts", "fields", "driven", "width")),
        ("work", ctypes.c_void_p),
    )


class CellProducts:
    """This rank's integrals over cells of σ ∇u·∇ũ and its like, for one solution.

    With `weights` on the pairs, their weighted sum takes the pairs' place. Chosen `pairs` are
    computed in single precision, which halves the time and the memory.
    """

    def __init__(
        self,
        kernels: Kernels,
        mesh: ElectrodeMesh,
        solution: BasisSolution,
        weights: Array | None = None,
        pairs: DrivenPairs | None = None,
    ) -> None:
        self._kernel, self._real = (kernels.float, "f4") if pairs else (kernels.double, "f8")
        pairs = pairs or DrivenPairs.whole(mesh.count)
        self._mesh, self._solution = mesh, solution
        potentials, maps, fields = solution.potentials, mesh.cell_maps, mesh.count - 1
        parts, block = 2 if np.iscomplexobj(potentials) else 1, 64 // np.dtype(self._real).itemsize
        self._dtype = np.result_type(self._real, np.complex64 if parts == 2 else np.float32)
        self._pairs, width = len(pairs), -(-fields // block) * block
        self._work = np.empty((7 * _BATCH + 6 * width, width), self._real)
        self._sizes = _Sizes(
            mesh.dimension, parts, fields, pairs.driven, width, self._work.ctypes.data
        )
        planes = np.zeros((len(potentials), parts, width))
        planes[:, 0, :fields] = potentials.real
        if parts == 2:
            planes[:, 1, :fields] = potentials.imag
        # Each gradient takes the root of σ and of its point's weight, so that products have both.
        scales = np.sqrt((solution.sigma * maps.weights).astype(potentials.dtype))
        self._gradients = np.empty((len(scales), parts, mesh.dimension, width), self._real)
        rule, cells = mesh.cell_rule, mesh.cells.astype(np.int32, copy=False)
        counts = len(cells), len(rule.weights), cells.shape[1]
        arrays = cells, rule.slopes, maps.inverses, scales, planes, self._gradients
        self._call(self._kernel.differentiate, *counts, *arrays)
        self._moments = None
        if weights is not None:
            self._pairs, self._moments = (
                1,
                self._weighted_moments(np.pad(upper_matrix(weights, fields), (0, width - fields))),
            )

    def _weighted_moments(self, weights: Array) -> Array:
        """Σ_pairs weight (∇u ⊗ ∇ũ + ∇ũ ⊗ ∇u) at each point, (d, d, points)."""
        gradients = joined(self._gradients.swapaxes(0, 1))
        adjoints = gradients.reshape(-1, len(weights)) @ (weights + weights.T)
        return np.einsum("pak,pbk->abp", gradients, adjoints.reshape(gradients.shape), order="C")

    def _call(self, function: "ctypes._NamedFuncPointer", *arguments: int | Array | None) -> None:
        held = [np.ascontiguousarray(a) if isinstance(a, np.ndarray) else a for a in arguments]
        function(
            ctypes.byref(self._sizes),
            *(
                ctypes.c_int64(a)
                if isinstance(a, int)
                else ctypes.c_void_p(a if a is None else a.ctypes.data)
                for a in held
            ),
        )

    def _contract(
        self, starts: Array, points: Array, directions: Array | None, factors: Array
    ) -> Array:
        """(outputs, components, pairs); contraction.c gives the formula."""
        if self._moments is not None:
            return _contract_moments(self._moments, starts, points, directions, factors)
        components = 1 if directions is None else factors.shape[1]
        sums = np.empty((len(starts) - 1, components, self._pairs), self._dtype)
        indices = (array.astype(np.int64, copy=False) for array in (starts, points))
        factors = factors.astype(self._dtype, copy=False)
        directions = None if directions is None else directions.astype(self._real, copy=False)
        self._call(
            self._kernel.contract,
            self._gradients,
            *sums.shape[:2],
            *indices,
            directions,
            factors,
            sums,
        )
        return sums

    def by_conductivity(self, log_derivative: sparse.csr_array) -> tuple[Array, Array]:
        """-∫ δσ ∇u·∇ũ, given the derivative of log σ at the quadrature points by its unknowns.

        Returns the unknowns that these cells touch, and the Jacobian as (unknowns, pairs).
        """
        by_unknown = log_derivative.tocsc()
        touched = np.flatnonzero(np.diff(by_unknown.indptr))
        starts = np.r_[by_unknown.indptr[touched], by_unknown.nnz]
        points, factors = by_unknown.indices.astype(np.int64), by_unknown.data.astype(self._dtype)
        return touched, self._contract(starts, points, None, factors)[:, 0]

    def by_anisotropy(self, regions: sparse.csr_array, normals: Array) -> Array:
        """-∫ σ (n·∇u)(n·∇ũ) as (pairs, regions), for a horizontal n at each point."""
        own = regions.tocsc()
        normals, sums = normals[own.indices], []
        for axis in range(2):
            directions = -own.data[:, None] / 2 * normals[:, axis, None] * normals
            still = np.zeros((own.nnz, 2))
            sums.append(self._contract(own.indptr, own.indices, directions, still)[:, axis])
        return np.sum(sums, axis=0).T

    def by_shape(self, velocities: Velocities) -> Array:
        """∫ (σ J_hᵀ + J_h σ - (h·∇ + ∇·h) σ) ∇u·∇ũ, as (pairs, parameters).

        h is a sum of the leading nodes' basis functions φ, so the integral is taken for each.
        """
        mesh, basis, solution = self._mesh, velocities.basis, self._solution
        components = velocities.at_leaders.shape[1]
        inverses = np.take(mesh.cell_maps.inverses, basis.points, axis=2)
        directions = np.einsum("rae,re->ea", inverses, basis.slopes, order="C")
        log_slopes = solution.conductivity.gradients(mesh.sites)[:, :components]
        log_slopes = log_slopes / solution.sigma[:, None]
        factors = directions[:, :components] + basis.values[:, None] * np.take(
            log_slopes, basis.points, axis=0
        )
        fields = velocities.at_leaders
        total = np.zeros((fields.shape[-1], self._pairs), self._dtype)
        leaders = max(_VALUES_AT_A_TIME // 8 // self._pairs, 256)
        directions, factors = directions.astype(self._real), factors.astype(self._dtype)
        for first in range(0, len(fields), leaders):
            sums = self._contract(
                basis.starts[first : first + leaders + 1], basis.points, directions, factors
            )
            own = fields[first : first + leaders].reshape(-1, fields.shape[-1])
            add_products(total, own, sums.reshape(-1, self._pairs))
        return total.T

    def by_transport(self, velocities: Velocities, log_slopes: Array) -> Array:
        """∫ (h·∇w) σ ∇u·∇ũ as (pairs, parameters), for a term w of log σ that moves with the mesh.

        `log_slopes` is ∇w at the quadrature points.
        """
        basis, (leaders, components, parameters) = velocities.basis, velocities.at_leaders.shape
        values = sparse.csc_array(
            (basis.values, basis.points, basis.starts), (len(log_slopes), leaders)
        )
        total = np.zeros((parameters, self._pairs), self._dtype)
        for axis in range(components):
            changes = sparse.diags_array(-log_slopes[:, axis]) @ values
            changes.eliminate_zeros()
            reached, sums = self.by_conductivity(changes)
            add_products(total, velocities.at_leaders[reached, axis], sums)
        return total.T


def add_products(total: Array, fields: Array, sums: Array) -> None:
    """total += `fields`ᵀ `sums`. An electrode's slides are zero but near it, and are skipped."""
    moving = np.flatnonzero(fields.any(0))
    total[moving] += fields.take(moving, axis=1).astype(sums.real.dtype, copy=False).T @ sums


def _contract_moments(
    moments: Array, starts: Array, points: Array, directions: Array | None, factors: Array
) -> Array:
    """The kernel's sums for the one weighted pair."""
    own = slice(starts[0], starts[-1])
    points, factors = points[own], factors[own]
    terms = -(factors.T * moments.trace()[points] / 2).T
    if directions is not None:
        reached = np.take(moments[: factors.shape[1]], points, axis=2)
        terms = terms + np.einsum("cae,ea->ec", reached, directions[own])
    entries = np.ones(len(points)), np.arange(len(points)), starts - starts[0]
    sums = sparse.csr_array(entries, (len(starts) - 1, len(points))) @ terms
    return sums[:, None, None] if directions is None else sums[..., None]


class ElectrodeProducts:
    """This rank's integrals over electrodes of (U_m - u)(Ũ_m - ũ)/z_m, as `CellProducts` are."""

    def __init__(
        self,
        mesh: ElectrodeMesh,
        solution: BasisSolution,
        weights: Array | None = None,
        pairs: DrivenPairs | None = None,
    ) -> None:
        self._mesh, rule = mesh, mesh.facet_rule
        self._tangents = rule.differentiate(mesh.points[mesh.facet_nodes])
        self._metric = self._tangents @ self._tangents.swapaxes(-1, -2)
        areas = np.sqrt(np.linalg.det(self._metric)) * rule.weights
        admittances = areas / solution.contacts[mesh.facet_electrodes, None]
        drops = (
            (rule.values @ solution.drops[mesh.facet_nodes]).reshape(-1, mesh.count - 1).T.copy()
        )
        self._drops, self._weighted = drops, drops * admittances.ravel()
        self._pairs = (pairs or DrivenPairs.whole(mesh.count)).indices
        is_complex = np.iscomplexobj(drops)
        self._dtype = (np.complex64 if is_complex else np.float32) if pairs else drops.dtype
        if weights is not None:
            summed = (drops * (upper_matrix(weights, len(drops)) @ self._weighted)).sum(0)
            self._drops, self._weighted = np.ones((1, len(summed))), summed[None]
            self._pairs = pair_indices(1)
        self._electrodes = mesh.facet_electrodes.repeat(len(rule.weights))

    def by_contacts(self) -> Array:
        """The Jacobian by log z, (pairs, M)."""
        members = (self._electrodes == electrode for electrode in range(self._mesh.count))
        return np.column_stack(
            [(self._drops[:, own] @ self._weighted[:, own].T)[self._pairs] for own in members]
        )

    def by_shape(self, velocities: Velocities) -> Array:
        """Their term of the derivative by the shape, as (pairs, parameters)."""
        mesh, (rows, columns) = self._mesh, self._pairs
        _, components, parameters = velocities.at_leaders.shape
        total = np.zeros((parameters, len(rows)), self._dtype)
        drops, weighted = (own.astype(self._dtype) for own in (self._drops, self._weighted))
        duals = np.linalg.solve(self._metric, self._tangents)[..., :components]
        stencils = mesh.facet_rule.slopes.swapaxes(1, 2) @ duals
        per_facet = len(mesh.facet_rule.weights)
        each = max(_VALUES_AT_A_TIME // (per_facet * (len(rows) + 4 * parameters)), 64)
        for first in range(0, len(stencils), each):
            facets, points = (
                slice(first, first + each),
                slice(first * per_facet, (first + each) * per_facet),
            )
            own = stencils[facets].reshape(-1, per_facet, stencils[0, 0].size)
            fields = velocities.at(mesh.facet_nodes[facets].ravel())
            stretching = own @ fields.reshape(len(own), -1, parameters)
            products = drops[:, points][rows] * weighted[:, points][columns]
            add_products(total, -stretching.reshape(-1, parameters), products.T)
        return total.T
