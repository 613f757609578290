"""eit-dolfinx track."""

import sys
import time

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

_BAR_WIDTH, _LINE_SECONDS = 30, 5.0


class _Bar:
    """Redrawn in a terminal; in a log, a line every few seconds."""

    def __init__(self) -> None:
        self._shown = -_LINE_SECONDS

    def __call__(self, done: int, total: int) -> None:
        line = f"[{'#' * (_BAR_WIDTH * done // total):<{_BAR_WIDTH}}] {done} of {total} frames"
        if sys.stdout.isatty():
            print(line, end="\n" if done == total else "\r", flush=True)
        elif done == total or time.monotonic() > self._shown + _LINE_SECONDS:
            self._shown = time.monotonic()
            say(line)


def track(
    case_file: CaseFile, out: ResultFolder, overwrite: Overwrite = False, resume: Resume = False
) -> None:
    """Image each frame's change and movement against a recording's baseline. Runs under mpirun."""
    from mpi4py import MPI

    from eit_dolfinx import tracking
    from eit_dolfinx.formats.case_file import load_case
    from eit_dolfinx.formats.files import naming
    from eit_dolfinx.runtime.parallel import from_root

    case = from_root(MPI.COMM_WORLD, lambda: load_case(case_file))
    try:
        with naming(case_file):
            series = tracking.track(
                case, out=out, overwrite=overwrite, resume=resume, progress=say, frames_done=_Bar()
            )
    except KeyboardInterrupt:
        raise Interrupted from None
    say_outcome(series.baseline, out)
    if not series.baseline.converged:
        raise typer.Exit(NOT_CONVERGED)
