from unittest.mock import Mock

import gmsh
import numpy as np
import pytest
from helpers import adjacent, model_of, reference, relative_error

import eit_dolfinx as eit
from eit_dolfinx.body.meshing.gmsh_calls import scratch_model
from eit_dolfinx.forward import solver
from eit_dolfinx.forward.conductivity import GivenConductivity
from eit_dolfinx.forward.solver import current_basis
from eit_dolfinx.support.errors import OutOfMemoryError


@pytest.mark.parametrize(
    ("name", "resolution", "tolerance"),
    [
        ("disk16", "fine", 1e-4),
        ("star16", "fine", 1e-4),
        ("disk16", "default", 3e-3),
        ("star16", "default", 3e-3),
        ("star16_complex", "fine", 1e-4),
        ("cyl3d", "fine", 3e-3),
    ],
)
def test_agrees_with_eidors(name, resolution, tolerance):
    case, sigma, arguments, expected = reference(name)
    data = eit.simulate(case, sigma, resolution=resolution, **arguments)
    assert relative_error(data.voltages, expected) < tolerance


def test_error_falls_at_second_order():
    # The singularity at the electrodes' edges caps the order; without it P2 would give 4.
    case, sigma, arguments, expected = reference("star16")
    errors = [
        relative_error(
            eit.simulate(case.replace(solver={"refinement": r}), sigma, **arguments).voltages,
            expected,
        )
        for r in (1, 2, 4)
    ]
    assert np.all(np.log2(np.divide(errors[:-1], errors[1:])) > 1.8)


def test_reciprocity_of_the_potentials():
    """The resistance matrix is symmetric by construction, so U is recovered from each u alone.

    By (2.5), U_m is the mean of u over the electrode plus z_m I_m / |E_m|.
    """
    case, sigma, arguments, _ = reference("star16")
    contacts, basis = arguments["contact_impedances"], current_basis(16)
    with model_of(case) as model:
        solution, mesh = model.solve(GivenConductivity(sigma, 1.5), contacts), model.mesh
    rule = mesh.facet_rule
    speeds = np.linalg.norm(rule.differentiate(mesh.points[mesh.facet_nodes]), axis=(2, 3))
    weights = (speeds * rule.weights) @ rule.values
    of_electrode = mesh.facet_electrodes == np.arange(16)[:, None]
    integrals = of_electrode @ np.einsum(
        "fn,fnj->fj", weights, solution.potentials[mesh.facet_nodes]
    )
    potentials = (integrals + contacts[:, None] * basis) / (of_electrode @ weights.sum(1))[:, None]
    transfer = basis.T @ potentials
    assert np.abs(transfer - np.diag(transfer.diagonal())).max() > 0.01 * transfer.max()
    assert relative_error(transfer, transfer.T) < 1e-9
    assert relative_error(transfer, solution.resistance) < 1e-9


def gap_model_error(case, inner, z):
    """As z grows the current density becomes uniform, and Fourier series solve the layered disc.

    It has radius 1, 8 electrodes 0.3 wide, and the conductivity `inner` within radius 0.5.
    """
    count, width, height = 8, 0.3, 0.2
    data = eit.simulate(
        case,
        lambda x: np.where(np.hypot(x[0], x[1]) < 0.5, inner, 1.0),
        currents=adjacent(count),
        contact_impedances=z,
    )
    n = np.arange(1, 20_000)
    reflected = (1 - inner) / (1 + inner) * 0.25**n
    gains = np.sinc(n * width / 2 / np.pi) ** 2 / (np.pi * n) * (1 + reflected) / (1 - reflected)
    angles = 2 * np.pi * np.subtract.outer(np.arange(count), np.arange(count)) / count
    expected = adjacent(count) @ (np.cos(angles[..., None] * n) @ gains) / height
    return relative_error(data.voltages - adjacent(count) * z / (width * height), expected)


DISC = eit.Case(
    body={"radius": 1, "height": 0.2},
    electrodes={"count": 8, "width": 0.3, "direction": "counterclockwise"},
    solver={"resolution": "fine"},
)


