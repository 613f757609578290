from mpi4py import MPI

import numpy as np
import pytest
from helpers import relative_error

from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.inverse.priors.sharp import SharpPrior
from eit_dolfinx.inverse.priors.smooth import SmoothPrior


@pytest.mark.parametrize(
    "make",
    [lambda *a: SmoothPrior(*a, 0.7, 0.3), lambda *a: SharpPrior(*a, 1.0, 1.0)],
    ids=["smooth", "sharp"],
)
@pytest.mark.parametrize("extent", [(1, 1.4), (0.6, 1, 0.8), (0.2, 2.6, 2.4)], ids=str)
def test_field_priors_covariance_inverts_their_gradient(make, extent):
    mesh = BackgroundMesh.covering(np.zeros(len(extent)), np.array(extent), 0.2)
    prior, field = make(MPI.COMM_SELF, mesh), np.random.default_rng(0).normal(size=mesh.size)
    gradient = [
        (prior.energy(field + step) - prior.energy(field - step)) / 4e-6
        for step in 1e-6 * np.eye(mesh.size)
    ]
    spread = prior.projected(field, np.arange(mesh.size), np.eye(mesh.size))
    assert relative_error(spread.times(np.c_[gradient])[:, 0], field) < 1e-5
    assert (
        relative_error((np.triu(spread.gram) + np.triu(spread.gram, 1).T) @ gradient, field) < 1e-5
    )
    if isinstance(prior, SmoothPrior):
        assert np.allclose(spread.gram.diagonal(), 0.7**2)
    some = np.array([8, 9, 15, 20])
    within = prior.projected(field, some, np.eye(4))
    assert relative_error(np.triu(within.gram), np.triu(spread.gram[np.ix_(some, some)])) < 1e-12
