"""The main job: measured voltages in; conductivity, outline and electrode positions out."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from eit_dolfinx.case import Case
from eit_dolfinx.checks.body import check_body
from eit_dolfinx.checks.first_look import FirstLook, first_look
from eit_dolfinx.errors import EitError, InputError
from eit_dolfinx.findings import Finding, messages, of_reference
from eit_dolfinx.formats.files import check_writable
from eit_dolfinx.instrument.calibration import match_channels
from eit_dolfinx.instrument.selection import Selection, select
from eit_dolfinx.inverse.checkpoint import fingerprint_of, read_checkpoint, write_checkpoint
from eit_dolfinx.inverse.journal import Iteration, Journal
from eit_dolfinx.loading import load_case_data, load_case_reference
from eit_dolfinx.measurements import Measurements
from eit_dolfinx.problem.domain import Domain, open_domain, plan_body
from eit_dolfinx.problem.priors import build_layout
from eit_dolfinx.problem.stages import infer
from eit_dolfinx.restart import Restart
from eit_dolfinx.results.building import build_result
from eit_dolfinx.results.result import Result
from eit_dolfinx.review import reviewed
from eit_dolfinx.runtime.entry import entry_point
from eit_dolfinx.runtime.parallel import announce_once, from_root, on_root, working

_log = logging.getLogger("eit_dolfinx")
# Between a case and the result that it starts from. Saved results do not hold whole paths.
_FREE_TO_DIFFER = "solver.max_iterations", "solver.petsc_options", "body.outline", "body.mesh"
_TRIAL_ITERATIONS, _STRAINED = 25, 1.0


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
    frames = _select_frames(case, data, reference, comm)
    if start is not None:
        _check_same_setup(case, start)
    said: list[Finding] = []

    def say(findings: list[Finding]) -> None:
        announce_once(comm, findings)
        said.extend(findings)

    def open_journal() -> Journal:
        journal = _open_journal(case, comm, frames, checkpoint)
        journal.progress = lambda step: on_root(comm, lambda: progress(step) if progress else None)
        return journal

    def trial(other: Case) -> Result | None:
        other = other.replace(prior={"conductivity": "smooth"})
        with suppress(EitError), working(comm, "Testing a suspicion by another fit"):
            selected = [select(frame.data, other.data) for frame in frames]
            return _estimate(other, selected, comm, lambda: Journal(_TRIAL_ITERATIONS))[0]
        return None

    restart = start._restart if start else None
    result, strain = _estimate(case, frames, comm, open_journal, say, source, restart)
    result = reviewed(
        result,
        case,
        frames[0].data,
        trial,
        tests_outline=strain > _STRAINED and len(frames) == 1 and not start,
    )
    announce_once(comm, [found for found in result.findings[len(said) :] if found.level != "note"])
    return result


def _estimate(
    case: Case,
    frames: list[Selection],
    comm: MPI.Comm,
    open_journal: Callable[[], Journal],
    say: Callable[[list[Finding]], None] = lambda _: None,
    source: object = "data",
    restart: Restart | None = None,
) -> tuple[Result, float]:
    """The result and its `Inference.strain`. `say` gets the findings that come before the fit."""
    plan = plan_body(case, comm)
    say(findings := check_body(case, plan))
    layout = build_layout(case, plan)
    domain = open_domain(case, comm, plan, restart.meshed_for if restart else None, to_iterate=True)
    with domain:
        looks = _look_at_frames(case, domain, frames, source, restart if len(frames) == 1 else None)
        say(seen := [finding for look in looks for finding in look.findings])
        journal, channels = open_journal(), [look.frame.channels for look in looks]
        inference = infer(
            case, domain, layout, looks[-1].homogeneous, *channels, journal=journal, start=restart
        )
        with working(comm, "Sampling the images"):
            result = build_result(case, domain, inference, journal, findings + seen, frames[0].data)
    return result, inference.strain


def _select_frames(
    case: Case, data: Measurements | None, reference: Measurements | None, comm: MPI.Comm
) -> list[Selection]:
    """The frame to image, and the reference frame if there is one."""
    if data is None:
        data = from_root(comm, lambda: load_case_data(case))
    if reference is None:
        reference = from_root(comm, lambda: load_case_reference(case))
    frames = [_selected(frame, case) for frame in (data, reference) if frame is not None]
    if reference is not None:
        if case.solver.method == "paper":
            raise InputError('solver.method = "paper" has no use for a reference frame')
        match_channels(frames[0].channels, frames[1].channels)
    return frames


def _selected(frame: Measurements, case: Case) -> Selection:
    if not isinstance(frame, Measurements):
        raise InputError(
            f"data must be Measurements, not {type(frame).__name__}; see load_measurements"
        )
    if frame.count != case.electrodes.count:
        raise InputError(
            f"the data has {frame.count} electrodes, but electrodes.count = {case.electrodes.count}"
        )
    return select(frame, case.data)


def _look_at_frames(
    case: Case, domain: Domain, frames: list[Selection], source: object, start: Restart | None
) -> list[FirstLook]:
    looks = []
    for is_reference, frame in enumerate(frames):
        look = first_look(case, domain, frame, start)
        if look.homogeneous.agreement < 0:
            causes = " ".join(messages(look.findings, "warning"))
            label = "In the reference frame: " if is_reference else ""
            raise InputError(
                f"{source}: {label}"
                + (causes or "Most signs are opposite to those of a conducting body.")
            )
        looks.append(replace(look, findings=of_reference(look.findings)) if is_reference else look)
    return looks


def _check_same_setup(case: Case, start: Result) -> None:
    settings = case.model_dump(mode="json")
    for table in "body", "electrodes", "estimate", "prior", "solver":
        earlier = start.settings[table]
        for key in sorted(settings[table].keys() & earlier.keys()):
            if f"{table}.{key}" in _FREE_TO_DIFFER:
                continue
            if settings[table][key] != earlier[key]:
                raise InputError(f"start is a result of another set-up: {table}.{key} differs")


def _open_journal(
    case: Case, comm: MPI.Comm, frames: list[Selection], checkpoint: str | PathLike[str] | None
) -> Journal:
    limit = case.solver.max_iterations
    if checkpoint is None:
        return Journal(limit)
    path, used = Path(checkpoint), [frame.channels.data for frame in frames]
    fingerprint = from_root(comm, lambda: fingerprint_of(case, used))

    def load() -> Journal:
        check_writable(path.parent)
        if not path.exists():
            return Journal(limit)
        journal = read_checkpoint(path, fingerprint, limit)
        _log.info("Resuming after iteration %d.", len(journal.history))
        return journal

    journal = from_root(comm, load)
    journal.store = lambda state: on_root(comm, lambda: write_checkpoint(path, state, fingerprint))
    return journal
