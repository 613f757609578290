import numpy as np
import pytest

from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.forward.background import BackgroundMesh


@pytest.mark.parametrize("dimension", [2, 3])
def test_background_mesh_reproduces_linear_functions(dimension):
    mesh = BackgroundMesh.covering(-np.ones(dimension), np.ones(dimension), 0.3)
    points, slope = (
        np.random.default_rng(0).uniform(-1, 1, (200, dimension)),
        np.arange(1.0, dimension + 1),
    )
    sites = Sites.of(points)
    assert np.allclose(mesh.interpolation(sites) @ (mesh.points @ slope), points @ slope)
    assert np.allclose(mesh.gradients(mesh.points @ slope, sites), slope)
