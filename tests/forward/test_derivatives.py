from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import (
    bump,
    complex_conductivity,
    model_of,
    reference,
    relative_error,
    star_conductivity,
)

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.forward import forms, shape_assembly
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.forward.conductivity import GivenConductivity, PerturbedConductivity
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.forward.solver import at_electrode_nodes, cell_measure
from eit_dolfinx.inverse.parameterisation import Parameterisation

SMALL = eit.Case(
    body={"fourier": [1.5, 0, 0.2, 0, 0, 0, 0.1], "height": 0.8},
    electrodes={"count": 6, "width": 0.6, "direction": "clockwise"},
    estimate={"modes": 4},
    solver={"resolution": "coarse"},
)
SOLID = SMALL.replace(solver={"dimension": 3})
PATCHES = SMALL.replace(
    body={"height": 2, "taper": [-0.1, 0.03, 0, 0.02, 0.04]},
    electrodes={"height": 0.5, "ring_heights": [0.6, 1.4]},
)


def tensor(x):
    shear = 0.4 * bump(x, (0, 0.5), 1)
    return np.array(
        [
            [2 + x[0] ** 2, shear, 0 * shear],
            [shear, star_conductivity(x), 0 * shear],
            [0 * shear, 0 * shear, 1 + shear],
        ]
    )


def assert_second_order(tests, names):
    assert set(tests) == set(names)
    for name, test in tests.items():
        assert 1.85 < test.order < 2.15, (name, test.remainders)


@pytest.mark.parametrize("z", [1, 1e-4])
@pytest.mark.parametrize("case", [reference("star16")[0], PATCHES], ids=["2D", "3D"])
def test_all_jacobians_leave_second_order_remainders(case, z):
    tests = eit.check_derivatives(
        case, lambda x: star_conductivity(x) * (1 + x[2] * (case is PATCHES)), contact_impedances=z
    )
    names = ["log_conductivity", "fourier", "start_angles", "log_contact_impedances"]
    assert_second_order(tests, names + ["taper"] * (case is PATCHES))


@pytest.mark.parametrize(
    ("case", "sigma", "z"),
    [
        (SMALL, complex_conductivity, 0.5 - 0.2j),
        (SMALL, tensor, 0.5),
        (SOLID, lambda x: (1 + 0.3j) * tensor(x), 0.5 - 0.2j),
    ],
    ids=["complex", "anisotropic", "both in 3D"],
)
@pytest.mark.slow
def test_general_model_in_both_shape_derivatives(case, sigma, z):
    tests = eit.check_derivatives(case, sigma, contact_impedances=z)
    names = ["fourier", "start_angles", "log_contact_impedances"]
    assert_second_order(tests, ["log_conductivity"] * (sigma is complex_conductivity) + names)
    volume, boundary = (
        eit.jacobians(
            case.replace(solver={"shape_derivative": form, "resolution": "default"}),
            sigma,
            contact_impedances=z,
        )
        for form in ("volume", "boundary")
    )
    assert relative_error(boundary.fourier, volume.fourier) < 0.02
    assert relative_error(boundary.start_angles, volume.start_angles) < 0.02


def test_public_jacobians_match_differences_of_simulate():
    case, sigma, arguments, _ = reference("star16")
    found = eit.jacobians(case, sigma, **arguments)
    assert relative_error(found.voltages, eit.simulate(case, sigma, **arguments).voltages) < 1e-12
    tilted = [
        eit.simulate(case, lambda x, s=s: sigma(x) * np.exp(s * x[0]), **arguments).voltages
        for s in (1e-4, -1e-4)
    ]
    assert (
        relative_error(found.log_conductivity @ found.nodes[:, 0], np.subtract(*tilted) / 2e-4)
        < 1e-6
    )
    shifted = [
        eit.simulate(
            case.replace(body={"fourier": np.add(case.body.fourier, s * np.eye(11)[2])}),
            sigma,
            resolution="fine",
            **arguments,
        ).voltages
        for s in (0.02, -0.02)
    ]
    assert relative_error(found.fourier[..., 2], np.subtract(*shifted) / 0.04) < 5e-3


def solved(case, z=1.0, conductivity=star_conductivity):
    model = model_of(case)
    background = background_of(model.shape)
    base = GivenConductivity(conductivity, 1.5)
    sigma = PerturbedConductivity(background, 0.3 * background.points[:, -1], base=base)
    return model, model.solve(sigma, z * np.linspace(0.8, 1.2, case.electrodes.count))


@pytest.mark.parametrize("case", [SMALL, PATCHES], ids=["2D", "3D"])
def test_batched_contraction_equals_the_assembled_forms(case):
    assert_contraction_is_the_assembly(case, *solved(case, 0.1))


