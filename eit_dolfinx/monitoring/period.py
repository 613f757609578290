"""A stable stretch of a series."""

from dataclasses import dataclass

from eit_dolfinx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Period:
    """A stable stretch of a series. What needs breaths is None without them.

    Attributes:
        first: Its first frame, from 1 within the series.
        last: Its last.
        breath_rate: A minute; None also if the frames' rate is not known.
        shares: The parts of `tidal` that lie "left", "right", "front" and "back".
        tidal: [y, x], the mean change from breathing out to in, without the pulse.
        resting: [y, x], the change at the end of breathing out; without breaths, the mean change.
    """

    first: int
    last: int
    breath_rate: float | None
    shares: dict[str, float] | None
    tidal: Array | None
    resting: Array
