"""`InverseProblem` against Taylor remainders, dense formulas and its own result."""

import importlib
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, on_two_ranks, relative_error
from open_problems import (
    CONTACTS,
    DISC,
    HELD,
    correlated,
    differences,
    kernel,
    lump,
    noise_of,
    shape_prior,
    simulated,
)
from scipy import optimize, stats
from solids import ball, solid_case, spiral, tissues

import eit_dolfinx as eit
from eit_dolfinx.workflows.score import rigid_fit

FIELD = eit.Gaussian(0.2, kernel())


@pytest.fixture(scope="module")
def data():
    return simulated()


@pytest.fixture
def total_variation(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    return importlib.import_module("total_variation").TotalVariation(weight=200.0)


def assert_taylor(problem):
    random = np.random.default_rng(0)
    x, direction = 0.02 * random.normal(size=(2, len(problem.start)))
    value, slope = problem.value(x), problem.gradient(x) @ direction
    steps = np.array([4e-3, 2e-3, 1e-3])
    remainders = [abs(problem.value(x + step * direction) - value - step * slope) for step in steps]
    assert np.allclose(-np.diff(np.log2(remainders)), 2, atol=0.1), remainders


def test_gradient_with_all_left_out(data):
    assert_taylor(eit.InverseProblem(DISC, data))


@pytest.mark.parametrize("potentials", [False, True])
def test_gradient_with_all_given(potentials):
    data = simulated(potentials=potentials)
    noise = correlated(noise_of(data).ravel())
    assert_taylor(
        eit.InverseProblem(
            DISC, data, noise=noise, field=FIELD, shape=shape_prior(), contacts=CONTACTS
        )
    )


def test_gradient_with_a_penalty_and_with_the_sharp_prior(data, total_variation):
    assert_taylor(eit.InverseProblem(HELD, data, noise=noise_of(data), field=total_variation))
    assert_taylor(eit.InverseProblem(HELD.replace(prior={"conductivity": "sharp"}), data))


def test_gradient_with_a_reference_frame_and_a_thin_layer(data):
    assert_taylor(eit.InverseProblem(DISC, data, reference=simulated(conductivity=0.2)))
    layered = eit.Gaussian(lambda x: np.where(np.hypot(*x[:2]) > 0.097, 0.1, 0.2), kernel())
    assert_taylor(eit.InverseProblem(HELD, data, noise=noise_of(data), field=layered))


@pytest.mark.slow
def test_gradient_with_the_phase():
    data = simulated(conductivity=lambda x: lump(x) * np.exp(0.1j + 2j * x[1]))
    case = DISC.replace(data={"part": "complex"})
    with eit.InverseProblem(case, data, noise=correlated(noise_of(data).ravel())) as problem:
        assert_taylor(problem)
        assert relative_error(problem.solve().voltages, data.voltages) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("field", [None, FIELD])
def test_gradient_on_a_ring_of_short_electrodes(field):
    case = DISC.replace(body={"height": 0.1}, electrodes={"height": 0.03})
    data = simulated(case, resolution="coarse")
    shape = shape_prior(case)
    assert_taylor(eit.InverseProblem(case, data, noise=noise_of(data), field=field, shape=shape))


@pytest.mark.slow
@pytest.mark.parametrize("field", [None, FIELD])
def test_gradient_and_model_of_a_solid_with_tissues(tmp_path, field):
    table = tissues(tmp_path, 0.4, core=(ball(55, vertices=400), 0.2))
    table["core"]["imaged"] = True
    case = solid_case(tmp_path, ball(80, vertices=600), 80 * spiral(12), tissues=table)
    case = case.replace(solver={"resolution": "coarse"}, simulation={"noise_relative": 0.003})
    data = eit.simulate(case, {"rest": 0.4, "core": lump}, contact_impedances=0.005)
    with eit.InverseProblem(case, data, noise=noise_of(data), field=field) as problem:
        result = problem.solve()
        assert_taylor(problem)
        sigma = problem.conductivity(problem.posterior(result).mean)
        assert np.allclose(sigma(np.array([[-0.03, 0], [0, 0], [0, 0.07]])), [0.2, 0.4], rtol=0.3)
    result.save(tmp_path / "result")
    for model in result.model(), eit.load_result(tmp_path / "result").model():
        with model:
            assert relative_error(model.solve().voltages, data.voltages) < 0.02


def test_reconstruct_is_solve_and_a_users_optimiser_ends_there_too(data):
    with eit.InverseProblem(DISC, data) as problem:
        assert np.array_equal(
            problem.solve().conductivity, eit.reconstruct(DISC, data).conductivity, equal_nan=True
        )
    field = eit.Gaussian(0.2, kernel(length=0.1))
    with eit.InverseProblem(HELD, data, noise=noise_of(data, 0.05), field=field) as problem:
        found = optimize.minimize(problem.value, problem.start, jac=problem.gradient, tol=1e-3)
        assert 0 <= problem.value(problem.posterior(problem.solve()).mean) - found.fun < 0.2


def test_unknowns_have_the_users_priors(data):
    shape = shape_prior()
    problem = eit.InverseProblem(DISC, data, noise=noise_of(data), field=FIELD, shape=shape)
    points = np.array([[0, 0.03, -0.05], [0, 0.01, 0.06], [0, 0, 0.0]])
    assert np.allclose(problem.conductivity(problem.start)(points), 0.2)
    root = differences(lambda x: np.log(problem.conductivity(x)(points)), problem.start)
    assert np.allclose(root @ root.T, kernel()(points, points), atol=1e-3)
    radii = differences(lambda x: np.hypot(*problem.outline(x).T), problem.start)
    assert np.allclose((radii**2).sum(1), 2 * 0.002**2)


@pytest.mark.parametrize("is_correlated", [False, True])
def test_value_draws_and_evidence_against_the_dense_formulas(data, is_correlated):
    std = noise_of(data).ravel()
    covariance = correlated(std) if is_correlated else np.diag(std**2)
    problem = eit.InverseProblem(
        DISC.replace(solver={"shape_derivative": "volume"}),
        data,
        noise=covariance if is_correlated else noise_of(data),
        field=eit.Gaussian(0.2, kernel(length=0.12)),
        shape=shape_prior(),
        contacts=CONTACTS,
    )
    posterior = problem.posterior(problem.solve())
    mean, precision = posterior.mean, np.linalg.inv(covariance)

    def dense(x):
        errors = (problem.voltages(x) - data.voltages).ravel()
        return errors @ precision @ errors + x @ x

    rise = problem.value(problem.start) - problem.value(mean)
    assert rise == pytest.approx(dense(problem.start) - dense(mean), rel=1e-6)
    jacobian = differences(problem.voltages, mean)
    expected = problem.voltages(mean).ravel() - jacobian @ mean
    density = stats.multivariate_normal(expected, jacobian @ jacobian.T + covariance)
    assert posterior.log_evidence == pytest.approx(density.logpdf(data.voltages.ravel()), abs=0.01)
    factor = np.linalg.cholesky(np.eye(len(mean)) + jacobian.T @ precision @ jacobian)
    white = (posterior.sample(8000, seed=1) - mean) @ factor
    assert np.abs(white.T @ white / len(white) - np.eye(len(mean))).max() < 0.07


@pytest.mark.parametrize("kind", ["usual", "reference", "sharp", "penalty"])
def test_draws_scatter_as_the_result_says(tmp_path, kind, total_variation):
    data = simulated(conductivity=lambda x: np.where(np.hypot(x[0] - 0.04, x[1]) < 0.03, 1.0, 0.2))
    case = eit.Case(**DISC.model_dump() | {"body": {"circumference": 0.628, "height": 0.05}})
    case = case.replace(prior={"conductivity": "sharp"}) if kind == "sharp" else case
    given = {
        "reference": {"reference": simulated(conductivity=0.2)},
        "penalty": {"field": total_variation},
    }.get(kind, {})
    eit.InverseProblem(case, data, **given).solve().save(tmp_path)
    problem, result = eit.InverseProblem(case, data, **given), eit.load_result(tmp_path)
    posterior = problem.posterior(result)
    assert np.allclose(problem.voltages(posterior.mean), result.voltages, rtol=1e-6, atol=0)
    assert np.isnan(posterior.log_evidence) == (kind in ("sharp", "penalty"))
    # Short steps keep the outline linear in x.
    draws = posterior.mean + 0.01 * (posterior.sample(400, seed=0) - posterior.mean)
    points = np.r_[0.05 * np.array([np.cos(range(20)), np.sin(range(20))]), np.zeros((1, 20))]
    scatter = 100 * np.log([problem.conductivity(x)(points) for x in draws]).std(0)
    rows, columns = (
        np.abs(a[:, None] - p).argmin(0) for a, p in ((result.y, points[1]), (result.x, points[0]))
    )
    assert np.mean(scatter / result.log_std[rows, columns]) == pytest.approx(1, abs=0.1)
    outline = problem.outline(posterior.mean)
    sizes = [np.linalg.norm(np.diff(problem.outline(x), axis=0), axis=1).sum() for x in draws]
    assert 0.1 < 100 * np.std(sizes) / (2 * np.pi) / result.outline_std.mean() < 1
    assert np.allclose(rigid_fit(outline, result.outline)(outline), result.outline, atol=1e-9)


def test_what_is_given_is_not_screened_and_inf_leaves_a_value_out(data):
    wild, noise = data.voltages.copy(), noise_of(data)
    wild[2, 5] *= 1.5
    kept = eit.InverseProblem(HELD, replace(data, voltages=wild), noise=noise).solve()
    assert not kept.bad_values and kept.misfit > 3
    assert "more noise than was stated" in " ".join(kept.warnings)
    noise[2, 5] = np.inf
    for form in noise, np.diag(noise.ravel() ** 2):
        left = eit.InverseProblem(HELD, replace(data, voltages=wild), noise=form).solve()
        assert left.verdict == "sound"
        assert left.voltages[2, 5] == pytest.approx(data.voltages[2, 5], rel=0.03)


def test_zero_holds_and_samples_span_what_may_change(data):
    mean = shape_prior().mean
    oval = np.eye(len(mean))[2] * 0.004
    problem = eit.InverseProblem(
        DISC,
        data,
        field=eit.Gaussian.from_samples([lambda x: 0.2 + 0 * x[0], lambda x: lump(x) ** 2 / 0.2]),
        shape=eit.Gaussian.from_samples([mean, mean + oval, mean + 3 * oval]),
        contacts=eit.Gaussian(np.full(8, 0.005), np.zeros((8, 8))),
    )
    result = problem.solve()
    assert len(problem.start) == 2 and result.verdict == "sound"
    assert np.allclose(result.contact_impedances, 0.005) and not result.contact_log_std.any()
    assert result.width_over_depth[0] == pytest.approx(1, abs=0.01)
    assert result.conductivity_at([0.03, 0]) == pytest.approx(lump([0.03, 0]), rel=0.03)


def test_a_wrong_prior_is_named_and_has_less_evidence(data):
    def fitted(mean):
        problem = eit.InverseProblem(
            HELD, data, noise=noise_of(data), field=eit.Gaussian(mean, kernel(0.05))
        )
        return (result := problem.solve()), problem.posterior(result).log_evidence

    (right, high), (wrong, low) = fitted(lump), fitted(lambda x: lump(-x) ** 3 / 0.04)
    assert right.verdict == "sound" and high > low + 20
    assert "your prior on the field" in " ".join(wrong.warnings)


def test_no_body_has_an_infinite_value(data):
    problem = eit.InverseProblem(DISC, data, noise=noise_of(data), shape=shape_prior())
    for x in problem.start + 1e3, problem.start + np.nan:
        assert problem.value(x) == np.inf
    assert np.isfinite(problem.value(problem.start))


def test_a_checkpoint_is_of_one_prior_and_one_noise(tmp_path, data):
    given = {"noise": noise_of(data), "field": FIELD, "contacts": CONTACTS}
    short = HELD.replace(solver={"max_iterations": 1})
    eit.InverseProblem(short, data, **given).solve(checkpoint=tmp_path / "c.npz")
    for other in {"noise": 2 * noise_of(data)}, {"field": eit.Gaussian(0.2, kernel(0.4))}:
        with pytest.raises(eit.InputError, match="another case or other data"):
            eit.InverseProblem(HELD, data, **given | other).solve(checkpoint=tmp_path / "c.npz")
    problem = eit.InverseProblem(HELD, data, **given)
    resumed = problem.solve(checkpoint=tmp_path / "c.npz")
    assert np.allclose(resumed.conductivity, problem.solve().conductivity, equal_nan=True)
    assert problem.solve(start=resumed).iterations == 0


def test_the_model_of_an_estimate_gives_its_voltages(data):
    case = DISC.replace(electrodes={"order": [2, 3, 4, 5, 6, 7, 8, 1]})
    result = eit.reconstruct(case, simulated(case))
    with result.model() as model:
        assert (
            relative_error(model.solve().voltages, result.voltages) < 3e-3
        )  # the coarse mesh's error
        again = eit.InverseProblem(model, simulated(case)).solve()
    assert eit.score(again, case)["outline_error"] < 0.01


ASYMMETRIC = np.eye(64) + np.eye(64, k=1) / 2
INDEFINITE = np.eye(8) - 0.5


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"noise": np.ones(64)}, r"noise has the shape \(64,\)"),
        ({"noise": np.zeros((8, 8))}, "must be positive"),
        ({"noise": np.full((8, 8), np.nan)}, "must be positive"),
        ({"noise": np.inf}, "leave no measurement"),
        ({"noise": ASYMMETRIC}, "not symmetric"),
        ({"noise": np.ones((64, 64))}, "not positive definite"),
        ({"contacts": eit.Gaussian(np.ones(8), INDEFINITE)}, "not positive semi-definite"),
        ({"contacts": eit.Gaussian(np.ones(8), np.eye(7))}, r"\(7, 7\), not \(8, 8\)"),
        ({"contacts": eit.Gaussian(-np.ones(8), np.eye(8))}, "positive values"),
        ({"shape": eit.Gaussian(np.ones(3), np.eye(3))}, "the mean of shape has the shape"),
        ({"shape": eit.Gaussian(np.zeros(15), np.eye(15))}, "is no body"),
        ({"field": 0.2}, "must be a Gaussian, or a penalty"),
        ({"field": eit.Gaussian(-1, kernel())}, "must be positive"),
        ({"field": eit.Gaussian(0.2, np.eye(3))}, "a function of points"),
        ({"field": eit.Gaussian(0.2, lambda a, b: np.ones(3))}, r"to \(n, m\) real numbers"),
        ({"field": eit.Gaussian(0.2, lambda a, b: 1.0 * (kernel()(a, b) > 0.05))}, "not positive"),
        ({"field": eit.Gaussian(0.2, lambda a, b: kernel()(a + 0.01, b))}, "not symmetric"),
    ],
)
def test_bad_priors_and_noise_are_refused_by_name(data, given, words):
    with pytest.raises(eit.InputError, match=words):
        eit.InverseProblem(DISC, data, **given)


