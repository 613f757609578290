"""The memory that a run expects to need, beside the peak of its whole process with its files."""

import argparse
import tempfile
from pathlib import Path

from against_commit import MAKE_CASE, ROOT, run

CASES = "16 48 128 ktc_1 torso_adult torso_pig box head_bleed cap_64 cap_128 cap_256"
RECONSTRUCT = """
import sys, eit_dolfinx as eit
eit.reconstruct  # which starts PETSc
from eit_dolfinx.estimation import memory
estimates, needed = [], memory.needed_bytes
memory.needed_bytes = lambda *given: estimates.append(needed(*given)) or estimates[-1]
eit.reconstruct(eit.load_case(sys.argv[1])).save(sys.argv[2], overwrite=True)
print(max(estimates) / 2**20)
"""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with data/ and cases/")
    parser.add_argument(
        "--only", nargs="+", default=CASES.split(), help="cases, folders, or numbers of electrodes"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.only:
            folder = (Path(scratch) if name.isdigit() else options.data / "cases") / name
            if name.isdigit():
                run(ROOT, "-c", MAKE_CASE, name, folder)
            seconds, peak, said = run(
                ROOT, "-c", RECONSTRUCT, folder / "case.toml", f"{scratch}/out"
            )
            estimate = float(said.split()[-1])
            print(
                f"{name}: {seconds:.1f} s, peak {peak:.0f} MB, estimate {estimate:.0f} MB, "
                f"ratio {estimate / peak:.2f}",
                flush=True,
            )
