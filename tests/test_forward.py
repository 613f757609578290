import gmsh
import numpy as np
import pytest
from support import adjacent, reference, relative_error

import eit_dolfinx as eit
from eit_dolfinx.meshing.gmsh_calls import scratch_model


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


def test_reciprocity():
    case, sigma, arguments, _ = reference("star16")
    currents = np.random.default_rng(0).normal(size=(5, 16)) @ adjacent(16)
    voltages = eit.simulate(
        case, sigma, **arguments | {"currents": currents}, measurement_patterns=currents
    ).voltages
    assert relative_error(voltages, voltages.T) < 1e-12


def test_poor_contacts_give_the_closed_form_of_the_gap_model():
    """As z grows the current density becomes uniform, and Fourier series solve the disc."""
    count, width, z, height = 8, 0.3, 100, 0.2
    case = eit.Case(
        body={"radius": 1, "height": height},
        electrodes={
            "count": count,
            "width": width,
            "direction": "counterclockwise",
            "contact_impedance": z,
        },
    )
    data = eit.simulate(
        case,
        1.0,
        currents=adjacent(count),
        resolution="fine",
    )
    n = np.arange(1, 20_000)
    gains = np.sinc(n * width / 2 / np.pi) ** 2 / (np.pi * n)
    angles = 2 * np.pi * np.subtract.outer(np.arange(count), np.arange(count)) / count
    expected = adjacent(count) @ (np.cos(angles[..., None] * n) @ gains) / height
    in_body = data.voltages - adjacent(count) * z / (width * height)
    assert relative_error(in_body, expected) < 3e-4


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


def test_multigrid_agrees_with_the_direct_solver():
    case, sigma, arguments, _ = reference("cyl3d")
    coarse = case.replace(solver={"resolution": "coarse"})
    direct = eit.jacobians(coarse, sigma, **arguments)
    iterative = eit.jacobians(coarse.replace(solver={"linear": "iterative"}), sigma, **arguments)
    assert relative_error(iterative.voltages, direct.voltages) < 1e-9
    assert relative_error(iterative.fourier, direct.fourier) < 1e-6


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
