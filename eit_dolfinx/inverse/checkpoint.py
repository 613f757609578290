"""The checkpoint file: a run's journal, and a fingerprint of what it was computed from."""

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.case import Case
from eit_dolfinx.errors import InputError
from eit_dolfinx.formats.files import check_version, naming, staging
from eit_dolfinx.formats.numpy_files import read_arrays
from eit_dolfinx.inverse.journal import Iteration, Journal, StageState
from eit_dolfinx.measurements import Measurements

FORMAT_VERSION = 1
_OPTIONAL = "last_step", "mesh_offset"


def write_checkpoint(path: Path, journal: Journal, fingerprint: str) -> None:
    states = journal.states
    extras: dict[str, Any] = {
        f"{name}_{stage}": value
        for stage, state in enumerate(states)
        for name in _OPTIONAL
        if (value := getattr(state, name)) is not None
    }
    with naming(path), staging(path.parent) as scratch, (scratch / path.name).open("wb") as stream:
        np.savez(
            stream,
            format_version=FORMAT_VERSION,
            fingerprint=fingerprint,
            history=json.dumps([asdict(iteration) for iteration in journal.history]),
            outlines=journal.outlines,
            x=[state.x for state in states],
            meshed_for=[state.meshed_for for state in states],
            damping=[state.damping for state in states],
            small_gains=[state.small_gains for state in states],
            outcome=[state.outcome for state in states],
            **extras,
        )


def read_checkpoint(path: Path, fingerprint: str, max_iterations: int) -> Journal:
    with naming(path):
        arrays = read_arrays(path)
        check_version(arrays.get("format_version"), FORMAT_VERSION)
        try:
            stored = str(arrays["fingerprint"])
            scalars = (arrays[name].tolist() for name in ("damping", "small_gains", "outcome"))
            states = list(map(StageState, arrays["x"], arrays["meshed_for"], *scalars))
            states = [
                replace(
                    state,
                    last_step=arrays.get(f"last_step_{k}"),
                    mesh_offset=arrays.get(f"mesh_offset_{k}"),
                )
                for k, state in enumerate(states)
            ]
            history = [Iteration(**entry) for entry in json.loads(str(arrays["history"]))]
            journal = Journal(max_iterations, states, history, list(arrays["outlines"]))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"this is not a whole checkpoint ({error})") from None
        if stored != fingerprint:
            raise InputError(
                "this checkpoint is of another case or other data. Restore them, or start anew "
                "with --overwrite"
            )
        return journal


def fingerprint_of(case: Case, frames: list[Measurements]) -> str:
    """Of all that decides the answer. Files count by their content, so a case may be moved.

    Keys at their defaults are left out, so that adding a key keeps old checkpoints valid.
    """
    ignored: dict[str, Any] = {
        "body": {"outline", "mesh"},
        "data": {"file", "reference", "stimulation"},
        "solver": {"max_iterations", "linear", "petsc_options"},
        "simulation": True,
        "series": True,
    }
    tables = case.model_dump(mode="json", exclude=ignored, exclude_defaults=True)
    digest = hashlib.sha256(
        json.dumps({k: v for k, v in tables.items() if v}, sort_keys=True).encode()
    )
    if file := case.body.outline or case.body.mesh:
        digest.update(file.read_bytes())
    for data in frames:
        for array in data.currents, data.patterns, np.nan_to_num(data.voltages):
            digest.update(array.tobytes())
    return digest.hexdigest()
