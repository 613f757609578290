"""Whole runs on solid bodies: their time and memory, on one rank and two, and with more triangles.

Each run is a process of its own with its files. `--only head:64:7` simulates the head of seed 7
under 64 electrodes. `--healthy N` also reconstructs so many simulated heads without a bleed, and
counts the voxels that are taken for a target.
"""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyvista
from against_commit import ROOT, code_of, run

import eit_dolfinx as eit
from eit_dolfinx.workflows.examples.head import Head

sys.path.insert(0, str(ROOT / "tests"))
from solids import fitted_onto, strongest_target  # noqa: E402

CASES = (
    "head_plain",
    "head_bleed",
    "head_person",
    "box",
    "box_wrong_size",
    "cap_64",
    "cap_128",
    "cap_256",
)


def errors(result, folder):
    """Of the electrodes, and of each target, as text."""
    if (folder / "truth.npz").exists():
        truth = np.load(folder / "truth.npz")
        centres, targets = truth["electrode_centres"], [(truth["bleed_centre"], 1)]
    elif (folder / "truth.json").exists():
        truth = json.loads((folder / "truth.json").read_text())
        centres = np.array(truth.get("electrode_centres", result.electrode_centres))
        targets = [(own["centre"], np.sign(own["factor"] - 1)) for own in truth["targets"]]
    else:
        return ""
    move = fitted_onto(result.electrode_centres, centres)
    electrodes = np.sqrt(((move(result.electrode_centres) - centres) ** 2).sum(1).mean())
    misses = (np.linalg.norm(move(strongest_target(result, sign)) - at) for at, sign in targets)
    listed = " and ".join(f"{1e3 * miss:.1f}" for miss in misses)
    return f"electrodes {1e3 * electrodes:.2f} mm, target {listed} mm, "


def timed(label, case, out, ranks=1, code=ROOT):
    command = "-m", "eit_dolfinx", "reconstruct", case, "--out", out, "--overwrite"
    seconds, memory, _ = run(code, *command, ranks=ranks)
    result = eit.load_result(out)
    figures = f"{seconds:.1f} s, {memory:.0f} MB, {errors(result, case.parent)}"
    print(f"{label}: {figures}{result}", flush=True)
    return result


def written(head, folder):
    """The case file of a simulated head."""
    folder.mkdir(exist_ok=True)
    (folder / "case.toml").write_text(head.case_text)
    for file, write in head.files().items():
        write(folder / file)
    return folder / "case.toml"


def with_more_triangles(case, folder):
    """A copy of the case whose surface has sixteen times as many."""
    pyvista.read(eit.load_case(case).body.surface).subdivide(2).save(folder / "finer.stl")
    text = re.sub(r'(?m)^(file|positions) = "', rf"\g<0>{case.parent}/", case.read_text())
    (folder / "finer.toml").write_text(re.sub(r'surface = ".*"', 'surface = "finer.stl"', text))
    return folder / "finer.toml"


def healthy(seed):
    with tempfile.TemporaryDirectory() as name:
        result = eit.reconstruct(eit.load_case(written(Head(seed, bleeds=False), Path(name))))
    low, high = np.nanquantile(result.contrast, [0, 1])
    targets = np.count_nonzero(result.volume_segmentation)
    print(
        f"healthy {seed}: {targets} voxels, contrast {low:.2f} to {high:.2f}, {result}", flush=True
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with data/ and cases/")
    parser.add_argument("--only", nargs="*", default=[*CASES, "triangles", "ranks:head_bleed"])
    parser.add_argument("--healthy", type=int, default=0)
    parser.add_argument("--beside", metavar="COMMIT", help="also run each case with that code")
    parser.add_argument("--out", type=Path, default=Path("out/solids"))
    options = parser.parse_args()

    cases, out = options.data.absolute() / "cases", options.out
    out.mkdir(parents=True, exist_ok=True)
    earlier = options.beside and code_of(options.beside, out.absolute() / "earlier")
    for name in options.only:
        if name == "triangles":
            timed(name, with_more_triangles(cases / "head_plain/case.toml", out), out / name)
        elif name.startswith("ranks:"):
            case = cases / name.removeprefix("ranks:") / "case.toml"
            one, two = (timed(f"{n} ranks", case, out / "ranks", n) for n in (1, 2))
            shift = np.abs(one.electrode_centres - two.electrode_centres).max()
            # Any shift puts a few voxels into another tissue.
            ratios = np.nanquantile(np.abs(np.log(one.volume / two.volume)), [0.999, 1])
            print(f"they differ by up to {shift:.1e} m; in log σ, 99.9 % and all by {ratios}")
        else:
            case = cases / name / "case.toml"
            if name.startswith("head:"):
                count, seed = map(int, name.split(":")[1:])
                case = written(Head(seed, count=count), out / f"{name}:case")
            timed(name, case, out / name)
            if earlier:
                timed(f"{name} with {options.beside}", case, out / "beside", code=earlier)
    for seed in range(options.healthy):
        healthy(seed)


if __name__ == "__main__":
    main()
