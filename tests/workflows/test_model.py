"""`Model`, against closed forms and Taylor remainders. The first tests also run on two ranks."""

import signal
import subprocess
import time
import tomllib

from mpi4py import MPI

import dolfinx
import h5py
import numpy as np
import pytest
import ufl
from bars import at, bar, function_on, tagged
from helpers import (
    ROOT,
    SMALL_CASE,
    adjacent,
    bump,
    command,
    on_two_ranks,
    python,
    reference,
    relative_error,
)

import eit_dolfinx as eit

WORLD = MPI.COMM_WORLD
CASE = eit.Case(**tomllib.loads(SMALL_CASE)).replace(solver={"resolution": "coarse"})
PATCHES = CASE.replace(electrodes={"count": 4, "height": 0.03})
STEPS = 1e-2 / 2.0 ** np.arange(4)


def order_of(change, slope):
    """That of the Taylor remainders of a function that gives the voltages' change at a step."""
    remainders = [np.linalg.norm(change(step) - step * slope) for step in STEPS]
    return np.polyfit(np.log(STEPS), np.log(remainders), 1)[0]


def assert_gradient_is_the_product(solution, unit=1.0):
    weights = unit * np.random.default_rng(1).standard_normal(solution.voltages.shape)
    whole, gradient = solution.jacobians(), solution.gradient(weights)
    for name in "log_conductivity", "log_contact_impedances", "shape":
        expected = np.tensordot(weights, getattr(whole, name), 2)
        tolerance = 1e-10 * np.abs(expected).max(initial=0)
        np.testing.assert_allclose(getattr(gradient, name), expected, atol=tolerance)


