import numpy as np
import pytest
from helpers import HERE, ROOT, assert_is_a_picture, cli, python, relative_error

import eit_dolfinx as eit


@pytest.mark.slow
def test_voltages_and_jacobians_agree_on_one_two_and_three_ranks(tmp_path):
    for ranks in 1, 2, 3:
        done = python(HERE / "support" / "parallel_run.py", tmp_path / f"{ranks}.npz", ranks=ranks)
        assert done.returncode == 0, done.stderr
    serial, *others = (np.load(tmp_path / f"{ranks}.npz") for ranks in (1, 2, 3))
    assert len(serial) == 21
    for other in others:
        for key in serial:
            assert relative_error(other[key], serial[key]) < 1e-8, key


@pytest.mark.slow
def test_reconstruction_agrees_with_the_serial_one(tmp_path, chest_result):
    assert cli("example", "chest", tmp_path, ranks=2).returncode == 0
    done = cli("reconstruct", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2)
    assert done.returncode == 0 and done.stdout.count("Converged") == 1, done.stderr
    result = eit.load_result(tmp_path / "out")
    assert np.abs(result.outline - chest_result.outline).max() < 1e-4 * 0.146
    assert np.nanmax(np.abs(result.log_std - chest_result.log_std)) < 1e-4


@pytest.mark.parametrize(
    ("old", "new"), [("width", "wdth"), ("0.03", "3"), ("data.npz", "none.npz")]
)
def test_bad_input_exits_2_with_one_message(small_case, old, new):
    small_case.write_text(small_case.read_text().replace(old, new))
    done = cli("reconstruct", small_case, "--out", small_case.parent / "out", ranks=2)
    assert (
        done.returncode == 2 and done.stderr.count("Error:") == 1 and "Traceback" not in done.stderr
    )


def test_usage_error_is_shown_once():
    done = cli("reconstruct", "case.toml", ranks=2)
    assert done.returncode == 2 and done.stderr.count("Missing option") == 1


@pytest.mark.parametrize(
    "fault",
    [
        "eit.simulate(case, lambda x: 1 / (1 - rank) + 0 * x[0])",
        "eit.simulate(case); 1 / (1 - rank); eit.simulate(case)",
    ],
    ids=["in a callback", "between calls"],
)
@pytest.mark.slow
def test_error_on_one_rank_ends_all(small_case, fault):
    script = (
        "from mpi4py import MPI; import eit_dolfinx as eit; rank = MPI.COMM_WORLD.rank; case = "
        f"eit.load_case('case.toml'); {fault}"
    )
    done = python("-c", script, ranks=2, cwd=small_case.parent)
    assert done.returncode != 0 and done.stderr.count("division by zero") == 1


@pytest.mark.slow
def test_two_rings_on_a_tapering_body(tmp_path):
    done = python(ROOT / "demos/two_rings.py", "--taper", 0.15, "--out", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    errors = [
        float(line.split()[-1])
        for line in done.stdout.splitlines()
        if line.startswith("outline error")
    ]
    assert len(errors) == 1 and max(errors) < 0.015
    result = eit.load_result(tmp_path)
    assert_is_a_picture(tmp_path / "volume.png")
    for pick, height in (np.nanargmax, 0.05), (np.nanargmin, 0.11):
        assert (
            abs(result.z[np.unravel_index(pick(result.volume), result.volume.shape)[0]] - height)
            < 0.02
        )
