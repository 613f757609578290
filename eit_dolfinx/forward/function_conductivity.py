"""A DOLFINx Function as the conductivity. It moves with the mesh."""

from dataclasses import dataclass

import dolfinx
import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.forward.conductivity import LinearConductivity, check_positive
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.communicators import own_communicator
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.fenicsx import geometry_dofmap
from eit_dolfinx.support.parallel import shared_errors

ON_ANOTHER_MESH = (
    "the conductivity is defined on another mesh. Write it on model.mesh, or carry it over with "
    "Function.interpolate_nonmatching"
)


def is_nodal(function: dolfinx.fem.Function) -> bool:
    """Whether it is a scalar Lagrange or DG Function, or such a part of a larger one."""
    element = function.ufl_element()
    return not (function.ufl_shape or element.is_quadrature) and element.family_name == "P"


@dataclass(frozen=True, eq=False)
class SampledSpace:
    """`matrix` takes a Function's `x.array` to its values at the mesh's quadrature points."""

    space: dolfinx.fem.FunctionSpace
    matrix: sparse.csr_array

    @classmethod
    def of(cls, mesh: ElectrodeMesh, space: dolfinx.fem.FunctionSpace) -> "SampledSpace":
        element, dofmap = space.ufl_element(), space.dofmap
        if space.mesh.topology.index_map(0) is not mesh.mesh.topology.index_map(0):
            raise InputError(ON_ANOTHER_MESH)
        table, dofs = element.tabulate(0, mesh.cell_rule.places)[0], dofmap.list[: len(mesh.cells)]
        rows = len(dofs) * len(table)
        entries = np.tile(table.ravel(), len(dofs)), dofs.repeat(len(table), axis=0).ravel()
        count = dofmap.index_map_bs * (dofmap.index_map.size_local + dofmap.index_map.num_ghosts)
        starts = np.arange(rows + 1) * dofs.shape[1]
        return cls(space, sparse.csr_array((*entries, starts), (rows, count)))

    def summed(self, entries: Array, terms: Array) -> Array:
        """All ranks' (entries, k) terms at the owner of each entry; zero at ghosts. Collective."""
        index_map, block = self.space.dofmap.index_map, self.space.dofmap.index_map_bs
        width = terms.shape[1]
        vector = dolfinx.la.vector(index_map, block * width, terms.dtype)
        rows = vector.array.reshape(-1, width)
        rows[entries] = terms
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        rows[block * index_map.size_local :] = 0
        return rows.copy()


@dataclass(frozen=True, eq=False)
class FunctionConductivity(LinearConductivity):
    """Its unknowns are the logarithms of `entries`. It serves the mesh's own sites alone."""

    sampled: SampledSpace
    entries: Array

    @classmethod
    def of(cls, sampled: SampledSpace, function: dolfinx.fem.Function) -> "FunctionConductivity":
        """A copy, whose ghosts have their owners' values. Collective."""
        given, dofmap = function.x.array, sampled.space.dofmap
        copy = dolfinx.la.vector(
            dofmap.index_map, dofmap.index_map_bs, np.result_type(given, float)
        )
        copy.array[:] = given
        copy.scatter_forward()
        # A part of a larger Function shares its array with the other parts.
        entries = np.ones_like(copy.array)
        entries[dofmap.list] = copy.array[dofmap.list]
        with shared_errors(own_communicator(sampled.space.mesh.comm)):
            if not np.isfinite(entries).all():
                raise InputError("the conductivity is not finite everywhere in the body")
            if np.any(entries.real <= 0):
                mesh = sampled.space.mesh
                places = mesh.geometry.x[geometry_dofmap(mesh)].mean(1)
                check_positive(entries.real[dofmap.list].min(1), places)
        return cls(sampled, entries)

    def values(self, sites: Sites) -> Array:
        values = self.sampled.matrix @ self.entries
        check_positive(values.real, sites.points)  # from degree 2 on it may swing below its entries
        return values

    def gradients(self, sites: Sites) -> Array:
        return np.zeros(sites.points.shape)

    def log_derivative(self, sites: Sites) -> sparse.csr_array:
        matrix = self.sampled.matrix
        shares = matrix.data * self.entries[matrix.indices]
        shares /= self.values(sites).repeat(np.diff(matrix.indptr))
        return sparse.csr_array((shares, matrix.indices, matrix.indptr), matrix.shape)
