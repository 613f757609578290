"""A recording in; its baseline, and each frame's change and movement, out."""

import hashlib
import logging
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import numpy as np

from eit_dolfinx.case import Case
from eit_dolfinx.data.formats.contents import piece_bounds
from eit_dolfinx.data.joining import check_same_protocol
from eit_dolfinx.data.loading import load_case_recording, load_other_frame
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.recording import Recording, first_frame, frames_within, measured_frames
from eit_dolfinx.estimation.fingerprint import fingerprint_of
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.inverse.journal import Iteration
from eit_dolfinx.monitoring.breathing import coarse_images
from eit_dolfinx.monitoring.losses import channels_of_electrodes, first_jump
from eit_dolfinx.monitoring.monitor import Monitor, check_trackable
from eit_dolfinx.results.folder import CHECKPOINT, SERIES, UNFINISHED_SERIES, claim_folder
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.series import Series, read_series, write_series
from eit_dolfinx.results.series_writer import SeriesWriter
from eit_dolfinx.support.arrays import Array, median
from eit_dolfinx.support.communicators import own_communicator
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, note
from eit_dolfinx.support.parallel import announce_once, from_root, on_root, shared_errors, working
from eit_dolfinx.workflows.finishing import chosen_periods, finish_series
from eit_dolfinx.workflows.live import baseline_of
from eit_dolfinx.workflows.reconstruct import reconstruct

_log = logging.getLogger("eit_dolfinx")
_FRAMES_AT_A_TIME = {"linear": 500, "nonlinear": 8}
_PIXELS_AT_A_TIME = 10_000_000  # 40 MB
_OPENING_FRAMES = 5  # whose median a jump is measured from


