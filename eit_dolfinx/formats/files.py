"""Opening users' files with clear refusals, and writing files whole or not at all."""

import codecs
import contextlib
import math
import os
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of what goes wrong with it."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(str(path)):
            error.args = (f"{path}: {error}",)
        raise
    except OSError as error:
        # The fault may lie with another file, such as a library's cache.
        other = Path(os.fsdecode(error.filename or path)).absolute()
        blamed = path if other.is_relative_to(path.absolute()) else other
        raise InputError(f"{blamed}: {error.strerror or error}") from None


@contextlib.contextmanager
def parsing(what: str) -> Iterator[None]:
    """Call a file damaged when a library cannot parse it; each raises errors of its own kinds."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the {what} is cut short or damaged ({error})") from None


def read_start(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The first bytes of a file, once it is known to exist and to be of a readable size."""
    if not path.is_file():
        raise InputError("this is not a file" if path.exists() else "there is no such file")
    size = path.stat().st_size
    if size == 0:
        raise InputError("the file is empty")
    limits.check("bytes in the file", size, limit)
    with path.open("rb") as stream:
        return stream.read(4096)


def read_text(path: Path) -> str:
    """Text in any common encoding, with plain line ends."""
    start = read_start(path, limits.TEXT_BYTES)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if not encoding and start[offset::2].count(0) > len(start) / 4 > start[
            1 - offset :: 2
        ].count(0):
            encoding = name
    content = path.read_bytes()
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the {encoding} text is cut short or damaged") from None
        # Code pages agree on digits and punctuation, which is all that carries values.
        text = content.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("this is a binary file of no known kind")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_arrays(path: Path) -> dict[str, Array]:
    """The arrays of an .npz file. Pickled objects are refused, not loaded."""
    read_start(path)
    with parsing(".npz archive"), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        unpacked = sum(member.file_size for member in members)
        limits.check("unpacked bytes", unpacked, limits.UNPACKED_BYTES)
        arrays = {}
        for member in members:
            with archive.open(member) as stream:
                arrays[member.filename.removesuffix(".npy")] = read_array(stream)
    if not arrays:
        raise InputError("this zip archive holds no NumPy arrays; save a spreadsheet as CSV")
    return arrays


def read_array(stream: IO[bytes]) -> Array:
    npy = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (
        npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    )(stream)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded; save plain arrays"
        )
    limits.check("unpacked bytes", math.prod(shape) * dtype.itemsize, limits.UNPACKED_BYTES)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def check_version(found: object, newest: int) -> None:
    version = np.asarray(found)
    if version.size != 1 or version.dtype.kind not in "iuf" or not version.item() >= 1:
        raise InputError(f"format_version must be a whole number from 1, not {found!r}")
    if version.item() > newest:
        raise InputError(
            f"format_version {version.item():g} is newer than this release reads ({newest}); "
            "upgrade eit-dolfinx"
        )


def check_writable(folder: Path) -> None:
    """Create `folder` if need be, and prove that it takes a file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"probe")
            probe.flush()
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot write to this folder ({reason})") from None


def check_new(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists already. Choose another place, or replace it with --overwrite "
            "(overwrite=True in Python)"
        )


@contextlib.contextmanager
def staging(folder: Path, last: str = "", replacing: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files replace those in `folder` once all are written, `last` last.

    Files named in `replacing` do not outlive the change, even if no new one takes their place.
    """
    check_writable(folder)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
        yield Path(scratch)
        files = sorted(Path(scratch).iterdir(), key=lambda file: file.name == last)
        for file in files:
            with file.open("rb") as stream:
                os.fsync(stream.fileno())
        for name in set(replacing) - {file.name for file in files}:
            (folder / name).unlink(missing_ok=True)
        for file in files:
            file.replace(folder / file.name)
