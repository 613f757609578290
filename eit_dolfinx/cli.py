"""The command line. Only this module prints and exits; it imports the solver when it needs it."""

import atexit
import contextlib
import functools
import gc
import io
import logging
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from eit_dolfinx import __version__
from eit_dolfinx.errors import EitError, InputError
from eit_dolfinx.limits import THREAD_VARIABLES

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130
CHECKPOINT = "checkpoint.npz"

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
CaseFile = Annotated[Path, typer.Argument(metavar="CASE.toml", help="The case file.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run wrote.")]


class Interrupted(Exception):
    """Ctrl-C, with what to do next. Typer would swallow the KeyboardInterrupt itself."""


def _say(text: object) -> None:
    print(text, flush=True)


def _show_version(wanted: bool) -> None:
    if wanted:
        _say(f"eit-dolfinx {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Absolute EIT that estimates conductivity, outline and electrode positions together.

    Exit status: 0 done, 1 failed, 2 bad input, 3 not converged.
    """


@app.command()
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

    import eit_dolfinx as eit
    from eit_dolfinx.io.files import naming
    from eit_dolfinx.parallel import from_root, on_root

    comm, checkpoint = MPI.COMM_WORLD, out / CHECKPOINT
    case = from_root(comm, lambda: eit.load_case(case_file))
    replaces = from_root(comm, lambda: _claim_folder(out, overwrite=overwrite, resume=resume))
    try:
        with naming(case_file):
            result = eit.reconstruct(case, checkpoint=checkpoint, progress=_say)
        on_root(comm, lambda: result.save(out, overwrite=replaces))
    except KeyboardInterrupt:
        raise Interrupted("Interrupted. Run the same command with --resume to continue.") from None
    _say(result.notes[-1])
    state = "Converged" if result.converged else "NOT CONVERGED"
    _say(
        f"{state} after {result.iterations} iterations, misfit {result.misfit:.3g}. See "
        f"{out / 'report.html'}"
    )
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
    on_root(comm, lambda: checkpoint.unlink(missing_ok=True))


def _claim_folder(out: Path, *, overwrite: bool, resume: bool) -> bool:
    """Check the result folder before any computing. Returns whether its files may be replaced."""
    from eit_dolfinx.io.result_folder import check_destination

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
        _say(f"{out} holds no checkpoint, so the run starts from the beginning.")
    return overwrite


@app.command()
def simulate(
    case_file: CaseFile,
    out: Annotated[Path, typer.Option(metavar="DATA.npz", help="Or .csv, or .mat for EIDORS.")],
    resolution: Annotated[str | None, typer.Option(help="coarse, default or fine.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate the voltages of a case, with the conductivity of its simulation table."""
    from mpi4py import MPI

    import eit_dolfinx as eit
    from eit_dolfinx.io.files import naming
    from eit_dolfinx.io.saving import check_destination
    from eit_dolfinx.parallel import from_root, on_root

    comm = MPI.COMM_WORLD
    case = from_root(comm, lambda: eit.load_case(case_file))
    on_root(comm, lambda: check_destination(out, overwrite))
    with naming(case_file):
        data = eit.simulate(case, resolution=resolution)
    on_root(comm, lambda: data.save(out, overwrite=overwrite))
    _say(
        f"Wrote {out}: {len(data.currents)} drives of {data.count} electrodes, "
        f"{data.source['format']}."
    )


@app.command()
def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A case, a data file or a folder of frames.")
    ],
    picture: Annotated[
        Path | None,
        typer.Option(
            metavar="PNG", help="For a case's electrodes; by default CASE-electrodes.png here."
        ),
    ] = None,
) -> None:
    """Show what was read from a case or a data file, and what looks wrong."""
    from mpi4py import MPI

    import eit_dolfinx as eit
    from eit_dolfinx.io.eidors import NoVoltagesError
    from eit_dolfinx.io.files import naming
    from eit_dolfinx.parallel import on_root
    from eit_dolfinx.pipeline import inspection

    def show(facts: dict[str, str]) -> None:
        for name, fact in facts.items():
            _say(f"{name:<22}{fact}")

    def run() -> None:
        if inspection.is_case_file(file):
            case = eit.load_case(file)
            with naming(file):
                findings = inspection.inspect_case(
                    case, picture or Path(f"{file.stem}-electrodes.png")
                )
        else:
            try:
                data = eit.load_measurements(file)
            except NoVoltagesError as error:
                show(error.found)
                raise
            with naming(file):
                findings = inspection.inspect_data(data)
        show(findings.facts)
        _say("\n".join(f"Warning: {text}" for text in findings.warnings) or "Nothing looks wrong.")

    on_root(MPI.COMM_WORLD, run)


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="chest (2D) or rings (3D).")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a ready case with simulated data and its truth."""
    from eit_dolfinx.examples import write_example

    write_example(name, folder, overwrite=overwrite)
    _say(
        f"Wrote {folder}. Next: eit-dolfinx reconstruct {folder / 'case.toml'} "
        f"--out {folder / 'result'}"
    )


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            _say(record.getMessage())
        else:
            print(f"Warning: {record.getMessage()}", file=sys.stderr, flush=True)


def _fail(report: Callable[[], None], status: int) -> None:
    if "mpi4py.MPI" in sys.modules:
        from eit_dolfinx.parallel import end_all_ranks

        end_all_ranks(report, status)
    else:
        report()
    sys.exit(status)


def main() -> None:
    # Set before the libraries load, or each starts a pool of threads that fights the other ranks.
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    # Importing makes a million lasting objects; searching them for garbage took a tenth of a run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    log = logging.getLogger("eit_dolfinx")
    log.setLevel(logging.INFO)
    log.addHandler(_Notices())
    log.propagate = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # The launcher's variables tell the rank before MPI is loaded, which usage errors never do.
    ranks = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
    is_silent = any(os.environ.get(name, "0") != "0" for name in ranks)
    try:
        with contextlib.ExitStack() as silence:
            if is_silent:
                silence.enter_context(contextlib.redirect_stdout(io.StringIO()))
                silence.enter_context(contextlib.redirect_stderr(io.StringIO()))
            app(prog_name="eit-dolfinx")
    except Interrupted as notice:
        _fail(functools.partial(print, notice, file=sys.stderr), INTERRUPTED)
    except EitError as error:
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
        _fail(functools.partial(print, f"Error: {error}", file=sys.stderr), status)
    except Exception:
        _fail(traceback.print_exc, FAILED)
