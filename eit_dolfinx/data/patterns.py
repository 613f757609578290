"""Current and measurement patterns: a row a pattern, a column an electrode."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

# Patterns written with four digits still pass; the model removes what is left.
_BALANCE_TOLERANCE = 1e-3
# Where most electrodes carry current, it may have been measured at each, with its own noise.
_MEASURED_TOLERANCE = 0.05


def checked_numbers(name: str, values: Any, *, real: bool = True) -> Array:
    """A copy in double precision."""
    try:
        array = np.array(values)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths") from error
    if array.dtype.kind not in "iufc" or (real and np.any(array.imag)):
        raise InputError(f"{name} must hold {'real ' if real else ''}numbers, not {array.dtype}")
    return (
        array.real.astype(float) if real else array.astype(np.result_type(array, float), copy=False)
    )


def _matrix(name: str, values: Any) -> Array:
    array = checked_numbers(name, values)
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"{name} must be a matrix with a row a pattern; its shape is {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} has values that are not finite")
    return array


def check_voltage_shape(
    shape: tuple[int, ...], leading: dict[str, int], currents: Array, patterns: Array | None
) -> None:
    """`leading` names the axes before those of the drives and measurements, with their lengths."""
    table = len(currents), currents.shape[1] if patterns is None else len(patterns)
    limits.check("voltages in a frame", table[0] * table[1], limits.VOLTAGES)
    if shape[-2:] != table:
        columns = "electrode" if patterns is None else "measurement pattern"
        hint = "; it looks transposed" if shape[-2:] == table[::-1] else ""
        raise InputError(
            f"voltages has shape {shape[-2:]} in a frame, but a row for each current pattern and "
            f"a column for each {columns} makes {table}{hint}"
        )
    if shape[:-2] != tuple(leading.values()):
        layers = " and ".join(f"each {name}" for name in leading) or "one frame"
        raise InputError(
            f"voltages has shape {shape}, but a table for {layers} makes "
            f"{(*leading.values(), *table)}"
        )


def checked_frequencies(values: Any) -> Array | None:
    if values is None:
        return None
    frequencies = np.atleast_1d(checked_numbers("frequencies", values))
    if (
        frequencies.ndim != 1
        or not frequencies.size
        or not np.all((frequencies > 0) & (frequencies < np.inf))
    ):
        raise InputError("frequencies must be a list of positive numbers, in Hz")
    return frequencies


def _refuse_empty_rows(name: str, patterns: Array) -> None:
    empty = np.flatnonzero(~patterns.any(axis=1))
    if len(empty):
        raise InputError(f"{name}: pattern {empty[0] + 1} is all zeros")


def checked_currents(values: Any) -> Array:
    currents = _matrix("currents", values)
    sizes = np.abs(currents).max(1)
    is_dense = np.count_nonzero(currents, axis=1) > max(currents.shape[1] / 2, 3)
    tolerances = np.where(is_dense, _MEASURED_TOLERANCE, _BALANCE_TOLERANCE)
    unbalanced = np.flatnonzero(np.abs(currents.sum(1)) > tolerances * sizes)
    if len(unbalanced):
        row, transposed = unbalanced[0], np.allclose(currents.sum(0), 0, atol=1e-9 * sizes.max())
        raise InputError(
            f"currents must sum to zero in each pattern (row), but pattern {row + 1} sums to "
            f"{currents[row].sum():g} A" + ("; the array may be transposed" if transposed else "")
        )
    limits.check("electrodes in the data", currents.shape[1], limits.ELECTRODES)
    _refuse_empty_rows("currents", currents)
    return currents


def checked_patterns(values: Any, count: int) -> Array:
    patterns = _matrix("measurement_patterns", values)
    if patterns.shape[1] != count:
        raise InputError(
            f"measurement_patterns has {patterns.shape[1]} columns, but currents has {count}: "
            "both need one for each electrode"
        )
    _refuse_empty_rows("measurement_patterns", patterns)
    return patterns


def pair_patterns(count: int, skip: int = 0) -> Array:
    """Row k is +1 at electrode k and -1 at the one `skip` + 1 further on."""
    if skip > count - 2:
        raise InputError(f"a skip of {skip} needs more than {count} electrodes")
    return np.eye(count) - np.roll(np.eye(count), skip + 1, axis=1)


def on_driven(currents: Array, patterns: Array) -> Array:
    """(P, Q): which voltages are read on an electrode that carries current."""
    return np.abs(currents) @ np.abs(patterns).T > 0


def in_electrode_order(patterns: Array, order: Sequence[int] | None) -> Array:
    """Columns for the device's channels, as columns for the electrodes that `order` has them on."""
    return patterns if order is None else patterns[:, np.argsort(order)]


def ring_members(count: int, rings: int, ring_order: str) -> Array:
    """The electrodes' indices, (rings, electrodes a ring), as the case's keys say."""
    if ring_order == "rings":
        return np.arange(count).reshape(rings, -1)
    columns = np.arange(count).reshape(-1, rings)
    if ring_order == "square":  # up one column and down the next
        columns[1::2] = columns[1::2, ::-1].copy()
    return columns.T
