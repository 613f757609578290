"""The result folder: writing it whole, and reading it back."""

import json
import logging
from collections.abc import Callable, Iterable
from dataclasses import MISSING, asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding, note, warning
from eit_dolfinx.formats.files import (
    check_new,
    check_version,
    check_writable,
    naming,
    parsing,
    read_text,
    staging,
)
from eit_dolfinx.formats.numpy_files import read_arrays
from eit_dolfinx.restart import Restart
from eit_dolfinx.results.privacy import public_settings
from eit_dolfinx.results.record import (
    BaselineFrame,
    MeshImage,
    Record,
    SeriesRecord,
    Sketch,
    VoltageTables,
)
from eit_dolfinx.results.report.publishing import PUBLISHED, publish
from eit_dolfinx.verdict import verdict_of

FORMAT_VERSION = 1
SUMMARY, IMAGE, DETAILS = "result.json", "image.npz", "details.npz"
SERIES, UNFINISHED_SERIES, CHECKPOINT = "series.h5", "series.unfinished.h5", "checkpoint.npz"
_FILES = SUMMARY, IMAGE, DETAILS, SERIES, *PUBLISHED
_NEEDED_IMAGES = "x", "y", "conductivity", "log_std", "segmentation"
_ADMITTIVITY_IMAGES = "admittivity", "admittivity_volume", "modulus_std", "phase_std", "region_map"
_IMAGE_FIELDS = *_NEEDED_IMAGES, "z", "volume", "frequencies", *_ADMITTIVITY_IMAGES
_ARRAY_FIELDS = (
    "outline",
    "outline_std",
    "electrode_centres",
    "electrode_std",
    "contact_impedances",
    "contact_log_std",
    "ring_outlines",
    "spacings",
)
# details.npz holds the fields of these side by side.
_PARTS = {
    "_restart": Restart,
    "_baseline": BaselineFrame,
    "_sketch": Sketch,
    "_voltages": VoltageTables,
    "_mesh": MeshImage,
}
_SUMMARY_FIELDS = [f.name for f in fields(Record) if f.name not in (*_IMAGE_FIELDS, *_PARTS)]


def check_destination(folder: Path, overwrite: bool) -> None:
    check_writable(folder)
    for name in _FILES:
        check_new(folder / name, overwrite)


def claim_folder(folder: Path, *, overwrite: bool, resume: bool) -> bool:
    """Check a result folder before any computing. Returns whether its files may be replaced."""
    check_destination(folder, overwrite=True)
    unfinished = [
        path for name in (CHECKPOINT, UNFINISHED_SERIES) if (path := folder / name).exists()
    ]
    if unfinished and resume:
        return True
    if unfinished and not overwrite:
        raise InputError(
            f"{folder} holds an unfinished run: continue it with --resume, or start anew with "
            "--overwrite"
        )
    check_destination(folder, overwrite)
    for path in unfinished:
        path.unlink()
    if resume:
        logging.getLogger("eit_dolfinx").info(
            "%s holds no checkpoint, so the run starts from the beginning.", folder
        )
    return overwrite


def write_folder(
    record: Record,
    folder: Path,
    *,
    overwrite: bool,
    series: SeriesRecord | None = None,
    place_series: Callable[[Path], None] | None = None,
) -> None:
    """The numbers are written even if a picture fails. `place_series` makes series.h5 at a path."""
    check_destination(folder, overwrite)
    record = replace(record, settings=public_settings(record.settings))
    summary = {name: getattr(record, name) for name in _SUMMARY_FIELDS}
    summary["findings"] = [asdict(finding) for finding in record.findings]
    marks: dict[str, Any] = {"format_version": FORMAT_VERSION, "stamp": record._restart.stamp}
    images = {name: image for name in _IMAGE_FIELDS if (image := getattr(record, name)) is not None}
    details = {
        name: array for part in _PARTS for name, array in vars(getattr(record, part)).items()
    }
    with naming(folder), staging(folder, last=SUMMARY, replacing=(SERIES, *PUBLISHED)) as scratch:
        np.savez(scratch / IMAGE, **marks, **images)
        np.savez(scratch / DETAILS, **marks, **details)
        if place_series:
            place_series(scratch / SERIES)
        entries = marks | summary | {"missing_pictures": publish(record, scratch, series)}
        lines = [
            f"  {json.dumps(key)}: {json.dumps(value, default=np.ndarray.tolist, allow_nan=False)}"
            for key, value in entries.items()
        ]
        (scratch / SUMMARY).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_folder(folder: Path) -> Record:
    with naming(folder / SUMMARY):
        text = read_text(folder / SUMMARY)
        with parsing("JSON"):
            summary = dict(json.loads(text))
        check_version(summary.get("format_version"), FORMAT_VERSION)
        with parsing("JSON"):
            summary = _completed(summary)
        _require(summary, _SUMMARY_FIELDS)

    def archive(name: str, needed: Iterable[str]) -> dict[str, Array]:
        with naming(folder / name):
            arrays = read_arrays(folder / name)
            check_version(arrays.get("format_version"), FORMAT_VERSION)
            if str(arrays.get("stamp", "")) != summary.get("stamp"):
                raise InputError(f"it is from another run than {SUMMARY}")
            _require(arrays, needed)
            return arrays

    images = archive(IMAGE, _NEEDED_IMAGES)
    details = archive(
        DETAILS,
        [f.name for part in _PARTS.values() for f in fields(part) if f.default_factory is MISSING],
    )
    values = {name: summary[name] for name in _SUMMARY_FIELDS}
    values |= {name: np.array(values[name]) for name in _ARRAY_FIELDS if values[name] is not None}
    values |= {name: images.get(name) for name in _IMAGE_FIELDS}
    for name, part in _PARTS.items():
        values[name] = part(**{f.name: details[f.name] for f in fields(part) if f.name in details})
    if values["miss"] is None:
        values["miss"] = values["_voltages"].miss
    values["verdict"] = values["verdict"] or verdict_of(values["findings"], values["miss"])
    return Record(**values)


def _completed(summary: dict[str, Any]) -> dict[str, Any]:
    """With the entries that earlier releases did not write."""
    if "findings" in summary:
        findings = [Finding(f["code"], f["level"], f["message"]) for f in summary["findings"]]
    else:
        findings = [warning("uncoded", message) for message in summary.get("warnings", [])]
        findings += [note("uncoded", message) for message in summary.get("notes", [])]
    later = dict.fromkeys(("spacings", "miss", "verdict", "spectrum", "regions")) | {
        "calibrated": True
    }
    return later | summary | {"findings": findings}


def _require(content: dict[str, Any], names: Iterable[str]) -> None:
    missing = [name for name in names if name not in content]
    if missing:
        raise InputError(f"it lacks {', '.join(missing)}")