@pytest.mark.parametrize("z", [100, 1000])
def test_poor_contacts_give_the_closed_form_of_the_gap_model(z):
    assert gap_model_error(DISC, 1.0, z) < 3e-4


def test_layered_disc_gives_its_closed_form_once_cells_follow_the_jump(tmp_path):
    """A jump within cells makes a kink that they cannot follow, an error of first order."""
    with scratch_model():
        geo = gmsh.model.geo
        centre, loops, arcs = geo.addPoint(0, 0, 0), [], []
        angles = (np.arange(8)[:, None] * np.pi / 4 + [0, 0.3]).ravel()
        for radius in 0.5, 1:
            points = [geo.addPoint(radius * np.cos(a), radius * np.sin(a), 0) for a in angles]
            ends = zip(points, np.roll(points, -1), strict=True)
            arcs = [geo.addCircleArc(first, centre, last) for first, last in ends]
            loops.append(geo.addCurveLoop(arcs))
        layers = [geo.addPlaneSurface(loops[:1]), geo.addPlaneSurface(loops[::-1])]
        geo.synchronize()
        gmsh.model.addPhysicalGroup(2, layers)
        for number, arc in enumerate(arcs[::2], start=1):
            gmsh.model.addPhysicalGroup(1, [arc], name=f"E{number}")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.025)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
        gmsh.write(str(tmp_path / "disc.msh"))
    fitted = eit.Case(body={"mesh": tmp_path / "disc.msh", "height": 0.2}, electrodes={"count": 8})
    assert gap_model_error(fitted, 3.0, 1000) < 3e-4
    coarse, fine = (
        gap_model_error(DISC.replace(solver={"refinement": r}), 3.0, 1000) for r in (1, 3)
    )
    assert fine < 0.5 * coarse


def test_full_height_electrodes_in_3d_give_the_2d_solution_over_the_height():
    case, sigma, arguments, per_metre = reference("star16")
    solid = case.replace(body={"height": 0.4}, solver={"dimension": 3})
    data = eit.simulate(solid, sigma, **arguments)
    assert "3D" in data.source["format"]
    assert relative_error(data.voltages, per_metre / 0.4) < 1e-3


def test_conductivity_that_varies_with_height_is_solved_in_3d():
    """With good contacts the layers conduct in parallel, so only the mean of σ counts."""
    case = reference("disk16")[0].replace(solver={"resolution": "coarse"})
    layered = eit.simulate(case, lambda x: 1 + 6 * x[2] ** 2, contact_impedances=1e-6)
    mean = eit.simulate(case, 3.0, contact_impedances=1e-6)
    assert relative_error(layered.voltages, mean.voltages) < 5e-3


def test_anisotropy_is_a_linear_change_of_coordinates(tmp_path):
    """Stretching x by a and y by 1/a turns σ = diag(1/a², a²) into 1; z scales with the stretch."""
    stretch, angle = 1.5, 0.4
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    rim = np.array(
        [
            (-1, -1),
            (-0.3, -1),
            (0.4, -1),
            (1, -1),
            (1, -0.5),
            (1, 0.2),
            (1, 1),
            (0.5, 1),
            (-0.2, 1),
            (-1, 1),
            (-1, 0.6),
            (-1, -0.1),
        ]
    )

    def case_of(points, name):
        with scratch_model():
            tags = [gmsh.model.geo.addPoint(x, y, 0) for x, y in points]
            lines = [
                gmsh.model.geo.addLine(a, b) for a, b in zip(tags, np.roll(tags, -1), strict=True)
            ]
            surface = gmsh.model.geo.addPlaneSurface([gmsh.model.geo.addCurveLoop(lines)])
            gmsh.model.geo.synchronize()
            gmsh.model.addPhysicalGroup(2, [surface])
            for number, line in enumerate(lines[1::3], start=1):
                gmsh.model.addPhysicalGroup(1, [line], name=f"E{number}")
            gmsh.option.setNumber("Mesh.MeshSizeMax", 0.04)
            gmsh.model.mesh.generate(2)
            gmsh.write(str(tmp_path / name))
        return eit.Case(body={"mesh": tmp_path / name, "height": 1}, electrodes={"count": 4})

    tensor = rotation @ np.diag([stretch**-2, stretch**2]) @ rotation.T
    original = eit.simulate(case_of(rim @ rotation.T, "a.msh"), tensor, contact_impedances=0.5)
    stretched = case_of(rim * [stretch, 1 / stretch], "b.msh")
    equivalent = eit.simulate(
        stretched, 1.0, contact_impedances=0.5 * stretch ** np.array([1, -1, 1, -1])
    )
    assert relative_error(original.voltages, equivalent.voltages) < 5e-4


