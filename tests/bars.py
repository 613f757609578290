"""Meshes as a FEniCSx user makes them. A bar's resistance is L / (σ A) + 2 z / A."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

import eit_dolfinx as eit


def tagged(mesh, *markers):
    d = mesh.topology.dim - 1
    found = [dolfinx.mesh.locate_entities(mesh, d, marker) for marker in markers]
    values = np.repeat(np.arange(1, len(found) + 1, dtype=np.int32), [len(each) for each in found])
    order = np.argsort(np.concatenate(found))
    return dolfinx.mesh.meshtags(mesh, d, np.concatenate(found)[order], values[order])


def at(x_value):
    return lambda x: np.isclose(x[0], x_value)


def mesh_of(points, cells, order=1, comm=MPI.COMM_WORLD):
    d, own = points.shape[1], slice(None if comm.rank == 0 else 0)
    element = basix.ufl.element("Lagrange", ("triangle", "tetrahedron")[d - 2], order, shape=(d,))
    return dolfinx.mesh.create_mesh(
        comm, np.array(cells[own], np.int64), ufl.Mesh(element), np.array(points[own], float)
    )


def bar_arrays(dimension=2, order=1):
    space = dolfinx.fem.functionspace(_box(dimension, MPI.COMM_SELF), ("Lagrange", order))
    return space.tabulate_dof_coordinates()[:, :dimension], space.dofmap.list.copy()


def _box(dimension, comm):
    corners, cells = np.array([[0, 0, 0], [0.3, 0.1, 0.05]]), [6, 3, 2]
    create = dolfinx.mesh.create_rectangle if dimension == 2 else dolfinx.mesh.create_box
    return create(comm, corners[:, :dimension], cells[:dimension])


def bar(dimension=2, order=1, comm=MPI.COMM_WORLD):
    """0.3 m long, 0.1 m wide and in 3D 0.05 m tall. The first-order one has ghost cells."""
    mesh = _box(dimension, comm) if order == 1 else mesh_of(*bar_arrays(dimension, 2), 2, comm)
    return mesh, tagged(mesh, at(0), at(0.3))


def end_to_end(mesh, tags):
    return eit.Model.from_mesh(mesh, tags, None, [[1, -1]], [[1, -1]])


def function_on(mesh, element, values, dtype=float):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element), dtype=dtype)
    function.interpolate(values)
    return function
