"""The main job: measured voltages in; conductivity, outline and electrode positions out."""

import hashlib
import json
import logging
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from eit_dolfinx.case import Case
from eit_dolfinx.errors import InputError
from eit_dolfinx.inverse.calibration import match_channels
from eit_dolfinx.inverse.homogeneous import HomogeneousFit
from eit_dolfinx.inverse.journal import Iteration, Journal
from eit_dolfinx.io.checkpoint import read_checkpoint, write_checkpoint
from eit_dolfinx.io.files import check_writable
from eit_dolfinx.io.loading import load_case_data, load_case_reference
from eit_dolfinx.measurements import Measurements
from eit_dolfinx.parallel import entry_point, from_root, on_root
from eit_dolfinx.pipeline.domain import Domain, open_domain
from eit_dolfinx.pipeline.estimation import estimate
from eit_dolfinx.pipeline.preparation import Prepared, first_look, prepare
from eit_dolfinx.pipeline.summary import summarise
from eit_dolfinx.result import Result

_log = logging.getLogger("eit_dolfinx")


@entry_point
def reconstruct(
    case: Case,
    data: Measurements | None = None,
    *,
    reference: Measurements | None = None,
    start: Result | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Callable[[Iteration], None] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """Estimate what the case leaves open. Collective; every rank gets the result.

    Args:
        data: By default the case's data.file.
        reference: A frame of the homogeneous body; by default the case's data.reference.
        start: A result of the same set-up to start from, which saves most iterations.
        checkpoint: A file written after each iteration. If it exists, the run continues from it.
        progress: Called on rank 0 with each iteration; ``print`` gives a line each.
    """
    if not isinstance(case, Case):
        raise InputError(f"reconstruct needs a Case, not {type(case).__name__}; see load_case")
    source = case.data.file if data is None else "data"
    if data is None:
        data = from_root(comm, lambda: load_case_data(case))
    if reference is None:
        reference = from_root(comm, lambda: load_case_reference(case))
    frames = [_prepared(frame, case) for frame in (data, reference) if frame is not None]
    if reference is not None:
        if case.solver.method == "paper":
            raise InputError('solver.method = "paper" has no use for a reference frame')
        match_channels(frames[0].channels, frames[1].channels)
    if start is not None:
        _check_same_setup(case, start)

    domain = open_domain(case, comm, meshed_for=start._details["meshed_for"] if start else None)
    with domain.model:
        homogeneous, warnings = _check_frames(case, domain, frames, source)
        _announce(comm, frames[0].notes, warnings)
        journal = _open_journal(case, comm, frames, checkpoint)
        journal.progress = lambda step: on_root(comm, lambda: progress(step) if progress else None)
        found = estimate(
            case,
            domain,
            homogeneous,
            *(frame.channels for frame in frames),
            journal=journal,
            start=(start._details["unknowns"], float(start._details["roughness"]))
            if start
            else None,
        )
        result = summarise(case, domain, found, journal, frames[0].notes, warnings)
    _announce(comm, [], result.warnings[len(warnings) :])
    return result


def _check_frames(
    case: Case, domain: Domain, frames: list[Prepared], source: object
) -> tuple[HomogeneousFit, list[str]]:
    """The homogeneous fit of the last frame, which is the reference if there is one."""
    warnings = list(domain.placement.warnings) if domain.placement else []
    for label, frame in zip(("", "In the reference frame: "), frames, strict=False):
        homogeneous, found = first_look(case, domain, frame.channels)
        found = frame.warnings + found
        if homogeneous.agreement < 0:
            causes = " ".join(found) or "Most signs are opposite to those of a conducting body."
            raise InputError(f"{source}: {label}{causes}")
        warnings += [label + message for message in found]
    return homogeneous, warnings


def _announce(comm: MPI.Comm, notes: list[str], warnings: list[str]) -> None:
    if comm.rank == 0:
        for message in notes:
            _log.info(message)
        for message in warnings:
            _log.warning(message)


def _prepared(frame: Measurements, case: Case) -> Prepared:
    if not isinstance(frame, Measurements):
        raise InputError(
            f"data must be Measurements, not {type(frame).__name__}; see load_measurements"
        )
    if frame.count != case.electrodes.count:
        raise InputError(
            f"the data has {frame.count} electrodes, but electrodes.count = {case.electrodes.count}"
        )
    return prepare(frame, case.data)


def _check_same_setup(case: Case, start: Result) -> None:
    settings = case.model_dump(mode="json")
    for table in "body", "electrodes", "estimate", "prior", "solver":
        earlier = start.settings[table]
        for key in sorted(settings[table].keys() & earlier.keys()):
            if f"{table}.{key}" in ("solver.max_iterations", "body.outline", "body.mesh"):
                continue
            if settings[table][key] != earlier[key]:
                raise InputError(f"start is a result of another set-up: {table}.{key} differs")


def _open_journal(
    case: Case, comm: MPI.Comm, frames: list[Prepared], checkpoint: str | PathLike[str] | None
) -> Journal:
    limit = case.solver.max_iterations
    if checkpoint is None:
        return Journal(limit)
    path, fingerprint = Path(checkpoint), from_root(comm, lambda: _fingerprint(case, frames))

    def load() -> Journal:
        check_writable(path.parent)
        return read_checkpoint(path, fingerprint, limit) if path.exists() else Journal(limit)

    journal = from_root(comm, load)
    if journal.history:
        _announce(comm, [f"Resuming after iteration {len(journal.history)}."], [])
    journal.store = lambda state: on_root(comm, lambda: write_checkpoint(path, state, fingerprint))
    return journal


def _fingerprint(case: Case, frames: list[Prepared]) -> str:
    """Of all that decides the answer. Files count by their content, so a case may be moved.

    Keys at their defaults are left out, so that adding a key keeps old checkpoints valid.
    """
    ignored: dict[str, Any] = {
        "body": {"outline", "mesh"},
        "data": {"file", "reference", "stimulation"},
        "solver": {"max_iterations", "linear", "petsc_options"},
        "simulation": True,
    }
    tables = case.model_dump(mode="json", exclude=ignored, exclude_defaults=True)
    digest = hashlib.sha256(
        json.dumps({k: v for k, v in tables.items() if v}, sort_keys=True).encode()
    )
    if file := case.body.outline or case.body.mesh:
        digest.update(file.read_bytes())
    for frame in frames:
        data = frame.channels.data
        for array in data.currents, data.patterns, np.nan_to_num(data.voltages):
            digest.update(array.tobytes())
    return digest.hexdigest()
