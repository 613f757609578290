"""Advice that names a key is followed, and must then mend what it was given for."""

import json
import re
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import scipy.linalg
from helpers import adjacent
from solids import ball, solid_case, spiral

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.checks.body import height_advice, outline_remedies
from eit_dolfinx.workflows.inspect import inspect_case

TANK = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 12, "width": 0.02, "direction": "counterclockwise"},
    solver={"resolution": "coarse"},
    simulation={"noise_relative": 0.002},
)
KINDS = {
    "smooth": {},
    "targets": {"prior": {"conductivity": "targets"}},
    "paper": {"solver": {"method": "paper"}},
}


def simulated(case=TANK, conductivity=0.2, **keys):
    patterns = adjacent(case.electrodes.count)
    return eit.simulate(case, conductivity, measurement_patterns=patterns, **keys)


def found(folder, case, data):
    """The warnings of `inspect`, by their codes."""
    data.save(folder / "data.npz", overwrite=True)
    inspection = inspect_case(case.replace(data={"file": folder / "data.npz"}), folder / "a.png")
    return {own.code: own.message for own in inspection.findings if own.level == "warning"}


def followed(case, message):
    """With the first `table.key = value` of the message."""
    table, key, value = re.search(r'(\w+)\.(\w+) = (".*?"|\[.*?\]|[\w.]+\b)', message).groups()
    return case.replace(**{table: {key: json.loads(value)}})


SPOILT = {
    "large-phase": lambda data: replace(data, voltages=data.voltages * np.exp(0.5j)),
    "signs-lost": lambda data: replace(data, voltages=np.abs(data.voltages)),
    "absurd-conductivity": lambda data: replace(data, voltages=1e3 * data.voltages),
    "absurd-current": lambda data: replace(data, currents=1e3 * data.currents),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("code", SPOILT)
def test_advice_on_the_data(tmp_path, kind, code):
    case, data = TANK.replace(**KINDS[kind]), SPOILT[code](simulated())
    assert not found(tmp_path, followed(case, found(tmp_path, case, data)[code]), data)


@pytest.mark.parametrize("is_labelled", [False, True])
def test_advice_on_swapped_leads_in_a_ring(tmp_path, is_labelled):
    order = [1, 2, 3, 5, 4, *range(6, 13)]
    data, case = simulated(TANK.replace(electrodes={"order": order})), TANK
    if is_labelled:
        centres, labels = eit.case_geometry(TANK).electrode_centres, [f"E{k}" for k in range(12)]
        lines = (f"{label},{x},{y}\n" for label, (x, y) in zip(labels, centres, strict=True))
        (tmp_path / "ring.csv").write_text("label,x,y\n" + "".join(lines))
        case = TANK.replace(electrodes={"positions": tmp_path / "ring.csv", "labels": labels})
    assert re.search(r"4 and 5 .* electrodes\.order", found(tmp_path, case, data)["swapped-leads"])
    assert not found(tmp_path, case.replace(electrodes={"order": order}), data)


@pytest.mark.slow
def test_advice_on_swapped_leads_in_a_labelled_cap(tmp_path):
    labels, centres = [f"E{k}" for k in range(1, 17)], 80 * spiral(16)
    case = solid_case(tmp_path, ball(80, vertices=500), centres, solver={"resolution": "coarse"})
    lines = (f"{label},{x},{y},{z}\n" for label, (x, y, z) in zip(labels, centres, strict=True))
    (tmp_path / "electrodes.csv").write_text("label,x,y,z\n" + "".join(lines))
    swapped = [*labels[:4], "E6", "E5", *labels[6:]]
    data = simulated(case.replace(electrodes={"labels": swapped}))
    message = found(tmp_path, case.replace(electrodes={"labels": labels}), data)["swapped-leads"]
    assert "'E5' and 'E6' in electrodes.labels" in message
    assert not found(tmp_path, case.replace(electrodes={"labels": swapped}), data)


def test_a_2d_mesh_is_only_told_to_hold_still():
    tables = {"body": {"mesh": "a.msh", "height": 0.05}, "electrodes": {"count": 8}}
    with pytest.raises(eit.InputError, match=r"set estimate\.geometry = false$"):
        eit.Case(**tables, estimate={"geometry": True})
    assert not eit.Case(**tables, estimate={"geometry": False}).estimates_outline


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"solver": {"method": "paper"}},
        {"solver": {"dimension": 2}},
        {"body": {"width": 0.2, "depth": 0.2}},
        {"electrodes": {"positions": "ring.txt"}},
        {"electrodes": {"height": 0.01, "ring_heights": [0.015, 0.035]}},
    ],
)
def test_advice_on_the_body_names_only_keys_that_the_case_lacks_and_takes(tmp_path, keys):
    ring = tmp_path / "ring.txt"
    np.savetxt(ring, eit.case_geometry(TANK).electrode_centres)
    is_measured = "positions" in keys.get("electrodes", {})
    case = TANK.replace(**({"electrodes": {"positions": ring}} if is_measured else keys))
    shape = shape_of(case, MPI.COMM_SELF)
    values = {"positions": ring, "position_tolerance": 1e-4, "height": 0.01, "dimension": None}
    advice = [own for own in (*outline_remedies(shape), height_advice(shape)) if own]
    for message in advice:
        tables = {}
        for table, key in re.findall(r"(body|electrodes|solver)\.(\w+)", message):
            assert (getattr(getattr(case, table), key) is None) == (key != "dimension")
            tables.setdefault(table, {})[key] = values.get(key, 0.2)
        assert len(eit.case_geometry(case.replace(**tables)).electrode_centres) == 12
    assert len(advice) >= 2


