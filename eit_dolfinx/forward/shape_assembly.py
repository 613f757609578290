"""Shape Jacobians assembled by DOLFINx, one pair of solutions at a time.

The sensitivity is linear in h, so with h as the test function one assembly samples it for
every parameter. Results are this rank's terms, (pairs, parameters).
"""

from collections.abc import Collection
from itertools import combinations_with_replacement

import basix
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

SAMPLING_TERMS = ("wall", "electrodes", "edges")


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
        self.h = ufl.conj(ufl.TestFunction(self._space((mesh.dimension,))))

    def _space(self, shape: tuple[int, ...]) -> dolfinx.fem.FunctionSpace:
        if not shape:
            return self.mesh.space
        return dolfinx.fem.functionspace(self.mesh.mesh, ("Lagrange", 2, shape))

    def _dofs(self, space: dolfinx.fem.FunctionSpace) -> Array:
        """The block of `space` at each node."""
        dofs = np.zeros(len(self.mesh.node_electrodes), dtype=int)
        dofs[self.mesh.space.dofmap.list] = space.dofmap.list
        return dofs

    def nodal(self, values: Array | None = None) -> dolfinx.fem.Function:
        """A quadratic coefficient with these values at the nodes."""
        space = self._space(() if values is None else values.shape[1:])
        function = dolfinx.fem.Function(space, dtype=self.dtype)
        if values is not None:
            function.x.array.reshape(values.shape)[self._dofs(space)] = values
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
        dofs, block = self._dofs(space), space.dofmap.bs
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


def boundary_form(
    mesh: ElectrodeMesh,
    solution: BasisSolution,
    curvatures: Array,
    velocities: Array,
    on_wall: Array,
    terms: Collection[str] = SAMPLING_TERMS,
    weights: Array | None = None,
) -> Array:
    """The sampling formula of Corollary 3.4. The flat ends, where h_ν = 0, are left out."""
    pairs = PairAssembler(mesh, solution, weights)
    first, second, h, normal = pairs.first, pairs.second, pairs.h, pairs.normal
    with shared_errors(mesh.comm):
        sigma = pairs.nodal(solution.conductivity.values(mesh.node_sites()))
    gradient = forms.boundary_gradient(first, sigma, pairs.admittance, normal)
    facets, nodes = mesh.outer_facets()
    wall = boundary_measure(mesh, facets[on_wall[nodes].all(1)])
    ridges, outward = _electrode_edges(mesh)
    edges = boundary_measure(mesh, ridges, "dP" if mesh.dimension == 2 else "dr")
    parts = {
        "wall": forms.sampling_wall_term(gradient, second, h, sigma, normal, wall),
        "electrodes": forms.sampling_electrode_term(
            first,
            gradient,
            second,
            h,
            pairs.admittance,
            pairs.nodal(curvatures),
            normal,
            pairs.electrodes,
        ),
        "edges": forms.sampling_edge_term(
            first, second, h, pairs.admittance, pairs.nodal(outward), edges
        ),
    }
    named = {f"sampling formula's term for the {term}": parts[term] for term in terms}
    return pairs.sample(named, velocities * on_wall[:, None, None])


def _electrode_edges(mesh: ElectrodeMesh) -> tuple[Array, Array]:
    """(cell, local ridge) along the electrodes' edges, and a nodal field along ν_∂E there.

    A ridge has one node of its own: the vertex in 2D, the middle in 3D. With the direction put at
    that node alone, the two ridges at a corner do not mix.
    """
    d, points = mesh.dimension, mesh.points
    element = mesh.space.element.basix_element
    ridges_of = basix.cell.sub_entity_connectivity(element.cell_type)[d - 1]
    local = np.array([facet[d - 2] for facet in ridges_of])[mesh.facets[:, 1]].ravel()
    facet = np.repeat(np.arange(len(mesh.facets)), d)
    cells = mesh.facets[facet, 0]
    own_nodes = mesh.cells[cells, np.array(element.entity_dofs[d - 2])[local, 0]]

    rim = mesh.summed(np.bincount(own_nodes, minlength=len(points)))[own_nodes] == 1
    cells, local, own_nodes, facet = cells[rim], local[rim], own_nodes[rim], facet[rim]

    # The tangent of the curved facet at that node, pointing away from the opposite vertex.
    if d == 2:
        start, end, middle = points[mesh.facet_nodes[facet]].swapaxes(0, 1)
        here = points[own_nodes]
        away = 3 * here - 4 * middle + (start + end - here)
    else:
        nodes = mesh.facet_nodes[facet]
        side = (nodes[:, 3:] == own_nodes[:, None]).argmax(1)
        order = (side[:, None] + np.arange(3)) % 3
        vertices, middles = (points[np.take_along_axis(nodes, order + k, 1)] for k in (0, 3))
        away = 2 * middles[:, 0] - 2 * (middles[:, 1] + middles[:, 2]) + vertices[:, 0]
        away += (vertices[:, 1] + vertices[:, 2]) / 2
        along = vertices[:, 2] - vertices[:, 1]
        away -= along * ((away * along).sum(1) / (along * along).sum(1))[:, None]
    outward = np.zeros(points.shape)
    outward[own_nodes] = away
    return np.c_[cells, local], outward
