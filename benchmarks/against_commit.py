"""Today's code beside that of an earlier commit, in turns, on one core.

Each work is a whole process with its files, except the further frame. The best of the repeats
counts, after a run that fills the caches.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
# This runs under either code, so it uses the interface of the first release.
MAKE_CASE = """
import sys, numpy as np, eit_dolfinx as eit
from pathlib import Path
count, folder = int(sys.argv[1]), Path(sys.argv[2])
width, pairs = 0.25 / count, np.eye(count) - np.roll(np.eye(count), 1, axis=1)
true = eit.Case(
    body={"fourier": [0.1, 0, 0.015, 0, 0, 0, 0.004], "height": 0.05},
    electrodes={"count": count, "width": width, "direction": "clockwise"},
    simulation={"noise_relative": 0.005, "noise_floor": 1e-5},
)
def sigma(x):
    lung, heart = np.hypot(x[0] + 0.05, x[1]) < 0.03, np.hypot(x[0] - 0.03, x[1] - 0.02) < 0.025
    return np.select([lung, heart], [0.08, 0.5], 0.2)
folder.mkdir(exist_ok=True)
eit.simulate(true, sigma, measurement_patterns=pairs, resolution="fine").save(folder / "data.npz")
(folder / "case.toml").write_text(
    f"[body]\\ncircumference = 0.6445\\nheight = 0.05\\n[electrodes]\\ncount = {count}\\n"
    f"width = {width}\\ndirection = 'clockwise'\\n[data]\\nfile = 'data.npz'\\n"
)
"""
FIT_ALONE = """
import sys, time, eit_dolfinx as eit
case, times = eit.load_case(sys.argv[1]), []
for _ in range(2):  # the first call still imports
    began = time.perf_counter()
    eit.reconstruct(case)
    times.append(time.perf_counter() - began)
print(min(times))
"""
CASES = "chest_pig", "ktc_1", "torso_adult", "torso_pig"
# The earlier code is not run on these.
TODAY_ONLY = "16", "48", "128", "ranks"


def run(code, *arguments, ranks=1):
    """Seconds, the peak memory in MB, and what was printed."""
    cores = sorted(os.sched_getaffinity(0))[-ranks:]
    launcher = [Path(sys.executable).parent / "mpirun", "-n", str(ranks)] if ranks > 1 else []
    began = time.perf_counter()
    with subprocess.Popen(
        [*launcher, sys.executable, "-P", *arguments],
        env=os.environ | {"PYTHONPATH": str(code)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    ) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(said)
    return time.perf_counter() - began, usage.ru_maxrss / 1024, said


def code_of(commit, folder):
    """`folder`, once the package of that commit is in it."""
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit, "eit_dolfinx"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def measure(work, code, scratch, data, ranks=1):
    if work == "frame":
        _, memory, said = run(code, ROOT / "benchmarks/further_frame.py")
        return float(said.split()[-1]), memory
    if work.startswith("fit:"):
        _, memory, said = run(code, "-c", FIT_ALONE, data / "cases" / work[4:] / "case.toml")
        return float(said.split()[-1]), memory
    folder = scratch / work if work.isdigit() else data / "cases" / work
    if work.isdigit() and not folder.exists():
        run(ROOT, "-c", MAKE_CASE, work, folder)
    command = "reconstruct", folder / "case.toml", "--out", scratch / "out", "--overwrite"
    return run(code, "-m", "eit_dolfinx", *command, ranks=ranks)[:2]


def main():
    works = [*CASES, "frame", "64", *TODAY_ONLY]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("data", type=Path, help="the folder with data/ and cases/")
    parser.add_argument(
        "--only",
        nargs="+",
        default=works,
        help="a number means so many electrodes; fit:CASE is without start-up and files",
    )
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        scratch, data = Path(name), options.data.absolute()
        for code in code_of(options.commit, scratch), ROOT:
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", code / "eit_dolfinx"], check=True
            )
            measure("8", code, scratch, data)
        for work in options.only:
            rivals = {"today": (work, ROOT, scratch, data)}
            if work == "ranks":
                rivals = {f"{n} ranks": ("torso_pig", ROOT, scratch, data, n) for n in (2, 1)}
            elif work not in TODAY_ONLY:
                rivals[options.commit] = work, scratch, scratch, data
            turns = [[measure(*each) for each in rivals.values()] for _ in range(options.repeats)]
            best = [min(runs) for runs in zip(*turns, strict=True)]
            figures = (
                f"{who} {s:.3g} s, {mb:.0f} MB" for who, (s, mb) in zip(rivals, best, strict=True)
            )
            ratio = f"; {best[1][0] / best[0][0]:.2f} times faster" if len(best) > 1 else ""
            print(f"{work}: {'; '.join(figures)}{ratio}", flush=True)


if __name__ == "__main__":
    main()