def test_advice_after_a_poor_fit():
    case, data = TANK.replace(data={"noise_relative": 1e-4, "noise_floor": 1e-6}), simulated()
    assert (
        "drop data.noise_relative and data.noise_floor" in eit.reconstruct(case, data).warnings[-1]
    )
    assert eit.reconstruct(TANK, data).verdict == "sound"


def test_a_reference_is_not_asked_for_twice():
    clean = simulated()
    errors = 1 + 0.12 * np.random.default_rng(0).normal(size=clean.voltages.shape)
    case, noisy = (
        TANK.replace(estimate={"geometry": False}),
        replace(clean, voltages=errors * clean.voltages),
    )
    assert "as data.reference" in " ".join(eit.reconstruct(case, noisy).warnings)
    assert "record again" in " ".join(eit.reconstruct(case, noisy, reference=clean).warnings)


@pytest.mark.slow
def test_short_electrodes_are_named_beside_the_reference():
    short = TANK.replace(body={"height": 0.2}, electrodes={"height": 0.015})
    water, flat = simulated(short, resolution="default"), short.replace(electrodes={"height": None})
    assert "give electrodes.height" in " ".join(
        eit.reconstruct(flat, water, reference=water).warnings
    )
    assert eit.reconstruct(short, water, reference=water).verdict == "sound"


def test_a_film_round_a_core_is_not_called_clipped(tmp_path):
    data = simulated(
        TANK, lambda x: np.where(np.hypot(*x[:2]) < 0.09, 1e-6, 0.2), resolution="fine"
    )
    is_driven = np.abs(data.currents) @ np.abs(data.patterns).T > 0
    data = replace(data, voltages=np.where(is_driven, np.nan, data.voltages))
    assert "clipped" not in found(tmp_path, TANK, data)


def test_a_nerve_is_no_absurd_size(tmp_path):
    nerve = TANK.replace(body={"radius": 7.5e-4, "height": 1e-3}, electrodes={"width": 1.5e-4})
    assert not found(tmp_path, nerve, simulated(nerve, 0.3, currents=3e-5 * adjacent(12)))


def test_a_body_that_is_far_too_small_is_not_blamed_on_millimetres(caplog):
    eit.simulate(TANK.replace(body={"radius": 1e-4}, electrodes={"width": 2e-5}), 0.3)
    assert "converted twice" in caplog.text and "not mm or cm" not in caplog.text


ONE_AT_A_TIME = np.eye(12)


@pytest.mark.parametrize(
    "potentials",
    [
        ONE_AT_A_TIME,
        ONE_AT_A_TIME - np.roll(ONE_AT_A_TIME, 5, 1),
        pytest.param(ONE_AT_A_TIME[:-1], marks=pytest.mark.slow),
        pytest.param(scipy.linalg.circulant([1.0] * 6 + [0.0] * 6), marks=pytest.mark.slow),
    ],
    ids=["one", "plus and minus", "the last always at ground", "halves"],
)
def test_a_device_that_drives_voltages_gets_an_image(potentials):
    def rod(x):
        return np.where(np.hypot(x[0] - 0.04, x[1]) < 0.03, 0.05, 0.2)

    exact, basis = TANK.replace(simulation={"noise_relative": 0}), np.eye(12) - 1 / 12
    resistance = eit.simulate(exact, rod, currents=basis, resolution="fine").voltages
    currents = potentials @ np.linalg.pinv(resistance, 1e-9)
    currents *= np.random.default_rng(0).normal(1, 2e-3, currents.shape)  # so they do not balance
    result = eit.reconstruct(TANK, eit.Measurements(currents, potentials))
    assert result.verdict == "sound" and not result.warnings and result.miss < 0.01
    assert result.conductivity_at([0.04, 0]) < 0.1
    assert result.background_conductivity == pytest.approx(0.2, abs=0.02)
