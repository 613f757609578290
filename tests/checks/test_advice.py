"""Advice works when it is followed: each key that a message gives is set, and the fault goes."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, adjacent

import eit_dolfinx as eit
from eit_dolfinx.data.formats.protocols import Arrangement, skip_protocol
from eit_dolfinx.workflows.inspect import inspect_case

TANK = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.01, "direction": "clockwise"},
    simulation={"conductivity": 0.2, "noise_relative": 0.002},
    solver={"resolution": "coarse"},
)
FLAT = {"current": 1e-3, "order": "rotating"}
SETTING = re.compile(r'([a-z_.]+) = ("[^"]*"|\[[^\]]*\]|true|false|-?\d+(?:\.\d+)?(?:e-?\d+)?)')


@pytest.fixture(scope="module")
def frame():
    return eit.simulate(TANK, measurement_patterns=-adjacent(16))


def vector(rotating=True, skip=0, driven=False):
    ring = Arrangement.of(skip_protocol(16, skip, skip, rotating=rotating, driven=driven))
    data = eit.simulate(TANK, currents=1e-3 * ring.currents, measurement_patterns=ring.patterns)
    return data.voltages[ring.drives, ring.readings]


def followed(case, advice):
    """The case with every `key = value` of one piece of advice."""
    tables = case.model_dump(exclude_unset=True)
    for key in re.findall(r"drop data\.(\w+)", advice):
        del tables["data"][key]
    for key, value in SETTING.findall(advice.split("; drop")[-1]):
        *path, last = (key if "." in key else f"data.protocol.{key}").split(".")
        table = tables
        for name in path:
            table = table.setdefault(name, {})
        table[last] = tomllib.loads(f"v = {value}")["v"]
    return eit.Case(**tables)


def complaints(case, folder):
    try:
        inspection = inspect_case(case, folder / "e.png")
    except eit.InputError as error:
        return [str(error)], None
    level = re.match(r"([\d.e+-]+) S/m", inspection.facts["best homogeneous fit"])
    return inspection.warnings, level and float(level[1])


def table(values, **keys):
    def write(folder, _):
        pd.DataFrame(values()).to_csv(folder / "v.csv", index=False)
        return {"file": folder / "v.csv", "protocol": FLAT} | keys

    return write


def arrays(currents=1.0, voltages=1.0, **keys):
    def write(folder, frame):
        scaled = replace(
            frame, currents=currents * frame.currents, voltages=voltages * frame.voltages
        )
        scaled.save(folder / "v.npz")
        return {"file": folder / "v.npz"} | keys

    return write


MISTAKES = {
    "protocol's current in mA": table(vector, protocol=FLAT | {"current": 1}),
    "protocol's current in µA": table(vector, protocol=FLAT | {"current": 1000}),
    "a unit for the protocol's current": table(
        vector, protocol=FLAT | {"current": 1}, current_unit="mA"
    ),
    "flat millivolts": table(lambda: 1e3 * vector()),
    "currents in mA": arrays(currents=1e3),
    "currents in µA": arrays(currents=1e6),
    "millivolts": arrays(voltages=1e3),
    "microvolts": arrays(voltages=1e6),
    "a needless current unit": arrays(current_unit="mA"),
    "a needless voltage unit": arrays(voltage_unit="mV"),
    "flipped under a gain": table(lambda: -10 * vector(), protocol=FLAT | {"gain": 10}),
    "flipped by the gain": table(vector, protocol=FLAT | {"gain": -1}),
    "magnitudes": table(lambda: np.abs(vector(driven=True))),
    "fixed order": table(lambda: vector(rotating=False)),
    "fixed order, all pairs": table(lambda: vector(rotating=False, driven=True)),
    "rotating order": table(vector, protocol=FLAT | {"order": "fixed"}),
    "a skip": table(lambda: vector(skip=2)),
    "a needless skip": table(vector, protocol=FLAT | {"drive_skip": 2, "measure_skip": 2}),
    "a delay": arrays(voltages=np.exp(0.7j)),
    "two parts": table(lambda: {"a": vector(), "b": 0.01 * vector()}),
    "a reference": table(lambda: {"ref": vector(), "now": vector()}),
    "an index as the column": table(
        lambda: {"n": range(208), "v": vector()}, protocol=FLAT | {"column": 1}
    ),
    "an amplifier's gain": table(
        lambda: {"v (mV)": 1e6 * vector()}, protocol=FLAT | {"gain": 1000}
    ),
    "a protocol too many": arrays(protocol=FLAT),
    "a frequency too many": arrays(frequency=1e4),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_advice_mends_the_mistake(tmp_path, frame, mistake):
    case = TANK.replace(data=MISTAKES[mistake](tmp_path, frame))
    said, _ = complaints(case, tmp_path)
    choices = [
        choice
        for message in said
        for choice in re.split(r"\. (?=[A-Z])|; for the", message)
        if SETTING.search(choice) or "drop data." in choice
    ]
    levels = []
    for choice in choices:
        left, level = complaints(followed(case, choice), tmp_path)
        assert not left, (choice, left)
        levels.append(level)
    assert any(level == pytest.approx(0.2, rel=0.1) for level in levels), (said, levels)


def test_advice_without_a_key_names_the_place_to_change(tmp_path, frame):
    wrong = replace(frame, currents=1e3 * frame.currents)
    wrong.save(tmp_path / "v.csv")
    (_, stated), _ = complaints(TANK.replace(data={"file": tmp_path / "v.csv"}), tmp_path)
    assert "correct the unit that the file gives for the currents to mA" in stated
    (tmp_path / "v.csv").write_text((tmp_path / "v.csv").read_text().replace("(A)", "(mA)"))
    assert not complaints(TANK.replace(data={"file": tmp_path / "v.csv"}), tmp_path)[0]
    said = eit.reconstruct(TANK.replace(estimate={"geometry": False}), wrong).warnings
    assert "multiply the currents by 0.001" in said[0]


def test_every_key_that_a_message_names_exists():
    tables = {name: field.annotation for name, field in eit.Case.model_fields.items()}
    tables["data.protocol"] = type(TANK.replace(data={"protocol": FLAT}).data.protocol)
    named = set()
    for module in (ROOT / "eit_dolfinx").rglob("*.py"):
        for line in re.findall(
            r'(?m)^\s*(?:raise \w+\()?f?(?:"[^"]{20,}"|\'.{20,}\')', module.read_text()
        ):
            text = re.sub(r"\{[^}]*\}", "{}", line)
            named |= set(
                re.findall(rf"(?<![\w.`])(data\.protocol|{'|'.join(tables)})\.([a-z_]+)", text)
            )
    assert len(named) > 30
    assert not {(t, key) for t, key in named if key not in {*tables[t].model_fields, "npz"}}
