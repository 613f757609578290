"""The demos of `InverseProblem`, at a small size; and a user's own mesh."""

import re

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as meshes
from helpers import ROOT, adjacent, python
from open_problems import kernel

import eit_dolfinx as eit


def figures(name, *arguments, ranks=0):
    """The decimal numbers of each line that the demo prints."""
    done = python(ROOT / f"demos/{name}.py", *arguments, ranks=ranks)
    assert done.returncode == 0, done.stderr
    lines = (re.findall(r"-?\d+\.\d+", line) for line in done.stdout.splitlines())
    return [np.array(line, dtype=float) for line in lines if line]


@pytest.mark.slow
def test_a_learnt_prior_beats_the_default():
    default, learnt = figures("learnt_prior", "--learn", 50, "--test", 3)
    assert np.all(learnt[:2] < default[:2])


@pytest.mark.slow
def test_learnt_errors_mend_a_cheap_model():
    plain, learnt = figures("approximation_errors", "--learn", 200, "--test", 3)
    assert learnt[0] < plain[0]


@pytest.mark.slow
def test_chains_agree_with_laplace():
    for *_, mean, std, found, scatter in figures("markov_chains", "--steps", 800, ranks=2):
        assert abs(found - mean) < 0.5 * std and 0.75 < scatter / std < 1.3


@pytest.mark.slow
def test_chosen_drives_beat_adjacent_ones():
    best, eight, sixteen = rows = np.array(figures("best_drives"))
    assert best[0] < sixteen[0] < eight[0] and np.allclose(*rows.T, rtol=0.1)


@pytest.mark.slow
def test_total_variation_suits_a_square(tmp_path):
    default, own = figures("total_variation", "--out", tmp_path)
    assert own < default


@pytest.mark.slow
def test_a_trunk_on_one_rank_and_on_two(tmp_path):
    for ranks in 0, 2:
        places = figures("tree_trunk", "--out", tmp_path / str(ranks), ranks=ranks)[-1]
        assert np.allclose(places[:2], places[2:], atol=0.01)
    one, two = (eit.load_result(tmp_path / name) for name in "02")
    assert one.verdict == "sound" and np.allclose(np.hypot(*one.outline.T), 0.2)
    assert np.isnan(one.conductivity_at([-0.05, 0]))
    assert one.conductivity_at([0.194, 0.0]) == pytest.approx(0.0005, rel=0.1)
    for name in "outline", "conductivity", "log_std", "voltages":
        assert np.allclose(getattr(one, name), getattr(two, name), 1e-6, 0, equal_nan=True)


def block(dimension, cells):
    """A square or a cube of 0.1 m, with two electrodes on each of four sides."""
    create = meshes.create_unit_square if dimension == 2 else meshes.create_unit_cube
    mesh = create(MPI.COMM_WORLD, *[cells] * dimension)
    facets = meshes.locate_entities_boundary(mesh, dimension - 1, lambda x: x[0] > -1)
    x, y, _ = meshes.compute_midpoints(mesh, dimension - 1, facets).T
    along = np.select([y < 1e-9, x > 1 - 1e-9, y > 1 - 1e-9, x < 1e-9], [x, 1 + y, 3 - x, 4 - y])
    tags = np.where(np.abs(along % 0.5 - 0.25) < 0.125, along // 0.5 + 1, 0).astype(np.int32)
    mesh.geometry.x[:] *= 0.1
    tags = meshes.meshtags(mesh, dimension - 1, facets, tags)
    return eit.Model.from_mesh(mesh, tags, measurement_patterns=adjacent(8))


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_users_mesh_gives_an_ordinary_result(tmp_path, dimension):
    with block(dimension, 16) as fine:
        exact = fine.solve(lambda x: 0.2 * np.exp(5 * (x[0] - 0.05)), 0.01).voltages
    data = eit.Measurements(fine.currents, exact, adjacent(8))
    with block(dimension, 8) as model:
        field, noise = eit.Gaussian(0.2, kernel()), 0.01 * np.abs(exact)
        problem = eit.InverseProblem(model, data, noise=noise, field=field)
        problem.solve(checkpoint=tmp_path / "checkpoint.npz").save(tmp_path)
        with pytest.raises(eit.InputError, match="takes no prior on shape"):
            eit.InverseProblem(model, data, shape=eit.Gaussian([], 0))
    result, step = eit.load_result(tmp_path), np.full(len(problem.start), 1e-5)
    sides = np.linalg.norm(result.outline - np.roll(result.outline, 1, axis=0), axis=1)
    assert result.verdict == "sound" and sides.sum() == pytest.approx(0.4)
    assert np.allclose(result.conductivity_at([[0.02, 0.05], [0.08, 0.05]]), [0.172, 0.232], 0.05)
    rise = (problem.value(step) - problem.value(-step)) / 2
    assert rise == pytest.approx(problem.gradient(problem.start) @ step, rel=1e-4)
    with result.model() as model:
        assert np.allclose(model.solve().voltages, result.voltages, rtol=2e-3)
