import json
import signal
import subprocess

import numpy as np
import pytest
import pyvista
from helpers import SMALL_CASE, cli, command, python

import eit_dolfinx as eit


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "eit_dolfinx", "--help")
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "reconstruct" in done.stdout and "typer" in imported
    assert not imported & {"dolfinx", "vtkmodules", "matplotlib", "numpy", "mpi4py"}


def test_result_folder_and_replacing_only_on_request(small_case):
    out = small_case.parent / "out"
    done = cli("reconstruct", small_case, "--out", out)
    assert done.returncode == 0, done.stderr
    names = {
        "result.json",
        "image.npz",
        "details.npz",
        "overview.png",
        "report.html",
        "conductivity.vtu",
    }
    assert {path.name for path in out.iterdir()} == names
    summary, image = json.loads((out / "result.json").read_text()), np.load(out / "image.npz")
    assert done.stdout.count("misfit") == summary["iterations"] + 1
    assert len(summary["outline_std"]) == len(summary["outline"]) and summary["format_version"] == 1
    assert (
        image["conductivity"].shape == image["log_std"].shape == (len(image["y"]), len(image["x"]))
    )
    grid = pyvista.read(out / "conductivity.vtu")
    area = np.isfinite(image["conductivity"]).sum() * np.diff(image["x"])[0] ** 2
    assert grid.compute_cell_sizes()["Area"].sum() == pytest.approx(area, rel=0.01)
    assert set(grid["electrode"]) == set(range(9))

    again = cli("reconstruct", small_case, "--out", out)
    assert again.returncode == 2 and "--overwrite" in again.stderr and "misfit" not in again.stdout


def test_unwritable_folder_is_found_before_computing(small_case):
    done = cli("reconstruct", small_case, "--out", small_case / "out")
    assert done.returncode == 2 and "cannot write" in done.stderr and not done.stdout


@pytest.mark.slow
def test_unconverged_run_exits_3_and_can_go_on(small_case):
    out = small_case.parent / "out"
    small_case.write_text(SMALL_CASE + "[solver]\nmax_iterations = 2\n")
    done = cli("reconstruct", small_case, "--out", out)
    assert done.returncode == 3 and "NOT CONVERGED" in done.stdout
    assert (
        not eit.load_result(out).converged and "NOT CONVERGED" in (out / "report.html").read_text()
    )
    small_case.write_text(SMALL_CASE.replace("0.62", "0.63"))
    assert "another case" in cli("reconstruct", small_case, "--out", out, "--resume").stderr
    small_case.write_text(SMALL_CASE)
    assert cli("reconstruct", small_case, "--out", out, "--resume").returncode == 0
    assert np.allclose(
        eit.load_result(out).outline, eit.reconstruct(eit.load_case(small_case)).outline, 0, 1e-9
    )


@pytest.mark.parametrize(("stop", "ranks"), [(signal.SIGKILL, 2), (signal.SIGINT, 0)])
@pytest.mark.slow
def test_killed_run_resumes_to_the_same_answer(tmp_path, chest, stop, ranks):
    cli("example", "chest", tmp_path)
    case = tmp_path / "case.toml"
    case.write_text(case.read_text().replace('= "smooth"', '= "sharp"'))
    arguments = "reconstruct", case, "--out", tmp_path / "out"
    with subprocess.Popen(
        command("-m", "eit_dolfinx", *arguments),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        next(line for line in run.stdout if ("sharp" if ranks else "  3 ") in line)
        run.send_signal(stop)
        assert stop == signal.SIGKILL or (
            "--resume" in run.communicate()[1] and run.returncode == 130
        )
    assert "unfinished run" in cli(*arguments).stderr
    done = cli(*arguments, "--resume", ranks=ranks)
    assert done.returncode == 0 and "Resuming" in done.stdout and "  1  smooth" not in done.stdout
    resumed, straight = eit.load_result(tmp_path / "out"), eit.reconstruct(eit.load_case(case))
    assert resumed.iterations == straight.iterations
    assert np.abs(resumed.outline - straight.outline).max() < 1e-6


@pytest.mark.slow
def test_simulate_and_inspect(small_case):
    folder = small_case.parent
    small_case.write_text(
        SMALL_CASE.replace("data.npz", "new.csv") + "[simulation]\nconductivity = 0.25\n"
    )
    assert cli("simulate", small_case, "--out", folder / "new.csv").returncode == 0
    assert "long CSV" in cli("inspect", folder / "new.csv").stdout
    done = cli("inspect", small_case, cwd=folder)
    assert "0.25 S/m" in done.stdout and "Nothing looks wrong" in done.stdout
    assert (folder / "case-electrodes.png").stat().st_size > 5000


def test_forms_compile_once_and_say_so(small_case):
    folder = small_case.parent
    first = cli("simulate", small_case, "--out", folder / "a.npz", XDG_CACHE_HOME=str(folder))
    compiled = set(folder.rglob("*.so"))
    small_case.write_text(SMALL_CASE.replace("count = 8", "count = 11").replace("0.62", "0.9"))
    second = cli("simulate", small_case, "--out", folder / "b.npz", XDG_CACHE_HOME=str(folder))
    assert (
        "Compiling" in first.stdout and "Compiling" not in second.stdout and second.returncode == 0
    )
    assert compiled and compiled == set(folder.rglob("*.so"))
