"""The derivative by the shape as the boundary integral of Corollary 3.4.

At good contacts its integrand is nearly singular at the electrodes' edges, and no affordable mesh
resolves it. The cure is the J-integral of fracture mechanics. Each velocity h is split into its
part on the nodes near an edge, which takes the volume form, and the rest, which is integrated here.
"""

import basix
import dolfinx
import numpy as np
import ufl

from eit_dolfinx.body.meshing.electrode_mesh import FACET_DEGREE, ElectrodeMesh
from eit_dolfinx.body.meshing.raw import BARE
from eit_dolfinx.body.motion import Velocities
from eit_dolfinx.forward import forms
from eit_dolfinx.forward.compiling import compile_expression
from eit_dolfinx.forward.contraction import add_products
from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.forward.solver import BasisSolution, at_electrode_nodes, upper_matrix
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import shared_errors

# Layers of cells round each edge that count as near. The first two hold the integrand's peak.
_BARE_LAYERS = 2
_ELECTRODE_LAYERS = 3  # the current under a good contact ripples for a further layer
# A near part that ends steeply among small cells magnifies their error: tenfold with 32 electrodes.
_INNER_LAYERS = 5
_VALUES_AT_A_TIME = 500_000  # products of pairs at quadrature points


def nodes_near_edges(mesh: ElectrodeMesh, on_wall: Array) -> Array:
    """Which nodes belong to the cells round the electrodes' edges. Collective."""
    facets, nodes = mesh.outer_facets()
    keys = facets @ [4, 1]  # a cell has at most four facets
    is_bare = on_wall[nodes].all(1) & ~np.isin(keys, mesh.facets @ [4, 1])
    is_covered = mesh.node_electrodes != BARE
    depths = np.select([is_covered, on_wall], [_ELECTRODE_LAYERS, _BARE_LAYERS], _INNER_LAYERS)
    is_near = is_reached = mesh.named_nodes(nodes[is_bare]) & is_covered
    for layer in range(1, _INNER_LAYERS + 1):
        is_reached = mesh.named_nodes(mesh.cells[is_reached[mesh.cells].any(1)])
        is_near = is_near | (is_reached & (layer <= depths))
    return is_near


class BoundaryForm:
    """The boundary integral on one mesh, which may move. All methods are collective.

    DOLFINx evaluates the two factors of the integrand once, for every basis function at every
    quadrature point of the wall. All pairs of solutions then follow from matrix products.

    Attributes:
        is_left_out: The nodes whose motion must take the volume form: those near the electrodes'
            edges, and those between tissues, since the corollary knows no jump of σ that moves.
    """

    def __init__(self, mesh: ElectrodeMesh, on_wall: Array) -> None:
        self._mesh = mesh
        self.is_left_out: Array = nodes_near_edges(mesh, on_wall) | mesh.interface_nodes()
        facets, nodes = mesh.outer_facets()
        # The flat ends of an extruded body do not move along their normal.
        self._facets = facets[on_wall[nodes].all(1) & ~self.is_left_out[nodes].all(1)]
        cell = basix.CellType.interval if mesh.dimension == 2 else basix.CellType.triangle
        self._places, self._weights = basix.make_quadrature(cell, FACET_DEGREE)
        self._integrands: dict[tuple[object, ...], _Integrand] = {}

    def by_shape(
        self,
        solution: BasisSolution,
        velocities: Velocities,
        curvatures: Array,
        weights: Array | None = None,
        pairs: DrivenPairs | None = None,
    ) -> Array:
        """This rank's terms, (pairs, parameters), for velocities without the wall's nodes left out.

        `weights` and `pairs` are those of `CellProducts`.
        """
        mesh = self._mesh
        with shared_errors(mesh.comm):
            sigma = solution.conductivity.values(mesh.node_sites())
        dtype = solution.potentials.dtype
        if (kind := (sigma.shape[1:], dtype)) not in self._integrands:
            self._integrands[kind] = _Integrand(mesh, self._places, *kind)
        integrand = self._integrands[kind]
        integrand.set(sigma, at_electrode_nodes(mesh, 1 / solution.contacts), curvatures)

        if pairs:
            dtype = np.dtype(np.complex64 if dtype.kind == "c" else np.float32)
        pairs = pairs or DrivenPairs.whole(mesh.count)
        _, components, parameters = velocities.at_leaders.shape
        total = np.zeros((parameters, len(pairs) if weights is None else 1), dtype)
        each = max(_VALUES_AT_A_TIME // (len(self._weights) * pairs.driven * pairs.fields), 16)
        for first in range(0, len(self._facets), each):
            facets = self._facets[first : first + each]
            nodes = mesh.cells[facets[:, 0]]
            of_state, of_velocity = integrand.on(facets)
            states = np.stack([solution.potentials[nodes], solution.drops[nodes]], axis=2)
            factors = of_state @ states.reshape(len(nodes), 1, -1, pairs.fields)
            factors = factors.reshape(-1, 2, mesh.dimension + 1, pairs.fields).astype(dtype)
            left, right = factors.swapaxes(0, 1)
            if weights is None:
                products = left[..., : pairs.driven].swapaxes(1, 2) @ right
                products = products[:, *pairs.indices]
            else:
                weighted = left @ upper_matrix(weights, pairs.fields)
                products = np.einsum("pck,pck->p", weighted, right)[:, None]
            fields = velocities.at(nodes.ravel()).reshape(len(nodes), -1, parameters)
            of_velocity = of_velocity[:, :, :components].swapaxes(2, 3)
            speeds = of_velocity.reshape(len(nodes), len(self._weights), -1) @ fields
            add_products(
                total, -(self._weights[:, None] * speeds).reshape(-1, parameters), products
            )
        return total.T


class _Integrand:
    """The compiled UFL, for one kind of conductivity, at `places` on the reference facet."""

    def __init__(
        self, mesh: ElectrodeMesh, places: Array, sigma_shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self._mesh = mesh
        self._coefficients = [
            dolfinx.fem.Function(mesh.space_of(shape), dtype=dtype)
            for shape in (sigma_shape, (), ())
        ]
        normal = ufl.FacetNormal(mesh.mesh)
        state = forms.State(*ufl.split(ufl.TestFunction(mesh.space_of((2,)))))
        sigma, admittance, curvature = self._coefficients
        factors = ufl.as_matrix(forms.sampling_factors(state, sigma, admittance, curvature, normal))
        self._factors = compile_expression(mesh.comm, factors, places, "sampling formula", dtype)
        # With the components of h as its coefficients, this is h_ν dS over the reference measure.
        flux = ufl.TestFunction(mesh.space) * forms.area_element(mesh.mesh) * normal
        self._flux = compile_expression(mesh.comm, flux, places, "wall's normal velocity")

    def set(self, sigma: Array, admittance: Array, curvatures: Array) -> None:
        """Give the coefficients these values at the nodes."""
        nodal = sigma, admittance, curvatures
        for function, values in zip(self._coefficients, nodal, strict=True):
            self._mesh.set_at_nodes(function, values)

    def on(self, facets: Array) -> tuple[Array, Array]:
        """For each basis function of the cells of these (cell, local facet).

        Returns the factors, (facets, points, factors' entries, nodes × the two of a `State`), and
        φ ν dS, (facets, points, dimension, nodes).
        """
        factors = self._factors.eval(self._mesh.mesh, facets)
        factors = factors.reshape(*factors.shape[:2], -1, factors.shape[-1])
        return factors, self._flux.eval(self._mesh.mesh, facets)
