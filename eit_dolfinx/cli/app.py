"""The application: its commands, and how it prints notices and ends."""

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
from typing import Annotated

import typer

from eit_dolfinx.cli.commands import example, inspect, reconstruct, simulate, track
from eit_dolfinx.cli.console import BAD_INPUT, FAILED, INTERRUPTED, Interrupted, say
from eit_dolfinx.support.errors import EitError, InputError
from eit_dolfinx.support.job import user_chose_threads
from eit_dolfinx.support.version import VERSION

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in reconstruct, track, simulate, inspect, example:
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"eit-dolfinx {VERSION}")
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


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            say(record.getMessage())
        else:
            print(f"Warning: {record.getMessage()}", file=sys.stderr, flush=True)


def _fail(report: Callable[[], None], status: int) -> None:
    if "mpi4py.MPI" in sys.modules:
        from eit_dolfinx.support.parallel import end_all_ranks

        end_all_ranks(report, status)
    else:
        report()
    sys.exit(status)


def main() -> None:
    # Set before the libraries load, or each starts a pool of threads that fights the other ranks.
    # A library's own variable still comes first.
    if not user_chose_threads("openmp"):
        os.environ["OMP_NUM_THREADS"] = "1"
    # Importing makes a million lasting objects, which are not worth searching for garbage.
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
