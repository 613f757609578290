"""The array type used in annotations, and small operations on real or complex arrays."""

from collections.abc import Callable, Sequence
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


def median(values: Array, axis: int | None = None) -> Any:
    """Of each part on its own."""
    return joined([np.median(part, axis) for part in parts_of(values)])[()]


def commonest(image: Array) -> float:
    """The middle of the narrowest range that holds a third of the pixels."""
    values = np.sort(image[np.isfinite(image)])
    third = len(values) // 3
    first = (values[third:] - values[: len(values) - third]).argmin()
    return float(values[first + third // 2])


def robust_std(deviations: Array, axis: int | None = None) -> Any:
    """The standard deviation of normal deviations about zero, whatever a few wild ones do."""
    return 1.48 * np.median(np.abs(deviations), axis=axis)


def bridged(read: Callable[[Array], Array], known: Array, places: Array) -> Array:
    """The (n, y, x) images at frames' `places`, each on the line between its `known` neighbours.

    `places` count along `known`, so 0.5 is half-way from its first frame to its second.
    """
    whole, share = np.divmod(places, 1)
    found, between = read(known[whole.astype(int)]), np.flatnonzero(share)
    later = read(known[whole[between].astype(int) + 1])
    found[between] += share[between, None, None] * (later - found[between])
    return found


def depths_in(inside: Array) -> Array:
    """How many pixels each pixel of a (y, x) mask lies from its outside."""
    from scipy import ndimage  # slow to import, and every command imports this module

    return ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]


def region_at(index: Any, mask: Array) -> Array:
    """The connected part of a mask that holds the entry at `index`."""
    from scipy import ndimage  # as above

    labels = ndimage.label(mask)[0]
    return labels == labels[index]
