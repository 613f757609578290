"""A tracked recording, and series.h5, which holds it."""

import contextlib
import json
import shutil
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import EitError, InputError
from eit_dolfinx.findings import Finding, messages
from eit_dolfinx.formats.files import check_version, naming, parsing, read_start
from eit_dolfinx.frame_array import FrameArray
from eit_dolfinx.results.folder import SERIES, write_folder
from eit_dolfinx.results.record import SeriesRecord
from eit_dolfinx.results.result import Result, load_result

FORMAT_VERSION = 1
_HELD_BYTES = 2**26
_BY_FRAME = "change", "ring_changes", "phase_change", "outline", "electrode_centres"
_WHOLE = "time", "x", "y", "miss", "signal", "tidal", "breaths"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Series(SeriesRecord):
    """The changes of a recording against its baseline. docs/series.md describes each attribute.

    The images and curves of a long recording stay on disk, and are read as they are indexed.
    """

    baseline: Result
    _file: Path
    # Keeps a scratch folder alive for as long as the series is.
    _owner: object = None

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        breaths = 0 if self.breaths is None else len(self.breaths)
        return f"<Series: {len(self)} frames, {breaths} breaths, {len(self.warnings)} warnings>"

    @property
    def warnings(self) -> list[str]:
        return messages(self.findings, "warning")

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the baseline's result folder, with series.h5, the player and the animation.

        Under MPI rank 0 writes, and the others return at once.
        """
        if self.baseline._mesh is not None:
            self._write(Path(folder), overwrite=overwrite, move=False)

    def _write(self, folder: Path, *, overwrite: bool, move: bool) -> None:
        def place(path: Path) -> None:
            if move:  # the unfinished file stays until all is in place
                with contextlib.suppress(OSError):
                    return path.hardlink_to(self._file)
            shutil.copyfile(self._file, path)
            return None

        record = self.baseline._with_findings(self.baseline.findings + self.findings)
        write_folder(record, folder, overwrite=overwrite, series=self, place_series=place)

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


def load_series(folder: str | PathLike[str]) -> Series:
    """Read a folder that `track` wrote."""
    path = Path(folder) / SERIES
    with naming(path):
        read_start(path, 2**62)
    result = load_result(folder)
    series = read_series(path, result)
    own = [finding for finding in result.findings if finding not in series.findings]
    return replace(series, baseline=result._with_findings(own))


def read_series(path: Path, baseline: Result, owner: object = None) -> Series:
    import h5py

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
        if file.attrs["stamp"] != baseline._restart.stamp:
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
