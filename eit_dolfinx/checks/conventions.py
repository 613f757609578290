"""Checks of what the numbers are taken to mean: their signs and their order."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from eit_dolfinx.case import Protocol
from eit_dolfinx.checks.wiring import MOST_ELECTRODES, likeliest_order, voltages_if_wired
from eit_dolfinx.data.formats.protocols import declared_arrangements, skip_sequence
from eit_dolfinx.forward.model import resistance_matrices
from eit_dolfinx.forward.solver import current_basis
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.inverse.homogeneous import compare
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import Checklist, Finding, warning

# The `_log_residual` that a body's own shape and organs stay under.
_NEAR_HOMOGENEOUS = 0.5


@dataclass(frozen=True, eq=False)
class Comparison:
    """A frame beside the resistance vector of a homogeneous body, whose scale does not matter.

    `labels` are those of a solid's electrodes, which then settle their order.
    """

    channels: Channels
    resistance: Array
    magnitudes: bool
    labels: tuple[str | int, ...] | None = None

    @cached_property
    def predicted(self) -> Array:
        return self.channels.operator @ self.resistance

    @property
    def miss(self) -> float:
        """Of a typical voltage."""
        return compare(
            self.channels.signed_like(self.resistance) if self.magnitudes else self.channels,
            self.predicted,
        )[0]

    @cached_property
    def agreement(self) -> float:
        """1 if all signs fit, and -1 if none."""
        return compare(self.channels, self.predicted)[1]

    @property
    def protocol(self) -> Protocol | None:
        """The one that the case declared, if the data is a flat vector."""
        origin = self.channels.data.origin
        return origin.protocol if origin else None

    @property
    def signs_seem_lost(self) -> bool:
        is_positive = np.all(self.channels.values >= 0) and not self.channels.floating
        negative_share = -self.predicted.clip(max=0).sum() / np.abs(self.predicted).sum()
        is_against = self.agreement < 0.8 or negative_share > 0.1
        return bool(not self.magnitudes and is_positive and is_against)


_CHECKS = Checklist[Comparison]()


def convention_findings(frame: Comparison) -> list[Finding]:
    """The first only: signs cannot be judged in a wrong order."""
    return _CHECKS.run(frame)[:1]


def ring_findings(
    frame: Comparison, rings: int = 1, order: tuple[int, ...] | None = None
) -> list[Finding]:
    """The same for rings, which are now taken to be wired in `order`, and may be in another."""
    found = convention_findings(frame)
    # A wiring can imitate a wrong protocol, which is the likelier mistake where there is one.
    if found and (frame.protocol or found[0].code == "swapped-leads"):
        return found
    return list(_wiring(frame, rings, order)) or found


def ring_resistance(count: int) -> Array:
    """The resistance vector, up to a factor, of a disc with narrow, evenly spaced electrodes."""
    angles = np.pi * np.subtract.outer(np.arange(count), np.arange(count)) / count
    matrix = -np.log(np.abs(np.sin(angles)) + 0.2 / count * np.eye(count))
    return (current_basis(count).T @ matrix @ current_basis(count))[np.triu_indices(count - 1)]


@_CHECKS.add
def _swapped_leads(frame: Comparison) -> Iterator[Finding]:
    """Try each exchange among the electrodes whose channels are furthest off."""
    channels, data = frame.channels, frame.channels.data
    if frame.magnitudes or not 0.3 < frame.agreement < 0.995:
        return
    values, matrix = (
        channels.less_ground(channels.values),
        resistance_matrices(frame.resistance, data.count),
    )
    is_opposed = values * channels.less_ground(frame.predicted) < 0
    uses = (data.currents[channels.drives] != 0) | (data.patterns[channels.readings] != 0)
    suspects = np.argsort(-(is_opposed @ uses.astype(int)) / np.maximum(uses.sum(0), 1))[:8]

    def residual(pair: tuple[int, ...]) -> float:
        order = np.arange(data.count)
        order[list(pair)] = pair[::-1]
        return _log_residual(
            values, channels.less_ground(voltages_if_wired(channels, matrix, order))
        )

    best, declared = min(combinations(sorted(suspects.tolist()), 2), key=residual), residual(())
    if residual(best) < min(0.75 * declared, declared - 1 / data.count, _NEAR_HOMOGENEOUS):
        remedy = "those two numbers in electrodes.order, which by default is [1, 2, 3, ...]"
        if frame.labels:
            remedy = "{!r} and {!r} in electrodes.labels".format(*(frame.labels[k] for k in best))
        yield warning(
            "swapped-leads",
            f"The leads of electrodes {best[0] + 1} and {best[1] + 1} look swapped. "
            f"Exchange {remedy}.",
        )


@_CHECKS.add
def _order(frame: Comparison) -> Iterator[Finding]:
    """Compare the data with the body's voltages as declared, and as others would declare them."""
    channels = frame.channels

    def residual(values: Array, model: Array) -> float:
        values, model = channels.less_ground(values), channels.less_ground(model)
        if frame.magnitudes or frame.signs_seem_lost:
            return _log_residual(np.abs(values), np.abs(model))
        return min(_log_residual(values, model), _log_residual(values, -model))

    declared = residual(channels.values, frame.predicted)
    if declared > 0.25:
        others = _other_readings(channels, frame.resistance, frame.protocol)
        # A declared order is preferred to a description of the same mistake: a key mends it.
        least, best = min(
            ((residual(values, model), name) for name, values, model in others),
            key=lambda found: found[0] * (1 if found[1].startswith("order") else 1.05),
        )
        remedy = "Put the data in the order that it declares"
        if best.startswith("order"):
            remedy = (
                "Set these in [data.protocol]"
                if frame.protocol
                else "Give the values as a flat vector with these in [data.protocol]"
            )
        if least < 0.65 * declared:
            yield warning(
                "measurement-order",
                f"Another measurement order fits far better: {best}. A homogeneous body then "
                f"misses by a factor of {np.exp(least):.2f} instead of {np.exp(declared):.2f}. "
                f"{remedy}.",
            )


