"""A tracked recording, and series.h5, which holds it."""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eit_dolfinx.data.frame_array import FrameArray
from eit_dolfinx.results.folder import SERIES, write_folder
from eit_dolfinx.results.result import Result, load_result, with_findings
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError, InputError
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
_WHOLE = "time", "x", "y", "z", "miss", "signal", "tidal", "breaths"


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
        miss: (T,), the share of each frame's change of voltage that is unexplained.
        signal: (T,), the mean of `change`, or of `volume_change` if there is one.
        tidal: [y, x], the mean change from breathing out to in; None without breaths.
        breaths: (breaths, 2), the frames of breathing out and of breathing in, from 1.
        shares: The parts of `tidal` that lie "left", "right", "front" and "back".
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
    _file: Path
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

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the baseline's result folder, with series.h5, the player and the animation.

        Under MPI rank 0 writes, and the others return at once.
        """
        if self.baseline.details.mesh is not None:
            write_series(
                self, Path(folder), partial(shutil.copyfile, self._file), overwrite=overwrite
            )

    def to_eitprocessing(self) -> Any:
        """An ``eitprocessing`` ``Sequence``, whose pixels are the relative change of resistivity.

        Row 0 is the front and column 0 the patient's right, as in the devices' own images.
        """
        try:
            from eitprocessing.datahandling.continuousdata import ContinuousData
            from eitprocessing.datahandling.eitdata import EITData, Vendor
            from eitprocessing.datahandling.sequence import Sequence
        except ImportError:
            raise EitError(
                "this needs eitprocessing: pip install 'eit-dolfinx[clinical]'"
            ) from None
        if len(self) < 2 or not np.all(np.diff(self.time) > 0):
            raise InputError("eitprocessing needs the frames' times; set data.rate and track again")
        time, rate = self.time, float(1 / np.median(np.diff(self.time)))
        pixels = np.expm1(-np.asarray(self.change)[:, ::-1].astype(float))
        # It knows only three makers and this fourth kind, for images from elsewhere.
        images = EITData(
            path=SERIES,
            nframes=len(self),
            time=time,
            sample_frequency=rate,
            vendor=Vendor.SIMULATED,
            label="raw",
            pixel_impedance=pixels,
            suppress_simulated_warning=True,
        )
        total = ContinuousData(
            label="global_impedance_(raw)",
            name="Global impedance (raw)",
            unit="a.u.",
            category="impedance",
            time=time,
            values=np.nansum(pixels, axis=(1, 2)),
            sample_frequency=rate,
        )
        sequence = Sequence(label="eit-dolfinx")
        sequence.eit_data.add(images)
        sequence.continuous_data.add(total)
        return sequence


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


def read_series(path: Path, baseline: Result, owner: object = None) -> Series:
    path = path.absolute()

    def by_frame(file: h5py.File, name: str) -> Any:
        def read(first: int, last: int) -> Array:
            with naming(path), parsing("series"), h5py.File(path, "r") as again:
                return np.asarray(again[name][first:last])

        if name not in file or file[name].nbytes <= _HELD_BYTES:
            return file[name][()] if name in file else None
        return FrameArray(len(file[name]), read)

    with naming(path), parsing("series"), h5py.File(path, "r") as file:
        check_version(file.attrs["format_version"], FORMAT_VERSION)
        if file.attrs["stamp"] != baseline.details.restart.stamp:
            raise InputError("it is from another run than result.json")
        arrays = {name: by_frame(file, name) for name in _BY_FRAME}
        arrays |= {name: file[name][()] if name in file else None for name in _WHOLE}
        return Series(
            **arrays,
            shares=json.loads(file.attrs["shares"]),
            findings=[Finding(**entry) for entry in json.loads(file.attrs["findings"])],
            baseline=baseline,
            _file=path,
            _owner=owner,
        )
