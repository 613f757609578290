"""Sheffield Mark 1 .RAW: one of each reciprocal pair of 16 adjacent electrodes, and no header."""

import numpy as np

from eit_dolfinx.data.formats.contents import Contents
from eit_dolfinx.data.formats.protocols import Arrangement, skip_protocol
from eit_dolfinx.data.formats.records import Records
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.support.arrays import Array

_RECORD = np.dtype([("voltages", "<f4", 104)])
# The values are stored divided by these, by the distance from the drive, from 2 to 14.
_PROFILE = np.array([849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849])
_ASSUMED_CURRENT, _ASSUMED_RATE = 5e-3, 1.0


def recognises(source: Source) -> bool:
    return source.suffix == ".raw" and not source.is_text and source.variables is None


def read(source: Source) -> Contents:
    records = Records.of(source.path, _RECORD)
    ring = Arrangement.of(skip_protocol(16, rotating=False, driven=False))
    distances = ring.readings - ring.drives
    stored = distances > 0

    def frames(first: int, last: int) -> Array:
        values = np.full((last - first, len(ring)), np.nan)
        values[:, stored] = (
            records.values("voltages", first, last) * _PROFILE[distances[stored] - 2]
        )
        return ring.tabulate(values)[:, None]

    return Contents(
        "Sheffield Mark 1 .RAW",
        _ASSUMED_CURRENT * ring.currents,
        ring.patterns,
        len(records),
        frames,
        times=np.arange(len(records)) / _ASSUMED_RATE,
        calibrated=False,
        facts={
            "clock": "not in the file; one frame a second is assumed, and data.rate sets it",
            "first frame": "seems to be a reference, close to the mean of the others",
        },
        findings=records.findings,
    )
