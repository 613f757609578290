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
        relative_error((np.triu(spread.gram()) + np.triu(spread.gram(), 1).T) @ gradient, field)
        < 1e-5
    )
    if isinstance(prior, SmoothPrior):
        assert np.allclose(spread.gram().diagonal(), 0.7**2)
    some = np.array([8, 9, 15, 20])
    within = prior.projected(field, some, np.eye(4))
    assert (
        relative_error(np.triu(within.gram()), np.triu(spread.gram()[np.ix_(some, some)])) < 1e-12
    )


def test_halved_prior_is_the_even_part_of_the_whole():
    def covariance(top, is_halved):
        mesh = BackgroundMesh.covering(np.zeros(3), np.array([0.4, 0.6, top]), 0.2, 1, is_halved)
        prior, units = SmoothPrior(MPI.COMM_SELF, mesh, 0.7, 0.3), np.eye(mesh.size)
        return prior, prior.projected(units[0], np.arange(mesh.size), units).times(units)

    (prior, half), whole = covariance(0.6, True), covariance(1.2, False)[1]
    even = np.kron(np.eye(12), (np.eye(7) + np.eye(7)[::-1])[:4] / 2)
    assert relative_error(half, even @ whole @ even.T) < 1e-12
    field = np.random.default_rng(0).normal(size=48)
    assert prior.energy(field) == pytest.approx(field @ np.linalg.solve(half, field))
