"""Dräger PulmoVista .eit, version 51. Its header names the patient: only settings leave here."""

import re
import struct

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, typical_currents
from eit_dolfinx.data.formats.numpy_files import fetch_from
from eit_dolfinx.data.formats.protocols import Arrangement, skip_protocol
from eit_dolfinx.data.formats.records import Records
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.data.formats.text.times import DAY, rising_times
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_VERSION = 51
_RECORD = np.dtype(
    {
        "names": ["days", "real", "currents", "imaginary"],
        "formats": ["<f8", ("<f8", 208), ("<f8", 16), ("<f8", 208)],
        "offsets": [0, 8 * 1, 8 * 225, 8 * 323],
        "itemsize": 5495,
    }
)
_LONGEST_HEADER = 2**20
_USUAL_MILLIAMPERES = 9.0
_PATIENT_FIELD = re.compile(r"(?im)^\s*(?:name|age|[^:\n]*birth|patient|short comment)[^:\n]*:(.*)")


def recognises(source: Source) -> bool:
    is_named = re.search(rb"(?i)dr(ae|\xe4|\xc3\xa4)ger", source.start[:400])
    return bool(is_named) and b"\0\0" in source.start[:8] and source.variables is None


def read(source: Source) -> Contents:
    version, header_size = struct.unpack("<ii", source.start[:8])
    if version != _VERSION:
        raise InputError(
            f"this is a Dräger (Draeger) recording of version {version}, and only version "
            f"{_VERSION} is read. Load it with EIDORS's eidors_readdata, and save the voltages "
            "with their stimulation array as .mat"
        )
    if not 0 < header_size < _LONGEST_HEADER:
        raise InputError("the Dräger recording's header is damaged")
    records = Records.of(source.path, _RECORD, 8 + header_size)
    header = fetch_from(source.path)(8, header_size).decode("latin-1")
    days, logged = records.gather("days", "currents")
    with np.errstate(invalid="ignore"):
        # A wrong offset, or a frame of another length, makes nonsense of these.
        if np.mean((logged >= 0) & (logged < 1e3) & ((logged > 1e-9) | (logged == 0))) < 0.9:
            raise InputError(
                "the Dräger recording is damaged: its frames are not where they belong"
            )
    typical, logged = typical_currents(logged, _USUAL_MILLIAMPERES)
    ring = Arrangement.of(skip_protocol(16, rotating=True, driven=False))

    def frames(first: int, last: int) -> Array:
        real, imaginary = (records.values(part, first, last) for part in ("real", "imaginary"))
        return ring.tabulate(real + 1j * imaginary)[:, None]

    kilohertz = _setting(header, "Frequency [kHz]")
    return Contents(
        f"Dräger .eit, version {version}",
        typical[:, None] * ring.currents,
        ring.patterns,
        len(records),
        frames,
        times=_times(days, _setting(header, "Framerate [Hz]")),
        frequencies=np.array([1e3 * kilohertz]) if kilohertz else None,
        drive_currents=logged,
        current_unit="mA",
        voltage_unit="mV",
        facts={"scale": "mV and mA are inferred from recordings; Dräger does not publish them"},
        findings=records.findings,
        private_name=source.repeats_in_name(" ".join(_PATIENT_FIELD.findall(header))),
    )


def _setting(header: str, key: str) -> float | None:
    found = re.search(rf"(?m)^\s*{re.escape(key)}\s*:[ \t]*(\d{{1,9}}(?:[.,]\d+)?)", header)
    return float(found[1].replace(",", ".")) if found else None


def _times(days: Array, rate: float | None) -> Array | None:
    with np.errstate(all="ignore"):
        times = rising_times(days * DAY)
    return np.arange(len(days)) / rate if times is None and rate else times
