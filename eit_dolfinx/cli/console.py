"""What the commands share: their start, exit statuses and printing."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from eit_dolfinx.support.fenicsx import start_fenicsx

if TYPE_CHECKING:
    from mpi4py import MPI

    from eit_dolfinx.results.result import Result

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

_SAID = "belt-gap", "width-over-depth", "mirror-image", "phase-constant", "phase-reference", "noise"
_BAR_WIDTH = 30  # characters
_LINE_SECONDS = 5.0  # between the lines of a bar in a log


class Interrupted(Exception):
    """Ctrl-C, with what to do next. Typer would swallow the KeyboardInterrupt itself."""

    def __str__(self) -> str:
        return "Interrupted. Run the same command with --resume to continue."


def start_solver() -> "MPI.Comm":
    """Load FEniCSx, and give the communicator of all ranks."""
    start_fenicsx()
    from mpi4py import MPI

    from eit_dolfinx.support.communicators import own_communicator

    return own_communicator(MPI.COMM_WORLD)


def say(text: object) -> None:
    print(text, flush=True)


class ProgressBar:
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


def say_outcome(result: "Result", out: Path) -> None:
    from eit_dolfinx.checks.verdict import headline  # `--help` does without NumPy
    from eit_dolfinx.report.targets import shows_targets, target_text

    for finding in result.findings:
        if finding.code in _SAID:
            say(finding.message)
    if result.tissues:
        unit = " S/m" if result.calibrated else ""
        say(
            "Tissues: "
            + ", ".join(f"{name} {level:.3g}{unit}" for name, level in result.tissues.items())
            + "."
        )
    if shows_targets(result):
        say(target_text(result))
    say(headline(result.verdict, result.findings, result.miss))
    state = "Converged" if result.converged else "NOT CONVERGED"
    say(
        f"{state} after {result.iterations} iterations, misfit {result.misfit:.3g}. See "
        f"{out / 'report.html'}"
    )
