"""Surfaces and electrodes as people have them: mended, or refused by their cause."""

import numpy as np
import pytest
import pyvista
from solids import ball, solid_case, spiral, tissues

import eit_dolfinx as eit
from eit_dolfinx.body.solid.repair import closed_surface
from eit_dolfinx.data.formats.surface_file import read_surface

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
        (ball(100), np.add(CENTRES, [0, 0, 90]), "must be in its unit and frame"),
        (ball(100).scale([1, 1.5, 1]), CENTRES[:, [1, 0, 2]] * [1.5, 1, 1], "another frame"),
    ],
)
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
