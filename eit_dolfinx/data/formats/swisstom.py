"""Swisstom (Sentec) .eit, versions 3 and 4. Of the header, only settings leave here."""

import struct
from array import array
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, cut_off
from eit_dolfinx.data.formats.numpy_files import fetch_from
from eit_dolfinx.data.formats.protocols import Arrangement, skip_protocol
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.data.formats.text.times import rising_times
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_ELECTRODES = 32
_VOLTAGE_BYTES = 8 * _ELECTRODES**2
# EIDORS's guess at the volts in a count.
_VOLTS = 2.048 / (2**20 * 360_000)
_LONGEST_RECORD, _HIGHEST_VERSION = 2**17, 16
_TEXTS = {3: slice(24, 2024), 4: slice(24, 2428)}  # by version; the settings follow
# Version 3 opens a frame with: two magic words, type, size, time, status, error, the sizes of
# six blocks, that of the voltages, and the number of external signals.
_OPENING_3 = struct.Struct("<15i")
_VOLTAGES_AT_4 = 328
_KINDS = 256  # of record in version 4: 0 has voltages, 1 is an event, and the rest are skipped


@dataclass(frozen=True)
class _Header:
    version: int
    size: int
    rate: float
    milliamperes: float
    kilohertz: float
    skip: int


def _version(start: bytes) -> int:
    """Version 3 is big-endian and version 4 little-endian, so the smaller reading is right."""
    return min(int.from_bytes(start[:4], order) for order in ("big", "little"))


def recognises(source: Source) -> bool:
    version = _version(source.start)
    is_known = version in (3, 4) or (source.suffix == ".eit" and 0 < version < _HIGHEST_VERSION)
    return is_known and len(source.start) >= 4 and source.suffix not in (".zri", ".bin")


def read(source: Source) -> Contents:
    header = _header(source.start)
    with source.path.open("rb") as stream:
        offsets, stamps, is_cut = _find_frames(stream, header, source.size)
    ring = Arrangement.of(
        skip_protocol(_ELECTRODES, header.skip, header.skip, rotating=False, driven=True)
    )
    fetch = fetch_from(source.path)

    def frames(first: int, last: int) -> Array:
        content = b"".join(fetch(offset, _VOLTAGE_BYTES) for offset in offsets[first:last].tolist())
        values = (np.frombuffer(content, "<i4") * _VOLTS).view(complex)
        return ring.tabulate(values.reshape(last - first, -1))[:, None]

    times = rising_times(stamps / 1e3)
    if times is None or not 0.2 < (times[-1] * header.rate + 1) / len(times) < 5:
        times = np.arange(len(offsets)) / header.rate
    private = source.start[_TEXTS[header.version]]
    texts = (private.decode(name, "replace") for name in ("utf-16-be", "utf-16-le"))
    return Contents(
        f"Swisstom .eit, version {header.version}"
        + (" (this reader is untried on a real file)" if header.version == 4 else ""),
        header.milliamperes * ring.currents,
        ring.patterns,
        len(offsets),
        frames,
        times=times,
        frequencies=np.array([1e3 * header.kilohertz]),
        current_unit="mA",
        calibrated=False,
        findings=[cut_off(len(offsets))] if is_cut else [],
        private_name=source.repeats_in_name(" ".join(texts)),
    )


def _header(start: bytes) -> _Header:
    version = _version(start)
    if version not in (3, 4):
        raise InputError(
            f"this looks like a Swisstom (Sentec) recording of version {version}, and only "
            "versions 3 and 4 are read"
        )
    try:
        if version == 3:
            size, settings = 2264, struct.unpack_from(">3f4x2i", start, 2024)
        else:
            (size,) = struct.unpack_from("<i", start, 4)
            settings = struct.unpack_from("<3f4xh2xh", start, 2428)
    except struct.error:
        raise InputError("the Swisstom recording is cut short within its header") from None
    rate, milliamperes, kilohertz, skip, count = settings
    is_sound = all(1e-3 < value < 1e5 for value in (rate, milliamperes, kilohertz))
    if not (is_sound and 0 <= skip < _ELECTRODES - 1 and size >= 2264):
        raise InputError("the Swisstom recording's header is damaged")
    if count != _ELECTRODES:
        raise InputError(f"only Swisstom recordings of {_ELECTRODES} electrodes are read")
    return _Header(version, size, rate, milliamperes, kilohertz, skip)


def _find_frames(stream: BinaryIO, header: _Header, size: int) -> tuple[Array, Array, bool]:
    """Where each frame's voltages start, its time in ms, and whether the last record is cut."""
    lead = struct.Struct(">qi" if header.version == 3 else "<qii")
    offsets, stamps, place = array("q"), array("q"), header.size
    layouts: dict[int, int] = {}
    while place + lead.size <= size:
        stream.seek(place)
        stamp, *kind, length = lead.unpack(stream.read(lead.size))
        payload = place + lead.size
        if 0 <= length <= _LONGEST_RECORD and payload + length > size:
            break
        try:
            start = _voltages_in(stream, length, *kind)
            # Records of one length have one layout.
            if start is not None and layouts.setdefault(length, start) != start:
                raise ValueError
        except ValueError:
            raise InputError(
                f"the Swisstom recording is damaged after frame {len(offsets)}, at byte {place}"
            ) from None
        if start is not None:
            offsets.append(payload + start)
            stamps.append(stamp)
            limits.check("frames", len(offsets), limits.FRAMES)
        place = payload + length
    if not offsets:
        raise InputError("the recording is cut short before the end of its first frame")
    return np.array(offsets), np.array(stamps), place < size


def _voltages_in(stream: BinaryIO, length: int, kind: int | None = None) -> int | None:
    """Their offset in the record that `stream` stands at; None if it is of another kind."""
    if not 0 <= length <= _LONGEST_RECORD or not 0 <= (kind or 0) < _KINDS:
        raise ValueError
    start = _VOLTAGES_AT_4
    if kind is None:  # version 3
        if length < _OPENING_3.size:
            raise ValueError
        opening = _OPENING_3.unpack(stream.read(_OPENING_3.size))
        blocks, voltages = opening[7:13], opening[13]
        if min(blocks) < 0 or voltages not in (0, _VOLTAGE_BYTES):
            raise ValueError
        start, kind = _OPENING_3.size + sum(blocks), int(voltages == 0)
    if kind == 0 and start + _VOLTAGE_BYTES > length:
        raise ValueError
    return None if kind else start
