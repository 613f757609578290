"""The array type used in annotations, and the parts of arrays that may be real or complex."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]


def parts_of(values: Array) -> list[Array]:
    """The real part, and the imaginary one if there is one."""
    return [values.real, values.imag] if np.iscomplexobj(values) else [values]


def joined(parts: Sequence[Any] | Array) -> Array:
    """The inverse of `parts_of`."""
    if len(parts) == 1:
        return parts[0]
    values = np.empty(np.shape(parts[0]), complex)
    values.real, values.imag = parts
    return values


def real_rows(values: Array) -> Array:
    """With each complex row as two: its real part, and then its imaginary one."""
    if not np.iscomplexobj(values):
        return values
    return np.stack(parts_of(values), axis=1).reshape(2 * len(values), *values.shape[1:])


def joined_rows(rows: Array, parts: int) -> Array:
    """The inverse of `real_rows`, for values of so many parts."""
    return joined([rows[part::parts] for part in range(parts)])


def median(values: Array) -> Any:
    """Of each part on its own."""
    return joined([np.median(part) for part in parts_of(values)])[()]
