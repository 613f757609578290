"""The package's own layout of named arrays, in .npz or .mat."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, as_frames, spread_std
from eit_dolfinx.data.formats.numpy_files import StoredArray
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.data.formats.text.times import in_file_order
from eit_dolfinx.data.patterns import checked_frequencies, checked_numbers
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import check_version

FORMAT_VERSION = 1


def recognises(source: Source) -> bool:
    arrays = source.variables or {}
    check_version(arrays.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return {"currents", "voltages"} <= arrays.keys()


def read(source: Source) -> Contents:
    arrays = source.variables
    assert arrays
    source.refuse_protocol()
    patterns = arrays.get("measurement_patterns")
    lookalikes = [name for name in arrays if "meas" in name.lower() or "pat" in name.lower()]
    if patterns is None and lookalikes:
        # Read as electrode potentials, the differences would give a wrong picture.
        raise InputError(f"it has an array {lookalikes[0]!r}; did you mean measurement_patterns?")
    voltages = arrays["voltages"]
    if not isinstance(voltages, StoredArray):
        voltages = checked_numbers("voltages", voltages, real=False)
    times, frequencies = _axes(arrays, voltages.shape)
    length = 1 if times is None else len(times)
    layers = 1 if frequencies is None else len(frequencies)

    def frames(first: int, last: int) -> Array:
        chosen = voltages[first:last] if length > 1 else voltages[:]
        return chosen.reshape(last - first, layers, *voltages.shape[-2:])

    std = None
    with source.optional_noise():
        if "voltage_std" in arrays:
            std = as_frames(spread_std(arrays["voltage_std"], voltages.shape), frequencies)
    clock = None if times is None else in_file_order(times, lambda frame: f"frame {frame + 1}")
    return Contents(
        "eit-dolfinx arrays",
        arrays["currents"],
        patterns,
        length,
        frames,
        times=clock.seconds if clock else None,
        findings=list(clock.findings) if clock else [],
        frequencies=frequencies,
        drive_currents=arrays.get("drive_currents"),
        calibrated=not np.array_equal(arrays.get("calibrated", True), False),
        std=std,
    )


def _axes(arrays: dict[str, Any], shape: tuple[int, ...]) -> tuple[Array | None, Array | None]:
    """The times and the frequencies. An axis of length 1 may be missing, as MATLAB drops it."""
    if len(shape) < 2:
        raise InputError(f"voltages must be a matrix with a row a pattern; its shape is {shape}")
    found: dict[str, Array] = {
        name: checked_numbers(name, arrays[name]).ravel()
        for name in ("times", "frequencies")
        if name in arrays and (len(shape) > 2 or np.size(arrays[name]) == 1)
    }
    if "times" not in found and len(shape) > 2 + (len(found.get("frequencies", ())) > 1):
        found = {"times": np.full(shape[0], np.nan)} | found  # frames at a rate that is not known
    leading = tuple(len(axis) for axis in found.values())
    if 0 in leading or [n for n in shape[:-2] if n != 1] != [n for n in leading if n != 1]:
        given = " and ".join(f"{len(axis)} {name}" for name, axis in found.items())
        raise InputError(
            f"voltages has shape {shape}, but the file has {given or 'no times or frequencies'}. "
            "With frames it is (T, P, Q), with `frequencies` (F, P, Q), with both (T, F, P, Q)"
        )
    return found.get("times"), checked_frequencies(found.get("frequencies"))


def write(contents: Contents, path: Path) -> None:
    """The voltages go to the archive a piece at a time. One frequency gets no axis."""
    optional = {
        "measurement_patterns": contents.patterns,
        "times": contents.times,
        "frequencies": contents.frequencies,
        "drive_currents": contents.drive_currents,
        "calibrated": None if contents.calibrated else False,
    }
    small = {"format_version": FORMAT_VERSION, "currents": contents.currents} | optional
    first = contents.read(0, 1)
    shape = first.shape[2:] if first.shape[1] == 1 else first.shape[1:]
    header = {
        "descr": np.lib.format.dtype_to_descr(first.dtype),
        "fortran_order": False,
        "shape": shape if contents.times is None else (contents.length, *shape),
    }
    if (std := contents.std) is not None:
        is_shared = len(std) == 1 or not std.strides[0]
        small["voltage_std"] = std[0].reshape(shape) if is_shared else std.reshape(-1, *shape)
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in small.items():
            if value is not None:
                with archive.open(f"{name}.npy", "w") as stream:
                    np.lib.format.write_array(stream, np.asarray(value), allow_pickle=False)
        with archive.open("voltages.npy", "w", force_zip64=True) as stream:
            np.lib.format.write_array_header_1_0(stream, header)
            for _, piece in contents.pieces():
                stream.write(piece.astype(first.dtype, copy=False).tobytes())
