"""The checkpoint file: a run's journal, and a fingerprint of what it was computed from."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.inverse.journal import Iteration, Journal, StageState
from eit_dolfinx.io.files import check_version, naming, read_arrays, staging

FORMAT_VERSION = 1


def write_checkpoint(path: Path, journal: Journal, fingerprint: str) -> None:
    states = journal.states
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
        )


def read_checkpoint(path: Path, fingerprint: str, max_iterations: int) -> Journal:
    with naming(path):
        arrays = read_arrays(path)
        check_version(arrays.get("format_version"), FORMAT_VERSION)
        try:
            stored = str(arrays["fingerprint"])
            scalars = (arrays[name].tolist() for name in ("damping", "small_gains", "outcome"))
            states = list(map(StageState, arrays["x"], arrays["meshed_for"], *scalars))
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
