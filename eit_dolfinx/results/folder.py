"""The result folder: writing it whole, and reading it back."""

import json
import logging
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_type_hints

import numpy as np

from eit_dolfinx.case import PATH_KEYS
from eit_dolfinx.checks.verdict import verdict_of
from eit_dolfinx.data.formats.numpy_files import read_arrays
from eit_dolfinx.report.publishing import PUBLISHED, publish
from eit_dolfinx.results.details import Details, MeshImage
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import (
    SCRATCH_PREFIX,
    check_new,
    check_version,
    check_writable,
    locked,
    naming,
    parsing,
    read_text,
    staging,
)
from eit_dolfinx.support.findings import Finding, note, warning
from eit_dolfinx.support.privacy import public_settings

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result
    from eit_dolfinx.results.series import Series

FORMAT_VERSION = 1
SUMMARY, IMAGE, DETAILS = "result.json", "image.npz", "details.npz"
SERIES, UNFINISHED_SERIES, CHECKPOINT = "series.h5", "series.unfinished.h5", "checkpoint.npz"
_FILES = SUMMARY, IMAGE, DETAILS, SERIES, *PUBLISHED
_NEEDED_IMAGES = "x", "y", "conductivity", "log_std", "segmentation"
_ADMITTIVITY_IMAGES = "admittivity", "admittivity_volume", "modulus_std", "phase_std", "region_map"
_IMAGE_FIELDS = (
    *_NEEDED_IMAGES,
    "z",
    "volume",
    "contrast",
    "volume_segmentation",
    "frequencies",
    "voltages",
    *_ADMITTIVITY_IMAGES,
)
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
_DETAILS: dict[str, Any] = get_type_hints(Details) | {"mesh": MeshImage}


def check_destination(folder: Path, overwrite: bool) -> None:
    check_writable(folder)
    for name in _FILES:
        check_new(folder / name, overwrite)


@contextmanager
def claim_folder(folder: Path, *, overwrite: bool, resume: bool) -> Iterator[bool]:
    """Check a result folder, and keep other runs out. Gives whether its files may be replaced."""
    check_destination(folder, overwrite=True)
    with locked(folder):
        yield _may_replace(folder, overwrite=overwrite, resume=resume)


def _may_replace(folder: Path, *, overwrite: bool, resume: bool) -> bool:
    unfinished = [
        path for name in (CHECKPOINT, UNFINISHED_SERIES) if (path := folder / name).exists()
    ]
    if resume or overwrite:  # a run that was killed may have left gigabytes
        for scratch in folder.glob(f"{SCRATCH_PREFIX}*"):
            shutil.rmtree(scratch, ignore_errors=True)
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
    result: "Result",
    folder: Path,
    *,
    overwrite: bool,
    series: "Series | None" = None,
    place_series: Callable[[Path], object] | None = None,
) -> None:
    """The numbers are written even if a picture fails. `place_series` makes series.h5 at a path."""
    check_destination(folder, overwrite)
    result = replace(result, settings=public_settings(result.settings, PATH_KEYS))
    summary = {name: getattr(result, name) for name in _summary_fields(type(result))}
    summary["findings"] = [asdict(finding) for finding in result.findings]
    marks: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "stamp": result.details.restart.stamp,
    }
    images = {name: image for name in _IMAGE_FIELDS if (image := getattr(result, name)) is not None}
    details = {
        name: array for part in vars(result.details).values() for name, array in vars(part).items()
    }
    with naming(folder), staging(folder, last=SUMMARY, replacing=(SERIES, *PUBLISHED)) as scratch:
        np.savez(scratch / IMAGE, **marks, **images)
        np.savez(scratch / DETAILS, **marks, **details)
        if place_series:
            place_series(scratch / SERIES)
        entries = marks | summary | {"missing_pictures": publish(result, scratch, series)}
        lines = [
            f"  {json.dumps(key)}: {json.dumps(value, default=np.ndarray.tolist, allow_nan=False)}"
            for key, value in entries.items()
        ]
        (scratch / SUMMARY).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _summary_fields(kind: type["Result"]) -> list[str]:
    return [each.name for each in fields(kind) if each.name not in (*_IMAGE_FIELDS, "details")]


def read_folder(folder: Path, kind: type["Result"]) -> "Result":
    with naming(folder / SUMMARY):
        text = read_text(folder / SUMMARY)
        with parsing("JSON"):
            summary = dict(json.loads(text))
        check_version(summary.get("format_version"), FORMAT_VERSION)
        with parsing("JSON"):
            summary = _completed(summary)
        _require(summary, _summary_fields(kind))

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
        [
            f.name
            for part in _DETAILS.values()
            for f in fields(part)
            if f.default_factory is MISSING
        ],
    )
    values = {name: summary[name] for name in _summary_fields(kind)}
    values |= {name: np.array(values[name]) for name in _ARRAY_FIELDS if values[name] is not None}
    values |= {name: images.get(name) for name in _IMAGE_FIELDS}
    values["details"] = Details(
        *(
            part(**{f.name: details[f.name] for f in fields(part) if f.name in details})
            for part in _DETAILS.values()
        )
    )
    if values["miss"] is None:
        values["miss"] = values["details"].voltages.miss
    values["verdict"] = values["verdict"] or verdict_of(values["findings"], values["miss"])
    return kind(**values)


def _completed(summary: dict[str, Any]) -> dict[str, Any]:
    """With the entries that earlier releases did not write."""
    if "findings" in summary:
        findings = [Finding(f["code"], f["level"], f["message"]) for f in summary["findings"]]
    else:
        findings = [warning("uncoded", message) for message in summary.get("warnings", [])]
        findings += [note("uncoded", message) for message in summary.get("notes", [])]
    later = dict.fromkeys(
        ("spacings", "miss", "verdict", "spectrum", "regions", "tissues", "width_over_depth")
    ) | {"calibrated": True, "targets": [], "error_budget": []}
    return later | summary | {"findings": findings}


def _require(content: dict[str, Any], names: Iterable[str]) -> None:
    missing = [name for name in names if name not in content]
    if missing:
        raise InputError(f"it lacks {', '.join(missing)}")