@pytest.mark.parametrize(("shape", "area"), [("rectangle", 0.3**2), ("round", np.pi * 0.15**2)])
def test_patches_have_their_area_on_a_tapered_oval(shape, area):
    """With very poor contacts the resistance is z / area."""
    case = eit.Case(
        body={"fourier": [1, 0, 0.15, 0, 0], "height": 1.2, "taper": [-0.05]},
        electrodes={
            "count": 8,
            "width": 0.3,
            "height": 0.3,
            "shape": shape,
            "ring_heights": [0.9, 0.3],
            "direction": "clockwise",
            "start_angles_deg": [0, -90, -180, -270, 40, -50, -140, -230],
            "contact_impedance": 1e4,
        },
        solver={"resolution": "coarse"},
    )
    voltages = eit.simulate(case, 1.0, currents=adjacent(8)).voltages
    assert np.allclose(voltages.diagonal(), 1e4 / area, rtol=0.01)


@pytest.mark.parametrize("z", [1.5e3, 1e3, 7e2, 1e2, 1e-2, 1e-9])
def test_single_precision_leaves_the_voltages_exact_or_gives_way(monkeypatch, z):
    monkeypatch.setitem(solver._FEW, 3, 0)
    case = eit.Case(
        body={"radius": 0.1, "height": 0.1},
        electrodes={"count": 4, "width": 0.02, "height": 0.02, "direction": "clockwise"},
    )
    with eit.Model(case, resolution="coarse") as model:
        mesh = model.details.mesh
        sigma, found = np.exp(40 * mesh.sites.points[:, 0]), []
        for is_for_voltages in False, True:
            each = solver.ElectrodeSolver(mesh, is_for_voltages=is_for_voltages)
            found.append(each.solve(None, sigma, np.full(4, z)))
            each.close()
    assert relative_error(found[1].resistance, found[0].resistance) < 1e-6
    assert relative_error(found[1].potentials, found[0].potentials) < 2e-3


def test_two_levels_give_a_fit_its_voltages_and_start_from_their_last_solve(monkeypatch):
    monkeypatch.setattr(solver, "TWO_LEVELS_FROM", 0)
    case = eit.Case(
        body={"radius": 0.1, "height": 0.1},
        electrodes={"count": 8, "width": 0.02, "height": 0.02, "direction": "clockwise"},
    )
    pairs, iterations = adjacent(8) @ solver.current_basis(8), []
    with eit.Model(case, resolution="coarse") as model:
        mesh, contacts = model.details.mesh, np.full(8, 1e-3)
        iterative = solver.ElectrodeSolver(mesh, is_for_voltages=True)
        direct = solver.ElectrodeSolver(mesh, method="direct")
        for slope in 20, 20.2, -20:
            sigma = np.exp(slope * mesh.sites.points[:, 0])
            found, exact = (
                pairs @ each.solve(None, sigma, contacts).resistance @ pairs.T
                for each in (iterative, direct)
            )
            assert np.median(np.abs(found / exact - 1)) < 2e-4
            iterations.append(iterative.linear_solver.ksp.getIterationNumber())
        iterative.close()
        direct.close()
    assert iterations[1] < iterations[0]


