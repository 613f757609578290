from mpi4py import MPI

import numpy as np
import pytest
from support import relative_error

from eit_dolfinx.inverse.priors.fields import SharpPrior, SmoothPrior
from eit_dolfinx.meshing.background import BackgroundMesh


@pytest.mark.parametrize(
    "make",
    [lambda *a: SmoothPrior(*a, 0.7, 0.3), lambda *a: SharpPrior(*a, 1.0, 1.0)],
    ids=["smooth", "sharp"],
)
def test_field_priors_covariance_inverts_their_gradient(make):
    mesh = BackgroundMesh.covering(np.zeros(2), np.ones(2), 0.2)
    prior, field = make(MPI.COMM_SELF, mesh), np.random.default_rng(0).normal(size=mesh.size)
    gradient = [
        (prior.energy(field + step) - prior.energy(field - step)) / 4e-6
        for step in 1e-6 * np.eye(mesh.size)
    ]
    assert relative_error(prior.covariance(field, np.c_[gradient])[:, 0], field) < 1e-5
    if isinstance(prior, SmoothPrior):
        assert np.allclose(prior.covariance(field, np.eye(mesh.size)).diagonal(), 0.7**2)
