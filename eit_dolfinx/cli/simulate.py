"""eit-dolfinx simulate."""

from pathlib import Path
from typing import Annotated

import typer

from eit_dolfinx.cli.console import CaseFile, Overwrite, say


def simulate(
    case_file: CaseFile,
    out: Annotated[Path, typer.Option(metavar="DATA.npz", help="Or .csv, or .mat for EIDORS.")],
    resolution: Annotated[str | None, typer.Option(help="coarse, default or fine.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate the voltages of a case, with the conductivity of its simulation table."""
    from mpi4py import MPI

    from eit_dolfinx import simulation
    from eit_dolfinx.formats.case_file import load_case
    from eit_dolfinx.formats.files import naming
    from eit_dolfinx.formats.registry import check_destination
    from eit_dolfinx.runtime.parallel import from_root, on_root

    comm = MPI.COMM_WORLD
    case = from_root(comm, lambda: load_case(case_file))
    on_root(comm, lambda: check_destination(out, overwrite))
    with naming(case_file):
        data = simulation.simulate(case, resolution=resolution)
    on_root(comm, lambda: data.save(out, overwrite=overwrite))
    sweep = f" at {len(data.voltages)} frequencies" if data.voltages.ndim == 3 else ""
    say(
        f"Wrote {out}: {len(data.currents)} drives of {data.count} electrodes{sweep}, "
        f"{data.source['format']}."
    )
