"""A file on its way to a reader. What several readers look at is worked out once."""

import re
import zipfile
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from eit_dolfinx.case import Data
from eit_dolfinx.data.formats.matlab_file import read_variables
from eit_dolfinx.data.formats.numpy_files import open_array, open_arrays
from eit_dolfinx.data.formats.text.parsing import parse_table
from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.data.formats.text.workbook import is_workbook, read_workbook
from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import parsing, read_start, read_text, wide_encoding


@dataclass(frozen=True, eq=False)
class Source:
    """A file or folder, with the keys of [data] and the number of electrodes if it is known."""

    path: Path
    options: Data
    count: int | None

    @cached_property
    def start(self) -> bytes:
        """The first few thousand bytes; none of a folder."""
        return b"" if self.path.is_dir() else read_start(self.path, limits.RECORDING_BYTES)

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @cached_property
    def is_text(self) -> bool:
        if encoding := wide_encoding(self.start):
            return "\0" not in self.start.decode(encoding, errors="replace").rstrip("\0")
        has_controls = re.search(rb"[\x00-\x08]", self.start.rstrip(b"\0"))
        return bool(self.start.rstrip(b"\0")) and not has_controls and self.start[:2] != b"PK"

    @cached_property
    def text(self) -> str:
        return read_text(self.path)

    @cached_property
    def table(self) -> Table | None:
        """Of a text file or a workbook."""
        if self.is_text:
            return parse_table(self.text)
        with parsing("zip archive"):
            found = is_workbook(self.path, self.start)
        return read_workbook(self.path, self.options.variable) if found else None

    @cached_property
    def variables(self) -> dict[str, Any] | None:
        """Of a NumPy or MATLAB file."""
        if self.start.startswith(b"PK"):
            with parsing(".npz archive"), zipfile.ZipFile(self.path) as archive:
                has_arrays = any(name.endswith(".npy") for name in archive.namelist())
            return open_arrays(self.path) if has_arrays else None
        if self.start.startswith((b"MATLAB ", b"\x89HDF")) and b"\0" in self.start:
            return read_variables(self.path)
        if self.start.startswith(b"\x93NUMPY"):
            return {"array": open_array(self.path)}
        return None

    def optional_noise(self) -> AbstractContextManager[None]:
        """Standard deviations that cannot be read are a fault only if they are asked for."""
        return nullcontext() if self.options.noise else suppress(InputError)

    def refuse_protocol(self) -> None:
        """For a file that states its own patterns."""
        if self.options.protocol:
            raise InputError("it holds its own patterns; drop data.protocol")

    def repeats_in_name(self, private: str) -> bool:
        """Whether a word or a long number of the file's name is among those of `private`."""
        words = r"[^\W\d_]{3,}|\d{4,}"
        name = self.path.stem.casefold()
        return any(word in name for word in re.findall(words, private.casefold()))
