"""Surfaces and electrodes as people have them: mended, or refused by their cause."""

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from solids import ball, solid_case, spiral, tissues

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.solid.repair import closed_surface
from eit_dolfinx.data.formats.surface_file import read_surface, stated_axes

ALONE = MPI.COMM_SELF
CENTRES = 100 * spiral(8, -0.3)


def without_a_triangle():
    whole = ball(100)
    return pyvista.PolyData.from_regular_faces(whole.points, whole.regular_faces[1:])


def pierced():
    surface = ball(100)
    surface.points[surface.points[:, 2] < -95, 2] = 130
    return surface


@pytest.mark.parametrize("ending", ["stl", "ply", "obj", "vtk"])
def test_each_format_is_read_and_turned_outwards(tmp_path, ending):
    box = pyvista.Box((0, 10, 0, 20, 0, 30)).flip_faces()
    box.save(tmp_path / f"box.{ending}")
    surface = closed_surface(*read_surface(tmp_path / f"box.{ending}"), 1e-3)
    assert surface.volume == pytest.approx(6e-6)

    whole = (tmp_path / f"box.{ending}").read_bytes()
    (tmp_path / f"box.{ending}").write_bytes(whole[: len(whole) // 3])
    with pytest.raises(eit.InputError):
        closed_surface(*read_surface(tmp_path / f"box.{ending}"), 1e-3)


@pytest.mark.parametrize(
    ("surface", "centres", "cause"),
    [
        (without_a_triangle(), CENTRES, "body.stl: the surface leaks: 3 of its edges"),
        (pierced(), CENTRES[2:], "body.stl: the surface crosses itself"),
        (ball(100) + ball(20, 200.0), CENTRES, "falls into 2 bodies"),
        (ball(100), np.r_[CENTRES, CENTRES[2:3] + 5], "electrodes 3 and 9 touch or overlap"),
        (ball(100), np.r_[CENTRES, [[0, 0, -160]]], "electrode 9 lies 0.06 m off"),
        (ball(100), CENTRES / 1000, "another unit .* multiplied by 1000"),
        (ball(100), np.add(CENTRES, [0, 0, 90]), r"unit and frame.*shifted by \(.*, -90"),
        (ball(100) + ball(94) + ball(88), CENTRES, r"3 surfaces, one inside.*\[tissues\]"),
        (ball(100).scale([1, 1.5, 1]), CENTRES[:, [1, 0, 2]] * [1.5, 1, 1], "another frame"),
    ],
)
@pytest.mark.slow
def test_bad_bodies_are_refused_by_their_cause(tmp_path, surface, centres, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.case_geometry(solid_case(tmp_path, surface, centres))


@pytest.mark.parametrize(
    ("inner", "cause"),
    [
        ({"a": (ball(50, 20.0), 1), "b": (ball(30, -15.0), 1)}, "b.stl: the surface crosses a.stl"),
        ({"a": (ball(80, 30.0), 1)}, "a.stl: this surface reaches outside"),
    ],
)
def test_tissues_must_be_nested_or_apart(tmp_path, inner, cause):
    case = solid_case(tmp_path, ball(100), CENTRES, tissues=tissues(tmp_path, 1, **inner))
    with pytest.raises(eit.InputError, match=cause):
        eit.case_geometry(case)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"electrodes": {"count": 9}}, "lists 8 electrodes, but electrodes.count = 9"),
        ({"electrodes": {"width": 12.0}}, "do not suit a body of radius"),
        ({"body": {"height": 0.1}}, "drop body.height"),
        ({"body": {"width": 190.0}}, "Are all lengths in metres"),
        ({"tissues": {"a": {"conductivity": 1}, "b": {"conductivity": 1}}}, "exactly one tissue"),
        ({"tissues": {str(k): {"conductivity": 1} for k in range(9)}}, "tissues.*limit"),
    ],
)
def test_keys_that_do_not_suit_the_body_are_refused(tmp_path, tables, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.case_geometry(solid_case(tmp_path, ball(100), CENTRES, **tables))


@pytest.mark.parametrize(
    ("binary", "changed"),
    [
        (True, lambda content: content + b"\n"),
        (True, lambda content: b"solid facet normal".ljust(80) + content[80:]),
        (False, bytes.upper),
        (False, lambda content: b"\xef\xbb\xbf" + content),
        (False, lambda content: content.decode().replace("\n", "\r\n").encode("utf-16")),
    ],
)
def test_valid_stl_files_are_read(tmp_path, binary, changed):
    pyvista.Box().triangulate().save(path := tmp_path / "box.stl", binary=binary)
    path.write_bytes(changed(path.read_bytes()))
    assert closed_surface(*read_surface(path), 1.0).volume == pytest.approx(8)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("ending", ["stl", "ply", "obj", "vtk", "vtp"])
def test_a_damaged_surface_gets_one_message(tmp_path, capfd, caplog, ending):
    ball(1, vertices=50).save(path := tmp_path / f"ball.{ending}")
    whole = path.read_bytes()
    for content in whole[: len(whole) // 2], b"no surface\nat all\n" * 9:
        path.write_bytes(content)
        with pytest.raises(eit.InputError):
            closed_surface(*read_surface(path), 1.0)
    assert not caplog.text and not any(capfd.readouterr())


def test_a_tissue_may_be_a_shell_round_another(tmp_path):
    (tmp_path / "a").mkdir()
    solid, shell = (
        shape_of(solid_case(folder, ball(100), CENTRES, tissues=tissues(folder, 1, **inner)), ALONE)
        for folder, inner in [
            (tmp_path, {"skull": (ball(90), 1), "brain": (ball(80), 1)}),
            (tmp_path / "a", {"brain": (ball(80), 1), "skull": (ball(90) + ball(80), 1)}),
        ]
    )
    points = np.outer([0.095, 0.085, 0.07], [0, 0.6, 0.8])
    assert shell.tissues == solid.tissues == ("rest", "skull", "brain")
    assert shell.locate(points).tolist() == [0, 1, 2]


@pytest.mark.slow
def test_a_hollow_skin_is_named(tmp_path, caplog):
    eit.case_geometry(solid_case(tmp_path, ball(100) + ball(95), CENTRES))
    assert "a thin wall, of about 5 mm and 14% of its convex hull" in caplog.text
    caplog.clear()
    eit.case_geometry(solid_case(tmp_path, ball(100) + ball(50), CENTRES))
    assert not caplog.text


def test_a_tissue_in_other_stated_axes_is_converted(tmp_path):
    inner = tissues(tmp_path, 1, organ=(ball(30, np.array([-40.0, -10, 0])), 1))
    case = solid_case(tmp_path, ball(100), CENTRES, tissues=inner)
    for name, axes in ("body.stl", b"LPS"), ("organ.stl", b"RAS"):
        path = tmp_path / name
        path.write_bytes((b"3D Slicer output. SPACE=" + axes).ljust(80) + path.read_bytes()[80:])
    assert stated_axes(path) == "RAS"
    assert shape_of(case, ALONE).locate(np.outer([1, -1], [0.04, 0.01, 0])).tolist() == [1, 0]