@_CHECKS.add
def _signs(frame: Comparison) -> Iterator[Finding]:
    if frame.signs_seem_lost:
        yield warning(
            "signs-lost",
            "All voltages are positive, but these patterns give "
            f"{np.mean(frame.predicted < 0):.0%} negative ones: the signs seem lost. If the "
            "device records magnitudes, set data.magnitudes = true.",
        )
    elif frame.agreement < -0.5:
        remedy = "Swap plus and minus, or source and sink, in the data"
        if protocol := frame.protocol:
            remedy = f"Set data.protocol.gain = {-protocol.gain:g}"
        yield warning(
            "sign-flipped",
            "The sign of the voltages looks flipped: they are opposite to those of any conducting "
            f"body. {remedy}.",
        )


def _wiring(frame: Comparison, rings: int, order: tuple[int, ...] | None) -> Iterator[Finding]:
    channels, count = frame.channels, frame.channels.data.count
    if frame.magnitudes or channels.floating or count > MOST_ELECTRODES:
        return
    if (declared := _log_residual(channels.values, frame.predicted)) < _NEAR_HOMOGENEOUS:
        return
    matrix = resistance_matrices(frame.resistance, count)
    best = likeliest_order(channels, matrix)
    least = _log_residual(channels.values, voltages_if_wired(channels, matrix, best))
    if least < min(0.6 * declared, 2 * _NEAR_HOMOGENEOUS):
        best = best[np.array(order) - 1] if order else best
        if rings == 1:
            best = (best - best[0]) % count
            best = best if best[1] <= count / 2 else -best % count
        yield warning(
            "measurement-order",
            f"The belt seems to be wired in another order: with electrodes.order = "
            f"{(best + 1).tolist()} a homogeneous body misses by a factor of {np.exp(least):.2f} "
            f"instead of {np.exp(declared):.2f}. Voltages cannot tell where that order starts, "
            "which way it runs or which ring is on top, so check all of it on the belt.",
        )


def _log_residual(values: Array, model: Array) -> float:
    """The mean |log| of the ratios after the best scaling; a wrong sign counts 2, the most."""
    clear = np.abs(model) > 1e-3 * np.abs(model).max()
    ratios = values[clear] / model[clear]
    logs = np.log(ratios[ratios > 0])
    sizes = np.minimum(np.abs(logs - np.median(logs)), 2).sum() if len(logs) else 0
    return float((sizes + 2 * (len(ratios) - len(logs))) / len(ratios))


def _other_readings(
    channels: Channels, resistance: Array, protocol: Protocol | None
) -> Iterator[tuple[str, Array, Array]]:
    """Other meanings of the same numbers: a name, the values, and the model's for them."""
    count, table = channels.data.count, channels.as_table(channels.values)
    matrix, predicted = resistance_matrices(resistance, count), channels.operator @ resistance
    currents, patterns = channels.data.currents, channels.data.patterns
    renumberings = {
        "measuring electrodes numbered one off (counted from 0 and from 1?)": [
            np.roll(patterns, shift, 1) for shift in (1, -1)
        ],
        "measurements that run the other way round than the drives": [
            np.roll(patterns[:, ::-1], shift, 1) for shift in (0, 1, 2)
        ],
    }
    for name, options in renumberings.items():
        for other in options:
            yield (
                name,
                channels.values,
                (currents @ matrix @ other.T)[channels.drives, channels.readings],
            )
    if not np.isnan(table).any():
        name = "voltages listed measurement by measurement, not drive by drive (transposed)"
        yield name, table.T.ravel(), predicted
        yield name, table.ravel(), channels.as_table(predicted).T.ravel()
    if table.shape != (count, count):
        return

    # The file's sequence is the table's, or was rotated into it by a declared protocol.
    rotated = np.array([np.roll(row, -drive) for drive, row in enumerate(table)])
    sequences = [channels.values, rotated[~np.isnan(rotated)]]
    if protocol:
        declared = declared_arrangements(protocol, count).values()
        sequences = [
            table[ring.drives, ring.readings] for ring in declared if len(ring) == len(channels)
        ]
        sequences = [values for values in sequences if not np.isnan(values).any()]
    skips = sorted({(skip, own) for skip in range(min(count // 2, 9)) for own in (0, skip)})
    for order, (drive_skip, measure_skip) in product(("rotating", "fixed"), skips):
        model = skip_sequence(
            matrix,
            drive_skip,
            measure_skip,
            rotating=order == "rotating",
            driven=len(channels) == count**2,
        )
        name = f'order = "{order}", drive_skip = {drive_skip}, measure_skip = {measure_skip}'
        if len(model) == len(channels):
            yield from ((name, values, model) for values in sequences)