def test_what_it_cannot_serve_is_refused_by_name(data):
    sweep = replace(data, voltages=np.array([data.voltages] * 2), frequencies=[1e3, 1e4])
    with pytest.raises(eit.InputError, match="sweep"):
        eit.InverseProblem(DISC, sweep)
    with pytest.raises(eit.InputError, match="sharp"):
        eit.InverseProblem(DISC.replace(prior={"conductivity": "sharp"}), data, field=FIELD)
    with pytest.raises(eit.InputError, match="targets"):
        eit.InverseProblem(DISC.replace(prior={"conductivity": "targets"}), data).value([0])
    with pytest.raises(eit.InputError, match="holds the geometry"):
        eit.InverseProblem(HELD, data, shape=shape_prior(HELD))
    problem, result = eit.InverseProblem(HELD, data), eit.reconstruct(HELD, data)
    with pytest.raises(eit.InputError, match=r"like problem\.start"):
        problem.value(np.zeros(3))
    with pytest.raises(eit.InputError, match="other data"):
        problem.posterior(eit.reconstruct(HELD, simulated(conductivity=0.2)))
    with pytest.raises(eit.InputError, match="other priors"):
        eit.InverseProblem(HELD, data, field=FIELD).posterior(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["test_gradient_with_all_given", "test_value_draws_and_evidence_against_the_dense_formulas"],
)
def test_on_two_ranks(name):
    on_two_ranks(f"{__file__}::{name}")
