"""The commands. Each imports the solver when it runs, so that `--help` answers at once."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from eit_dolfinx.cli.console import (
    NOT_CONVERGED,
    Interrupted,
    ProgressBar,
    say,
    say_outcome,
    start_solver,
)
from eit_dolfinx.support.findings import messages

CaseFile = Annotated[Path, typer.Argument(metavar="CASE.toml", help="The case file.")]
ResultFolder = Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the unfinished run in DIR.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run wrote.")]


def reconstruct(
    case_file: CaseFile, out: ResultFolder, overwrite: Overwrite = False, resume: Resume = False
) -> None:
    """Estimate conductivity, outline and electrodes from a case's voltages. Runs under mpirun."""
    comm = start_solver()
    from eit_dolfinx.case.toml_file import load_case
    from eit_dolfinx.results.folder import CHECKPOINT, claim_folder
    from eit_dolfinx.support.files import naming
    from eit_dolfinx.support.parallel import from_root, on_root
    from eit_dolfinx.workflows import reconstruct as reconstruction

    checkpoint = out / CHECKPOINT
    case = from_root(comm, lambda: load_case(case_file))
    claim = claim_folder(out, overwrite=overwrite, resume=resume)
    try:
        with ExitStack() as claimed:
            replaces = from_root(comm, lambda: claimed.enter_context(claim))
            with naming(case_file):
                result = reconstruction.reconstruct(case, checkpoint=checkpoint, progress=say)
            on_root(comm, lambda: result.save(out, overwrite=replaces))
    except KeyboardInterrupt:
        raise Interrupted from None
    say_outcome(result, out)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
    on_root(comm, lambda: checkpoint.unlink(missing_ok=True))


def track(
    case_file: CaseFile, out: ResultFolder, overwrite: Overwrite = False, resume: Resume = False
) -> None:
    """Image each frame's change and movement against a recording's baseline. Runs under mpirun."""
    comm = start_solver()
    from eit_dolfinx.case.toml_file import load_case
    from eit_dolfinx.checks.verdict import series_headline
    from eit_dolfinx.support.files import naming
    from eit_dolfinx.support.parallel import from_root
    from eit_dolfinx.workflows import track as tracking

    case = from_root(comm, lambda: load_case(case_file))
    try:
        with naming(case_file):
            series = tracking.track(
                case,
                out=out,
                overwrite=overwrite,
                resume=resume,
                progress=say,
                frames_done=ProgressBar(),
            )
    except KeyboardInterrupt:
        raise Interrupted from None
    say_outcome(series.baseline, out)
    say(series_headline(series.baseline.findings + series.findings, series.miss))
    if not series.baseline.converged:
        raise typer.Exit(NOT_CONVERGED)


def simulate(
    case_file: CaseFile,
    out: Annotated[Path, typer.Option(metavar="DATA.npz", help="Or .csv, or .mat for EIDORS.")],
    resolution: Annotated[str | None, typer.Option(help="coarse, default or fine.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate the voltages of a case, with the conductivity of its simulation table."""
    comm = start_solver()
    from eit_dolfinx.case.toml_file import load_case
    from eit_dolfinx.data.formats.registry import check_destination
    from eit_dolfinx.support.files import naming
    from eit_dolfinx.support.parallel import from_root, on_root
    from eit_dolfinx.workflows import simulate as simulation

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
    """Show what was read from a case or a data file, and what looks wrong.

    It draws a case's numbered electrodes, and a recording's mean signal.
    """
    comm = start_solver()
    from eit_dolfinx.case.toml_file import load_case
    from eit_dolfinx.data.formats.eidors import NoVoltagesError
    from eit_dolfinx.support.files import naming
    from eit_dolfinx.support.parallel import on_root
    from eit_dolfinx.workflows import inspect as inspection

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
        say("\n".join(f"Warning: {text}" for text in found.warnings) or found.conclusion)

    on_root(comm, run)


def example(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="tank, chest (2D), rings, head, breathing (a recording) or tissues (complex).",
        ),
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a ready case with simulated data and its truth."""
    comm = start_solver()
    from eit_dolfinx.workflows.examples import EXAMPLES, write_example

    write_example(name, folder, comm, overwrite=overwrite)
    command = "track" if EXAMPLES[name].breathes else "reconstruct"
    say(
        f"Wrote the example. Next: eit-dolfinx {command} {folder / 'case.toml'} "
        f"--out {folder / 'result'}"
    )
