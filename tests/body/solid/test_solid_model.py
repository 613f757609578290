"""The forward model of solids, against a series solution and Taylor remainders."""

import gmsh
import numpy as np
import pytest
import pyvista
from helpers import adjacent, model_of, relative_error
from scipy.special import legendre_p_all
from solids import ball, solid_case, spiral, tissues

import eit_dolfinx as eit
from eit_dolfinx.data.patterns import on_driven
from eit_dolfinx.forward.model import ForwardModel

CENTRES = spiral(8)
IS_FOUR_POLE = ~on_driven(adjacent(8), adjacent(8))
EVEN_CURRENT = 30.0  # Ω·m²: so poor a contact spreads the current evenly, as the series assumes


def series_voltages(radii, levels, width, degree=400):
    """Of concentric balls, from the outside in, with caps that carry an even current."""
    n = np.arange(1, degree)
    stiffness = levels[-1] * n  # r σ u' / u of each Legendre term, carried outwards
    for outer, inner, sigma in reversed(list(zip(radii, radii[1:], levels, strict=False))):
        decaying = (sigma * n - stiffness) / (sigma * (n + 1) + stiffness)
        decaying *= (inner / outer) ** (2 * n + 1)
        stiffness = sigma * (n - (n + 1) * decaying) / (1 + decaying)
    rim = np.sqrt(1 - (width / 2 / radii[0]) ** 2)
    at_rim = legendre_p_all(degree, rim)[0]
    means = (at_rim[n - 1] - at_rim[n + 1]) / (2 * n + 1) / (1 - rim)
    between = legendre_p_all(degree, np.clip(CENTRES @ CENTRES.T, -1, 1))[0, n]
    weights = (2 * n + 1) / (4 * np.pi * radii[0]) * means**2 / stiffness
    return adjacent(8) @ np.tensordot(weights, between, 1) @ adjacent(8).T


def error_against_series(case, radii, levels):
    data = eit.simulate(
        case,
        currents=adjacent(8),
        measurement_patterns=adjacent(8),
        contact_impedances=EVEN_CURRENT,
    )
    expected = series_voltages(radii, levels, case.electrodes.width)
    return relative_error(data.voltages[IS_FOUR_POLE], expected[IS_FOUR_POLE])


def test_a_layered_ball_agrees_with_its_series(tmp_path):
    layers = tissues(
        tmp_path, 0.35, skull=(ball(86, 0, 5000), 0.01), brain=(ball(80, 0, 5000), 0.25)
    )
    case = solid_case(tmp_path, ball(92, 0, 5000), 92 * CENTRES, 0.012, tissues=layers)
    error = error_against_series(case, [0.092, 0.086, 0.08], [0.35, 0.01, 0.25])
    assert error < 0.01


@pytest.fixture(scope="module")
def meshed_ball(tmp_path_factory):
    """A user's curved mesh with two physical volumes, and no electrodes in it."""
    folder = tmp_path_factory.mktemp("meshed")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    balls = [(3, gmsh.model.occ.addSphere(0, 0, 0, radius)) for radius in (100, 60)]
    gmsh.model.occ.fragment(balls[:1], balls[1:])
    gmsh.model.occ.synchronize()
    volumes = sorted(gmsh.model.getEntities(3), key=lambda each: gmsh.model.occ.getMass(*each))
    for (_, tag), name in zip(volumes, ["core", "shell"], strict=True):
        gmsh.model.addPhysicalGroup(3, [tag], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 22)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(folder / "ball.msh"))
    gmsh.finalize()
    case = solid_case(folder, ball(100), 100 * CENTRES, 0.03)
    return case.replace(
        body={"surface": None, "mesh": folder / "ball.msh"},
        tissues={"shell": {"conductivity": 0.3}, "core": {"conductivity": 0.03}},
    )


