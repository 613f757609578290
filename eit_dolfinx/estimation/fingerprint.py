"""What tells a checkpoint of this run from that of any other."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from eit_dolfinx.body.fixed import UNNAMED_MESH
from eit_dolfinx.case import PATH_KEYS, Case
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.files import naming


def fingerprint_of(case: Case, frames: list[Measurements], further: Iterable[Array] = ()) -> str:
    """Of all that decides the answer. Files count by their content, so a case may be moved.

    Keys at their defaults are left out, so that adding a key keeps old checkpoints valid.
    `further` arrays stand for what was given in Python.
    """
    ignored: dict[str, Any] = {
        **{table: set(keys) for table, keys in PATH_KEYS.items()},
        "tissues": {name: {"surface"} for name in case.tissues},
        "solver": {"max_iterations", "linear", "petsc_options"},
        "simulation": True,
        "series": True,
    }
    tables = case.model_dump(mode="json", exclude=ignored, exclude_defaults=True)
    digest = hashlib.sha256(
        json.dumps({k: v for k, v in tables.items() if v}, sort_keys=True).encode()
    )
    mesh = None if case.body.mesh == UNNAMED_MESH else case.body.mesh
    files = case.body.outline, mesh, case.body.surface, case.electrodes.positions
    for file in filter(None, [*files, *(tissue.surface for tissue in case.tissues.values())]):
        with naming(file):
            digest.update(file.read_bytes())
    for data in frames:
        for array in data.currents, data.patterns, np.nan_to_num(data.voltages):
            digest.update(array.tobytes())
        if case.data.noise and data.voltage_std is not None:
            digest.update(np.nan_to_num(data.voltage_std).tobytes())
    for array in further:
        digest.update(array.astype(np.float32).tobytes())
    return digest.hexdigest()
