"""A DOLFINx Function as the conductivity. It moves with the mesh."""

from dataclasses import dataclass

import dolfinx
import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.forward.conductivity import LinearConductivity, check_positive
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import shared_errors


@dataclass(frozen=True, eq=False)
class SampledSpace:
    """`matrix` takes a Function's `x.array` to its values at the mesh's quadrature points."""

    space: dolfinx.fem.FunctionSpace
    matrix: sparse.csr_array

    @classmethod
    def of(cls, mesh: ElectrodeMesh, space: dolfinx.fem.FunctionSpace) -> "SampledSpace":
        element, dofmap = space.ufl_element(), space.dofmap
        if space.mesh.topology.index_map(0) is not mesh.mesh.topology.index_map(0):
            raise InputError(
                "the conductivity is a Function on another mesh. Make its space on model.mesh, "
                "and carry it over with Function.interpolate_nonmatching"
            )
        if space.value_shape:
            raise InputError(
                f"the conductivity is a Function of shape {tuple(space.value_shape)}, but must be "
                "scalar. Give a tensor as a Python function of x"
            )
        if element.is_quadrature or element.family_name != "P":
            raise InputError("the conductivity must be a Lagrange or DG Function")
        table, dofs = element.tabulate(0, mesh.cell_rule.places)[0], dofmap.list[: len(mesh.cells)]
        rows = len(dofs) * len(table)
        entries = np.tile(table.ravel(), len(dofs)), dofs.repeat(len(table), axis=0).ravel()
        count = dofmap.index_map.size_local + dofmap.index_map.num_ghosts
        starts = np.arange(rows + 1) * dofs.shape[1]
        return cls(space, sparse.csr_array((*entries, starts), (rows, count)))

    def summed(self, entries: Array, terms: Array) -> Array:
        """All ranks' (entries, k) terms at the owner of each entry; zero at ghosts. Collective."""
        index_map, width = self.space.dofmap.index_map, terms.shape[1]
        vector = dolfinx.la.vector(index_map, width, terms.dtype)
        rows = vector.array.reshape(-1, width)
        rows[entries] = terms
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        rows[index_map.size_local :] = 0
        return rows.copy()


@dataclass(frozen=True, eq=False)
class FunctionConductivity(LinearConductivity):
    """Its unknowns are the logarithms of `entries`. It serves the mesh's own sites alone."""

    sampled: SampledSpace
    entries: Array

    @classmethod
    def of(cls, sampled: SampledSpace, function: dolfinx.fem.Function) -> "FunctionConductivity":
        """A copy, whose ghosts have their owners' values. Collective."""
        given, index_map = function.x.array, sampled.space.dofmap.index_map
        copy = dolfinx.la.vector(index_map, 1, np.result_type(given, float))
        copy.array[:] = given
        copy.scatter_forward()
        entries = copy.array.copy()
        with shared_errors(sampled.space.mesh.comm):
            if not np.isfinite(entries).all():
                raise InputError("the conductivity is not finite everywhere in the body")
            if np.any(entries.real <= 0):
                check_positive(entries.real, sampled.space.tabulate_dof_coordinates())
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
