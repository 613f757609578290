"""Flat vectors of voltages, whose meaning is declared outside them."""

from collections.abc import Sequence

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Protocol
from eit_dolfinx.errors import InputError
from eit_dolfinx.measurements import pair_patterns

type Stimulation = Sequence[tuple[Array, Array]]
"""For each drive, its currents (M,) and its measurement patterns (n, M)."""


def tabulate(stimulation: Stimulation, vector: Array) -> tuple[Array, Array, Array]:
    """Currents, voltages and patterns from values listed drive by drive."""
    expected = sum(len(patterns) for _, patterns in stimulation)
    if len(vector) != expected:
        raise InputError(f"found {len(vector)} voltages, but the patterns call for {expected}")
    columns: dict[tuple[bytes, int], int] = {}
    places = []
    for drive, (_, patterns) in enumerate(stimulation):
        repeats: dict[bytes, int] = {}
        for pattern in patterns:
            key = (pattern.astype(float) + 0.0).tobytes()
            repeats[key] = repeats.get(key, 0) + 1
            places.append((drive, columns.setdefault((key, repeats[key]), len(columns))))
    limits.check("voltages in a frame", len(stimulation) * len(columns), limits.VOLTAGES)
    patterns = np.array([np.frombuffer(key) for key, _ in columns])
    voltages = np.full((len(stimulation), len(columns)), np.nan, np.result_type(vector, float))
    voltages[tuple(np.transpose(places))] = vector
    # Pairs in their order round the ring, so that one frame has one table in every format.
    plus, minus, count = patterns.argmax(1), patterns.argmin(1), patterns.shape[1]
    leads = ((minus - plus) % count <= count / 2) | (patterns.min(1) >= 0)
    order = np.argsort(np.where(leads, plus, minus), kind="stable")
    return np.array([currents for currents, _ in stimulation]), voltages[:, order], patterns[order]


def skip_protocol(
    count: int, drive_skip: int, measure_skip: int, *, rotating: bool, driven: bool
) -> Stimulation:
    """Unit currents. As in EIDORS and pyEIT, a homogeneous body gives mostly positive values."""
    readings = -pair_patterns(count, measure_skip)
    stimulation = []
    for source, currents in enumerate(pair_patterns(count, drive_skip)):
        patterns = np.roll(readings, -source * rotating, axis=0)
        clear = np.abs(patterns) @ np.abs(currents) == 0
        stimulation.append((currents, patterns if driven else patterns[clear]))
    return stimulation


def from_protocol(protocol: Protocol, count: int, matrix: Array) -> tuple[Array, Array, Array]:
    """Currents, voltages and patterns from the numbers of a file, in the file's units."""
    layouts = {
        driven: skip_protocol(
            count,
            protocol.drive_skip,
            protocol.measure_skip,
            rotating=protocol.order == "rotating",
            driven=driven,
        )
        for driven in (True, False)
    }
    lengths = {driven: sum(len(rows) for _, rows in layout) for driven, layout in layouts.items()}
    if protocol.driven:
        del lengths[False]
    vector = pick_vector(matrix, list(lengths.values()), count, protocol) / protocol.gain
    currents, voltages, patterns = tabulate(layouts[len(vector) == lengths[True]], vector)
    if protocol.driven is False:
        voltages[np.abs(currents) @ np.abs(patterns).T > 0] = np.nan
    return currents * protocol.current, voltages, patterns


def pick_vector(matrix: Array, lengths: list[int], count: int, protocol: Protocol) -> Array:
    """The declared column, the only one, or a matrix with a row for each drive."""
    if protocol.column is None and len(matrix) == count and matrix.size in lengths:
        return matrix.ravel()
    if len(matrix) not in lengths and matrix.shape[1] in lengths:
        matrix = matrix.T
    if len(matrix) not in lengths:
        raise InputError(
            f"found {len(matrix)} rows of {matrix.shape[1]} values, but data.protocol with {count} "
            f"electrodes calls for {' or '.join(map(str, lengths))} values"
        )
    if protocol.column is None and matrix.shape[1] > 1:
        raise InputError(
            f"there are {matrix.shape[1]} columns; choose one with data.protocol.column"
        )
    if max(protocol.column or 1, protocol.imaginary_column or 1) > matrix.shape[1]:
        raise InputError(f"data.protocol names a column beyond the file's {matrix.shape[1]}")
    vector = matrix[:, (protocol.column or 1) - 1]
    if protocol.imaginary_column:
        return vector + 1j * matrix[:, protocol.imaginary_column - 1]
    return vector
