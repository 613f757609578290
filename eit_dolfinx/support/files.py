"""Opening users' files with clear refusals, and writing files whole or not at all."""

import codecs
import contextlib
import fcntl
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import InputError

SCRATCH_PREFIX = ".writing-"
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


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a mark or the zero in every other byte shows it."""
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: Path) -> str:
    """Text in any common encoding, with plain line ends."""
    encoding = wide_encoding(read_start(path, limits.TEXT_BYTES))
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
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=folder) as scratch:
        yield Path(scratch)
        files = sorted(Path(scratch).iterdir(), key=lambda file: file.name == last)
        for file in files:
            with file.open("rb") as stream:
                os.fsync(stream.fileno())
        for name in set(replacing) - {file.name for file in files}:
            (folder / name).unlink(missing_ok=True)
        for file in files:
            file.replace(folder / file.name)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Refuse other runs until this one ends, however it does.

    NFS shows a lock to other nodes only if it is on a file that is open for writing.
    """
    made = [own for own in (folder, *folder.parents) if not own.exists()]
    path = folder / ".eit-dolfinx.lock"
    with naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    if not _took_lock(handle, path):
        os.close(handle)
        raise InputError(f"{folder} is in use by another run; wait, or choose another")
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        os.close(handle)
        for own in made:
            with contextlib.suppress(OSError):  # only if nothing was written
                own.rmdir()


def _took_lock(handle: int, path: Path) -> bool:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(handle), path.stat())  # or its run has just removed it
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:  # this file system has no locks
        return True
