"""The text files of Manchester's LCT system: real voltage, imaginary voltage and current."""

import re
from dataclasses import replace

import numpy as np

from eit_dolfinx.case import Protocol
from eit_dolfinx.data.formats import flat
from eit_dolfinx.data.formats.contents import Contents
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.support.errors import InputError


def recognises(source: Source) -> bool:
    return source.is_text and bool(
        re.match(r"\W*MEAS\b[\s\S]{0,600}Vr Vi I", source.text[:800], re.I)
    )


def read(source: Source) -> Contents:
    """A data.protocol takes the place of the header."""
    table = source.table
    assert table is not None
    length, count = (int(_entry(source, key, r"\d{1,6}") or 0) for key in ("Length", "Electrodes"))
    if not (length and count >= 4 and table.values.shape[1] == 3):
        raise InputError("the Manchester header lacks Length or Electrodes, or a column is missing")
    if len(table.values) < length:
        raise InputError(f"it has {len(table.values)} of its {length} rows; is it cut short?")
    # The device writes its last row twice.
    repeats = table.lines[length:]
    if np.any(table.values[length:] != table.values[length - 1]):
        raise InputError(f"it has {len(table.values)} rows, but its header says {length}")
    table = replace(table, values=table.values[:length], lines=table.lines[:length], cut_line=None)
    table = replace(table, header=("Vr", "Vi", "I"), units=("", "", "a"))
    current, protocol = float(np.mean(table.numbers([2]))), source.options.protocol
    if protocol is None and not (_entry(source, "Strategy", "Adjacent") and current > 0):
        raise InputError("only its adjacent strategy is known; declare this one in data.protocol")
    # The logged currents scatter by a tenth, and dividing by them spoils reciprocity.
    parts = {} if protocol and protocol.column else {"column": 1, "imaginary_column": 2}
    declared = (protocol or Protocol(current=current, order="fixed")).model_copy(update=parts)
    contents = flat.read_declared(table, declared, source.options, source.count or count)
    left = "column 3 ('I'), but for its mean" + "".join(f"; line {n}, a repeat" for n in repeats)
    kilohertz = _entry(source, "Operating_Frequency", r"\d{1,6}(?:\.\d+)?(?=\W*KHz)")
    return replace(
        contents,
        format="Manchester LCT text",
        frequencies=np.array([1e3 * float(kilohertz)]) if kilohertz and float(kilohertz) else None,
        facts=contents.facts | {"left": left},
        findings=[],
        protocol=protocol,
    )


def _entry(source: Source, key: str, value: str) -> str | None:
    found = re.search(rf"#\s*{key}[\s,;\"]+({value})", source.text[:4000], re.IGNORECASE)
    return found[1] if found else None