class TestOnAnyRanks:
    @pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 2), (3, 1), (3, 2)])
    def test_a_bar_of_two_materials_gives_its_closed_form(self, dimension, order):
        mesh, tags = bar(dimension, order)
        left, right, contacts, area = 0.2, 0.5 + 0.1j, np.array([0.01, 0.03]), 0.1 * 0.05
        sigma = function_on(mesh, ("DG", 0), lambda x: np.where(x[0] < 0.1, left, right), complex)
        height = 0.05 if dimension == 2 else None
        with eit.Model.from_mesh(mesh, tags, height, [[2, -2]], [[1, -1]]) as model:
            solution = model.solve(sigma, contacts)
        assert model.mesh is mesh
        bulk = 2 * (0.1 / left + 0.2 / right) / area
        voltage = bulk + 2 * contacts.sum() / area
        assert solution.voltages.item() == pytest.approx(voltage, rel=1e-10)

        potential = solution.potential(0)
        x = potential.function_space.tabulate_dof_coordinates()[:, 0]
        fall = contacts[0] + np.minimum(x, 0.1) / left + np.maximum(x - 0.1, 0) / right
        np.testing.assert_allclose(potential.x.array, voltage / 2 - 2 * fall / area, atol=1e-7)
        found = solution.jacobians()
        assert WORLD.allreduce(found.log_conductivity.sum()) == pytest.approx(-bulk)
        assert found.log_contact_impedances[0, 0] == pytest.approx(2 * contacts / area)
        assert_gradient_is_the_product(solution)

    @pytest.mark.parametrize(
        ("case", "element", "unit"),
        [
            (CASE, ("DG", 0), 1.0),
            (CASE, ("Lagrange", 1), 1 + 0.3j),
            (CASE, ("Lagrange", 3), 1.0),
            (PATCHES, ("Lagrange", 1), 1.0),
        ],
    )
    def test_every_derivative_by_a_function_passes_a_taylor_test(self, case, element, unit):
        count, random = case.electrodes.count, np.random.default_rng(0)
        with eit.Model(case, measurement_patterns=adjacent(count)[:3]) as model:
            sigma, change = (
                function_on(model.mesh, element, values, type(unit))
                for values in (lambda x: 0.2 + unit * bump(x, (0.03, 0), 0.04), lambda x: 9 * x[1])
            )
            start, shape, contacts = sigma.x.array.copy(), model.shape, np.full(count, 0.01 / unit)
            solution = model.solve(sigma, contacts)
            found = solution.jacobians()
            of_contacts, of_shape = random.normal(size=count), 0.02 * random.normal(size=len(shape))

            def changed(by_sigma=0, by_contacts=0, by_shape=0):
                sigma.x.array[:] = start * np.exp(by_sigma * change.x.array)
                model.move(shape + by_shape * of_shape)
                moved = model.solve(sigma, contacts * np.exp(by_contacts * of_contacts))
                return moved.voltages - solution.voltages

            orders = [
                order_of(changed, WORLD.allreduce(found.log_conductivity @ change.x.array)),
                order_of(lambda s: changed(0, s), found.log_contact_impedances @ of_contacts),
                order_of(lambda s: changed(0, 0, s), found.shape @ of_shape),
            ]
            assert orders == pytest.approx([2, 2, 2], abs=0.05)
            with pytest.raises(eit.InputError, match="mesh has moved"):
                solution.gradient(solution.voltages)
            model.move(shape)  # the solution has outlived twelve others, and a changed Function
            np.testing.assert_allclose(solution.jacobians().shape, found.shape, atol=1e-12)
            assert_gradient_is_the_product(solution, 1 - 2j)

    @pytest.mark.parametrize(
        ("form", "conductivity"),
        [
            ("volume", lambda x: 0.2 + x[0]),
            ("boundary", lambda x: 0.2 + x[0]),
            ("volume", [[0.3, 0.1], [0.1, 0.2]]),
        ],
    )
    def test_gradients_hold_for_other_conductivities_and_forms(self, form, conductivity):
        case = CASE.replace(
            solver={"shape_derivative": form}, electrodes={"contact_impedance": 0.1}
        )
        with eit.Model(case) as model:
            first = model.solve(conductivity)
            model.solve(5.0)
            solution = model.solve(conductivity)
        assert relative_error(solution.voltages, first.voltages) < 1e-10
        assert_gradient_is_the_product(solution)

    @pytest.mark.parametrize("name", ["star16", "star16_complex"])
    def test_a_used_model_gives_the_potentials_of_eidors(self, name):
        case, conductivity, arguments, expected = reference(name)
        with eit.Model(case, currents=arguments.pop("currents")) as model:
            model.solve(5.0, **arguments)
            assert relative_error(model.solve(conductivity, **arguments).voltages, expected) < 1e-3

    def test_bad_tags_are_refused_on_every_rank(self):
        mesh, _ = bar()
        for markers, cause in [
            ((at(0), at(9), at(0.3)), "electrode 2 has no facets"),
            ((at(0),), "at least 2"),
            ((at(0), at(0.1)), "electrode 2 is not on the body's boundary"),
            ((at(0), lambda x: np.isclose(x[1], 0)), "electrodes . and . touch"),
        ]:
            with pytest.raises(eit.InputError, match=cause):
                eit.Model.from_mesh(mesh, tagged(mesh, *markers))
        with pytest.raises(eit.InputError, match="another mesh"):
            eit.Model.from_mesh(mesh, bar()[1])

    def test_a_stored_result_becomes_a_function(self):
        result = eit.load_result(ROOT / "tests/formats/1/result")
        sigma = result.to_dolfinx()
        points = sigma.function_space.tabulate_dof_coordinates()[:, :2]
        inner = np.hypot(*points.T) < 0.06
        pixels = result.conductivity_at(points[inner])  # the stored image has only 21 by 21
        assert sigma.x.array[inner] == pytest.approx(pixels, rel=0.15)
        area = dolfinx.fem.assemble_scalar(dolfinx.fem.form(sigma / sigma * ufl.dx(degree=2)))
        x, y = result.outline.T
        assert WORLD.allreduce(area) == pytest.approx(
            (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2, 1e-3
        )


def test_all_that_holds_on_two_ranks():
    on_two_ranks(f"{__file__}::TestOnAnyRanks")


def test_a_function_of_a_result_is_its_image(chest_result):
    sigma = chest_result.to_dolfinx()
    pixels = chest_result.conductivity_at(sigma.function_space.tabulate_dof_coordinates()[:, :2])
    assert np.nanquantile(np.abs(sigma.x.array / pixels - 1), 0.9) < 0.02


def test_the_mesh_is_in_the_coordinates_of_the_case(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    np.savetxt(tmp_path / "far.txt", np.c_[1 + 0.1 * np.cos(angles), 0.08 * np.sin(angles)])
    with eit.Model(
        CASE.replace(body={"circumference": None, "outline": tmp_path / "far.txt"})
    ) as model:
        sloping = function_on(model.mesh, ("Lagrange", 2), lambda x: x[0] - 0.8)
        voltages = [model.solve(each, 0.01).voltages for each in (sloping, lambda x: x[0] - 0.8)]
    assert relative_error(*voltages) < 1e-10


def test_misuse_is_named_and_spoils_nothing():
    with eit.Model(CASE) as model:
        level, shape = 0.2, model.shape
        solution = model.solve(lambda x: level + 0 * x[0])
        level = 0.3
        for call, cause in [
            (solution.jacobians, "gives other values"),
            (lambda: model.solve(function_on(bar()[0], ("DG", 0), lambda x: x[0])), "another mesh"),
            (lambda: model.solve(function_on(model.mesh, ("DG", 0), lambda x: x[0])), "positive"),
            (
                lambda: model.solve(function_on(model.mesh, ("DG", 0, (2,)), lambda x: x[:2])),
                "scalar",
            ),
            (lambda: model.solve(lambda x: 1 + x[2]), "varies with height"),
            (lambda: model.solve(np.ones(5)), "has shape"),
            (lambda: model.solve(1.0, -1.0), "positive real parts"),
            (lambda: model.move(shape[1:]), "like model.shape"),
            (lambda: model.move(shape * np.r_[-1, np.ones(len(shape) - 1)]), "tangles"),
            (lambda: solution.gradient(np.ones(3)), "like the voltages"),
            (lambda: solution.potential(8), "from 0 to 7"),
        ]:
            with pytest.raises(eit.InputError, match=cause):
                call()
        assert relative_error(model.solve(0.2).voltages, solution.voltages) < 1e-10
    with pytest.raises(eit.InputError, match="closed"):
        model.solve(0.2)


@pytest.mark.slow
def test_the_equations_by_hand_agree_with_the_model():
    done = python(ROOT / "demos/by_hand.py")
    numbers = [[float(line.split()[k]) for k in (-7, -4)] for line in done.stdout.splitlines()]
    assert len(numbers) == 2, done.stderr
    assert all(
        ours == pytest.approx(theirs, abs=2e-6) and abs(ours) > 0.01 for ours, theirs in numbers
    )


@pytest.mark.slow
def test_an_algorithm_of_ones_own_finds_the_rod():
    done = python(ROOT / "demos/own_algorithm.py")
    found = done.stdout.split("found at (")[1].split(")")[0].split(",")
    assert np.array(found, dtype=float) == pytest.approx([0.04, 0.02], abs=0.006)


@pytest.mark.slow
def test_a_killed_training_set_continues_on_other_ranks_to_the_same_file(tmp_path):
    arguments = ROOT / "demos/training_set.py", "--samples", 110, "--out"
    assert python(*arguments, tmp_path / "whole.h5").returncode == 0
    with subprocess.Popen(command(*arguments, tmp_path / "cut.h5")) as run:
        while run.poll() is None and not (tmp_path / "cut.parts/0-25.npz").exists():
            time.sleep(0.005)
        run.send_signal(signal.SIGKILL)
    done = python(*arguments, tmp_path / "cut.h5", ranks=2)
    assert 0 < int(done.stdout.split("; ")[1].split()[0]) < 5
    assert (tmp_path / "cut.h5").read_bytes() == (tmp_path / "whole.h5").read_bytes()
    with h5py.File(tmp_path / "cut.h5") as file:
        assert len(np.unique(file["voltages"][:, 0, 4])) == 110


def test_the_torch_function_passes_gradcheck():
    pytest.importorskip("torch")
    assert python(ROOT / "demos/torch_function.py").stdout == "gradcheck: True\n"
