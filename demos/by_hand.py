"""The paper's equations by hand: from a mesh to voltages, and to their derivative by the shape."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from ufl import div, dot, grad

import eit_dolfinx as eit

SIGMA, CONTACT = 0.5, 0.05  # S/m and Ω·m²

# A unit square with an electrode in the middle of each side.
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 40, 40)
mesh.topology.create_connectivity(1, 2)
facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
middles = dolfinx.mesh.compute_midpoints(mesh, 1, facets)[:, :2]
distances = np.linalg.norm(middles[:, None] - [[0, 0.5], [0.5, 0], [1, 0.5], [0.5, 1]], axis=2)
is_covered = distances.min(1) < 0.1
numbers = 1 + distances.argmin(1).astype(np.int32)
tags = dolfinx.mesh.meshtags(mesh, 1, facets[is_covered], numbers[is_covered])
dx, ds = ufl.Measure("dx", mesh), ufl.Measure("ds", mesh, subdomain_data=tags)


def integral(form: ufl.Form) -> float:
    return mesh.comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)))


def show(name: str, by_hand: float, expected: float) -> None:
    if mesh.comm.rank == 0:
        print(f"{name}: {by_hand:.6f} by hand, {expected:.6f} from the model")


# We drive the first pattern and measure with the second.
currents = np.array([[1.0, -1, 0, 0], [0, 0, -1, 1]])
with eit.Model.from_mesh(mesh, tags, currents=currents) as model:
    solution = model.solve(SIGMA, CONTACT)
    u, v = solution.potential(0), solution.potential(1)
    U, V = (dolfinx.fem.Constant(mesh, row) for row in solution.voltages)
    contacts = [(U[m] - u) * (V[m] - v) / CONTACT for m in range(4)]

    # The weak form (2.7), tested with the second solution, is the measured voltage.
    voltage = SIGMA * dot(grad(u), grad(v)) * dx
    voltage += sum(term * ds(m + 1) for m, term in enumerate(contacts))
    show("voltage", integral(voltage), currents[1] @ solution.voltages[0])

    # Its derivative as the body moves along a field h is the form Λ[h] of section 4.
    def field(x: np.ndarray) -> np.ndarray:
        return np.array([x[0] * x[1], np.sin(np.pi * x[0]) * x[1]])

    h = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    h.interpolate(field)
    normal = ufl.FacetNormal(mesh)
    strain = grad(h) + grad(h).T - div(h) * ufl.Identity(2)
    stretching = div(h) - dot(normal, grad(h) * normal)
    derivative = SIGMA * dot(strain * grad(u), grad(v)) * dx
    derivative -= sum(term * stretching * ds(m + 1) for m, term in enumerate(contacts))
    by_hand = integral(derivative)

    # The check: move the mesh a little either way, and solve again.
    start, step, moved = mesh.geometry.x[:, :2].copy(), 1e-4, []
    for sign in 1, -1:
        mesh.geometry.x[:, :2] = start + sign * step * field(start.T).T
        moved.append(currents[1] @ model.solve(SIGMA, CONTACT).voltages[0])
    show("shape derivative", by_hand, (moved[0] - moved[1]) / (2 * step))