def test_double_precision_is_not_tried_when_single_ran_out_of_memory(monkeypatch):
    monkeypatch.setitem(solver._FEW, 3, 0)
    case = eit.Case(
        body={"radius": 0.1, "height": 0.1},
        electrodes={"count": 4, "width": 0.02, "height": 0.02, "direction": "clockwise"},
    )
    solve = Mock(side_effect=OutOfMemoryError.during("the solve"))
    with eit.Model(case, resolution="coarse") as model:
        mesh = model.details.mesh
        monkeypatch.setattr(solver.LinearSolver, "solve", solve)
        each = solver.ElectrodeSolver(mesh, is_for_voltages=True)
        with pytest.raises(MemoryError):
            each.solve(None, np.ones(len(mesh.sites.points)), np.ones(4))
        each.close()
    assert solve.call_count == 1


def test_multigrid_agrees_with_the_direct_solver():
    case, sigma, arguments, _ = reference("cyl3d")
    coarse = case.replace(solver={"resolution": "coarse"})
    direct = eit.jacobians(coarse, sigma, **arguments)
    iterative = eit.jacobians(coarse.replace(solver={"linear": "iterative"}), sigma, **arguments)
    assert relative_error(iterative.voltages, direct.voltages) < 1e-9
    assert relative_error(iterative.fourier, direct.fourier) < 1e-6


@pytest.mark.parametrize("preconditioner", ["gamg", "icc", "jacobi", "lu"])
def test_a_preconditioner_alone_is_iterated_to_the_right_voltages(preconditioner):
    case, sigma, arguments, _ = reference("star16")
    chosen = case.replace(solver={"petsc_options": {"pc_type": preconditioner}})
    found, expected = (eit.simulate(each, sigma, **arguments).voltages for each in (chosen, case))
    assert relative_error(found, expected) < 1e-7


@pytest.mark.parametrize("z", [1e-6, 1e-2, 1e3])
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "gamg"},
        {"ksp_type": "preonly", "pc_type": "ilu", "pc_factor_levels": 3},
        {"ksp_type": "richardson", "pc_type": "sor", "ksp_norm_type": "none", "ksp_max_it": 20},
        {"pc_type": "jacobi", "ksp_rtol": 1e-2},
        {"pc_type": "jacobi", "ksp_rtol": 1e-4},
        {"pc_type": "gamg", "ksp_rtol": 1e-1},
        {"pc_type": "gamg", "ksp_rtol": 1e-3},
    ],
    ids=str,
)
def test_a_careless_solver_is_refused_by_its_options_or_is_right(options, z):
    case = reference("disk16")[0]
    expected = eit.simulate(case, contact_impedances=z, measurement_patterns=adjacent(16)).voltages
    try:
        found = eit.simulate(
            case.replace(solver={"petsc_options": options}),
            contact_impedances=z,
            measurement_patterns=adjacent(16),
        ).voltages
    except eit.EitError as error:
        assert all(f"{key} = {value}" in str(error) for key, value in options.items())
    else:
        assert np.abs(found / expected - 1).max() < 1e-3


def test_petsc_options_reach_the_solver():
    case = reference("disk16")[0]
    with pytest.raises(eit.EitError, match="eit_ksp failed"):
        eit.simulate(
            case.replace(solver={"linear": "iterative", "petsc_options": {"ksp_max_it": 2}})
        )
    with pytest.raises(eit.InputError, match="PETSc refused"):
        eit.simulate(case.replace(solver={"petsc_options": {"pc_type": "no_such_thing"}}))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"conductivity": lambda x: x[0]}, "must be positive"),
        ({"conductivity": lambda x: x}, "shape"),
        ({"conductivity": np.nan}, "not finite"),
        ({"conductivity": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"currents": np.eye(16)}, "sum to zero"),
        ({"currents": adjacent(8)}, "8 columns"),
        ({"contact_impedances": -1}, "positive real"),
        ({"resolution": "finest"}, "resolution"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.simulate(reference("disk16")[0], **arguments)
