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
from eit_dolfinx.forward import forms, shape_assembly
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.forward.conductivity import GivenConductivity, PerturbedConductivity
from eit_dolfinx.forward.solver import at_electrode_nodes, cell_measure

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


def boundary_error(case, terms=shape_assembly.SAMPLING_TERMS):
    """Of the α- and the θ-Jacobian, the larger."""
    model, solution = solved(case)
    motion, shape = model.motion, model.shape
    curvatures = motion.node_map.curvatures(shape.parameters, model.mesh.points)
    volume = model.jacobians(solution, conductivity=False).shape
    boundary = shape_assembly.boundary_form(
        model.mesh,
        solution,
        curvatures,
        motion.velocities(shape.parameters).at(),
        motion.node_map.on_wall,
        terms,
    )
    boundary /= case.body.height if model.mesh.dimension == 2 else 1
    blocks = np.s_[:, : -shape.count], np.s_[:, -shape.count :]
    return max(relative_error(boundary[block], volume[block]) for block in blocks)


@pytest.mark.parametrize(
    ("case", "refinements", "tolerance"),
    [
        (reference("star16")[0], (0.5, 1, 2), 0.02),
        (SOLID.replace(solver={"resolution": "default"}), (0.5, 1, 2), 0.02),
    ],
    ids=["2D", "3D"],
)
def test_boundary_form_converges_to_the_volume_form(case, refinements, tolerance):
    errors = np.array([boundary_error(case.replace(solver={"refinement": r})) for r in refinements])
    assert np.all(errors[1:] < 0.65 * errors[:-1]), errors
    assert errors[-1] < tolerance


def test_boundary_form_on_tapered_patches_extrapolates_to_the_volume_form():
    """Its error is first order in the cell size, and patches have too much edge to resolve."""
    sampled = []
    for refinement in 1.4, 2.8:
        model, solution = solved(
            PATCHES.replace(solver={"resolution": "default", "refinement": refinement})
        )
        sampled.append(model.jacobians(solution, conductivity=False, shape="boundary").shape)
    volume = model.jacobians(solution, conductivity=False).shape
    assert relative_error(2 * sampled[1] - sampled[0], volume) < 0.1


@pytest.mark.parametrize("left_out", shape_assembly.SAMPLING_TERMS)
@pytest.mark.parametrize("case", [SMALL, SOLID], ids=["2D", "3D"])
def test_every_term_of_the_sampling_formula_is_needed(case, left_out):
    graded = case.replace(solver={"shape_derivative": "boundary", "resolution": "default"})
    assert boundary_error(graded) < 0.02
    assert boundary_error(graded, set(shape_assembly.SAMPLING_TERMS) - {left_out}) > 0.1


def test_boundary_form_warns_of_good_contacts():
    with pytest.warns(UserWarning, match="contacts are too good"):
        eit.jacobians(
            SMALL.replace(solver={"shape_derivative": "boundary"}), 1.0, contact_impedances=1e-3
        )


@pytest.mark.parametrize("case", [SMALL, PATCHES], ids=["2D", "3D"])
def test_complex_contraction_equals_the_assembled_forms(case):
    model, solution = solved(case, 0.1 - 0.05j, complex_conductivity)
    assert_contraction_is_the_assembly(case, model, solution)
