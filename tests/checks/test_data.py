from dataclasses import replace

import numpy as np
import pytest

import eit_dolfinx as eit
from eit_dolfinx.workflows.inspect import inspect_case, inspect_data


def rotated(voltages):
    return np.array([np.roll(row, -k) for k, row in enumerate(voltages)])


def dead(voltages):
    return np.where(np.isin(np.arange(16), [3, 4]), 0, voltages)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.abs, "All voltages are positive"),
        (np.negative, "sign of the voltages looks flipped"),
        (rotated, 'order fits far better: order = "rotating", drive_skip = 0'),
        (lambda voltages: np.roll(voltages, 1, axis=1), "numbered one off"),
        (dead, "Check the lead of electrode 5"),
    ],
)
def test_mistakes_are_named_with_and_without_a_case(chest, tmp_path, spoil, cause):
    case, data, _ = chest
    spoilt = replace(data, voltages=spoil(data.voltages))
    spoilt.save(tmp_path / "data.npz")
    with_case = inspect_case(case.replace(data={"file": tmp_path / "data.npz"}), tmp_path / "e.png")
    for findings in with_case, inspect_data(spoilt):
        assert cause in " ".join(findings.warnings)
    try:
        said = eit.reconstruct(case.replace(solver={"max_iterations": 1}), spoilt).warnings
    except eit.InputError as error:
        said = [str(error)]
    assert cause in " ".join(said)


@pytest.mark.parametrize(("written", "declared"), [("rotating", "fixed"), ("fixed", "rotating")])
def test_wrongly_declared_order_of_208_values(chest, tmp_path, written, declared):
    case, data, _ = chest
    table = np.where(np.abs(data.currents) @ np.abs(data.patterns).T > 0, np.nan, -data.voltages)
    table = rotated(table) if written == "rotating" else table
    np.savetxt(tmp_path / "v.csv", table[np.isfinite(table)])
    case = case.replace(
        data={"file": tmp_path / "v.csv", "protocol": {"current": 1e-3, "order": declared}}
    )
    assert f'order = "{written}", drive_skip = 0' in " ".join(
        inspect_case(case, tmp_path / "e.png").warnings
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, None),
        ({"data": {"current_unit": "mA"}}, "absurd for water or tissue"),
        ({"data": {"voltage_unit": "mV"}}, "currents in mA"),
        (
            {"body": {"circumference": 920, "height": 40}, "electrodes": {"width": 22}},
            "not mm or cm",
        ),
    ],
)
def test_units(chest, tmp_path, changes, cause):
    case, data, _ = chest
    data.save(tmp_path / "data.npz")
    findings = inspect_case(
        case.replace(data={"file": tmp_path / "data.npz"}).replace(**changes), tmp_path / "e.png"
    )
    assert cause in " ".join(findings.warnings) if cause else not findings.warnings
    assert 0.4 < float(findings.facts["reciprocity error"].rstrip("%")) < 1
