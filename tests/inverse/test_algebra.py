"""The inverse core against dense formulas. The class also runs on two ranks."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from dense import CASE, WORLD, dense_problem
from helpers import adjacent, on_two_ranks, relative_error

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.estimation.shared_geometry import SharedGeometry, agree_on_geometry
from eit_dolfinx.instrument import bad_channels
from eit_dolfinx.inverse import joint, levenberg_marquardt
from eit_dolfinx.inverse.layout import Layout, adopted
from eit_dolfinx.inverse.objective import GaussNewton
from eit_dolfinx.inverse.posterior import Posterior


@pytest.fixture(params=[False, True], ids=["real", "complex"])
def dense(request):
    return dense_problem(request.param)


class TestOnAnyRanks:
    def test_the_quadratic_model_has_the_gradient_of_the_whole_objective(self, dense):
        objective, point = dense.objective, dense.point
        model, direction = GaussNewton(objective, point), np.zeros(len(point.x))
        spread = np.sqrt(np.linalg.inv(dense.hessian).diagonal())
        direction[dense.free] = spread * np.random.default_rng(0).normal(size=len(spread))
        slope = (
            model.predicted_reduction(-1e-4 * direction)
            - model.predicted_reduction(1e-4 * direction)
        ) / 2e-4
        assert slope == pytest.approx(2 * dense.gradient @ direction[dense.free], rel=1e-4)
        steps = 1e-2 / 2.0 ** np.arange(4)
        values = [
            objective.value(objective.problem.evaluate(point.x + s * direction)) for s in steps
        ]
        remainders = np.abs(np.array(values) - model.value - steps * slope)
        assert np.polyfit(np.log(steps), np.log(remainders), 1)[0] == pytest.approx(2, abs=0.05)

    @pytest.mark.parametrize("damping", [0.0, 3.0])
    def test_the_damped_step_solves_the_normal_equations(self, dense, damping):
        model = GaussNewton(dense.objective, dense.point)
        step = model.step(damping)
        expected = -np.linalg.solve(dense.hessian + damping * dense.precision, dense.gradient)
        assert relative_error(step[dense.free], expected) < 1e-4
        assert not np.delete(step, dense.free).any()
        reduction = -2 * dense.gradient @ expected - expected @ dense.hessian @ expected
        assert model.predicted_reduction(step) == pytest.approx(reduction, rel=1e-4)

    def test_the_posterior_is_the_inverse_of_the_hessian(self, dense):
        posterior, problem = Posterior(dense.objective, dense.point), dense.objective.problem
        unknowns, count = problem.parameterisation, len(problem.free)
        expected = np.linalg.inv(dense.hessian)
        found = posterior.covariance[np.ix_(problem.free, problem.free)]
        scales = np.outer(*[np.sqrt(expected.diagonal()[:count])] * 2)
        assert np.abs((found - expected[:count, :count]) / scales).max() < 1e-3
        learnt = np.trace(expected @ dense.jacobian.T @ dense.jacobian)
        assert posterior.learnt_directions == pytest.approx(learnt, rel=1e-4)

        units = np.eye(unknowns.size)[dense.free]
        log_sigma = np.array([unknowns.conductivity(unit).nodal for unit in units])
        sites = Sites.of(np.random.default_rng(0).uniform(-0.1, 0.1, (50, 2)))
        log_sigma = log_sigma @ unknowns.background.interpolation(sites).T
        for part, bands in zip(
            (np.real, np.imag), posterior.of_field().bands["laplace"], strict=False
        ):
            variances = np.einsum("ai,ab,bi->i", part(log_sigma), expected, part(log_sigma))
            assert relative_error(unknowns.background.variances(bands, sites), variances) < 1e-4

    def test_the_prior_predictive_is_the_priors_through_the_jacobian(self, dense):
        expected = dense.objective.problem.linearise(dense.point).prior_predictive
        misfit, covariance = dense.objective.misfit, np.linalg.inv(dense.precision)
        effects = misfit.whitened(expected.effects)
        whole = dense.jacobian @ covariance @ dense.jacobian.T
        assert relative_error(effects @ effects.T, whole) < 1e-5
        at_mean = dense.residual - dense.jacobian @ covariance @ dense.prior_gradient
        assert relative_error(misfit.residual(expected.prior_mean), at_mean) < 1e-4

    def test_ranks_that_would_decide_otherwise_follow_rank_0(self, monkeypatch):
        data = eit.simulate(
            CASE.replace(solver={"refinement": 2}),
            lambda x: 0.2 + 0.3 * (x[0] > 0.03),
            currents=1e-3 * adjacent(6),
        )
        case = CASE.replace(data={"noise_relative": None, "noise_floor": None})
        expected = eit.reconstruct(case, data)
        if WORLD.rank:
            monkeypatch.setattr("eit_dolfinx.inverse.problem._UNRESOLVED", 1e9)
            monkeypatch.setattr(levenberg_marquardt, "_GOOD_GAIN_RATIO", 5.0)
            monkeypatch.setattr(joint, "_SETTLED", levenberg_marquardt.Tolerance(-1, 0))
            monkeypatch.setattr(bad_channels, "_THRESHOLD", 0.1)
            monkeypatch.setattr(bad_channels, "_SETTLED", 50.0)
        found = eit.reconstruct(case, data)
        assert found.iterations == expected.iterations > 2
        assert np.nanmax(np.abs(found.conductivity / expected.conductivity - 1)) < 1e-6


@pytest.mark.slow
def test_on_two_ranks():
    on_two_ranks(f"{__file__}::TestOnAnyRanks")


def frequency(mean, covariance):
    """As much of an `Inference` as its geometry takes. The last parameter is held."""
    problem = SimpleNamespace(parameterisation=SimpleNamespace(shape=slice(1, 5)))
    return SimpleNamespace(
        fit=SimpleNamespace(problem=problem, point=SimpleNamespace(x=np.r_[9, mean, 7.0])),
        covariance=np.pad(covariance, 1),
        shape_prior=SimpleNamespace(free=np.arange(4) < 3),
    )


def test_a_shared_geometry_is_the_least_squares_fit_to_each_frequency():
    random = np.random.default_rng(0)
    means, roots = random.normal(size=(4, 3)), random.normal(size=(4, 3, 3)) + 3 * np.eye(3)
    covariances = np.linalg.inv(roots.swapaxes(1, 2) @ roots)
    shared = SharedGeometry.of(list(map(frequency, means, covariances)))
    design = roots.reshape(-1, 3)
    best = np.linalg.lstsq(design, (roots @ means[..., None]).ravel(), rcond=None)[0]
    np.testing.assert_allclose(shared.parameters, [*best, 7])
    # Four frequencies know no more than a typical one.
    np.testing.assert_allclose(shared.covariance[:3, :3], 4 * np.linalg.inv(design.T @ design))


def test_geometries_disagree_from_a_mean_square_of_two():
    shifts = [0, 0, 1.9, -2.1]
    frequencies = [frequency(np.full(3, shift), np.eye(3)) for shift in shifts]
    assert agree_on_geometry(frequencies).tolist() == [True, True, True, False]


def test_a_stored_layout_is_believed_and_only_its_absence_is_guessed():
    shape = shape_of(CASE, WORLD)
    real, complex_ = (
        Layout(is_complex, False).parameterisation(shape) for is_complex in (False, True)
    )
    x = np.random.default_rng(0).normal(size=complex_.size)
    for stored in Layout.of(complex_).stored, np.zeros(0):
        np.testing.assert_array_equal(real.field(adopted(real, x, stored)), complex_.fields(x)[0])
    assert adopted(real, x, Layout.of(real).stored) is None


def test_unknowns_that_were_stored_without_a_wall_get_an_even_one():
    ring = eit.Case(
        body={"radius": 0.1, "height": 0.3},
        electrodes={"count": 8, "width": 0.02, "height": 0.02, "direction": "clockwise"},
    )
    shape = shape_of(ring, MPI.COMM_SELF)
    earlier, own = (Layout(False, True, lacks).parameterisation(shape) for lacks in (True, False))
    x = np.random.default_rng(0).normal(size=earlier.size)
    found = adopted(own, x, Layout.of(earlier).stored)
    assert own.size == earlier.size + 3 and not found[own.wall].any()
    assert np.array_equal(found[own.shape], x[earlier.shape])
    assert np.allclose(own.field(found), earlier.field(x))
