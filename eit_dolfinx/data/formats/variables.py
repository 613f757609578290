"""Finding arrays among the variables of a MATLAB or NumPy file."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from eit_dolfinx.data.formats.numpy_files import StoredArray
from eit_dolfinx.support.errors import InputError

_LISTED = 12


def walk(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every variable and struct field, by its dotted name.

    The vectors of a struct array's field, or of a cell array, become the columns of a matrix.
    """
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            value = {key: [each.get(key) for each in value] for key in value[0]}
        if isinstance(value, list) and _are_like_vectors(value):
            value = np.column_stack(value)
        yield prefix + name, value
        if isinstance(value, dict):
            yield from walk(value, f"{prefix}{name}.")


def _are_like_vectors(values: list[Any]) -> bool:
    are_vectors = all(isinstance(value, np.ndarray) and value.ndim == 1 for value in values)
    return are_vectors and len({len(value) for value in values}) == 1


def numeric_arrays(variables: dict[str, Any], wanted: str | None) -> dict[str, Any]:
    """The arrays of fractional or complex numbers, or the one that data.variable names."""
    numeric = {
        name: value
        for name, value in walk(variables)
        if isinstance(value, np.ndarray | StoredArray)
        if 1 <= value.ndim <= 3 and all(value.shape) and value.dtype.kind in "iufc"
    }
    if wanted is None:
        numeric.pop("voltage_std", None)
        fractional = {name: array for name, array in numeric.items() if array.dtype.kind in "fc"}
        return fractional or (numeric if list(variables) == ["array"] else {})
    for name in wanted, f"{wanted}.meas":
        if name in numeric:
            return {name: numeric[name]}
    raise InputError(f'data.variable = "{wanted}" is not among its arrays: {listing(numeric)}')


def listing(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:_LISTED]) + (", ..." if len(names) > _LISTED else "") or "none"