def assert_contraction_is_the_assembly(case, model, solution):
    mesh, fast = model.mesh, model.jacobians(solution)
    height = case.body.height if mesh.dimension == 2 else 1
    shape = shape_assembly.volume_form(
        mesh, solution, model.motion.velocities(model.shape.parameters).at()
    )
    assert relative_error(fast.shape * height, shape) < 1e-11

    pairs, test = (
        shape_assembly.PairAssembler(mesh, solution),
        ufl.conj(ufl.TestFunction(mesh.space)),
    )
    form = forms.contact_sensitivity(
        pairs.first, pairs.second, pairs.admittance, test, pairs.electrodes
    )
    contacts = pairs.sample(
        {"contacts": form}, at_electrode_nodes(mesh, np.eye(mesh.count))[:, None]
    )
    assert relative_error(fast.contacts * height, contacts) < 1e-11

    change = pairs.at_quadrature(solution.sigma) * test
    form = forms.conductivity_sensitivity(pairs.first, pairs.second, change, cell_measure(mesh))
    linear = pairs.sample({"conductivity": form}, mesh.points[:, None])
    assert (
        relative_error(
            fast.conductivity.T @ solution.conductivity.background.points[fast.nodes] * height,
            linear,
        )
        < 1e-11
    )


def boundary_error(case, z, volume_resolution=None):
    """Of the α- and the θ-Jacobian against the volume form's, the larger."""
    boundary, volume = (
        eit.jacobians(
            case.replace(solver={"shape_derivative": form}),
            star_conductivity,
            contact_impedances=z,
            resolution=resolution,
        )
        for form, resolution in (
            ("boundary", "default"),
            ("volume", volume_resolution or "default"),
        )
    )
    names = "fourier", "start_angles"
    return max(relative_error(vars(boundary)[name], vars(volume)[name]) for name in names)


@pytest.mark.parametrize("z", [1, 1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(
    "case", [reference("star16")[0], SMALL.replace(electrodes={"count": 32, "width": 0.1})]
)
def test_boundary_form_holds_at_any_contact(case, z):
    assert boundary_error(case, z, "fine") < 0.01


@pytest.mark.parametrize(
    "z", [1, *(pytest.param(z, marks=pytest.mark.slow) for z in (1e-2, 1e-4, 1e-6))]
)
def test_boundary_form_holds_with_short_electrodes(z):
    assert boundary_error(PATCHES, z) < 0.01


@pytest.mark.slow
def test_boundary_form_with_short_electrodes_against_the_fine_mesh():
    """At better contacts the ordinary mesh itself is further off, by either form."""
    assert boundary_error(PATCHES, 1, "fine") < 0.03


@pytest.mark.parametrize("left_out", [slice(-1), slice(-1, None)], ids=["wall", "electrodes"])
def test_each_term_of_the_sampling_formula_is_needed(left_out, monkeypatch):
    """So the volume form round the edges does not do the boundary integral's work."""
    whole = forms.sampling_factors

    def without_one(*arguments):
        left, right = whole(*arguments)
        left[left_out] = [1e-30 * factor for factor in left[left_out]]
        return left, right

    wide = SMALL.replace(electrodes={"width": 1.0}, solver={"refinement": 4})
    assert boundary_error(wide, 1) < 0.01
    monkeypatch.setattr(forms, "sampling_factors", without_one)
    assert boundary_error(wide, 1) > 0.03


def test_boundary_form_moves_the_wall_with_the_skin():
    ring = SMALL.replace(
        body={"height": 4}, electrodes={"height": 0.5}, solver={"resolution": "default"}
    )
    shape = shape_of(ring, MPI.COMM_SELF).halved()
    own = Parameterisation(shape, background_of(shape))
    x = own.homogeneous(1.0, np.full(6, 0.1))
    x[own.wall] = -1, 0.5, 0.5
    with ForwardModel(MPI.COMM_SELF, shape) as model:
        solution = model.solve(own.conductivity(x), own.contact_impedances(x))
        volume, boundary = (
            model.jacobians(solution, shape=form) for form in ("volume", "boundary")
        )
    assert relative_error(boundary.shape, volume.shape) < 0.03


def test_boundary_form_of_a_weighted_sum_is_the_sum_of_the_pairs():
    model, solution = solved(SMALL, 0.1 - 0.05j, complex_conductivity)
    weights = np.random.default_rng(0).normal(size=15)
    each, summed = (
        model.jacobians(solution, shape="boundary", weights=own).shape for own in (None, weights)
    )
    assert relative_error(summed[0], weights @ each) < 1e-10


@pytest.mark.parametrize("case", [SMALL, PATCHES], ids=["2D", "3D"])
def test_complex_contraction_equals_the_assembled_forms(case):
    model, solution = solved(case, 0.1 - 0.05j, complex_conductivity)
    assert_contraction_is_the_assembly(case, model, solution)