def test_a_volume_mesh_takes_electrodes_by_position_and_tissues_by_name(meshed_ball):
    assert error_against_series(meshed_ball, [0.1, 0.06], [0.3, 0.03]) < 0.01
    assert not meshed_ball.estimates_outline
    with pytest.raises(eit.InputError, match=r"liver.*core, shell"):
        eit.simulate(meshed_ball.replace(tissues={"liver": {"conductivity": 1}}))


def test_a_volume_mesh_that_may_move_passes_the_taylor_tests(meshed_ball):
    tests = eit.check_derivatives(meshed_ball.replace(prior={"shape_std": 0.03}))
    assert {"shape_modes", "slides"} < set(tests)
    assert all(test.order >= 1.9 for test in tests.values()), tests


@pytest.fixture(scope="module")
def egg(tmp_path_factory):
    folder, axes = tmp_path_factory.mktemp("egg"), [1.2, 1, 0.9]
    return solid_case(
        folder,
        ball(100).scale(axes),
        100 * spiral(4) * axes,
        0.04,
        electrodes={"shape": "rectangle", "height": 0.03, "contact_impedance": 0.1},
        tissues=tissues(folder, 0.3, yolk=(ball(50, 10.0), 0.05)),
    )


SLOPING = {"rest": lambda x: 0.3 + x[0]}


@pytest.mark.slow
def test_the_volume_form_passes_the_taylor_tests_with_complex_tissues(egg):
    tests = eit.check_derivatives(egg, SLOPING | {"yolk": 0.05 + 0.02j}, resolution="coarse")
    assert {"shape_modes", "slides"} < set(tests)
    assert all(test.order >= 1.9 for test in tests.values()), tests


@pytest.mark.slow
def test_the_boundary_form_agrees_with_the_volume_form(egg):
    volume, boundary = (
        eit.jacobians(egg.replace(solver={"shape_derivative": form}), SLOPING)
        for form in ("volume", "boundary")
    )
    for name in "shape_modes", "slides":
        assert relative_error(vars(boundary)[name], vars(volume)[name]) < 0.03
    # Scaling all conductivities and dividing the contacts alike divides the voltages.
    scaled = volume.log_tissues.sum(-1) - volume.log_contact_impedances.sum(-1)
    assert relative_error(scaled, -volume.voltages) < 1e-8


def test_the_same_unknowns_are_the_same_electrodes_on_a_moved_and_on_a_new_mesh(egg):
    moved = model_of(egg.replace(solver={"resolution": "coarse"}))
    template, random = moved.shape, np.random.default_rng(0)
    shape = template.with_parameters(
        template.prior().std * random.normal(size=len(template.parameters))
    )
    before = electrode_centres(moved.mesh)
    assert moved.move(shape)
    after, made = electrode_centres(moved.mesh), ForwardModel(moved.comm, shape)
    assert relative_error(electrode_centres(made.mesh) - before, after - before) < 0.02


def electrode_centres(mesh):
    corners = mesh.points[mesh.facet_nodes[:, :3]]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1)
    weights = areas * (mesh.facet_electrodes == np.arange(mesh.count)[:, None])
    return weights @ corners.mean(1) / weights.sum(1, keepdims=True)


def test_a_bar_with_plates_on_its_ends_has_sharp_edges_and_slivers(tmp_path):
    """Far from the plates the field is even, whatever they look like."""
    bar = pyvista.Box((-200, 200, -20, 20, -20, 20)).triangulate()
    centres = [[-200, 0, 0], [200, 0, 0], [-50, 20, 0], [50, 0, -20]]
    data = eit.simulate(
        solid_case(tmp_path, bar, centres, 0.01),
        0.5,
        currents=[[1, -1, 0, 0]],
        measurement_patterns=[[0, 0, 1, -1]],
        contact_impedances=EVEN_CURRENT,
        resolution="coarse",
    )
    assert data.voltages.item() == pytest.approx(0.1 / (0.5 * 0.04**2), rel=2e-3)
