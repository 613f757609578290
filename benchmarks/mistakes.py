"""Puts one mistake at a time into a copy of the package, and names the quick test that sees it."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
MISTAKES = [
    (
        "inverse/objective.py",
        "self._residual - self._from_offset",
        "self._residual + self._from_offset",
    ),
    (
        "inverse/objective.py",
        "self.linear.offset / (1 + damping)",
        "self.linear.offset / (1 + 2 * damping)",
    ),
    ("inverse/objective.py", "- float(prior @ prior)", "- 2 * float(prior @ prior)"),
    ("inverse/posterior.py", "kept.T @ kept", "kept @ kept.T"),
    ("inverse/posterior.py", "explained += (levels", "explained -= (levels"),
    (
        "inverse/problem.py",
        "contacts.sum(1) - rows_of",
        "contacts.sum(1) + rows_of",
    ),
    ("inverse/priors/fields.py", "turned(weights, -factor)", "turned(weights, factor)"),
    ("estimation/shared_geometry.py", "inv(precisions.mean(0))", "inv(precisions.sum(0))"),
    ("instrument/noise.py", "2 * np.log(std).sum()", "np.log(std).sum()"),
    ("instrument/bad_channels.py", "1 - posterior / variances", "1 + posterior / variances"),
    ("instrument/gains.py", "channels.values - self.leaks", "channels.values + self.leaks"),
    (
        "instrument/measurement_operator.py",
        "sums[is_mirrored] +=",
        "sums[is_mirrored] -=",
    ),
]
TESTS = {
    "estimation": ["tests/inverse/test_algebra.py"],
    "inverse": ["tests/inverse/test_algebra.py"],
    "instrument": ["tests/instrument/test_statistics.py", "tests/instrument/test_misfit.py"],
}


def first_failure(folder, tests):
    quick = "-qx", "-p", "no:cacheprovider", "-k", "not two_ranks and not follow_rank_0"
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *quick, *tests],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )
    failed = re.search(r"^FAILED \S+::(\w+)", done.stdout, re.MULTILINE)
    return failed and failed[1]


if __name__ == "__main__":
    missed = 0
    with tempfile.TemporaryDirectory() as scratch:
        for name in "eit_dolfinx", "tests":
            shutil.copytree(ROOT / name, Path(scratch) / name)
        shutil.copy(ROOT / "pyproject.toml", scratch)
        for name, right, wrong in MISTAKES:
            path = Path(scratch) / "eit_dolfinx" / name
            source, began = path.read_text(), time.monotonic()
            assert source.count(right) == 1, f"{name} no longer holds {right!r}"
            path.write_text(source.replace(right, wrong))
            test = first_failure(scratch, TESTS[name.split("/")[0]])
            path.write_text(source)
            missed += not test
            print(f"{name}: {wrong}\n    {test or 'MISSED'}, {time.monotonic() - began:.1f} s")
    sys.exit(missed)
