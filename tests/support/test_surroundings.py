"""Other ranks, other threads, the user's own gmsh, a broken home and a damaged cache."""

import logging
import time

from mpi4py import MPI

import gmsh
import numpy as np
import pytest
from helpers import cli, python

import eit_dolfinx as eit
from eit_dolfinx.forward import compiling
from eit_dolfinx.support import progress

PATCHES = """eit.Case(
    body={"radius": 0.1, "height": 0.1},
    electrodes={"count": 6, "width": 0.03, "height": 0.03, "direction": "clockwise"},
    solver={"resolution": "coarse"},
)"""


@pytest.mark.parametrize("alone", [0, 1])
@pytest.mark.slow
def test_one_rank_may_work_alone_and_then_with_the_others(small_case, alone):
    script = f"""
from mpi4py import MPI
import eit_dolfinx as eit
case, world = eit.load_case("case.toml"), MPI.COMM_WORLD
if world.rank == {alone}:
    own = eit.simulate(case, comm=MPI.COMM_SELF).voltages
    eit.reconstruct(case.replace(prior={{"conductivity": "sharp"}}), comm=MPI.COMM_SELF)
world.barrier()
shared = eit.simulate(case).voltages
from petsc4py import PETSc
assert PETSc.COMM_WORLD.size == PETSc.Vec().createMPI(4).comm.size == 2
if world.rank == {alone}:
    print(abs(own - shared).max() / abs(own).max())
"""
    done = python("-c", script, ranks=2, cwd=small_case.parent)
    assert done.returncode == 0 and float(done.stdout.split()[-1]) < 1e-9, done.stderr


def test_threads_may_simulate_at_once():
    script = f"""
from concurrent.futures import ThreadPoolExecutor
import eit_dolfinx as eit
with ThreadPoolExecutor(4) as pool:
    runs = list(pool.map(lambda s: s * eit.simulate({PATCHES}, s, contact_impedances=1 / s).voltages, [1, 2, 4, 8]))
print(max(abs(run / runs[0] - 1).max() for run in runs))
"""  # noqa: E501
    done = python("-c", script)
    assert done.returncode == 0 and float(done.stdout.split()[-1]) < 1e-8, done.stderr


def test_threads_may_make_their_first_case_at_once():
    script = f"""
import sys
from concurrent.futures import ThreadPoolExecutor
from eit_dolfinx import Case
import eit_dolfinx as eit
sys.setswitchinterval(1e-6)
with ThreadPoolExecutor(8) as pool:
    cases = list(pool.map(lambda _: {PATCHES}, range(8)))
print(cases.count(cases[0]))
"""
    done = python("-c", script)
    assert done.returncode == 0 and done.stdout.split()[-1] == "8", done.stderr


def test_an_open_gmsh_session_changes_nothing_and_is_not_changed(monkeypatch):
    case = eval(PATCHES)
    alone = eit.simulate(case).voltages
    monkeypatch.setattr("eit_dolfinx.body.extruded.cells._RECENT", {})
    options = {
        "Mesh.Algorithm3D": 10,
        "Mesh.Smoothing": 7,
        "Mesh.RandomSeed": 5,
        "Mesh.Optimize": 0,
    }
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        assert np.array_equal(eit.simulate(case).voltages, alone)
        assert gmsh.model.getCurrent() == "mine"
        assert options == {name: gmsh.option.getNumber(name) for name in options}
    finally:
        gmsh.finalize()


@pytest.mark.slow
def test_unusable_home_is_named_and_worked_around(small_case, monkeypatch):
    for name in "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR":
        monkeypatch.delenv(name, raising=False)
    done = cli("reconstruct", small_case, "--out", small_case.parent / "out", HOME=str(small_case))
    assert done.returncode == 0 and (small_case.parent / "out/overview.png").exists(), done.stderr
    assert "HOME names cannot be written" in done.stderr
    assert all(line.startswith("Warning: ") for line in done.stderr.splitlines())


@pytest.mark.slow
def test_damaged_cache_is_filled_again(small_case):
    folder = small_case.parent
    arguments = "simulate", small_case, "--out", folder / "a.npz", "--overwrite"
    assert cli(*arguments, XDG_CACHE_HOME=str(folder)).returncode == 0
    lost, cut, *_ = folder.rglob("*.so")
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:1000])
    done = cli(*arguments, XDG_CACHE_HOME=str(folder))
    assert done.returncode == 0 and done.stdout.count("Compiling") == 2, done.stderr


def test_code_for_another_compiler_or_machine_is_not_reused(tmp_path, monkeypatch):
    def folder():
        return compiling.cached_build(MPI.COMM_SELF, "test", 1, lambda to: (to / "a").touch())

    monkeypatch.setattr("dolfinx.jit.get_options", lambda: {"cache_dir": tmp_path})
    monkeypatch.delenv("CFLAGS", raising=False)
    portable = folder()
    monkeypatch.setattr(compiling, "_processor", lambda: "another")
    assert folder() == portable
    monkeypatch.setenv("CFLAGS", "-march=native")
    native = folder()
    monkeypatch.setattr(compiling, "_processor", lambda: "a third")
    elsewhere = folder()
    monkeypatch.delenv("CFLAGS")
    monkeypatch.setattr("sysconfig.get_platform", lambda: "linux-riscv64")
    assert len({portable, native, elsewhere, folder()}) == 4


def test_complex_petsc_is_refused_by_name(monkeypatch):
    simulate = eit.simulate
    monkeypatch.setattr("petsc4py.PETSc.ScalarType", np.complex128)
    with pytest.raises(eit.EitError, match="built for complex128 numbers"):
        simulate(eval(PATCHES))


def test_absurd_height_is_named_before_meshing(monkeypatch, caplog):
    def stop(*_):
        raise InterruptedError

    monkeypatch.setattr("eit_dolfinx.body.extruded.cells.with_own_gmsh", stop)
    caplog.set_level(logging.INFO, "eit_dolfinx")
    case = eval(PATCHES).replace(solver={"resolution": "default"})
    with pytest.raises(eit.InputError, match="body.height = 500 m is absurd"):
        eit.simulate(case.replace(body={"height": 500}))
    with pytest.raises(InterruptedError):
        eit.simulate(case.replace(body={"height": 50}))
    assert "height 50 m, an absurd size" in caplog.messages[0]
    assert caplog.messages[1].startswith("Meshing the body with about")


def test_a_step_that_lasts_shows_signs_of_life(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_FIRST_SECONDS", 0.01)
    caplog.set_level(logging.INFO, "eit_dolfinx")
    with progress.step("Waiting"):
        for _ in range(1000):
            if not caplog.messages:
                time.sleep(0.01)
    assert caplog.messages[0].startswith("Waiting (")
