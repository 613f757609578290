"""Writing measurements in the format that the file's ending names."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.formats.eidors import write_eidors
from eit_dolfinx.formats.files import check_new, check_writable, naming, staging
from eit_dolfinx.formats.long_csv import write_long_csv
from eit_dolfinx.formats.named_arrays import FORMAT_VERSION
from eit_dolfinx.measurements import Measurements


def _write_npz(data: Measurements, path: Path) -> None:
    arrays: dict[str, Any] = {"currents": data.currents, "voltages": data.voltages}
    if data.measurement_patterns is not None:
        arrays["measurement_patterns"] = data.measurement_patterns
    with path.open("wb") as stream:
        np.savez(stream, format_version=FORMAT_VERSION, **arrays)


_WRITERS = {".npz": _write_npz, ".csv": write_long_csv, ".mat": write_eidors}


def check_destination(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: the name must end in {', '.join(_WRITERS)}")
    check_new(path, overwrite)
    check_writable(path.parent)


def save_measurements(data: Measurements, path: str | PathLike[str], *, overwrite: bool) -> None:
    path = Path(path)
    check_destination(path, overwrite)
    with naming(path), staging(path.parent) as scratch:
        _WRITERS[path.suffix.lower()](data, scratch / path.name)
