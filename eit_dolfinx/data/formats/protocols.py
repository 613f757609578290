"""Flat vectors of voltages, whose meaning is declared outside them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.case import Protocol
from eit_dolfinx.data.patterns import on_driven, pair_patterns
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

type Stimulation = Sequence[tuple[Array, Array]]
"""For each drive, its currents (M,) and its measurement patterns (n, M)."""


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Where the values of a vector, listed drive by drive, belong in a frame's table.

    Attributes:
        currents: (P, M).
        patterns: (Q, M).
        drives, readings: The row and the column of each value.
    """

    currents: Array
    patterns: Array
    drives: Array
    readings: Array

    @classmethod
    def of(cls, stimulation: Stimulation) -> "Arrangement":
        columns: dict[tuple[bytes, int], int] = {}
        places = []
        for drive, (_, patterns) in enumerate(stimulation):
            repeats = Counter[bytes]()
            for pattern in patterns.astype(float) + 0.0:
                repeats[key := pattern.tobytes()] += 1
                places.append((drive, columns.setdefault((key, repeats[key]), len(columns))))
        if not places:
            raise InputError("the protocol has no measurement")
        limits.check("voltages in a frame", len(stimulation) * len(columns), limits.VOLTAGES)
        patterns = np.array([np.frombuffer(key) for key, _ in columns])
        # Pairs in their order round the ring, so that one frame has one table in every format.
        plus, minus, count = patterns.argmax(1), patterns.argmin(1), patterns.shape[1]
        leads = ((minus - plus) % count <= count / 2) | (patterns.min(1) >= 0)
        order = np.argsort(np.where(leads, plus, minus), kind="stable")
        drives, readings = np.transpose(places)
        currents = np.array([currents for currents, _ in stimulation])
        return cls(currents, patterns[order], drives, np.argsort(order)[readings])

    def __len__(self) -> int:
        return len(self.drives)

    @property
    def measurement_patterns(self) -> Array | None:
        """None if they are the electrodes' potentials."""
        is_identity = np.array_equal(self.patterns, np.eye(self.patterns.shape[1]))
        return None if is_identity else self.patterns

    def tabulate(self, vectors: Array) -> Array:
        """(..., values) as (..., P, Q), with NaN where nothing was measured."""
        if vectors.shape[-1] != len(self):
            raise InputError(
                f"found {vectors.shape[-1]} voltages, but the patterns call for {len(self)}"
            )
        shape = *vectors.shape[:-1], len(self.currents), len(self.patterns)
        limits.check("unpacked bytes", 8 * np.prod(shape, dtype=float), 2 * limits.UNPACKED_BYTES)
        tables = np.full(shape, np.nan, np.result_type(vectors, float))
        tables[..., self.drives, self.readings] = vectors
        return tables


def skip_protocol(
    count: int, drive_skip: int = 0, measure_skip: int = 0, *, rotating: bool, driven: bool
) -> Stimulation:
    """Unit currents. As in EIDORS and pyEIT, a homogeneous body gives mostly positive values."""
    drives, readings = pair_patterns(count, drive_skip), -pair_patterns(count, measure_skip)
    order, taken = _sequence(drives, readings, rotating=rotating, driven=driven)
    return [
        (drive, readings[own[kept]]) for drive, own, kept in zip(drives, order, taken, strict=True)
    ]


def skip_sequence(
    matrix: Array, drive_skip: int, measure_skip: int, *, rotating: bool, driven: bool
) -> Array:
    """The vector of that protocol for the (M, M) resistance `matrix`."""
    count = len(matrix)
    drives, readings = pair_patterns(count, drive_skip), -pair_patterns(count, measure_skip)
    order, taken = _sequence(drives, readings, rotating=rotating, driven=driven)
    return np.take_along_axis(drives @ matrix @ readings.T, order, axis=1)[taken]


def _sequence(
    drives: Array, readings: Array, *, rotating: bool, driven: bool
) -> tuple[Array, Array]:
    """For each drive, the order of the measurements and which of them are taken."""
    numbers = np.arange(len(drives))
    order = (numbers + numbers[:, None] * rotating) % len(drives)
    touches = np.take_along_axis(on_driven(drives, readings), order, axis=1)
    return order, driven | ~touches


def declared_arrangements(protocol: Protocol, count: int) -> dict[int, Arrangement]:
    """With unit currents, by their lengths: with the driven pairs and, if allowed, without."""
    skips, rotating = (protocol.drive_skip, protocol.measure_skip), protocol.order == "rotating"
    layouts = [
        skip_protocol(count, *skips, rotating=rotating, driven=driven)
        for driven in ((True,) if protocol.driven else (True, False))
    ]
    found = [Arrangement.of(each) for each in layouts if any(len(rows) for _, rows in each)]
    return {len(arrangement): arrangement for arrangement in found}
