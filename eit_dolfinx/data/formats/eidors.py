"""EIDORS `stimulation` arrays and their voltage vectors."""

from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.data.formats.contents import Contents
from eit_dolfinx.data.formats.flat import Vectors, read_vector_table
from eit_dolfinx.data.formats.matlab_file import read_variables
from eit_dolfinx.data.formats.own_arrays import FORMAT_VERSION
from eit_dolfinx.data.formats.protocols import Arrangement, Stimulation
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.data.formats.text.headings import ARBITRARY_UNITS
from eit_dolfinx.data.formats.text.times import rising_times
from eit_dolfinx.data.formats.variables import listing, numeric_arrays, walk
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming, read_start

_SELECTIONS = "meas_sel", "meas_select"


class NoVoltagesError(InputError):
    """A file has patterns, which `found` describes, but no voltages that go with them."""

    found: dict[str, str]


def recognises(source: Source) -> bool:
    if source.options.stimulation:
        return source.variables is not None or source.table is not None
    return not source.options.protocol and find_stimulation(source.variables or {}) is not None


def read(source: Source) -> Contents:
    """Pair a stimulation array with the one array, or the table, that fits it."""
    own, others = source.variables or {}, {}
    if path := source.options.stimulation:
        with naming(path):
            read_start(path)
            found = find_stimulation(others := read_variables(path))
            if found is None:
                raise InputError("it holds no EIDORS stimulation array")
    else:
        found = find_stimulation(own)
    assert found is not None
    name, stimulation = found
    arrangement = Arrangement.of(stimulation)
    # A vector may hold all measurements, of which the patterns use those that meas_sel marks.
    selections = {len(arrangement): np.ones(len(arrangement), dtype=bool)}
    for key, value in (*walk(own), *walk(others)):
        is_selection = key.endswith(_SELECTIONS) and isinstance(value, np.ndarray)
        if is_selection and np.count_nonzero(value) == len(arrangement):
            selections.setdefault(value.size, value.ravel() != 0)
    if source.variables is None:
        assert source.table is not None
        vectors = read_vector_table(source.table, selections, source.options)
    else:
        vectors = _find_vectors(own, source.options.variable, list(selections), name, stimulation)

    def frames(first: int, last: int) -> Array:
        values = vectors.read(first, last)
        return arrangement.tabulate(values[:, selections[values.shape[1]]])[:, None]

    return Contents(
        "EIDORS",
        arrangement.currents,
        arrangement.measurement_patterns,
        len(vectors.values),
        frames,
        times=vectors.times,
        voltage_unit="" if vectors.unit in ARBITRARY_UNITS else vectors.unit,
        calibrated=vectors.unit not in ARBITRARY_UNITS
        and not np.array_equal(own.get("calibrated", 1), 0),
        facts={"patterns": f"from {name}"} | vectors.facts,
        findings=vectors.findings,
    )


def _find_vectors(
    variables: dict[str, Any],
    wanted: str | None,
    lengths: list[int],
    name: str,
    stimulation: Stimulation,
) -> Vectors:
    candidates = {}
    for key, array in numeric_arrays(variables, wanted).items():
        if array.ndim == 3 or key.endswith((*_SELECTIONS, "nodes", "_pattern", "time")):
            continue
        if array.shape[0] in lengths:  # as in EIDORS, a frame a column
            candidates[key] = np.asarray(array).reshape(array.shape[0], -1).T
        elif array.shape[-1] in lengths:
            candidates[key] = array
    if len(candidates) != 1:
        raise _no_voltages(name, stimulation, list(candidates))
    ((key, values),) = candidates.items()
    # EIDORS writes NaN or -1 for a time that it does not know.
    stamps = np.ravel(dict(walk(variables)).get(key.removesuffix("meas") + "time", []))
    is_timed = stamps.dtype.kind in "iuf" and len(stamps) == len(values) > 1
    return Vectors(
        values,
        rising_times(stamps) if is_timed else None,
        facts={"variables": f"voltages from {key}"},
    )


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


def write(contents: Contents, path: Path) -> None:
    """`stimulation` for a fwd_model, and `data`, an EIDORS data object with a frame a column."""
    # SciPy is slow to import, and no reader needs it.
    from scipy import sparse
    from scipy.io import savemat

    first = contents.read(0, 1)
    if first.shape[1] > 1:
        raise InputError("EIDORS's layout holds one frequency; write .npz or .csv")
    limits.check(
        "bytes to write", contents.length * first.nbytes, limits.UNPACKED_BYTES, "Write .npz."
    )
    voltages = contents.read(0, contents.length)[:, 0]
    measured = ~np.isnan(voltages).all(0)
    patterns = contents.readings
    fields = [(name, object) for name in ("stimulation", "stim_pattern", "meas_pattern")]
    drives = [
        ("Amp", sparse.csc_array(currents[:, None]), sparse.csc_array(patterns[readings]))
        for currents, readings in zip(contents.currents, measured, strict=True)
        if readings.any()
    ]
    stimulation = np.empty((1, len(drives)), dtype=fields)
    for index, drive in enumerate(drives):
        stimulation[0, index] = drive
    data = {"type": "data", "name": "eit-dolfinx", "meas": voltages[:, measured].T}
    if contents.times is not None:
        data["time"] = contents.times
    marks: dict[str, Any] = {"format_version": FORMAT_VERSION}
    marks |= {} if contents.calibrated else {"calibrated": 0}
    if contents.std is not None:
        marks["voltage_std"] = contents.std[:, 0][:, measured].T
    savemat(path, {"stimulation": stimulation, "data": data} | marks)
