"""Binary files whose frames are records of one length."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.data.formats.contents import cut_off, piece_bounds
from eit_dolfinx.data.formats.numpy_files import StoredArray, fetch_from
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding

# No device reports as much in any unit; a damaged exponent does.
_LARGEST_VALUE = 1e12


@dataclass(frozen=True, eq=False)
class Records:
    """The whole records of a file, and the finding that a further one is cut off, if it is."""

    stored: StoredArray
    findings: list[Finding]

    @classmethod
    def of(cls, path: Path, record: np.dtype[Any], offset: int = 0) -> "Records":
        length, rest = divmod(max(path.stat().st_size - offset, 0), record.itemsize)
        if not length:
            raise InputError("the recording is cut short before the end of its first frame")
        limits.check("frames", length, limits.FRAMES)
        stored = StoredArray((length,), record, offset, fetch_from(path))
        return cls(stored, [cut_off(length)] if rest else [])

    def __len__(self) -> int:
        return len(self.stored)

    def _pieces(self) -> Iterator[Array]:
        for first, last in piece_bounds(len(self), self.stored.dtype.itemsize // 8):
            yield self.stored[first:last]

    def gather(self, *fields: str) -> list[Array]:
        """These small fields of every record."""
        parts = [[piece[name].copy() for name in fields] for piece in self._pieces()]
        return [np.concatenate(each) for each in zip(*parts, strict=True)]

    def values(self, field: str, first: int, last: int) -> Array:
        """A field of voltages, (frames, values)."""
        with np.errstate(invalid="ignore"):
            values = self.stored[first:last][field].astype(float)
        damaged = ~(np.abs(values) < _LARGEST_VALUE).all(1)
        if damaged.any():
            raise InputError(
                f"frame {first + damaged.argmax() + 1} is damaged: it holds values that are no "
                "voltages. Choose frames before or after it with data.frames"
            )
        return values
