"""The volume form of the shape derivative, assembled by DOLFINx for one pair at a time.

The sensitivity is linear in h, so with h as the test function one assembly samples it for
every parameter. Results are this rank's terms, (pairs, parameters).
"""

from itertools import combinations_with_replacement

import dolfinx
import numpy as np
import ufl

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.forward import forms
from eit_dolfinx.forward.compiling import compile_form
from eit_dolfinx.forward.solver import (
    BasisSolution,
    at_electrode_nodes,
    boundary_measure,
    cell_measure,
    quadrature_function,
    set_at_quadrature,
    upper_matrix,
)
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import shared_errors


class PairAssembler:
    """The coefficients that every sensitivity form shares, and the loop over pairs.

    With `weights` on the pairs, their weighted sum takes the pairs' place.
    """

    def __init__(
        self, mesh: ElectrodeMesh, solution: BasisSolution, weights: Array | None = None
    ) -> None:
        self.mesh, self.solution, self.weights = mesh, solution, weights
        self.dtype = solution.potentials.dtype
        self.first, self.second = (forms.State(self.nodal(), self.nodal()) for _ in range(2))
        self.admittance = self.nodal(at_electrode_nodes(mesh, 1 / solution.contacts))
        self.electrodes = boundary_measure(mesh, mesh.facets)
        self.normal = ufl.FacetNormal(mesh.mesh)
        # The test function is real; UFL only asks that complex forms conjugate it.
        self.h = ufl.conj(ufl.TestFunction(mesh.space_of((mesh.dimension,))))

    def nodal(self, values: Array | None = None) -> dolfinx.fem.Function:
        """A coefficient with these values at the nodes."""
        space = self.mesh.space_of(() if values is None else values.shape[1:])
        function = dolfinx.fem.Function(space, dtype=self.dtype)
        if values is not None:
            self.mesh.set_at_nodes(function, values)
        return function

    def at_quadrature(self, values: Array) -> dolfinx.fem.Function:
        function = quadrature_function(self.mesh, values.shape[1:], self.dtype)
        set_at_quadrature(function, values)
        return function

    def sample(self, terms: dict[str, ufl.Form], fields: Array) -> Array:
        """The sum of the named linear forms at test functions (nodes, components, n)."""
        compiled = [
            compile_form(self.mesh.comm, term, name, self.dtype) for name, term in terms.items()
        ]
        space = next(iter(terms.values())).arguments()[0].ufl_function_space()
        dofs, block = self.mesh.node_dofs(space), space.dofmap.bs
        vector = np.zeros((len(dofs), block), self.dtype)
        used = np.flatnonzero(np.any(fields, axis=(1, 2)))
        components, tests = fields.shape[1], fields[used].reshape(-1, fields.shape[2])
        own = np.array([self.solution.potentials.T, self.solution.drops.T]).swapaxes(0, 1)
        pairs, rows = list(combinations_with_replacement(own, 2)), []
        if self.weights is not None:
            adjoints = np.tensordot(upper_matrix(self.weights, len(own)), own, 1)
            pairs = list(zip(own, adjoints, strict=True))
        for pair in pairs:
            for state, values in zip((self.first, self.second), pair, strict=True):
                state.potential.x.array[:], state.drop.x.array[:] = values
            vector[:] = 0
            for form in compiled:
                dolfinx.fem.assemble_vector(vector.reshape(-1), form)
            rows.append(vector[dofs[used], :components].ravel() @ tests)
        return np.array(rows) if self.weights is None else np.sum(rows, axis=0)[None]


def volume_form(
    mesh: ElectrodeMesh, solution: BasisSolution, velocities: Array, weights: Array | None = None
) -> Array:
    """The paper's Λ[h], for any conductivity."""
    pairs = PairAssembler(mesh, solution, weights)
    with shared_errors(mesh.comm):
        slopes = solution.conductivity.gradients(mesh.sites)
    form = forms.volume_shape_sensitivity(
        pairs.first,
        pairs.second,
        pairs.h,
        pairs.at_quadrature(solution.sigma),
        pairs.at_quadrature(slopes),
        pairs.admittance,
        pairs.normal,
        cell_measure(mesh),
        pairs.electrodes,
    )
    return pairs.sample({"volume form of the shape derivative": form}, velocities)
