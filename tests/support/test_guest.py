"""In a user's program and on a cluster: signals, messages, communicators, disks and memory."""

import errno
import fcntl
import os
import sys
from pathlib import Path

import gmsh
import numpy as np
import pytest
from helpers import python, reference, relative_error

import eit_dolfinx as eit

CASE = """eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 8, "width": 0.02, "direction": "clockwise"},
    solver={"resolution": "coarse"},
    estimate={"geometry": False},
    simulation={"noise_relative": 0.002},
)"""
START = f"from mpi4py import MPI\nimport eit_dolfinx as eit\nworld, case = MPI.COMM_WORLD, {CASE}\n"


def run(script, **options):
    done = python("-c", script, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "work",
    [
        f"eit.simulate({CASE})",
        f"ThreadPoolExecutor().submit(lambda: eit.simulate({CASE})).result()",
        "with contextlib.suppress(SystemExit):\n"
        " sys.argv[1:] = 'simulate case.toml --out a.npz'.split()"
        "; importlib.import_module('eit_dolfinx.cli').main()",
    ],
    ids=["a call", "a thread", "a command"],
)
def test_the_process_is_left_as_it_was_found(small_case, work):
    script = f"""
import contextlib, ctypes, importlib, locale, os, signal, sys
from concurrent.futures import ThreadPoolExecutor
getenv = ctypes.CDLL(None).getenv
getenv.restype = ctypes.c_char_p
def settings():
    return locale.setlocale(locale.LC_ALL), getenv(b"PATH"), getenv(b"PYTHONPATH"), os.getcwd()
signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.signal(signal.SIGTERM, lambda *_: print("my handler"))
locale.setlocale(locale.LC_ALL, "")
before = settings()
import eit_dolfinx as eit
{work}
assert "dolfinx" in sys.modules and settings() == before, (settings(), before)
signal.raise_signal(signal.SIGHUP)
signal.raise_signal(signal.SIGTERM)
reader, writer = os.pipe()
os.close(reader)
with contextlib.suppress(BrokenPipeError):
    os.write(writer, b"x")
"""
    assert run(script, cwd=small_case.parent, LC_ALL="C.UTF-8").endswith("my handler\n")


def test_the_users_messages_and_receives_are_left_alone():
    script = """
other, part = 1 - world.rank, world.Dup()
sent = [world.isend(f"hello {world.rank}", other, tag=tag) for tag in (0, 7, 1202)]
waiting = part.irecv()
eit.jacobians(case, 1.0)
eit.reconstruct(case, eit.simulate(case), comm=part).to_dolfinx(part)
assert [world.recv(source=other, tag=tag) for tag in (0, 7, 1202)] == 3 * [f"hello {other}"]
part.send("mine", other)
assert waiting.wait() == "mine"
MPI.Request.waitall(sent)
part.Free()

alone = MPI.COMM_SELF
sigma = [0.2, 2.0][world.rank]
result = eit.reconstruct(case, eit.simulate(case, sigma, comm=alone), comm=alone)
assert abs(result.to_dolfinx(alone).x.array.mean() / sigma - 1) < 0.05
try:
    result.to_dolfinx()
except eit.InputError as error:
    print(error)
"""
    assert run(START + script, ranks=2).count("the ranks hold different results") == 2


def test_running_out_of_communicators_is_an_error_that_can_be_caught():
    script = """
import contextlib
with eit.Model(case) as model:
    kept, held = [model.solve(1.0)], []
with contextlib.suppress(MPI.Exception):
    while len(held) < 200_000:
        held.append(MPI.COMM_SELF.Dup())
is_limited = len(held) < 200_000
for each in held[-200:]:
    each.Free()
try:
    while is_limited and len(kept) < 500:
        with eit.Model(case) as model:
            kept.append(model.solve(1.0))
except eit.EitError as error:
    print(error)
assert kept[-1].jacobians().log_conductivity.any()
print(is_limited, len(kept))
kept.clear()
eit.simulate(case)
"""
    *message, counts = run(START + script).splitlines()
    if counts.startswith("False"):
        pytest.skip("this MPI has no limit on communicators within reach")
    assert 5 < int(counts.split()[1]) < 500 and "keep their voltages" in message[-1]


def test_a_path_object_in_sys_path_is_ignored(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, Path("scripts"), b"bytes", None])
    gmsh.initialize(interruptible=False)
    try:
        assert eit.simulate(eval(CASE).replace(body={"radius": 0.1234})).voltages.shape == (8, 8)
    finally:
        gmsh.finalize()


@pytest.mark.parametrize("steps_in", [True, False], ids=["glibc", "musl"])
def test_a_file_system_without_fallocate_takes_a_series(monkeypatch, steps_in):
    def as_the_c_library(descriptor, start, size):
        flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
        if not steps_in:
            raise OSError(errno.EOPNOTSUPP, "Operation not supported")
        if flags & os.O_APPEND or flags & os.O_ACCMODE != os.O_RDWR:
            raise OSError(errno.EBADF, "Bad file descriptor")
        os.ftruncate(descriptor, max(size, os.fstat(descriptor).st_size))

    frame = eit.simulate(case := eval(CASE))
    wobble = 1 + 1e-3 * np.random.default_rng(0).normal(size=(30, *frame.voltages.shape))
    recording = eit.Recording(frame.currents, frame.voltages * wobble, times=np.arange(30) / 10)
    expected = np.array(eit.track(case, recording).change)
    monkeypatch.setattr(os, "posix_fallocate", as_the_c_library)
    assert np.array_equal(eit.track(case, recording).change, expected, equal_nan=True)
    assert len(expected) == 30


@pytest.mark.slow
def test_lack_of_memory_is_named_and_the_next_solve_works():
    script = """
import resource, dolfinx, pytest
from bars import at, end_to_end, tagged
def cube(cells):
    mesh = dolfinx.mesh.create_unit_cube(world, cells, cells, cells)
    return end_to_end(mesh, tagged(mesh, at(0), at(1)))
cube(2).solve(1.0, 0.01)
model = cube(18)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 200 * 2**20, resource.RLIM_INFINITY))
with pytest.raises(eit.EitError, match="memory ran out.*coarser mesh"):
    model.solve(1.0, 0.01)
resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
print(model.solve(1.0, 0.01).voltages.item())
"""
    assert float(run(START + script, OMP_NUM_THREADS="1").split()[-1]) == pytest.approx(1.02)


def test_petsc_options_reach_the_complex_solver(capfd, caplog):
    case, sigma, arguments, _ = reference("star16_complex")

    def voltages(**options):
        solver = {"petsc_options": options, "resolution": "coarse"}
        return eit.simulate(case.replace(solver=solver), sigma, **arguments).voltages

    expected = voltages()
    assert relative_error(voltages(pc_type="lu", ksp_view="ascii"), expected) < 1e-9
    assert "(eit_complex_)" in (shown := capfd.readouterr().out) and "type: lu" in shown
    assert relative_error(voltages(pc_type="jacobi", ksp_max_it=2), expected) < 1e-9
    assert "ksp_max_it = 2" in caplog.text and "factored instead" in caplog.text
    with pytest.raises(eit.InputError, match="PETSc refused"):
        voltages(pc_type="no_such_thing")
