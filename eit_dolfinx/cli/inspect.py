"""eit-dolfinx inspect."""

from pathlib import Path
from typing import Annotated

import typer

from eit_dolfinx.cli.console import say
from eit_dolfinx.findings import messages


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A case, a data file or a folder of frames.")
    ],
    picture: Annotated[
        Path | None,
        typer.Option(
            metavar="PNG",
            help="For a case's electrodes or a recording's signal; by default NAME-*.png here.",
        ),
    ] = None,
) -> None:
    """Show what was read from a case or a data file, and what looks wrong."""
    from mpi4py import MPI

    from eit_dolfinx import inspection
    from eit_dolfinx.formats.case_file import load_case
    from eit_dolfinx.formats.eidors import NoVoltagesError
    from eit_dolfinx.formats.files import naming
    from eit_dolfinx.runtime.parallel import on_root

    def show(facts: dict[str, str]) -> None:
        for name, fact in facts.items():
            say(f"{name:<22}{fact}")

    def run() -> None:
        if inspection.is_case_file(file):
            case = load_case(file)
            with naming(file):
                found = inspection.inspect_case(
                    case, picture or Path(f"{file.stem}-electrodes.png")
                )
        else:
            try:
                found = inspection.inspect_file(file, picture)
            except NoVoltagesError as error:
                show(error.found)
                raise
        show(found.facts)
        for text in messages(found.findings, "note"):
            say(text)
        say("\n".join(f"Warning: {text}" for text in found.warnings) or "Nothing looks wrong.")

    on_root(MPI.COMM_WORLD, run)
