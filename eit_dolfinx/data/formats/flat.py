"""Bare numbers, whose meaning data.protocol or the patterns of data.stimulation declare."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from eit_dolfinx.case import Data, Protocol
from eit_dolfinx.data.formats.contents import Contents, cut_off
from eit_dolfinx.data.formats.numpy_files import StoredArray
from eit_dolfinx.data.formats.protocols import declared_arrangements
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.data.formats.text.headings import ARBITRARY_UNITS
from eit_dolfinx.data.formats.text.layout import find_layout
from eit_dolfinx.data.formats.text.strands import (
    Strand,
    combined,
    common_unit,
    listed,
    picked,
    refuse_unless_frames,
)
from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.data.formats.text.times import in_file_order
from eit_dolfinx.data.formats.variables import listing, numeric_arrays
from eit_dolfinx.data.patterns import on_driven
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, note, warning


@dataclass(frozen=True, eq=False)
class Vectors:
    """The frames of a table or an array.

    Attributes:
        values: (T, length of a frame), or (T, drives, measurements of each).
        currents: (length,) in A, if the table logs the current of each value.
    """

    values: Array | StoredArray
    times: Array | None = None
    unit: str = ""
    currents: Array | None = None
    facts: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def read(self, first: int, last: int) -> Array:
        return self.values[first:last].reshape(last - first, -1)


def recognises(source: Source) -> bool:
    return source.variables is not None or source.table is not None


def read(source: Source) -> Contents:
    options, count = source.options, source.count
    numbers = _only_array(source) if source.variables is not None else source.table
    assert numbers is not None
    if options.protocol is None or count is None:
        shape = numbers.values.shape if isinstance(numbers, Table) else numbers.shape
        raise InputError(
            f"it holds {shape[0]} rows of {np.prod(shape[1:])} bare numbers, which do not say what "
            "was driven and measured. Declare that in a case with electrodes.count and a table "
            '[data.protocol]: current, order = "rotating" or "fixed", and if need be column, '
            "drive_skip, measure_skip and gain"
        )
    if options.current_unit not in (None, "A"):
        amperes = options.protocol.current * to_si(options.current_unit or "A", "A")
        raise InputError(
            "data.protocol.current is in A; drop data.current_unit, and if it was meant in "
            f"{options.current_unit} set data.protocol.current = {amperes:g}"
        )
    return read_declared(numbers, options.protocol, options, count)


def _only_array(source: Source) -> Array | StoredArray:
    variables = source.variables or {}
    arrays = numeric_arrays(variables, source.options.variable)
    if len(arrays) > 1 and source.options.protocol:
        raise InputError(f"it has several arrays ({listing(arrays)}); name one as data.variable")
    if len(arrays) != 1 or (
        {"currents", "voltages"} & variables.keys() and not source.options.protocol
    ):
        raise InputError(
            f"found no voltages with their patterns among its arrays ({listing(variables)}). "
            "Known layouts: currents and voltages; KIT4; KTC; an EIDORS stimulation array with a "
            "vector; an array that data.variable names and data.protocol explains"
        )
    return next(iter(arrays.values()))


def read_declared(
    numbers: Table | Array | StoredArray, protocol: Protocol, options: Data, count: int
) -> Contents:
    arrangements = declared_arrangements(protocol, count)
    vectors = find_vectors(
        numbers, arrangements, count, options.model_copy(update={"protocol": protocol})
    )
    ring = arrangements[vectors.read(0, 1).shape[1]]
    scale, sizes = np.full(len(ring), 1 / protocol.gain), np.full(count, protocol.current)
    if vectors.currents is not None:
        sizes = np.bincount(ring.drives, vectors.currents) / np.bincount(ring.drives)
        scale *= sizes[ring.drives] / vectors.currents
    if protocol.driven is False:
        is_driven = on_driven(ring.currents, ring.patterns)
        scale[is_driven[ring.drives, ring.readings]] = np.nan
    unit, doubts = _believed_unit(vectors.unit, protocol.gain, options)
    return Contents(
        "flat vector",
        sizes[:, None] * ring.currents,
        ring.patterns,
        len(vectors.values),
        lambda first, last: ring.tabulate(vectors.read(first, last) * scale)[:, None],
        times=vectors.times,
        current_unit="A",
        voltage_unit=unit,
        calibrated=vectors.unit not in ARBITRARY_UNITS,
        facts={"protocol": ", ".join(f"{k} = {v}" for k, v in protocol if v is not None)}
        | vectors.facts,
        findings=vectors.findings + doubts,
        protocol=protocol if vectors.currents is None else None,
    )


def _believed_unit(unit: str, gain: float, options: Data) -> tuple[str, list[Finding]]:
    """The header's unit, unless the case converts already: the first release ignored headers."""
    if not unit or unit in ARBITRARY_UNITS:
        return "", []
    factor, own = to_si(unit, "V"), options.voltage_unit
    if own is not None and to_si(own, "V") != factor:
        reason = f"data.voltage_unit says {own}, which is taken"
    elif own is None and factor != 1 and np.isclose(abs(gain) * factor, 1):
        reason = (
            f"the gain of {gain:g} is taken to be that conversion. If it is an amplifier's, set "
            f'data.voltage_unit = "{unit[:-1]}V"'
        )
    else:
        return unit, []
    return "", [warning("unit-in-doubt", f"The table's header says {unit[:-1]}V, but {reason}.")]


