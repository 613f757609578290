"""The search for the electrodes that a device's channels are really on."""

from itertools import combinations

import numpy as np

from eit_dolfinx.data.patterns import ring_members
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.support.arrays import Array

MOST_ELECTRODES = 32  # the search takes seconds here, and grows with the sixth power
_LEAST_GAIN = 0.01  # of the cost, by some first move; a belt that is wired right gains nothing


def voltages_if_wired(channels: Channels, matrix: Array, orders: Array) -> Array:
    """Of the body with this resistance `matrix`, for (..., M) electrodes of the channels."""
    wired = matrix[orders[..., :, None], orders[..., None, :]]
    table = channels.data.currents @ wired @ channels.data.patterns.T
    return table[..., channels.drives, channels.readings]


def likeliest_order(channels: Channels, matrix: Array) -> Array:
    """The electrode of each channel, by descent from a few usual ways of wiring a belt."""
    count = len(matrix)

    def squashed(values: Array) -> Array:
        """Nearly the signed logarithm, whatever the scale."""
        sizes = np.mean(np.sqrt(np.abs(values)), axis=-1, keepdims=True) ** 2
        return np.arcsinh(values / np.maximum(sizes, 1e-300))

    measured, moves = squashed(channels.values), _moves(count)

    def costs(chains: Array) -> Array:
        model = squashed(voltages_if_wired(channels, matrix, np.argsort(chains)).astype(np.float32))
        return np.abs(model - measured).mean(-1)

    def descend(chain: Array) -> Array:
        """A chain lists the channels in their order round the body."""
        for _ in range(2 * count):
            best = costs(chain[moves]).argmin()
            if not best:
                break
            chain = chain[moves[best]]
        return chain

    plain = np.arange(count)
    alternate = [np.r_[plain[::2], plain[1::2]], np.r_[plain[::2], plain[1::2][::-1]]]
    if count % 2 == 0:
        alternate.append(ring_members(count, 2, "square").ravel())
    starts = np.array([plain, *alternate, *map(np.argsort, alternate)])
    if costs(np.vstack([starts, moves])).min() > (1 - _LEAST_GAIN) * costs(plain):
        return plain
    chains = np.array([descend(start) for start in starts[np.argsort(costs(starts))[:3]]])
    return np.argsort(chains[costs(chains).argmin()])


def _moves(count: int) -> Array:
    """No change; then each exchange of two, reversal of a run, and move of one past a run."""
    moves = [plain := np.arange(count)]
    for first, last in combinations(range(count), 2):
        run = plain[first : last + 1]
        for changed in np.r_[last, run[1:-1], first], run[::-1], np.roll(run, 1), np.roll(run, -1):
            moves.append(np.r_[plain[:first], changed, plain[last + 1 :]])
    return np.unique(moves, axis=0)
