"""EIDORS `stimulation` arrays and their voltage vectors."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Data
from eit_dolfinx.errors import InputError
from eit_dolfinx.formats.contents import Frame, choose_frames
from eit_dolfinx.formats.named_arrays import FORMAT_VERSION
from eit_dolfinx.formats.protocols import Stimulation, tabulate
from eit_dolfinx.measurements import Measurements


class NoVoltagesError(InputError):
    """A file has patterns, which `found` describes, but no voltages that go with them."""

    found: dict[str, str]


def walk(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every variable and struct field, by its dotted name."""
    for name, value in variables.items():
        yield prefix + name, value
        if isinstance(value, dict):
            yield from walk(value, f"{prefix}{name}.")


def numeric_arrays(variables: dict[str, Any], wanted: str | None) -> dict[str, Array]:
    """The arrays of fractional or complex numbers, or the one that data.variable names."""
    arrays = {
        name: value.reshape(len(value), -1)
        for name, value in walk(variables)
        if isinstance(value, np.ndarray) and value.ndim in (1, 2) and value.size
        if value.dtype.kind in ("iufc" if wanted else "fc")
    }
    if wanted is None:
        return arrays
    for name in wanted, f"{wanted}.meas":
        if name in arrays:
            return {name: arrays[name]}
    raise InputError(f'data.variable = "{wanted}" is not among its arrays: {listing(arrays)}')


def listing(names: Any) -> str:
    names = list(names)
    return ", ".join(names[:12]) + (", ..." if len(names) > 12 else "") or "none"


def find_stimulation(variables: dict[str, Any]) -> tuple[str, Stimulation] | None:
    """The name and content of the file's stimulation array; copies of it may stand elsewhere."""
    found = {
        name: _stimulation(name, value)
        for name, value in walk(variables)
        if isinstance(value, dict) and {"stim_pattern", "meas_pattern"} <= value.keys()
    }
    if not found:
        return None
    flat = [np.concatenate([np.r_[c, p.ravel()] for c, p in each]) for each in found.values()]
    if not all(np.array_equal(flat[0], other) for other in flat):
        raise InputError(
            f"it has different stimulation arrays ({listing(found)}); save the one in use"
        )
    return next(iter(found.items()))


def _dense(matrix: Any) -> Array:
    limits.check("values in a pattern", np.prod(np.shape(matrix), dtype=float), limits.VOLTAGES)
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)


def _stimulation(name: str, struct: dict[str, Any]) -> Stimulation:
    drives, readings = struct["stim_pattern"], struct["meas_pattern"]
    if not isinstance(drives, list):
        drives, readings = [drives], [readings]
    try:
        currents = np.array([_dense(drive).ravel() for drive in drives])
        patterns = [np.atleast_2d(_dense(reading)) for reading in readings]
        if any(rows.shape[1] != currents.shape[1] for rows in patterns):
            raise ValueError("meas_pattern needs a column for each electrode")
        return list(zip(currents, patterns, strict=True))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a valid EIDORS stimulation array: {error}") from None


def read_eidors(
    name: str, stimulation: Stimulation, variables: dict[str, Any], options: Data
) -> Frame:
    """Pair a stimulation array with the one array among `variables` that fits it."""
    length = sum(len(patterns) for _, patterns in stimulation)
    selections = [
        value.ravel() != 0
        for key, value in walk(variables)
        if key.endswith(("meas_sel", "meas_select")) and np.count_nonzero(value) == length
    ]
    candidates = {}
    for key, array in numeric_arrays(variables, options.variable).items():
        array = array.T if array.shape[1] == length != len(array) else array
        if selections and len(array) == len(selections[0]):
            array = array[selections[0]]
        if len(array) == length and not key.endswith(("meas_sel", "meas_select", "nodes")):
            candidates[key] = array
    if len(candidates) != 1:
        raise _no_voltages(name, stimulation, list(candidates))
    ((key, array),) = candidates.items()
    chosen, frames = choose_frames(array.shape[1], options)
    notes = {"frames": frames, "variables": f"patterns from {name}, voltages from {key}"}
    currents, voltages, patterns = tabulate(stimulation, array[:, chosen].mean(1))
    is_potentials = np.array_equal(patterns, np.eye(patterns.shape[1]))
    return Frame("EIDORS", currents, voltages, None if is_potentials else patterns, notes=notes)


def _no_voltages(name: str, stimulation: Stimulation, candidates: list[str]) -> NoVoltagesError:
    length = sum(len(patterns) for _, patterns in stimulation)
    count, drives = len(stimulation[0][0]), len(stimulation)
    patterns = (
        f"the EIDORS array {name} ({count} electrodes, {drives} drives, {length} measurements)"
    )
    error = NoVoltagesError(
        f"it holds {patterns}, but it is not clear which are the voltages: {listing(candidates)} "
        "all have that length. If one of them is in the order of the patterns, "
        "name it as data.variable"
        if candidates
        else f"it holds {patterns}, but no voltages: no vector has {length} values. Give this file "
        "as data.stimulation and the voltages as data.file"
    )
    pairs = [f"{c.argmax() + 1}→{c.argmin() + 1}" for c, _ in stimulation]
    error.found = {
        "format": f"EIDORS stimulation array ({name})",
        "electrodes": str(count),
        "current patterns": f"{drives}: {listing(pairs)}",
        "measurements": str(length),
    }
    return error


def write_eidors(data: Measurements, path: Path) -> None:
    """`stimulation` for a fwd_model, and `data`, an EIDORS data object with `meas`."""
    from scipy import sparse
    from scipy.io import savemat

    measured = ~np.isnan(data.voltages)
    fields = [(name, object) for name in ("stimulation", "stim_pattern", "meas_pattern")]
    drives = [
        ("Amp", sparse.csc_array(currents[:, None]), sparse.csc_array(data.patterns[readings]))
        for currents, readings in zip(data.currents, measured, strict=True)
        if readings.any()
    ]
    stimulation = np.empty((1, len(drives)), dtype=fields)
    for index, drive in enumerate(drives):
        stimulation[0, index] = drive
    frame = {"type": "data", "name": "eit-dolfinx", "meas": data.voltages[measured][:, None]}
    savemat(path, {"stimulation": stimulation, "data": frame, "format_version": FORMAT_VERSION})
