"""One frame of currents and voltages."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import InputError

# Patterns written with four digits still pass; the model removes what is left.
_BALANCE_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Measurements:
    """Voltages for M electrodes, P current patterns and Q measurement patterns.

    Attributes:
        currents: (P, M) in A, positive into the body; each row sums to zero.
        voltages: (P, Q) in V, potentials @ measurement_patterns.T; NaN where not measured.
            They may be complex.
        measurement_patterns: (Q, M), or None if `voltages` are the (P, M) electrode potentials
            against any ground.
        source: What the reader found, in words: format, units, frames.
    """

    currents: Array
    voltages: Array
    measurement_patterns: Array | None = None
    source: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "currents", checked_currents(self.currents))
        object.__setattr__(self, "voltages", _matrix("voltages", self.voltages, real=False))
        limits.check("voltages in a frame", self.voltages.size, limits.VOLTAGES)
        if self.measurement_patterns is not None:
            patterns = checked_patterns(self.measurement_patterns, self.count)
            object.__setattr__(self, "measurement_patterns", patterns)
        expected = len(self.currents), len(self.patterns)
        if self.voltages.shape != expected:
            columns = "electrode" if self.measurement_patterns is None else "measurement pattern"
            hint = "; it looks transposed" if self.voltages.shape == expected[::-1] else ""
            raise InputError(
                f"voltages has shape {self.voltages.shape}, but a row for each current pattern "
                f"and a column for each {columns} makes {expected}{hint}"
            )
        if np.isinf(self.voltages).any():
            raise InputError("voltages has infinite values; use NaN where nothing was measured")
        if np.isnan(self.voltages).all():
            raise InputError("voltages has no measured value: all are NaN")

    @property
    def count(self) -> int:
        """The number of electrodes."""
        return self.currents.shape[1]

    @property
    def patterns(self) -> Array:
        """`measurement_patterns`, or the identity for electrode potentials."""
        given = self.measurement_patterns
        return np.eye(self.count) if given is None else given

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write .npz, long .csv, or .mat for EIDORS, by the ending of `path`.

        Not collective: under MPI, call it on one rank.
        """
        from eit_dolfinx.formats.saving import save_measurements

        save_measurements(self, path, overwrite=overwrite)


def _matrix(name: str, values: Any, *, real: bool = True) -> Array:
    try:
        array = np.array(values)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths") from error
    if array.dtype.kind not in "iufc" or (real and np.any(array.imag)):
        raise InputError(f"{name} must hold {'real ' if real else ''}numbers, not {array.dtype}")
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"{name} must be a matrix with a row a pattern; its shape is {array.shape}"
        )
    if real and not np.isfinite(array).all():
        raise InputError(f"{name} has values that are not finite")
    return array.real.astype(float) if real else array.astype(np.result_type(array, float))


def _refuse_empty_rows(name: str, patterns: Array) -> None:
    empty = np.flatnonzero(~patterns.any(axis=1))
    if len(empty):
        raise InputError(f"{name}: pattern {empty[0] + 1} is all zeros")


def checked_currents(values: Any) -> Array:
    currents = _matrix("currents", values)
    sizes = np.abs(currents).max(1)
    unbalanced = np.flatnonzero(np.abs(currents.sum(1)) > _BALANCE_TOLERANCE * sizes)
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
