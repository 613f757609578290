"""Choosing a reader by what a file holds, whatever its name."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.case import Case, Data
from eit_dolfinx.errors import InputError
from eit_dolfinx.formats import eidors, long_csv, sciospec
from eit_dolfinx.formats.contents import Frame, choose_frames
from eit_dolfinx.formats.files import (
    naming,
    parsing,
    read_array,
    read_arrays,
    read_start,
    read_text,
)
from eit_dolfinx.formats.matlab_file import read_variables
from eit_dolfinx.formats.named_arrays import read_named_arrays
from eit_dolfinx.formats.protocols import from_protocol, tabulate
from eit_dolfinx.formats.text.table import parse_table
from eit_dolfinx.measurements import Measurements


def load_measurements(
    path: str | PathLike[str], *, count: int | None = None, **options: Any
) -> Measurements:
    """Read a file, or a folder of Sciospec frames, in SI units.

    Args:
        count: The number of electrodes. Flat vectors need it.
        options: Keys of a case's [data] table, such as ``current_unit`` or ``protocol``.
    """
    return _load(Path(path), Data(**options), count)


def load_case_data(case: Case) -> Measurements:
    if case.data.file is None:
        raise InputError("data.file is missing: the case names no measurements")
    return _load(case.data.file, case.data, case.electrodes.count)


def load_case_reference(case: Case) -> Measurements | None:
    """The reference is read like the data, but is always the mean of its frames."""
    options, path = case.data.model_copy(update={"frame": None}), case.data.reference
    if case.data.reference_variable:
        options, path = (
            options.model_copy(update={"variable": options.reference_variable}),
            path or options.file,
        )
    if (protocol := options.protocol) and protocol.reference_column:
        columns = {
            "column": protocol.reference_column,
            "imaginary_column": protocol.reference_imaginary_column,
        }
        options = options.model_copy(update={"protocol": protocol.model_copy(update=columns)})
        path = path or options.file
    return _load(path, options, case.electrodes.count) if path else None


def _load(path: Path, options: Data, count: int | None) -> Measurements:
    with naming(path):
        data = _read(path, options, count).in_si(options)
        if count not in (None, data.count):
            raise InputError(f"it has {data.count} electrodes, but electrodes.count = {count}")
        if options.frequency and "frequency" not in data.source:
            raise InputError("it records no frequencies; drop data.frequency")
        return data


def _read(path: Path, options: Data, count: int | None) -> Frame:
    if path.is_dir():
        frames = [
            file for file in path.iterdir() if file.suffix.lower() == ".eit" and file.name[0] != "."
        ]
        if not frames:
            raise InputError("this folder has no Sciospec .eit files")
        return sciospec.read_sciospec(frames, options, count)
    start = read_start(path)
    if start.startswith(b"PK"):
        return _read_variables(read_arrays(path), options, count)
    if start.startswith((b"MATLAB ", b"\x89HDF")) and b"\x00" in start:
        return _read_variables(read_variables(path), options, count)
    if start.startswith(b"\x93NUMPY"):
        with parsing(".npy file"), path.open("rb") as stream:
            return _read_variables({"array": read_array(stream)}, options, count)
    _refuse_draeger(path, start)

    text = read_text(path)
    if sciospec.looks_like_sciospec(text):
        return sciospec.read_sciospec([path], options, count)
    if text.lstrip().startswith("Setup type:"):
        raise InputError("this is Sciospec's set-up file; name an .eit frame or their folder")
    table = parse_table(text)
    if long_csv.looks_like_long_csv(table):
        return long_csv.read_long_csv(table, options, count)
    columns = [column for column, name in enumerate(table.names) if name]
    return _read_variables(
        {"table": table.numbers(columns or slice(None))},
        options.model_copy(update={"variable": None}),
        count,
    )


def _refuse_draeger(path: Path, start: bytes) -> None:
    if b"\x00\x00" not in start or start.startswith((b"\xff\xfe\x00\x00", b"\x00\x00\xfe\xff")):
        return
    named = any(mark in start.lower() for mark in (b"draeger", b"dr\xe4ger", b"dr\xc3\xa4ger"))
    if named or path.suffix.lower() == ".eit":
        raise InputError(
            f"this {'is' if named else 'binary .eit is not Sciospec text; it looks like'} a Dräger "
            "(Draeger) recording, whose format is not read here. Load it with EIDORS's "
            "eidors_readdata, and save the voltages with their stimulation array as .mat"
        )


def _read_variables(variables: dict[str, Any], options: Data, count: int | None) -> Frame:
    if frame := read_named_arrays(variables):
        if options.protocol:
            raise InputError("it holds its own patterns; drop data.protocol")
        choose_frames(1, options)
        return frame
    if options.stimulation:
        with naming(options.stimulation):
            read_start(options.stimulation)
            stimulation = eidors.find_stimulation(read_variables(options.stimulation))
            if stimulation is None:
                raise InputError("it holds no EIDORS stimulation array")
        return eidors.read_eidors(*stimulation, variables, options)
    if not options.protocol and (stimulation := eidors.find_stimulation(variables)):
        return eidors.read_eidors(*stimulation, variables, options)

    arrays = eidors.numeric_arrays(variables, options.variable)
    if options.protocol and len(arrays) > 1:
        raise InputError(
            f"it has several arrays ({eidors.listing(arrays)}); name one as data.variable"
        )
    if len(arrays) != 1 or {"currents", "voltages"} & variables.keys():
        raise InputError(
            "found no voltages with their patterns among its arrays "
            f"({eidors.listing(variables)}). "
            "Known layouts: currents and voltages; KIT4; KTC; an EIDORS "
            "stimulation array with a vector"
        )
    (matrix,) = arrays.values()
    if options.protocol is None or count is None:
        raise InputError(
            f"it holds {len(matrix)} rows of {matrix.shape[1]} bare numbers, which do not say what "
            "was driven and measured. Declare that in a case with electrodes.count and a table "
            '[data.protocol]: current, order = "rotating" or "fixed", and if need be column, '
            "drive_skip, measure_skip and gain"
        )
    if options.frame not in (None, 1):
        raise InputError("data.frame does not apply to a flat vector; use data.protocol.column")
    if options.current_unit not in (None, "A"):
        raise InputError("data.protocol.current is in A; drop data.current_unit")
    notes = {"protocol": str(options.protocol.model_dump(exclude_none=True))}
    return Frame("flat vector", *from_protocol(options.protocol, count, matrix), "A", notes=notes)


def from_pyeit(protocol: Any, voltages: ArrayLike, *, current: float = 1.0) -> Measurements:
    """Convert a ``PyEITProtocol`` and its voltage vector, in V. pyEIT simulates with 1 A."""
    drives, readings = np.asarray(protocol.ex_mat), np.asarray(protocol.meas_mat)
    if readings.ndim == 2:  # rows of (plus, minus, drive)
        pairs = [readings[readings[:, 2] == drive, :2] for drive in range(len(drives))]
    else:
        pairs = list(readings)
    unit = np.eye(max(drives.max(), *(rows.max() for rows in pairs)) + 1)
    stimulation = [
        (current * (unit[source] - unit[sink]), unit[rows[:, 0]] - unit[rows[:, 1]])
        for (source, sink), rows in zip(drives, pairs, strict=True)
    ]
    return Measurements(*tabulate(stimulation, np.ravel(voltages)), {"format": "pyEIT"})
