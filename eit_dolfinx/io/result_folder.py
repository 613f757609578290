"""The result folder: writing it whole, and reading it back."""

import hashlib
import json
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.io.files import (
    check_new,
    check_version,
    check_writable,
    naming,
    parsing,
    read_arrays,
    read_text,
    staging,
)
from eit_dolfinx.result import Result

FORMAT_VERSION = 1
SUMMARY, IMAGE, DETAILS, VIEW = "result.json", "image.npz", "details.npz", "volume.png"
_FILES = SUMMARY, IMAGE, DETAILS, "conductivity.vtu", "overview.png", "report.html", VIEW
_IMAGE_FIELDS = "x", "y", "conductivity", "log_std", "segmentation", "z", "volume"
_ARRAY_FIELDS = (
    "outline",
    "outline_std",
    "electrode_centres",
    "electrode_std",
    "contact_impedances",
    "contact_log_std",
    "ring_outlines",
)
_SUMMARY_FIELDS = [f.name for f in fields(Result) if f.name not in (*_IMAGE_FIELDS, "_details")]


def check_destination(folder: Path, overwrite: bool) -> None:
    check_writable(folder)
    for name in _FILES:
        check_new(folder / name, overwrite)


def save_result(result: Result, folder: str | PathLike[str], *, overwrite: bool) -> None:
    from eit_dolfinx.report.publishing import write_pictures

    folder = Path(folder)
    check_destination(folder, overwrite)
    summary = {name: getattr(result, name) for name in _SUMMARY_FIELDS}
    # The same stamp in each file shows that they belong together.
    stamp = hashlib.sha256(result._details["unknowns"].tobytes()).hexdigest()[:16]
    marks: dict[str, Any] = {"format_version": FORMAT_VERSION, "stamp": stamp}
    images = {name: getattr(result, name) for name in _IMAGE_FIELDS}
    with naming(folder), staging(folder, last=SUMMARY) as scratch:
        np.savez_compressed(
            scratch / IMAGE, **marks, **{k: v for k, v in images.items() if v is not None}
        )
        np.savez(scratch / DETAILS, allow_pickle=False, **marks | result._details)
        missing = write_pictures(result, scratch)
        entries = marks | summary | {"missing_pictures": missing}
        lines = [
            f"  {json.dumps(key)}: {json.dumps(value, default=np.ndarray.tolist, allow_nan=False)}"
            for key, value in entries.items()
        ]
        (scratch / SUMMARY).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
        has_view = (scratch / VIEW).exists()
    if not has_view:
        (folder / VIEW).unlink(missing_ok=True)


def load_result(folder: str | PathLike[str]) -> Result:
    """Read a result folder."""
    folder = Path(folder)
    with naming(folder / SUMMARY):
        text = read_text(folder / SUMMARY)
        with parsing("JSON"):
            summary = dict(json.loads(text))
        check_version(summary.get("format_version"), FORMAT_VERSION)
        _require(summary, _SUMMARY_FIELDS)
    archives = []
    for name, needed in (IMAGE, _IMAGE_FIELDS[:5]), (DETAILS, ["unknowns"]):
        with naming(folder / name):
            arrays = read_arrays(folder / name)
            check_version(arrays.pop("format_version", None), FORMAT_VERSION)
            if str(arrays.pop("stamp", "")) != summary.get("stamp"):
                raise InputError(f"it is from another run than {SUMMARY}")
            _require(arrays, needed)
            archives.append(arrays)
    values = {name: summary[name] for name in _SUMMARY_FIELDS}
    values |= {name: np.array(values[name]) for name in _ARRAY_FIELDS if values[name] is not None}
    values |= {name: archives[0].get(name) for name in _IMAGE_FIELDS}
    return Result(**values, _details=archives[1])


def _require(content: dict[str, Any], names: Any) -> None:
    missing = [name for name in names if name not in content]
    if missing:
        raise InputError(f"it lacks {', '.join(missing)}")
