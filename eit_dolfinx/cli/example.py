"""eit-dolfinx example."""

from pathlib import Path
from typing import Annotated

import typer

from eit_dolfinx.cli.console import Overwrite, say


def example(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="chest (2D), rings (3D), breathing (a recording) or tissues (complex).",
        ),
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a ready case with simulated data and its truth."""
    from eit_dolfinx.examples import EXAMPLES, write_example

    write_example(name, folder, overwrite=overwrite)
    command = "track" if EXAMPLES[name].breathes else "reconstruct"
    say(
        f"Wrote {folder}. Next: eit-dolfinx {command} {folder / 'case.toml'} "
        f"--out {folder / 'result'}"
    )
