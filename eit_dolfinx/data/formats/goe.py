"""Goe-MF II .get: 16 electrodes, adjacent patterns, and no header."""

import re

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, typical_currents
from eit_dolfinx.data.formats.protocols import Arrangement, skip_protocol
from eit_dolfinx.data.formats.records import Records
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import read_text

_RECORD = np.dtype([("voltages", "<f4", 208), ("currents", "<f4", 16), ("others", "<f4", 32)])
_AMPERES_PER_UNIT, _USUAL_CURRENT = 0.00512, 5e-3


def recognises(source: Source) -> bool:
    if source.is_text or source.variables is not None:
        return False
    return source.suffix == ".get" or (not source.size % _RECORD.itemsize and _is_plausible(source))


def _is_plausible(source: Source) -> bool:
    """The device gives magnitudes, of a few volts at most."""
    with np.errstate(invalid="ignore"):
        first = np.frombuffer(source.start[: _RECORD.itemsize], _RECORD)["voltages"].astype(float)
    return bool(np.mean((first == 0) | ((first > 1e-9) & (first < 1e3))) > 0.95 and first.any())


def read(source: Source) -> Contents:
    records = Records.of(source.path, _RECORD)
    ring = Arrangement.of(skip_protocol(16, rotating=True, driven=False))
    # Half mode keeps one of each reciprocal pair, and writes zero for the other.
    unstored, opening = ring.readings < ring.drives, records.stored[:1]["voltages"][0]
    with np.errstate(invalid="ignore"):
        is_half = bool(np.mean(opening[unstored] == 0) > 0.9 > np.mean(opening[~unstored] == 0))
        if opening.any() and not _is_plausible(source):
            raise InputError("this is no Goe-MF II recording, or its first frame is damaged")
        logged = records.gather("currents")[0].astype(float) * _AMPERES_PER_UNIT
    typical, logged = typical_currents(logged, _USUAL_CURRENT)

    def frames(first: int, last: int) -> Array:
        values = records.values("voltages", first, last)
        return ring.tabulate(np.where(unstored & is_half, np.nan, values))[:, None]

    settings = _settings(source)
    rate = _number_after(r"Frame\s*rate", settings)
    frequency = _number_after("Frequency of injected current", settings)
    return Contents(
        "Goe-MF II .get, half mode" if is_half else "Goe-MF II .get",
        typical[:, None] * ring.currents,
        ring.patterns,
        len(records),
        frames,
        times=np.arange(len(records)) / rate if rate else None,
        frequencies=np.array([frequency]) if frequency else None,
        drive_currents=logged,
        current_unit="A",
        calibrated=False,
        facts={"clock": "from the .prl file, which is sometimes wrong; data.rate overrides it"}
        if rate
        else {},
        findings=records.findings,
    )


def _settings(source: Source) -> str:
    """The text of the .prl file beside the recording, if there is one that can be read."""
    for suffix in ".prl", ".PRL", ".Prl":
        try:
            return read_text(source.path.with_suffix(suffix))
        except (InputError, OSError):
            continue
    return ""


def _number_after(key: str, settings: str) -> float | None:
    found = re.search(rf"{key}\s*[=:]\s*(\d{{1,9}}(?:[.,]\d+)?)", settings, re.IGNORECASE)
    return float(found[1].replace(",", ".")) if found else None
