"""Built-in examples: a case, its simulated data, and the truth."""

from pathlib import Path

from mpi4py import MPI

from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import check_new, check_writable, staging
from eit_dolfinx.support.parallel import on_root
from eit_dolfinx.workflows.examples.extruded import EXTRUDED, Example
from eit_dolfinx.workflows.examples.head import Head

EXAMPLES: dict[str, Example | Head] = {**EXTRUDED, "head": Head()}


def write_example(name: str, folder: Path, comm: MPI.Comm, *, overwrite: bool) -> None:
    """Write case.toml, data.npz, truth.npz and any files of the body. Collective."""
    if name not in EXAMPLES:
        raise InputError(f"there is no example {name!r}; choose one of {', '.join(EXAMPLES)}")

    def check(*files: str) -> None:
        check_writable(folder)
        for file in files:
            check_new(folder / file, overwrite)

    def write() -> None:
        check(*writers)
        with staging(folder, last="case.toml") as scratch:
            (scratch / "case.toml").write_text(EXAMPLES[name].case_text, encoding="utf-8")
            for file, writer in writers.items():
                writer(scratch / file)

    on_root(comm, lambda: check("case.toml", "truth.npz"))
    writers = EXAMPLES[name].files()
    on_root(comm, write)