def read_vector_table(table: Table, lengths: Collection[int], options: Data) -> Vectors:
    """For patterns that come from elsewhere, with which all columns have always been frames."""
    return _from_table(table, lengths, None, options, are_frames=True)


def find_vectors(
    numbers: Table | Array | StoredArray, lengths: Collection[int], count: int, options: Data
) -> Vectors:
    protocol = options.protocol
    is_picked = bool(protocol and (protocol.column or protocol.imaginary_column))
    if not isinstance(numbers, Table):
        is_stack = numbers.ndim == 3 or isinstance(numbers, StoredArray)
        if is_stack and np.prod(numbers.shape[1:]) in lengths and not is_picked:
            return Vectors(numbers, facts={"layout": "a frame for each index of the first axis"})
        matrix = np.asarray(numbers).reshape(len(numbers), -1)
        if np.isinf(matrix).any():
            raise InputError("voltages has infinite values; use NaN where nothing was measured")
        numbers = Table(matrix.astype(np.result_type(matrix, float)), np.arange(len(matrix)) + 1)
    are_frames = bool(options.frame or options.frames)
    return _from_table(numbers, lengths, count, options, are_frames=are_frames)


def _from_table(
    table: Table, lengths: Collection[int], count: int | None, options: Data, *, are_frames: bool
) -> Vectors:
    layout, protocol = find_layout(table, lengths, count), options.protocol
    usable = [s for s in layout.strands if s.role not in ("index", "time", "note")]
    findings, logs = list(layout.findings), list[Strand]()
    if protocol and (protocol.column or protocol.imaginary_column):
        frames = [picked(layout.strands, protocol)]
        if len(layout.strands) > 1:
            findings.append(note("column-taken", f"The voltages are those of {frames[0].place}."))
    else:
        frames = combined([s for s in usable if not np.isnan(s.values).all()] or usable)
        logs = [
            s
            for s in usable
            if s.role == "current" and all(s.place not in f.place for f in frames[:8])
        ]
        if not are_frames:
            refuse_unless_frames(frames)
    if table.cut_line:
        findings.append(cut_off(len(frames)))
    taken = [frame.place for frame in frames] + [log.place for log in logs[:1]]
    used = {place for joined in taken for place in joined.split(" with ")}
    left = layout.left + [strand.place for strand in layout.strands if strand.place not in used]
    stamps, times = [frame.time for frame in frames], None
    if None not in stamps:
        times, doubts = in_file_order(np.array(stamps), taken.__getitem__)
        findings += doubts
    return Vectors(
        np.array([frame.values for frame in frames]),
        times,
        common_unit(frames),
        _logged_currents(logs[0], protocol) if logs and protocol else None,
        {"layout": layout.words, "taken": listed(taken), "left": listed(left) or "nothing"},
        findings,
    )


def _logged_currents(log: Strand, protocol: Protocol) -> Array:
    currents = log.values.real * to_si(log.unit or "A", "A")
    if not np.all(currents > 0):
        raise InputError(f"{log.place} holds currents, which must all be positive")
    if not log.unit and not 0.5 < np.median(currents) / protocol.current < 2:
        raise InputError(
            f"{log.place} holds currents of about {np.median(currents):g}, but data.protocol has "
            f"{protocol.current:g} A; give their unit in the heading, as in 'current (mA)'"
        )
    return currents
