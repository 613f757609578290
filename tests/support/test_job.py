"""A job's limits, a site's compiler and options, many ranks, and two runs in one folder."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, python
from open_problems import DISC, simulated

import eit_dolfinx as eit
from eit_dolfinx.estimation import memory
from eit_dolfinx.support import job
from eit_dolfinx.support.files import locked


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu,memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_any_cgroup_above_counts(monkeypatch, line, file):
    files = {"/proc/self/cgroup": line, f"/sys/fs/cgroup/{file}": "1000\n"}
    monkeypatch.setattr(Path, "read_text", lambda path, **_: files.get(str(path), "max"))
    assert job.shared_memory() == 1000


def test_too_fine_a_mesh_is_refused_before_it_is_made(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda _: 6 * 2**30)
    data, short = simulated(), DISC.replace(electrodes={"height": 0.01, "width": 0.01})
    monkeypatch.setattr("eit_dolfinx.body.extruded.shape.generate_mesh", None)
    with pytest.raises(eit.EitError, match=r"GB on each rank.*solver\.refinement"):
        eit.reconstruct(short.replace(solver={"refinement": 20, "resolution": "default"}), data)


@pytest.mark.parametrize(
    ("variables", "is_free"),
    [
        ({"MKL_NUM_THREADS": "1"}, False),
        ({"OMP_NUM_THREADS": ""}, False),
        ({"OMP_NUM_THREADS": "0"}, False),
        ({"OPENBLAS_NUM_THREADS": "2"}, True),
    ],
)
def test_a_pool_is_left_alone_only_for_its_own_variable(monkeypatch, variables, is_free):
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert job.user_chose_threads("openblas") == is_free


def test_an_option_that_petsc_never_read_is_named(caplog):
    options = {"ksp_rtol": 1e-10, "ksp_atoll": 1e-30}
    eit.simulate(DISC.replace(solver={"linear": "iterative", "petsc_options": options}), 0.2)
    assert "never read the option ksp_atoll." in caplog.text


@pytest.mark.slow
def test_the_kernel_loads_with_clang(tmp_path):
    if not (clang := shutil.which("clang") or shutil.which("clang-14")):
        pytest.skip("needs clang")
    script = (
        "from open_problems import *; tests = eit.check_derivatives(DISC, lump)\n"
        "assert all(abs(test.order - 2) < 0.1 for test in tests.values())"
    )
    done = python("-c", script, CC=clang, XDG_CACHE_HOME=str(tmp_path))
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_every_solver_and_a_fit_on_eight_ranks():
    done = python(ROOT / "benchmarks/ranks.py", ranks=8)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def recordings():
    """With a rod on the right and on the left; their first and last frames are alike."""
    water = simulated(conductivity=0.2)

    def with_rod(place):
        rod = simulated(conductivity=lambda x: 0.2 + 0.05 * (np.hypot(x[0] - place, x[1]) < 0.03))
        frames = np.array([water.voltages] * 40 + [rod.voltages] * 620 + [water.voltages] * 40)
        frames *= np.random.default_rng(0).normal(1, 1e-4, frames.shape)
        return eit.Recording(water.currents, frames, water.patterns)

    return DISC.replace(series={"baseline": (1, 30)}), with_rod(0.05), with_rod(-0.05)


def test_a_lock_leaves_nothing_behind_and_ends_with_its_process(tmp_path):
    with locked(tmp_path / "a/b"):
        with pytest.raises(eit.InputError, match="in use"), locked(tmp_path / "a/b"):
            pass
        assert any((tmp_path / "a/b").iterdir())  # the refused run has left it alone
    assert not any(tmp_path.iterdir())
    killed = (
        "import os, pathlib, sys; from eit_dolfinx.support.files import locked\n"
        "with locked(pathlib.Path(sys.argv[1])): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", killed, tmp_path], check=True)
    assert any(tmp_path.iterdir())
    with locked(tmp_path):
        pass
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_second_run_in_one_folder_is_refused(tmp_path, recordings):
    case, right, left = recordings

    def second(*_):
        with pytest.raises(eit.InputError, match="in use by another run"):
            eit.track(case, left, out=tmp_path, overwrite=True)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        eit.track(case, right, out=tmp_path, frames_done=second)
    series = eit.track(case, replace(left), out=tmp_path, resume=True)
    for frame in 100, 600:  # from before and after the interruption
        assert series.x[np.nanargmax(series.change[frame]) % len(series.x)] < 0
