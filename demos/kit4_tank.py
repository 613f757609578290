"""Real data: the KIT4 tank, started from a wrong oval. The true tank is round.

Takes a datamat_*.mat of the Open 2D EIT data archive (Hauptmann, Kolehmainen, Mach, Savolainen,
Seppänen and Siltanen; doi:10.5281/zenodo.1203914), which you download yourself.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np

import eit_dolfinx as eit

RADIUS = 0.14


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a datamat_*.mat, or the folder that holds them")
    parser.add_argument("--out", type=Path, default=Path("out/kit4"))
    parser.add_argument("--prior", choices=["smooth", "sharp"], default="smooth")
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()

    if (options.out / "result.json").exists() and not options.overwrite:
        parser.error(f"{options.out} holds a result already; give --overwrite to replace it")
    case = eit.Case(
        body=eit.Body(fourier=[0.13471, 0, 0.02694, 0, 0], height=0.07),
        electrodes=eit.Electrodes(count=16, width=0.025, direction="clockwise"),
        data={"file": options.data / "datamat_4_4.mat" if options.data.is_dir() else options.data},
        prior={"conductivity": options.prior},
    )
    result = eit.reconstruct(case, progress=print)
    result.save(options.out, overwrite=options.overwrite)
    if MPI.COMM_WORLD.rank == 0:
        miss = np.abs(np.hypot(*result.outline.T) - RADIUS).mean()
        print(*result.notes, sep="\n")
        print(f"The outline is {1000 * miss:.1f} mm from the round tank. See {options.out}")


if __name__ == "__main__":
    main()
