"""What the commands share: arguments, exit statuses and printing."""

from pathlib import Path
from typing import Annotated

import typer

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

CaseFile = Annotated[Path, typer.Argument(metavar="CASE.toml", help="The case file.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run wrote.")]


class Interrupted(Exception):
    """Ctrl-C, with what to do next. Typer would swallow the KeyboardInterrupt itself."""


def say(text: object) -> None:
    print(text, flush=True)
