"""eit-dolfinx reconstruct."""

from pathlib import Path
from typing import Annotated

import typer

from eit_dolfinx.cli.console import NOT_CONVERGED, CaseFile, Interrupted, Overwrite, say
from eit_dolfinx.errors import InputError

CHECKPOINT = "checkpoint.npz"


def reconstruct(
    case_file: CaseFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
    overwrite: Overwrite = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from the checkpoint in DIR.")
    ] = False,
) -> None:
    """Estimate conductivity, outline and electrodes from a case's voltages. Runs under mpirun."""
    from mpi4py import MPI

    from eit_dolfinx import reconstruction
    from eit_dolfinx.formats.case_file import load_case
    from eit_dolfinx.formats.files import naming
    from eit_dolfinx.runtime.parallel import from_root, on_root

    comm, checkpoint = MPI.COMM_WORLD, out / CHECKPOINT
    case = from_root(comm, lambda: load_case(case_file))
    replaces = from_root(comm, lambda: _claim_folder(out, overwrite=overwrite, resume=resume))
    try:
        with naming(case_file):
            result = reconstruction.reconstruct(case, checkpoint=checkpoint, progress=say)
        on_root(comm, lambda: result.save(out, overwrite=replaces))
    except KeyboardInterrupt:
        raise Interrupted("Interrupted. Run the same command with --resume to continue.") from None
    for finding in result.findings:
        if finding.code in ("belt-gap", "noise"):
            say(finding.message)
    state = "Converged" if result.converged else "NOT CONVERGED"
    say(
        f"{state} after {result.iterations} iterations, misfit {result.misfit:.3g}. See "
        f"{out / 'report.html'}"
    )
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
    on_root(comm, lambda: checkpoint.unlink(missing_ok=True))


def _claim_folder(out: Path, *, overwrite: bool, resume: bool) -> bool:
    """Check the result folder before any computing. Returns whether its files may be replaced."""
    from eit_dolfinx.results.folder import check_destination

    checkpoint = out / CHECKPOINT
    check_destination(out, overwrite=True)
    if checkpoint.exists():
        if resume:
            return True
        if not overwrite:
            raise InputError(
                f"{out} holds an unfinished run: continue it with --resume, or start "
                "anew with --overwrite"
            )
        checkpoint.unlink()
    check_destination(out, overwrite)
    if resume:
        say(f"{out} holds no checkpoint, so the run starts from the beginning.")
    return overwrite
