import numpy as np
from helpers import model_of, relative_error
from hypothesis import given, settings
from hypothesis import strategies as st

import eit_dolfinx as eit
from eit_dolfinx.body.extruded.outline import Outline, mode_numbers
from eit_dolfinx.body.extruded.placement import place
from eit_dolfinx.forward.conductivity import GivenConductivity


@st.composite
def cases(draw):
    random = np.random.default_rng(draw(st.integers(0, 10_000)))
    modes, count = draw(st.integers(0, 8)), draw(st.integers(4, 40))
    fourier = 0.25 * random.uniform(-1, 1, 2 * modes + 1) / np.maximum(mode_numbers(modes), 1) ** 2
    fourier[0] = 1
    fourier *= 10 ** draw(st.floats(-2, 1))
    return eit.Case(
        body={"fourier": fourier, "height": fourier[0]},
        electrodes={
            "count": count,
            "width": draw(st.floats(0.03, 0.95)) * Outline(fourier).circumference / count,
            "direction": draw(st.sampled_from(["clockwise", "counterclockwise"])),
            "first_angle_deg": draw(st.floats(-400, 400)),
        },
        solver={"resolution": "coarse"},
    )


def chord_length(outline, start, end):
    points = outline.points(np.linspace(start, end, 3000))
    return np.linalg.norm(np.diff(points, axis=0), axis=2).sum(0)


@given(cases())
def test_electrodes_have_their_width_spacing_and_direction(case):
    geometry, electrodes = place(case).geometry, case.electrodes
    outline, centres = geometry.outline, geometry.centre_angles
    assert np.allclose(
        chord_length(outline, geometry.start_angles, geometry.end_angles), electrodes.width, 1e-5, 0
    )
    assert np.allclose(
        chord_length(outline, centres[:-1], centres[1:]),
        outline.circumference / electrodes.count,
        1e-5,
        0,
    )
    assert np.isclose(centres[0], np.radians(electrodes.first_angle_deg))
    assert np.all(np.diff(centres) > 0) == (electrodes.direction == "counterclockwise")


@given(cases())
def test_geometric_gradients_match_differences(case):
    geometry = place(case).geometry
    scale = np.r_[np.full(len(geometry.fourier), geometry.size), np.ones(geometry.count)]
    step = 1e-6 * scale * np.random.default_rng(0).normal(size=len(scale))
    ahead, behind = (
        geometry.with_parameters(geometry.parameters + sign * step) for sign in (1, -1)
    )
    order = geometry.neighbours()
    assert (
        relative_error(
            2 * geometry.angle_gradient(geometry.end_angles) @ step,
            ahead.end_angles - behind.end_angles,
        )
        < 1e-5
    )
    assert (
        relative_error(
            2 * geometry.spacing_gradient(order) @ step,
            ahead.spacings(order) - behind.spacings(order),
        )
        < 1e-5
    )
    moved = ahead.outline.centroid() - behind.outline.centroid()
    assert (
        relative_error(2 * geometry.outline.centroid_gradient() @ step[: -geometry.count], moved)
        < 1e-5
    )


@settings(max_examples=15)
@given(cases())
def test_a_moved_mesh_solves_like_a_new_one(case):
    with model_of(case) as model:
        start = model.shape
        parameters = start.parameters * np.r_[1.1, np.ones(len(start.parameters) - 1)]
        parameters[2] += 0.05 * start.size
        target = start.with_parameters(parameters)
        sigma, z = GivenConductivity(1.0, 1), np.full(start.count, start.size)
        assert model.move(target)
        moved = model.solve(sigma, z).resistance
        model.remesh(parameters)
        assert relative_error(moved, model.solve(sigma, z).resistance) < 5e-3


def test_overlaps_and_vanishing_radii_are_not_valid_moves():
    case = eit.Case(
        body={"radius": 1, "height": 1},
        electrodes={"count": 8, "width": 0.5, "direction": "counterclockwise"},
    )
    start = place(case).geometry
    unit = np.eye(len(start.parameters))
    assert start.with_parameters(start.parameters + 0.2 * unit[-2]).is_valid_move_from(start)
    for step in 0.3 * unit[-2], 1.2 * unit[-2], 1.1 * unit[3], -0.4 * unit[0]:
        assert not start.with_parameters(start.parameters + step).is_valid_move_from(start)
