"""What the commands share: arguments, exit statuses and printing."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

CaseFile = Annotated[Path, typer.Argument(metavar="CASE.toml", help="The case file.")]
ResultFolder = Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the unfinished run in DIR.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run wrote.")]


class Interrupted(Exception):
    """Ctrl-C, with what to do next. Typer would swallow the KeyboardInterrupt itself."""

    def __str__(self) -> str:
        return "Interrupted. Run the same command with --resume to continue."


def say(text: object) -> None:
    print(text, flush=True)


def say_outcome(result: "Result", out: Path) -> None:
    for finding in result.findings:
        if finding.code in ("belt-gap", "phase-constant", "phase-reference", "noise"):
            say(finding.message)
    say(result._headline)
    state = "Converged" if result.converged else "NOT CONVERGED"
    say(
        f"{state} after {result.iterations} iterations, misfit {result.misfit:.3g}. See "
        f"{out / 'report.html'}"
    )
