"""A tracked recording, and series.h5, which holds it."""

import json
import shutil
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eit_dolfinx.checks.verdict import Verdict, series_verdict
from eit_dolfinx.data.frame_array import FrameArray
from eit_dolfinx.monitoring.period import Period
from eit_dolfinx.results.clinical import as_sequence
from eit_dolfinx.results.folder import SERIES, write_folder
from eit_dolfinx.results.result import Result, load_result, with_findings
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import check_version, naming, parsing, read_start
from eit_dolfinx.support.findings import Finding, messages

FORMAT_VERSION = 1
_HELD_BYTES = 2**26
_BY_FRAME = (
    "change",
    "ring_changes",
    "phase_change",
    "volume_change",
    "outline",
    "electrode_centres",
)
_WHOLE = "time", "x", "y", "z", "miss", "signal", "tidal", "breaths", "pulse"
_FACTS = "shares", "breath_rate", "heart_rate"


class _HeldFile:
    """Open for as long as it is in use, so that a later run into its folder does not change it."""

    def __init__(self, path: Path) -> None:
        self._path, self._stream, self._lock = path, path.open("rb"), threading.Lock()
        weakref.finalize(self, self._stream.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._path,)

    @contextmanager
    def opened(self) -> Iterator[h5py.File]:
        with self._lock, naming(self._path), parsing("series"), h5py.File(self._stream) as file:
            yield file

    def copy_to(self, target: Path) -> None:
        with self._lock, target.open("wb") as copy:
            self._stream.seek(0)
            shutil.copyfileobj(self._stream, copy)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Series:
    """The changes of a recording's T frames against its baseline, in the baseline's coordinates.

    The images and curves of a long recording stay on disk, and are read as they are indexed.
    Images are NaN outside the body.

    Attributes:
        time: (T,) in s; NaN if no rate is known.
        x: The pixels' centres, in m.
        y: Likewise.
        z: The heights of the layers of `volume_change`, in m.
        change: [t, y, x], of log σ, or of log |γ| if the phase is estimated. It is that of the
            tissue which lay there in the baseline, in the electrodes' plane or between the rings.
        ring_changes: [t, ring, y, x], the same at each of several rings.
        phase_change: [t, y, x] in radians, if the phase is estimated.
        volume_change: [t, z, y, x], as `change`, in the imaged tissues of a 3D body without rings.
        outline: (T, n, 2) in m.
        electrode_centres: (T, M, 2) in m, or (T, M, 3) for a 3D model.
        miss: (T,), the share of each frame's change of voltage that is unexplained. In a period
            with breaths it is that of the change within the period.
        signal: (T,), the mean of `change`, or of `volume_change` if there is one.
        tidal: [y, x], the mean change from breathing out to in; None without breaths.
        breaths: (breaths, 2), the frames of breathing out and of breathing in, from 1.
        shares: The parts of `tidal` that lie "left", "right", "front" and "back".
        breath_rate: A minute; None without breaths or without times.
        heart_rate: A minute; None if no pulse is found, or the frames are too slow to tell.
        pulse: [y, x], the mean change over a heartbeat, from the heart's fullest to its emptiest.
        periods: The stable stretches; none in a series of an earlier release.
        findings: All that there is to say of the changes.
        baseline: Its absolute reconstruction.
    """

    time: Array
    x: Array
    y: Array
    change: Array
    ring_changes: Array | None
    phase_change: Array | None
    outline: Array
    electrode_centres: Array
    miss: Array
    signal: Array
    tidal: Array | None
    breaths: Array | None
    shares: dict[str, float] | None
    findings: list[Finding]
    baseline: Result
    z: Array | None = None
    volume_change: Array | None = None
    breath_rate: float | None = None
    heart_rate: float | None = None
    pulse: Array | None = None
    periods: list[Period] = field(default_factory=list)
    _file: _HeldFile
    _owner: object = None  # keeps a scratch folder alive for as long as the series is

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        breaths = 0 if self.breaths is None else len(self.breaths)
        return f"<Series: {len(self)} frames, {breaths} breaths, {len(self.warnings)} warnings>"

    @property
    def warnings(self) -> list[str]:
        """The messages of the findings that cast doubt on the changes."""
        return messages(self.findings, "warning")

    @property
    def verdict(self) -> Verdict:
        """For the images of change and the breaths: "sound", "doubtful" or "unfit"."""
        return series_verdict(self.baseline.findings + self.findings, self.miss)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the baseline's result folder, with series.h5, the player and the animation.

        Under MPI rank 0 writes, and the others return at once.
        """
        if self.baseline.details.mesh is not None:
            write_series(self, Path(folder), self._file.copy_to, overwrite=overwrite)

    def to_eitprocessing(self, pixels: int = 32) -> Any:
        """An ``eitprocessing`` ``Sequence``, whose pixels are the relative change of resistivity.

        The images are `pixels` wide and zero outside the body. Row 0 is the front and column 0 the
        patient's right, as in the devices' own. Frames that cannot be trusted are interpolated,
        and are 0 in the continuous data "trusted".
        """
        return as_sequence(self.time, self.change, self.miss, pixels)


def write_series(
    series: Series, folder: Path, place: Callable[[Path], object], *, overwrite: bool
) -> None:
    """`place` makes the series' file at a path."""
    result = with_findings(series.baseline, series.baseline.findings + series.findings)
    write_folder(result, folder, overwrite=overwrite, series=series, place_series=place)


