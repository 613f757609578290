"""NumPy's .npy and .npz. Large arrays stay on disk, and pickled objects are never loaded."""

import math
import struct
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import parsing, read_start

_LARGE_BYTES = 2**25
# Where a zip member's own header gives the lengths of its name and its extra field, and ends.
_ZIP_LENGTHS, _ZIP_HEADER = 26, 30

type Fetch = Callable[[int, int], bytes]
"""So many bytes from an offset."""


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array on disk, which is read a slice of its first axis at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int
    fetch: Fetch

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Array:
        first, last, _ = rows.indices(len(self))
        each = math.prod(self.shape[1:]) * self.dtype.itemsize
        limits.check("unpacked bytes", (last - first) * each, limits.UNPACKED_BYTES)
        with parsing("NumPy file"):
            content = self.fetch(self.offset + first * each, (last - first) * each)
            return np.frombuffer(content, self.dtype).reshape(last - first, *self.shape[1:])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self[:], dtype)


def fetch_from(path: Path, base: int = 0) -> Fetch:
    """Reads, where a memory map would count every page that was touched as the process's own."""
    path = path.absolute()

    def fetch(offset: int, size: int) -> bytes:
        with path.open("rb") as stream:
            stream.seek(base + offset)
            content = stream.read(size)
        if len(content) < size:
            raise InputError("the file is cut short")
        return content

    return fetch


def read_arrays(path: Path) -> dict[str, Array]:
    """The arrays of an .npz file, whole."""
    read_start(path)
    arrays = open_arrays(path)
    unpacked = sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays.values())
    limits.check("unpacked bytes", unpacked, limits.UNPACKED_BYTES)
    return {name: np.asarray(array) for name, array in arrays.items()}


def open_arrays(path: Path) -> dict[str, Any]:
    """The arrays of an .npz file, the large ones as `StoredArray`."""
    arrays, loaded = {}, 0
    with parsing(".npz archive"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as stream:
                array = _open(stream, member.file_size, _fetch_member(path, member))
            loaded += getattr(array, "nbytes", 0)
            limits.check("unpacked bytes", loaded, limits.UNPACKED_BYTES)
            arrays[member.filename.removesuffix(".npy")] = array
    return arrays


def open_array(path: Path) -> Array | StoredArray:
    with parsing(".npy file"), path.open("rb") as stream:
        return _open(stream, path.stat().st_size, fetch_from(path))


def _fetch_member(path: Path, member: zipfile.ZipInfo) -> Fetch:
    if member.compress_type == zipfile.ZIP_STORED:
        lengths = struct.unpack("<HH", fetch_from(path)(member.header_offset + _ZIP_LENGTHS, 4))
        return fetch_from(path, member.header_offset + _ZIP_HEADER + sum(lengths))
    # Kept open, since a packed stream can only be reached by unpacking all that comes before.
    path = path.absolute()
    stream = cache(lambda: zipfile.ZipFile(path).open(member))  # noqa: SIM115

    def fetch(offset: int, size: int) -> bytes:
        stream().seek(offset)
        return stream().read(size)

    return fetch


def _open(stream: IO[bytes], size: int, fetch: Fetch) -> Array | StoredArray:
    npy = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded; save plain arrays"
        )
    needed = math.prod(shape) * dtype.itemsize
    limits.check("unpacked bytes", needed, limits.RECORDING_BYTES)
    if stream.tell() + needed > size:
        raise InputError("the NumPy file is cut short")
    if needed > _LARGE_BYTES and len(shape) > 1 and not is_fortran:
        return StoredArray(shape, dtype, stream.tell(), fetch)
    limits.check("unpacked bytes", needed, limits.UNPACKED_BYTES, "Save it in C order.")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
