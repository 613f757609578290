"""Conductivities and meshes as FEniCSx users write them. All of it also runs on two ranks."""

import tomllib
import warnings

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from bars import at, bar, bar_arrays, end_to_end, function_on, mesh_of, tagged
from helpers import SMALL_CASE, bump, on_two_ranks, relative_error

import eit_dolfinx as eit

WORLD = MPI.COMM_WORLD
CASE = eit.Case(**tomllib.loads(SMALL_CASE)).replace(solver={"resolution": "coarse"})


def ohms(model, conductivity):
    """Of the bar in 2D, whose contacts add 0.2 to 3 / σ."""
    return model.solve(conductivity, 0.01).voltages.item()


def rod(x):
    return np.where(np.hypot(x[0] - 0.03, x[1]) < 0.04, 1.0, 0.2)


class TestOnAnyRanks:
    def test_constants_and_expressions_give_the_closed_form(self):
        model = end_to_end(*bar())
        mesh, x = model.mesh, ufl.SpatialCoordinate(model.mesh)
        half, phase = dolfinx.fem.Constant(mesh, 0.5), dolfinx.fem.Constant(mesh, np.array(2 + 1j))
        log = function_on(mesh, ("Lagrange", 1), lambda x: np.log(2) + 0 * x[0])
        along = function_on(mesh, ("DG", 0, (2, 2)), lambda x: np.outer([4, 0, 0, 1], 1 + 0 * x[0]))
        for given, bulk in [
            (half, 6),
            (phase, 3 / (2 + 1j)),
            (dolfinx.fem.Constant(mesh, np.diag([2.0, 7.0])), 1.5),
            (ufl.exp(log), 1.5),
            (ufl.conditional(x[0] < 0.1, half, 1.0), 4),
            (ufl.conditional(x[0] < 0.1, phase, ufl.exp(log)), 1 / (2 + 1j) + 1),
            (ufl.as_matrix([[3, 0], [0, 1]]), 1),
            (along, 0.75),
            (1 + 1j + ufl.grad(log)[0], 3 / (1 + 1j)),
            (function_on(mesh, ("CR", 1), lambda x: 3 + 0 * x[0]), 1),
        ]:
            assert ohms(model, given) == pytest.approx(bulk + 0.2, rel=1e-10), given
        assert model.solve(1, half).voltages.item() == pytest.approx(13)

    def test_the_bar_of_the_report(self):
        mesh = dolfinx.mesh.create_box(WORLD, [[0, 0, 0], [0.1, 0.02, 0.02]], [10, 2, 2])
        model, x = end_to_end(mesh, tagged(mesh, at(0), at(0.1))), ufl.SpatialCoordinate(mesh)
        assert ohms(model, dolfinx.fem.Constant(mesh, 0.5)) == pytest.approx(550)
        assert ohms(model, ufl.conditional(x[0] < 0.05, 0.5, 1.0)) == pytest.approx(425)

    @pytest.mark.parametrize("part", [0, 1])
    def test_a_part_of_a_larger_function_has_its_own_entries(self, part):
        model, linear = end_to_end(*bar()), basix.ufl.element("Lagrange", "triangle", 1)
        for element in ("Lagrange", 1, (2,)), basix.ufl.mixed_element([linear, linear]):
            whole = dolfinx.fem.Function(dolfinx.fem.functionspace(model.mesh, element))
            whole.sub(part).interpolate(lambda x: 1 + 0 * x[0])
            assert ohms(model, whole.sub(part)) == pytest.approx(3.2)
            assert ohms(model, 2 * whole.sub(part)) == pytest.approx(1.7)
            found = model.solve(whole.sub(part), 0.01).jacobians().log_conductivity[0, 0]
            assert WORLD.allreduce(found @ whole.x.array) == pytest.approx(-3)
            assert not found[whole.x.array == 0].any()

    def test_what_is_no_conductivity_is_named(self):
        model, other = end_to_end(*bar()), bar()[0]
        x = ufl.SpatialCoordinate(model.mesh)
        space = dolfinx.fem.functionspace(model.mesh, ("DG", 0))
        for given, cause in [
            (x, "a scalar or a tensor"),
            (x[0] - 0.1, "must be positive"),
            (1 + ufl.TestFunction(space), "test or a trial function"),
            (1 + ufl.SpatialCoordinate(other)[0], "another mesh"),
            (1 + ufl.Coefficient(space), "has no values"),
            (x[0] * ufl.dx, "cannot be a Form"),
        ]:
            with pytest.raises(eit.InputError, match=cause):
                model.solve(given)

    def test_the_x_of_an_expression_stays_while_its_function_moves(self):
        with eit.Model(CASE) as model, warnings.catch_warnings(action="error"):
            carried = function_on(model.mesh, ("DG", 0), rod)
            sigma = carried * ufl.exp(8 * ufl.SpatialCoordinate(model.mesh)[1])
            solution, start = model.solve(sigma, 0.01), model.shape
            kept, carried.x.array[:] = carried.x.array.copy(), 7  # the solution has its own copy
            change = 1e-6 * np.random.default_rng(0).normal(size=len(start))
            slope, moved = solution.jacobians().shape @ change, []
            carried.x.array[:] = kept
            for sign in 1, -1:
                model.move(start + sign * change)
                moved.append(model.solve(sigma, 0.01).voltages)
        assert relative_error(slope, (moved[0] - moved[1]) / 2) < 1e-6

    def test_a_wrong_derivative_by_the_shape_says_so(self):
        with eit.Model(CASE) as model:
            x = ufl.SpatialCoordinate(model.mesh)
            level = function_on(model.mesh, ("Lagrange", 1), lambda x: x[0])
            for given, cause in [
                (rod, "a jump near"),
                (lambda x: np.eye(2)[..., None] * rod(x), "a jump near"),
                (lambda x: 1 + 0.1j * (x[1] > 0.02), "a jump near"),
                (lambda x: 2 + np.tanh(x[0] / 1e-4), "thinner than a cell"),
                (ufl.conditional(x[0] < 0.01, 1, 2), "a jump near"),
                (1 + ufl.grad(level)[0] ** 2, "gradient of a Function"),
            ]:
                with pytest.warns(UserWarning, match=cause):
                    model.solve(given, 0.01).gradient(np.eye(8))
            for given in (
                1,
                lambda x: 1 + 5 * bump(x, (0.03, 0), 1e-3),
                lambda x: 1 + 30 * abs(x[0]),
            ):
                with warnings.catch_warnings(action="error"):
                    model.solve(given, 0.01).jacobians()

    def test_a_2d_mesh_lies_at_z_0(self):
        def stripe(x):
            return np.where(np.hypot(x[0] - 0.15, x[2]) < 0.05, 0.25, 1.0)

        assert ohms(end_to_end(*bar()), stripe) == pytest.approx(2 + 4 + 0.2)

    @pytest.mark.parametrize("dimension", [2, 3])
    @pytest.mark.parametrize("scale", [1.5, 1e-3, -1])
    def test_the_lattice_follows_the_mesh(self, dimension, scale):
        model = end_to_end(*bar(dimension))
        model.mesh.geometry.x[:] *= scale
        found, slopes = model.solve(1.0, 0.01).jacobians(), np.ones(dimension) / scale
        up, down = (
            ohms(model, lambda x, s=s: np.exp(s * slopes @ x[:dimension])) for s in (1e-3, -1e-3)
        )
        slope = WORLD.allreduce(found.log_conductivity[0, 0] @ (found.nodes @ slopes))
        assert slope == pytest.approx((up - down) / 2e-3, rel=1e-5)
        assert WORLD.allreduce(np.count_nonzero(found.log_conductivity)) > 100

    def test_the_lattice_follows_a_move(self):
        with eit.Model(CASE.replace(estimate={"geometry": False})) as model:
            first = model.solve(1.0, 0.01).jacobians().nodes
            model.move(model.shape * np.r_[1.01, np.ones(len(model.shape) - 1)])
            assert np.array_equal(model.solve(1.0, 0.01).jacobians().nodes, first)
            with warnings.catch_warnings(action="ignore"):
                model.move(model.shape * np.r_[1.5, np.ones(len(model.shape) - 1)])
            found = model.solve(1.0, 0.01).jacobians()
            up, down = (
                model.solve(lambda x, s=s: np.exp(s * x[0]), 0.01).voltages for s in (1e-3, -1e-3)
            )
        slope = WORLD.allreduce(found.log_conductivity @ found.nodes[:, 0])
        assert relative_error(slope, (up - down) / 2e-3) < 1e-6

    @pytest.mark.parametrize("dimension", [2, 3])
    def test_a_mesh_in_pieces_is_refused(self, dimension):
        points, cells = bar_arrays(dimension)
        corner = points.max(0)
        for shift, is_welded, cause in [
            (np.eye(dimension)[0] * 0.3, False, "falls into 2 pieces that share no nodes"),
            (corner, True, "only in points or edges"),
        ]:
            both, numbers = np.vstack([points, points + shift]), np.arange(2 * len(points))
            if is_welded:
                both, numbers = np.unique(both.round(9), axis=0, return_inverse=True)
            mesh = mesh_of(both, numbers[np.vstack([cells, cells + len(points)])])
            with pytest.raises(eit.InputError, match=cause):
                end_to_end(mesh, tagged(mesh, at(0), at(0.6)))

    @pytest.mark.parametrize(("dimension", "order"), [(2, 1), (3, 1), (2, 2), (3, 2)])
    def test_a_tangled_mesh_is_refused_at_once_or_at_the_next_solve(self, dimension, order):
        model = end_to_end(*(given := bar(dimension, order)))
        x, right = model.mesh.geometry.x, ohms(model, 1.0)
        pushed = np.isclose(x[:, 0], 0.15 if order == 1 else 0.125)  # of order 2, edges' middles
        x[pushed, 0] += 0.06
        for call in lambda: ohms(model, 1.0), lambda: end_to_end(*given):
            with pytest.raises(eit.InputError, match=r"tangled.* at \[0\.[12]"):
                call()
        x[pushed, 0] -= 0.06
        assert ohms(model, 1.0) == pytest.approx(right)

    def test_a_facet_counts_once(self):
        mesh, tags = bar()
        facets, values = tags.indices.repeat(2), tags.values.repeat(2)
        twice = dolfinx.mesh.meshtags(mesh, 1, facets, values)
        assert ohms(end_to_end(mesh, twice), 1.0) == pytest.approx(3.2)
        values[::2] = 3 - values[::2]
        with pytest.raises(eit.InputError, match="one facet to electrodes 1 and 2"):
            end_to_end(mesh, dolfinx.mesh.meshtags(mesh, 1, facets, values))

    @pytest.mark.parametrize("dimension", [2, 3])
    def test_a_curved_mesh_gives_the_resistance_of_a_bend(self, dimension):
        """A quarter of a ring has R = θ / (σ h log(b / a)). Straight cells miss that."""
        points, cells = bar_arrays(dimension, 2)
        mesh = mesh_of(points, cells, 2)
        tags, x = tagged(mesh, at(0), at(0.3)), mesh.geometry.x
        radii, angles = 0.1 + x[:, 1], x[:, 0] / 0.3 * np.pi / 2
        x[:, 0], x[:, 1] = radii * np.cos(angles), radii * np.sin(angles)
        found = end_to_end(mesh, tags).solve(2.0, 1e-9).voltages.item()
        height = 1 if dimension == 2 else 0.05
        assert found == pytest.approx(np.pi / 2 / (2 * height * np.log(2)), rel=1e-4)


@pytest.mark.slow
def test_all_that_holds_on_two_ranks():
    on_two_ranks(f"{__file__}::TestOnAnyRanks")


def test_ufl_is_refused_by_name_where_no_mesh_is_known(small_data):
    x = ufl.SpatialCoordinate(mesh := bar()[0])
    with pytest.raises(eit.InputError, match="another mesh"):
        eit.simulate(CASE, 1 + x[0])
    with pytest.raises(eit.InputError, match="prior_mean cannot be a Sum"):
        eit.reconstruct(CASE, small_data, prior_mean=1 + x[0])
    voltages = (
        eit.simulate(CASE, each).voltages for each in (2.0, dolfinx.fem.Constant(mesh, 2.0))
    )
    assert np.array_equal(*voltages)


@pytest.mark.parametrize("call", [eit.jacobians, eit.check_derivatives])
def test_single_calls_name_a_jump_too(call):
    with pytest.warns(UserWarning, match='a jump near.*shape_derivative = "boundary"'):
        call(CASE, rod)
