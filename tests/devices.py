"""Files as devices write them, from their published layouts, for the tests and benchmarks."""

import struct

import numpy as np

PATIENT = "Quixote Dulcinea", "16.01.1605", "7700412"
SHEFFIELD_PROFILE = [849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849]


def rotating(tables):
    """(T, 16, 16) by drive and first electrode of the pair, to the 208 values of each frame."""
    return np.stack([tables[:, k, (k + 2 + j) % 16] for k in range(16) for j in range(13)], 1)


def goe(tables, amperes=0.005, half=False):
    records = np.zeros((len(tables), 256), "<f4")
    records[:, :208] = rotating(np.triu(tables) if half else tables)
    records[:, 208 : 221 if half else 224] = amperes / 0.00512
    return records.tobytes()


def sheffield(tables):
    pairs = [(k, m) for k in range(14) for m in range(k + 2, 15 if k == 0 else 16)]
    values = [tables[:, k, m] / SHEFFIELD_PROFILE[m - k - 2] for k, m in pairs]
    return np.stack(values, 1).astype("<f4").tobytes()


def draeger_header(version=51, rate=20):
    name, birth, number = PATIENT
    text = (
        f"\r\n---Draeger EIT-Software V1.20---\r\nName   : {name}\r\nAge / Date of Birth : {birth}"
        f"\r\nPatient ID : {number}\r\nFrequency [kHz]: 96.5\r\nFramerate [Hz]: {rate}\r\n"
    ).encode("latin-1")
    return struct.pack("<ii", version, len(text)) + text


def draeger_frames(tables, seconds, milliamperes=9.0):
    numbers = np.zeros((len(tables), 686), "<f8")
    numbers[:, 0] = seconds / 86_400 % 1
    numbers[:, 1:209], numbers[:, 323:531] = (1e3 * rotating(p) for p in (tables.real, tables.imag))
    numbers[:, 225:241] = milliamperes
    return np.pad(numbers.view("u1"), ((0, 0), (0, 7))).tobytes()


def swisstom_header(version, rate=50.0, skip=4):
    header, settings = bytearray(2264 if version == 3 else 2600), (rate, 3.0, 150.0, 20.0)
    if version == 3:
        struct.pack_into(">i", header, 0, 3)
        struct.pack_into(">4f2i", header, 2024, *settings, skip, 32)
    else:
        struct.pack_into("<2i", header, 0, version, len(header))
        struct.pack_into("<4fh2xh", header, 2428, *settings, skip, 32)
    name = PATIENT[0].encode("utf-16-be" if version == 3 else "utf-16-le")
    place = 28 if version == 3 else 2228  # in version 4, the last of its texts
    header[place : place + len(name)] = name
    return bytes(header)


def swisstom_frames(version, counts, seconds):
    """`counts` is (T, 32, 32), complex. After its second frame version 4 gets an event,
    an empty one, and a record of a kind that EIDORS's reader skips.
    """
    opening = struct.pack("<15i", 1400334707, 1937010541, 0, 8552, *[0] * 6, 12, 0, 256, 8192, 1)
    records = []
    for table, second in zip(counts, seconds, strict=True):
        stamp = 1_700_000_000_000 + round(1e3 * second)
        lead = (
            struct.pack(">qi", stamp, 8552) if version == 3 else struct.pack("<qii", stamp, 0, 8552)
        )
        voltages = np.ascontiguousarray(table, complex).view(float).astype("<i4").tobytes()
        records.append(lead + opening.ljust(328, b"\0") + voltages + bytes(32))
    if version == 4:
        records.insert(2, struct.pack("<qiii", 1_700_000_000_001, 1, 4, 7))
        records.insert(3, struct.pack("<qii", 1_700_000_000_002, 1, 0))
        records.insert(4, struct.pack("<qii6x", 1_700_000_000_003, 5, 6))
    return b"".join(records)
