"""The checkpoint file: a run's journals, and a fingerprint of what they were computed from."""

import json
import logging
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from eit_dolfinx.data.formats.numpy_files import read_arrays
from eit_dolfinx.inverse.journal import Iteration, Journal, StageState
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import check_version, check_writable, naming, staging
from eit_dolfinx.support.parallel import from_root, on_root

FORMAT_VERSION = 1
_HISTORY = "history"
_SCALARS = "damping", "outcome"  # the fields of `StageState` that follow its vectors


class Checkpoint:
    """Gives a run its journals, and keeps them in the file at `path` if there is one. Collective.

    A run of one frequency has the one journal, whose name is empty.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        max_iterations: int,
        path: Path | None = None,
        fingerprint: str = "",
        progress: Callable[[Iteration], None] | None = None,
    ) -> None:
        self._comm, self._limit, self._progress = comm, max_iterations, progress
        self._path, self._fingerprint = path, fingerprint
        self._journals = from_root(comm, self._load)

    def journal(
        self, name: str = "", frequency: float | None = None, *, kept: bool = True
    ) -> Journal:
        """One that is not `kept` starts anew, and is not written."""
        journal = Journal(self._limit)
        if kept and (path := self._path):
            journal = self._journals.setdefault(name, journal)
            journal.store = lambda: on_root(self._comm, lambda: self._write(path))
        if progress := self._progress:
            journal.progress = lambda step: on_root(self._comm, lambda: progress(step))
        journal.frequency = frequency
        return journal

    def _load(self) -> dict[str, Journal]:
        if self._path is None:
            return {}
        check_writable(self._path.parent)
        if not self._path.exists():
            return {}
        journals = read_checkpoint(self._path, self._fingerprint, self._limit)
        done = sum(len(journal.history) for journal in journals.values())
        logging.getLogger("eit_dolfinx").info("Resuming after iteration %d.", done)
        return journals

    def _write(self, path: Path) -> None:
        arrays = {
            name + key: value
            for name, journal in self._journals.items()
            for key, value in _as_arrays(journal).items()
        }
        with (
            naming(path),
            staging(path.parent) as scratch,
            (scratch / path.name).open("wb") as stream,
        ):
            np.savez(stream, format_version=FORMAT_VERSION, fingerprint=self._fingerprint, **arrays)


def _as_arrays(journal: Journal) -> dict[str, Any]:
    states = journal.states
    arrays: dict[str, Any] = {
        f"mesh_offset_{stage}": state.mesh_offset
        for stage, state in enumerate(states)
        if state.mesh_offset is not None
    }
    for name in "meshed_for", *_SCALARS:
        arrays[name] = [getattr(state, name) for state in states]
    # Stages with fewer targets have fewer unknowns.
    most = max((len(state.x) for state in states), default=0)
    arrays["x"] = [np.r_[state.x, np.full(most - len(state.x), np.nan)] for state in states]
    history = json.dumps([asdict(iteration) for iteration in journal.history])
    return arrays | {_HISTORY: history, "outlines": journal.outlines, "layout": journal.layout}


def _as_journal(arrays: dict[str, Array], max_iterations: int) -> Journal:
    unknowns = [x[~np.isnan(x)] for x in arrays["x"]]
    columns = [unknowns, arrays["meshed_for"], *(arrays[name].tolist() for name in _SCALARS)]
    states = [
        replace(StageState(*row), mesh_offset=arrays.get(f"mesh_offset_{stage}"))
        for stage, row in enumerate(zip(*columns, strict=True))
    ]
    history = [Iteration(**entry) for entry in json.loads(str(arrays[_HISTORY]))]
    layout = arrays.get("layout", np.zeros(0, dtype=bool))
    return Journal(max_iterations, states, history, list(arrays["outlines"]), layout=layout)


def read_checkpoint(path: Path, fingerprint: str, max_iterations: int) -> dict[str, Journal]:
    with naming(path):
        arrays = read_arrays(path)
        check_version(arrays.get("format_version"), FORMAT_VERSION)
        names = [key.removesuffix(_HISTORY) for key in arrays if key.endswith(_HISTORY)]
        try:
            stored = str(arrays["fingerprint"])
            journals = {
                name: _as_journal(
                    {k.removeprefix(name): v for k, v in arrays.items() if k.startswith(name)},
                    max_iterations,
                )
                for name in names or [""]
            }
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"this is not a whole checkpoint ({error})") from None
        if stored != fingerprint:
            raise InputError(
                "this checkpoint is of another case or other data. Restore them, or start anew "
                "with --overwrite"
            )
        return journals
