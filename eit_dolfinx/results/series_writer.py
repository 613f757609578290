"""Writing series.h5 a piece at a time, so that a run that is killed at any moment can go on.

HDF5 cannot recover from a kill or a full disk while it changes a file's layout. So the layout is
made first, with all its room, and gets its name only when it is whole. Frames are then written
straight to their places. The last change of layout is made with a copy of the old one at hand.
"""

import errno
import json
import logging
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eit_dolfinx.data.frame_array import FrameArray
from eit_dolfinx.results.series import FORMAT_VERSION
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming, staging

_STATE, _BASELINE = "state", "baseline"
_LAYOUT_BYTES = 2**18  # far more than HDF5 needs for its own records
_NOT_SUPPORTED = errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL
_SAME_BASELINE = 1e-6  # in its unknowns; the number of ranks changes them by less


class SeriesWriter:
    """An existing file is continued if it has the same `fingerprint` and baseline.

    Args:
        fingerprint: Of the case and the data.
        baseline: The unknowns of its fit, and a digest of all frames.
    """

    def __init__(self, path: Path, length: int, fingerprint: str, baseline: Array) -> None:
        self._path, self._undo = path, path.with_suffix(".undo.npz")
        self._length, self._fingerprint, self._baseline = length, fingerprint, baseline
        self._places: dict[str, tuple[int, tuple[int, ...], np.dtype]] = {}
        with naming(path):
            if path.exists() and not self._reopen():
                logging.getLogger("eit_dolfinx").info(
                    "The frames so far are of other data, or damaged; they are imaged again."
                )
                path.unlink()
            self._undo.unlink(missing_ok=True)

    def _reopen(self) -> bool:
        if self._undo.exists():
            with np.load(self._undo) as pieces, self._path.open("r+b") as stream:
                for offset, content in pieces.items():
                    stream.seek(int(offset))
                    stream.write(content.tobytes())
        with (
            suppress(OSError, KeyError, RuntimeError),
            h5py.File(self._path, locking=False) as file,
        ):
            if _STATE in file and file.attrs["fingerprint"] != self._fingerprint:
                raise InputError(
                    "this unfinished series is of another case or other data. Restore them, or "
                    "start anew with --overwrite"
                )
            earlier = file[_BASELINE][()]
            if earlier.shape == self._baseline.shape and np.allclose(
                earlier, self._baseline, 0, _SAME_BASELINE
            ):
                self._find_places(file)
        return bool(self._places)

    def _find_places(self, file: h5py.File) -> None:
        self._places = {
            name: (own.id.get_offset(), own.shape, own.dtype)
            for name, own in file.items()
            if own.size
        }

    def __getitem__(self, name: str) -> FrameArray:
        offset, (length, *shape), kind = self._places[name]
        each = math.prod(shape)

        def read(first: int, last: int) -> Array:
            start = offset + kind.itemsize * each * first
            values = np.fromfile(self._path, kind, each * (last - first), offset=start)
            return values.reshape(-1, *shape)

        return FrameArray(length, read)

    @property
    def state(self) -> Array | None:
        """What `write` last stored."""
        return stored if self._places and (stored := self[_STATE][:]).any() else None

    def write(self, first: int, datasets: Mapping[str, Array], state: Array) -> None:
        with naming(self._path):
            if not self._places:
                self._create(datasets, state)
            with self._path.open("r+b") as stream:
                for name, values in *datasets.items(), (_STATE, state):  # the state comes last
                    offset, _, kind = self._places[name]
                    stored = np.ascontiguousarray(values, kind)
                    stream.seek(offset + (0 if name == _STATE else first * stored[0].nbytes))
                    stream.write(stored.data)
                    stream.flush()

    def _create(self, datasets: Mapping[str, Array], state: Array) -> None:
        size = 4 * self._length * sum(values[0].size for values in datasets.values())
        size += self._baseline.nbytes + _LAYOUT_BYTES
        early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        with staging(self._path.parent) as scratch:
            _reserve(path := scratch / self._path.name, size)
            with h5py.File(path, "w", locking=False) as file:
                file.attrs["fingerprint"] = self._fingerprint
                file[_STATE], file[_BASELINE] = np.zeros_like(state), self._baseline
                for name, values in datasets.items():
                    shape = self._length, *values.shape[1:]
                    file.create_dataset(name, shape, np.float32, dcpl=early, fill_time="never")
                self._find_places(file)
            _reserve(path, size)

    def finish(self, datasets: Mapping[str, Array], stamp: str, facts: Mapping[str, Any]) -> None:
        """`facts` are stored as JSON."""
        texts = {name: json.dumps(value) for name, value in facts.items()}
        added = sum(values.nbytes for values in datasets.values()) + _LAYOUT_BYTES
        added += 2 * sum(map(len, texts.values()))
        with naming(self._path):
            self._keep_layout()
            _reserve(self._path, self._path.stat().st_size + added)
            with h5py.File(self._path, "r+", locking=False) as file:
                for name, values in datasets.items():
                    if name in file and file[name].shape != values.shape:  # of other periods
                        del file[name]
                    file.require_dataset(name, values.shape, values.dtype)[...] = values
                file.attrs.update(format_version=FORMAT_VERSION, stamp=stamp, **texts)
            self._undo.unlink()

    def _keep_layout(self) -> None:
        """Save all that lies between the datasets."""
        spans = sorted(
            (offset, offset + kind.itemsize * int(np.prod(shape)))
            for offset, shape, kind in self._places.values()
        )
        edges = np.r_[0, np.ravel(spans), self._path.stat().st_size].reshape(-1, 2).tolist()
        pieces: dict[str, Any] = {
            str(a): np.fromfile(self._path, np.uint8, b - a, offset=a) for a, b in edges if b > a
        }
        with staging(self._path.parent) as scratch:
            np.savez_compressed(scratch / self._undo.name, **pieces)


def _reserve(path: Path, size: int) -> None:
    """Take the disk's blocks now, so that a full disk is an error here and not inside HDF5."""
    path.touch()
    # Where the file system cannot, as NFS 3, the C library does it, and must also read the file.
    with path.open("r+b") as stream:
        try:
            os.posix_fallocate(stream.fileno(), 0, size)
        except (AttributeError, OSError) as error:  # not every C library has it, or steps in
            if isinstance(error, OSError) and error.errno not in _NOT_SUPPORTED:
                raise
            for start in range(stream.seek(0, os.SEEK_END), size, _LAYOUT_BYTES):
                stream.write(bytes(min(_LAYOUT_BYTES, size - start)))
