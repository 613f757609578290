"""eit-dolfinx reconstruct."""

import typer

from eit_dolfinx.cli.console import (
    NOT_CONVERGED,
    CaseFile,
    Interrupted,
    Overwrite,
    ResultFolder,
    Resume,
    say,
    say_outcome,
)
from eit_dolfinx.cli.start_up import skip_matplotlib_help


def reconstruct(
    case_file: CaseFile, out: ResultFolder, overwrite: Overwrite = False, resume: Resume = False
) -> None:
    """Estimate conductivity, outline and electrodes from a case's voltages. Runs under mpirun."""
    from mpi4py import MPI

    from eit_dolfinx import reconstruction
    from eit_dolfinx.formats.case_file import load_case
    from eit_dolfinx.formats.files import naming
    from eit_dolfinx.results.folder import CHECKPOINT, claim_folder
    from eit_dolfinx.runtime.parallel import from_root, on_root

    comm, checkpoint = MPI.COMM_WORLD, out / CHECKPOINT
    case = from_root(comm, lambda: load_case(case_file))
    replaces = from_root(comm, lambda: claim_folder(out, overwrite=overwrite, resume=resume))
    try:
        on_root(comm, skip_matplotlib_help)
        with naming(case_file):
            result = reconstruction.reconstruct(case, checkpoint=checkpoint, progress=say)
        on_root(comm, lambda: result.save(out, overwrite=replaces))
    except KeyboardInterrupt:
        raise Interrupted from None
    say_outcome(result, out)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
    on_root(comm, lambda: checkpoint.unlink(missing_ok=True))
