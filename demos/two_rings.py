"""A true 3D body: two rings of 16 small electrodes on an oval column, from a round start."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx import scoring
from eit_dolfinx.examples import EXAMPLES, RING_INCLUSIONS
from eit_dolfinx.io.result_folder import check_destination
from eit_dolfinx.parallel import on_root
from eit_dolfinx.pipeline.placement import place


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/rings"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--taper", type=float, default=0.0, help="0.15: the top is 15 %% narrower")
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()

    on_root(MPI.COMM_WORLD, lambda: check_destination(options.out, options.overwrite))
    example = EXAMPLES["rings"]
    true, data = example.simulate(seed=options.seed, taper=options.taper)
    case = example.case.replace(estimate={"taper": options.taper != 0})
    result = eit.reconstruct(case, data, progress=print)
    result.save(options.out, overwrite=options.overwrite)
    if MPI.COMM_WORLD.rank:
        return

    geometry, angles = place(true).geometry, np.linspace(0, 2 * np.pi, 720, endpoint=False)
    move = scoring.rigid_fit(result.electrode_centres, geometry.electrode_centres)
    for height, found, outline in zip(
        geometry.ring_heights, result.ring_outlines, geometry.ring_outlines, strict=True
    ):
        error = scoring.outline_error(move(found), outline.points(angles))
        print(f"outline error at z = {height:g} m: {error:.4f}")
    for (centre, sigma), pick in zip(
        RING_INCLUSIONS.items(), (np.nanargmax, np.nanargmin), strict=True
    ):
        k, j, i = np.unravel_index(pick(result.volume), result.volume.shape)
        peak = f"({result.x[i]:.3f}, {result.y[j]:.3f}, {result.z[k]:.3f})"
        print(f"{sigma:g} S/m at {centre}: found {result.volume[k, j, i]:.2f} S/m at {peak}")
    print(f"See {options.out}/report.html")


if __name__ == "__main__":
    main()
