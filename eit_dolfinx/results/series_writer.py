"""Writing series.h5 a piece at a time, so that a killed run can go on."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from eit_dolfinx.results.series import FORMAT_VERSION
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming, parsing
from eit_dolfinx.support.findings import Finding

_STATE = "state"


class SeriesWriter:
    """All datasets get their room at the start, so a kill can cut data but not the file's layout.

    Args:
        fingerprint: Of what is tracked. An existing file is continued if it has the same.
    """

    def __init__(self, path: Path, length: int, fingerprint: str) -> None:
        self._length = length
        with naming(path), parsing("unfinished series"):
            self._file = h5py.File(path, "a", locking=False)
            if _STATE in self._file and self._file.attrs["fingerprint"] != fingerprint:
                self._file.close()
                raise InputError(
                    "this unfinished series is of another case or other data. Restore them, or "
                    "start anew with --overwrite"
                )
            self._file.attrs["fingerprint"] = fingerprint

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __getitem__(self, name: str) -> h5py.Dataset:
        return self._file[name]

    @property
    def state(self) -> Array | None:
        """What `write` last stored."""
        return self._file[_STATE][()] if _STATE in self._file else None

    def write(self, first: int, datasets: Mapping[str, Array], state: Array) -> None:
        for name, values in datasets.items():
            if name not in self._file:
                room = self._file.create_dataset(
                    name, (self._length, *values.shape[1:]), np.float32
                )
                room[-1] = 0
            self._file[name][first : first + len(values)] = values
        self._file.flush()
        self._file.require_dataset(_STATE, state.shape, state.dtype)[...] = state
        self._file.flush()

    def finish(
        self,
        datasets: Mapping[str, Array],
        stamp: str,
        findings: list[Finding],
        shares: dict[str, float] | None,
    ) -> None:
        for name, values in datasets.items():
            self._file.require_dataset(name, values.shape, values.dtype)[...] = values
        self._file.attrs.update(
            format_version=FORMAT_VERSION,
            stamp=stamp,
            findings=json.dumps([asdict(finding) for finding in findings]),
            shares=json.dumps(shares),
        )
