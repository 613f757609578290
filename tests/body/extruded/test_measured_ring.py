"""Rings whose electrodes were measured."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import adjacent, relative_error

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of

TRUE = eit.Case(
    body={"fourier": [0.2, 0, 0.025, 0, 0.008, 0, 0, 0.015, 0], "height": 0.1},
    electrodes={
        "count": 16,
        "width": 0.02,
        "direction": "clockwise",
        "start_angles_deg": -22.5 * np.arange(16) + 5 * np.sin(np.arange(16) ** 2),
    },
    simulation={"noise_relative": 0.003, "noise_floor": 1e-4},
)
FAR = np.array([3.0, -1.0])
CENTRES = eit.case_geometry(TRUE).electrode_centres + FAR


def measured(folder, points, text="{x:.5f} {y:.5f}", head="", foot="", **tables):
    rows = (text.format(n=n, x=x, y=y) for n, (x, y) in enumerate(points, start=1))
    (folder / "nails.txt").write_text(head + "\n".join(rows) + "\n" + foot)
    electrodes = {"count": 16, "width": 0.02, "positions": folder / "nails.txt"}
    return eit.Case(body={"height": 0.1}, electrodes=electrodes).replace(**tables)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"text": "{n};{x:.5f};{y:.5f}"},
        {"text": "N{n},{x:.5f},{y:.5f},1.3", "head": "nail,x,y,z\n"},
        {
            "head": "16# Number of sensors\n#x\ty\n",
            "foot": "1# Number of data\n#a b m n\n1 2 3 4\n",
        },
        {"text": "{x:.5f}\t0\t{y:.5f}", "head": "16\n# x y z\n", "foot": "0\n"},
    ],
)
def test_the_outline_starts_through_the_points_in_their_frame(tmp_path, form):
    start = eit.case_geometry(measured(tmp_path, CENTRES, **form))
    assert np.abs(start.electrode_centres - CENTRES).max() < 1e-4
    radii = [
        np.linalg.norm(each, axis=1).mean()
        for each in (start.outline - FAR, eit.case_geometry(TRUE).outline)
    ]
    assert radii[0] == pytest.approx(radii[1], rel=0.005)


def test_the_fit_improves_on_the_points_and_stays_in_their_frame(tmp_path):
    def rod(x):
        return np.where(np.hypot(x[0] - 0.09, x[1] - 0.04) < 0.045, 0.05, 0.2)

    data = eit.simulate(TRUE, rod, measurement_patterns=adjacent(16), resolution="fine")
    points = CENTRES + 0.003 * np.random.default_rng(0).normal(size=CENTRES.shape)
    result = eit.reconstruct(
        measured(tmp_path, points, electrodes={"position_tolerance": 0.003}), data
    )
    errors, before = (
        np.linalg.norm(each - CENTRES, axis=1) for each in (result.electrode_centres, points)
    )
    assert result.verdict == "sound" and errors.mean() < before.mean()
    assert 0.5 < np.sqrt(np.mean((errors / result.electrode_std) ** 2)) < 2
    row, column = np.unravel_index(np.nanargmin(result.conductivity), result.conductivity.shape)
    assert [result.x[column], result.y[row]] == pytest.approx(FAR + [0.09, 0.04], abs=0.02)


def test_their_prior_has_the_right_derivative(tmp_path):
    shape = shape_of(measured(tmp_path, CENTRES), MPI.COMM_SELF)
    offset, step = shape.taylor_steps() * np.random.default_rng(0).normal(
        size=(2, len(shape.parameters))
    )
    prior, x = shape.prior(), shape.parameters + 0.01 * offset
    slope = (prior.constraints(x + 1e-7 * step) - prior.constraints(x - 1e-7 * step)) / 2e-7
    assert relative_error(prior.constraint_jacobian(x) @ step, slope) < 1e-5


@pytest.mark.parametrize(
    ("points", "tables", "cause"),
    [
        (CENTRES, {"electrodes": {"direction": "counterclockwise"}}, "run clockwise, but"),
        (CENTRES[[0, 2, 1, *range(3, 16)]], {}, "do not go round the body in their order"),
        (1000 * CENTRES, {"body": {"circumference": 1.3}}, "Check body.file_unit"),
        (CENTRES, {"body": {"fourier": [0.2]}}, "m off the outline"),
    ],
)
def test_points_that_contradict_the_case_are_refused(tmp_path, points, tables, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.case_geometry(measured(tmp_path, points, **tables))
