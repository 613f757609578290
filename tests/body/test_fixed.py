"""Users' own gmsh meshes."""

import gmsh
import numpy as np
import pytest
from helpers import ROOT, python, relative_error, value_at

import eit_dolfinx as eit


def mesh_of(path, source, *, dimension=3, order=2, **options):
    path.with_suffix(".geo").write_text(source)
    gmsh.initialize(interruptible=False)
    try:
        for name, value in {
            "General.Terminal": 0,
            **{f"Mesh.{k}": v for k, v in options.items()},
        }.items():
            gmsh.option.setNumber(name, value)
        gmsh.open(str(path.with_suffix(".geo")))
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def case_of(path, count, **electrodes):
    return eit.Case(
        body={"mesh": path, "height": 0.05},
        electrodes={"count": count, "contact_impedance": 0.01} | electrodes,
    )


BOX, HORSESHOE = ((ROOT / "meshes" / name).read_text() for name in ("box.geo", "horseshoe.geo"))
BAR = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1 : 4}; Plane Surface(1) = {1}; Physical Surface(9) = {1};
For k In {1 : 4}
  Physical Curve(k) = {k};
EndFor
"""


@pytest.mark.parametrize(
    ("source", "count", "dimension"), [(HORSESHOE, 16, 2), (BOX, 8, 3)], ids=["2D", "3D"]
)
def test_versions_and_orders_agree(tmp_path, source, count, dimension):
    def voltages(**options):
        return eit.simulate(
            case_of(mesh_of(tmp_path / "m.msh", source, dimension=dimension, **options), count)
        ).voltages

    newest = voltages()
    assert relative_error(voltages(MshFileVersion=2.2), newest) < 1e-9
    assert relative_error(voltages(Binary=1), newest) < 1e-9
    assert 1e-6 < relative_error(voltages(order=1), newest) < 0.04


def test_round_electrodes_of_the_box_have_their_area(tmp_path):
    case = case_of(mesh_of(tmp_path / "m.msh", BOX), 8, contact_impedance=1e3)
    assert np.allclose(
        eit.simulate(case).voltages.diagonal(), 1e-3 * 1e3 / (np.pi * 0.01**2), rtol=1e-3
    )


@pytest.mark.parametrize(("line_end", "encoding"), [("\r", "utf-8"), ("\r\n", "utf-16")])
def test_resaved_text_mesh_gives_the_same_voltages(tmp_path, line_end, encoding):
    path = mesh_of(tmp_path / "m.msh", HORSESHOE, dimension=2)
    clean = eit.simulate(case_of(path, 16)).voltages
    path.write_bytes(path.read_text().replace("\n", line_end).encode(encoding))
    assert relative_error(eit.simulate(case_of(path, 16)).voltages, clean) < 1e-12


def test_a_flat_mesh_in_the_plane_of_x_and_z_is_2d(tmp_path):
    upright = HORSESHOE + "\nRotate {{1, 0, 0}, {0, 0, 0}, Pi / 2} { Surface{:}; }\n"
    flat, turned = (
        eit.simulate(case_of(mesh_of(tmp_path / "m.msh", source, dimension=2), 16)).voltages
        for source in (HORSESHOE, upright)
    )
    assert relative_error(turned, flat) < 0.01


def test_groups_choose_the_order(tmp_path):
    path, names = (
        mesh_of(tmp_path / "m.msh", HORSESHOE, dimension=2),
        [f"electrode_{k}" for k in (5, 1, 9, 12)],
    )
    chosen = eit.simulate(case_of(path, 4, groups=names)).voltages
    backwards = eit.simulate(case_of(path, 4, groups=names[::-1])).voltages
    assert relative_error(backwards[2, ::-1], -chosen[0]) < 1e-10


def test_reconstruction_in_a_box(tmp_path):
    fine = case_of(mesh_of(tmp_path / "fine.msh", BOX, MeshSizeFactor=0.6), 8)
    data = eit.simulate(
        fine, lambda x: np.where(np.hypot(x[0] - 0.025, x[1] - 0.025) < 0.02, 0.02, 0.2)
    )
    result = eit.reconstruct(case_of(mesh_of(tmp_path / "m.msh", BOX), 8), data)
    assert value_at(result, 0.025, 0.025) < 0.5 * value_at(result, -0.025, -0.025)
    assert np.allclose(np.abs(result.outline).max(1), 0.05) and np.allclose(
        result.electrode_centres[0], [0.05, -0.025, 0.024], atol=2e-4
    )


@pytest.mark.slow
def test_horseshoe_demo(tmp_path):
    done = python(ROOT / "demos/own_mesh.py", "--out", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    result = eit.load_result(tmp_path)
    assert value_at(result, -0.075, 0.04, "segmentation") == -1 and np.isnan(value_at(result, 0, 0))


@pytest.mark.parametrize(
    ("source", "count", "options", "cause"),
    [
        (BOX, 8, {"dimension": 2}, "surface-only"),
        (BOX, 9, {}, "electrode 9 is missing"),
        (BOX, 6, {}, "8 electrode groups"),
        (BAR, 4, {"dimension": 2}, "electrodes . and . touch"),
        (BAR.replace("Physical Curve", "Physical Point"), 4, {"dimension": 2}, "points cannot"),
        (HORSESHOE.replace("Physical Surface", "//"), 16, {"dimension": 2}, "no triangles"),
        (HORSESHOE, 16, {"dimension": 2, "RecombineAll": 1}, "Quadrilateral"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_faulty_meshes_are_named(tmp_path, source, count, options, cause):
    with pytest.raises(eit.InputError, match=f"m.msh.*{cause}"):
        eit.simulate(case_of(mesh_of(tmp_path / "m.msh", source, **options), count))


def test_scripts_are_never_run(tmp_path):
    script = f'Printf("ran") > "{tmp_path / "proof"}";\n'
    path = mesh_of(tmp_path / "m.msh", HORSESHOE, dimension=2)
    (tmp_path / "m.msh.opt").write_text(script)
    eit.simulate(case_of(path, 16))
    path.write_text(script)
    with pytest.raises(eit.InputError, match="not a gmsh .msh"):
        eit.simulate(case_of(path, 16))
    assert not (tmp_path / "proof").exists()