@entry_point
def track(
    case: Case,
    recording: Recording | None = None,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Callable[[Iteration], None] | None = None,
    frames_done: Callable[[int, int], None] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Series:
    """Reconstruct the baseline, and image each frame's change against it. Collective.

    Args:
        recording: By default the case's data.file.
        out: A result folder to write as the run goes, which `resume` continues. Without it the
            frames wait in a temporary file for ``series.save``.
        progress: Called on rank 0 with each iteration of the baseline's fit.
        frames_done: Called on rank 0 with the number of frames done, and of all.
    """
    comm = own_communicator(comm)
    if not isinstance(case, Case):
        raise InputError(f"track needs a Case, not {type(case).__name__}; see load_case")
    with shared_errors(comm):
        recording = load_case_recording(case) if recording is None else recording
        _check_recording(recording, case)
        chosen_periods(case, recording)
    owner = (
        tempfile.TemporaryDirectory(prefix="eit-dolfinx-")
        if out is None and not comm.rank
        else None
    )
    check_trackable(case)
    folder = Path(comm.bcast(owner.name if owner else out))
    claim = claim_folder(folder, overwrite=overwrite, resume=resume)
    with ExitStack() as claimed:
        replaces = from_root(comm, lambda: claimed.enter_context(claim))
        path = folder / UNFINISHED_SERIES
        baseline = _write_frames(case, recording, path, progress, frames_done, comm)
        with shared_errors(comm):
            series = read_series(path, baseline, owner)
        announce_once(comm, series.findings)
        if out is None:
            return series
        on_root(
            comm, lambda: write_series(series, folder, partial(_link, path), overwrite=replaces)
        )
        with shared_errors(comm):
            series = read_series(folder / SERIES, baseline)
        if baseline.converged:
            on_root(comm, lambda: (folder / CHECKPOINT).unlink(missing_ok=True))
        on_root(comm, path.unlink)
        return series


def _write_frames(
    case: Case,
    recording: Recording,
    path: Path,
    progress: Callable[[Iteration], None] | None,
    frames_done: Callable[[int, int], None] | None,
    comm: MPI.Comm,
) -> Result:
    """Fill the series at `path`. Returns its baseline."""
    sound, findings = from_root(comm, lambda: _before_any_jump(recording)), list[Finding]()
    with shared_errors(comm):
        frame = _baseline_frame(case, recording, sound, findings)
    baseline = reconstruct(
        case, frame, checkpoint=path.with_name(CHECKPOINT), progress=progress, comm=comm
    )
    with shared_errors(comm), working(comm, "Preparing the images of change"):
        monitor = Monitor(
            case, baseline_of(baseline), recording[:sound] if sound > 20 else recording
        )

    def opened() -> SeriesWriter:
        sources = np.r_[baseline.details.restart.unknowns, _digest(recording)]
        return SeriesWriter(path, len(recording), _fingerprint(case, recording), sources)

    try:
        writer = on_root(comm, opened)
        each = min(
            _FRAMES_AT_A_TIME[case.series.method], _PIXELS_AT_A_TIME // monitor.display.inside.size
        )
        _image_frames(monitor, recording, each, writer, frames_done, comm)
        findings += monitor.findings(recording)
        with shared_errors(comm):
            if writer:
                finish_series(writer, case, monitor, recording, baseline, findings)
    finally:
        monitor.close()
    return baseline


def _link(source: Path, target: Path) -> None:
    """The unfinished file stays until all is in place, and a copy might not fit."""
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


def _check_recording(recording: Recording, case: Case) -> None:
    if not isinstance(recording, Recording):
        raise InputError(
            f"track needs a Recording, not {type(recording).__name__}; see load_recording"
        )
    if len(recording) < 2:
        raise InputError("the recording has one frame, and so no change; use reconstruct")
    case.electrodes.check_data(recording.count)


def _before_any_jump(recording: Recording) -> int:
    """How many frames come before an electrode jumps for good, which would spoil their mean."""
    tables, kept = recording.voltages, np.flatnonzero(measured_frames(recording))
    if not len(kept):
        return len(recording)
    opening = np.asarray(tables[kept[:_OPENING_FRAMES]])
    opening = opening.reshape(len(opening), -1, *opening.shape[-2:])[:, 0]
    is_measured = ~np.isnan(opening).any(0)
    if not is_measured.any():
        return len(recording)
    frame = Measurements(
        recording.currents, np.where(is_measured, 1.0, np.nan), recording.measurement_patterns
    )
    channels = Channels.of(frame)
    groups = channels_of_electrodes(channels)

    def values(piece: Array) -> Array:
        layers = piece.reshape(len(piece), -1, *piece.shape[-2:])
        return layers[:, 0, channels.drives, channels.readings]

    start = median(values(opening), axis=0)
    for first, last in piece_bounds(len(kept), tables.size // len(recording)):
        piece = values(tables[kept[first:last]])
        while (jump := first_jump(piece, groups, start)) is not None:
            # A passing glitch hardly moves the mean.
            later = np.linspace(min(first + jump + 2, len(kept) - 1), len(kept) - 1, 3)
            after = (
                values(tables[frame : frame + 1]) for frame in kept[later.astype(int)].tolist()
            )
            if first + jump and all(first_jump(each, groups, start) == 0 for each in after):
                return int(kept[first + jump])
            piece, first = piece[jump + 1 :], first + jump + 1
    return len(recording)


def _baseline_frame(
    case: Case, recording: Recording, sound: int, findings: list[Finding]
) -> Measurements:
    if isinstance(path := case.series.baseline, Path):
        frame = load_other_frame(case, path)
        check_same_protocol(frame, str(path), recording, "the recording")
        if frame.origin and recording.origin:
            findings += [each for each in recording.origin.findings if each.level != "note"]
            is_private = frame.origin.private_name or recording.origin.private_name
            frame = replace(frame, origin=replace(frame.origin, private_name=is_private))
        return frame
    if case.data.reference:
        message = (
            "data.reference serves only the baseline's absolute image. For the change against that "
            "file, give it as series.baseline."
        )
        findings.append(note("reference-not-baseline", message))
    start, stop = (
        frames_within(recording, *path, "series.baseline =") if path else (0, len(recording))
    )
    if start < sound < stop:
        stop, offset = sound, first_frame(recording)
        message = (
            f"The baseline is frames {offset + start + 1} to {offset + stop}, before the voltages "
            "of one electrode jump."
        )
        findings.append(note("baseline-shortened", message))
    return recording[start:stop].mean()


def _fingerprint(case: Case, recording: Recording) -> str:
    ends = fingerprint_of(case, [recording[0], recording[-1]])
    is_file = isinstance(case.series.baseline, Path)  # which counts by its fit, and may be moved
    keys = case.series.model_copy(update={"baseline": None}) if is_file else case.series
    return hashlib.sha256(repr((ends, len(recording), keys)).encode()).hexdigest()


def _digest(recording: Recording) -> Array:
    """Numbers that change with any voltage or logged current."""
    digest = hashlib.sha256(np.ascontiguousarray(recording.drive_currents.sum(1)).data)
    for first, last in piece_bounds(len(recording), recording.voltages.size // len(recording)):
        digest.update(np.ascontiguousarray(recording.voltages[first:last]).data)
    return np.frombuffer(digest.digest(), np.uint8)


def _image_frames(
    monitor: Monitor,
    recording: Recording,
    each: int,
    writer: SeriesWriter | None,
    frames_done: Callable[[int, int], None] | None,
    comm: MPI.Comm,
) -> None:
    """Image `each` frames at a time. The ranks share the refits; only rank 0 has the `writer`."""
    state = from_root(comm, lambda: writer.state if writer else None)
    if state is not None:
        monitor.state = state
        on_root(comm, lambda: _log.info("Resuming after frame %d.", monitor.seen))
    for first in range(monitor.seen, len(recording), each):
        with shared_errors(comm):
            values = monitor.values(recording[first : first + each])
        found = monitor.advance(values, comm)
        with shared_errors(comm):
            if writer:
                datasets = {name: array for name, array in vars(found).items() if array is not None}
                images = datasets.get("volume_change", found.change)
                datasets["signal"] = np.nanmean(images.reshape(len(images), -1), axis=1)
                datasets |= {
                    "coarse": coarse_images(found.change),
                    "local_miss": monitor.local_miss,
                    "baseline_miss": found.miss,
                }
                writer.write(first, datasets, monitor.state)
                if frames_done:
                    frames_done(monitor.seen, len(recording))
