"""The voltages of a long recording, which stay in their file until they are asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eit_dolfinx.data.formats.contents import piece_bounds
from eit_dolfinx.support.arrays import Array


class FrameArray(np.lib.mixins.NDArrayOperatorsMixin):
    """Indexing reads the frames that it names, a piece at a time; arithmetic reads them all."""

    def __init__(self, length: int, read: Callable[[int, int], Array]) -> None:
        first = read(0, 1)
        self._read, self.dtype = read, first.dtype
        self.shape: tuple[int, ...] = (length, *first.shape[1:])
        self.ndim, self.size, self.nbytes = first.ndim, length * first.size, length * first.nbytes

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{self.shape} {self.dtype} voltages, read on demand>"

    def __getitem__(self, index: Any) -> Array:
        frames, *within = index if isinstance(index, tuple) else (index,)
        if frames is Ellipsis:
            frames, within = slice(None), [Ellipsis, *within]
        wanted = (
            np.arange(*frames.indices(len(self)))
            if isinstance(frames, slice)
            else np.arange(len(self))[frames]
        )
        if wanted.ndim == 0:
            return self._read(int(wanted), int(wanted) + 1)[0][*within]
        sample = self._read(0, 1)[:, *within] if within else None
        shape = self.shape[1:] if sample is None else sample.shape[1:]
        found = np.empty((len(wanted), *shape), self.dtype)
        # Runs of consecutive frames are read together.
        starts = np.flatnonzero(np.diff(wanted, prepend=-2) != 1).tolist()
        for start, stop in zip(starts, [*starts[1:], len(wanted)], strict=False):
            for first, last in piece_bounds(stop - start, self.size // len(self)):
                piece = self._read(wanted[start] + first, wanted[start] + last)
                found[start + first : start + last] = piece[:, *within]
        return found

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        arrays = (each[:] if isinstance(each, FrameArray) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **keys)