def load_series(folder: str | PathLike[str]) -> Series:
    """Read a folder that `track` wrote."""
    path = Path(folder) / SERIES
    with naming(path):
        read_start(path, 2**62)
    result = load_result(folder)
    series = read_series(path, result)
    own = [finding for finding in result.findings if finding not in series.findings]
    return replace(series, baseline=with_findings(result, own))


def stored_periods(periods: list[Period]) -> tuple[dict[str, Array], list[dict[str, Any]]]:
    """Their images as datasets, and the rest for JSON."""
    images = {
        "period_tidal": [np.nan * p.resting if p.tidal is None else p.tidal for p in periods],
        "period_resting": [period.resting for period in periods],
    }
    names = "first", "last", "breath_rate", "shares"
    facts = [{name: getattr(period, name) for name in names} for period in periods]
    return {name: np.array(own, np.float32) for name, own in images.items()}, facts


def read_series(path: Path, baseline: Result, owner: object = None) -> Series:
    with naming(path):
        held = _HeldFile(path.absolute())

    def by_frame(name: str) -> FrameArray:
        def read(first: int, last: int) -> Array:
            with held.opened() as again:
                return np.asarray(again[name][first:last])

        return FrameArray(len(arrays["time"]), read)

    with held.opened() as file:
        check_version(file.attrs["format_version"], FORMAT_VERSION)
        if file.attrs["stamp"] != baseline.details.restart.stamp:
            raise InputError("it is from another run than result.json")
        long = [name for name in _BY_FRAME if name in file and file[name].nbytes > _HELD_BYTES]
        arrays: dict[str, Any] = {
            name: file[name][()] if name in file and name not in long else None
            for name in (*_BY_FRAME, *_WHOLE)
        }
        arrays |= {name: json.loads(file.attrs.get(name, "null")) for name in _FACTS}
        arrays["periods"] = [
            Period(
                **facts,
                tidal=file["period_tidal"][number] if facts["shares"] else None,
                resting=file["period_resting"][number],
            )
            for number, facts in enumerate(json.loads(file.attrs.get("periods", "[]")))
        ]
        findings = [Finding(**entry) for entry in json.loads(file.attrs["findings"])]
    arrays |= {name: by_frame(name) for name in long}
    return Series(**arrays, findings=findings, baseline=baseline, _file=held, _owner=owner)
