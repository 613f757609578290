"""Compressing the field's Jacobian to the few directions that a frame can tell apart.

The Jacobian J is multiplied by random combinations Ω of the channels, each in noise units. The
directions Γ Jᵀ Ω then hold nearly all that the data sees of the field (Nyström's method), and the
rest of it stays at the prior.
"""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from scipy.linalg import lapack

from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.support.arrays import Array, parts_of
from eit_dolfinx.support.parallel import agreed

# A field that is drawn from the prior changes χ² by at most this through what is left out.
LEFT_OUT = 4.0
_LOWER_NOISE = 2.0  # the factor by which the noise may fall before that bound is passed
_FEW_PAIRS = 600  # up to which all are kept, since compressing them would cost more
_BLOCK = 128  # combinations that are drawn at a time
_WINDOW = 16  # of those, from which the rest is estimated
_ROUNDING = 1e-12  # of the whole variance, under which single precision shows nothing


@dataclass(eq=False)
class Sketch:
    """For the channels and the noise of a real `misfit`.

    Attributes:
        guess: How many combinations to try first. It changes the cost, and not the result.
    """

    misfit: Misfit
    pairs: DrivenPairs
    guess: int

    def __post_init__(self) -> None:
        self._blocks: list[Array] = []
        self.channels = self.misfit.channels

    @property
    def most(self) -> int:
        """So many combinations leave nothing out."""
        return min(len(self.channels), len(self.pairs))

    def combinations(self, first: int, last: int) -> Array:
        """Those columns of Ω, as (pairs, last - first) in single precision."""
        operator = self.channels.operator.on(self.pairs)
        while _BLOCK * len(self._blocks) < last:
            # For the whole table, so that leaving a value out changes no other's draws.
            size = self.channels.data.voltages.size, _BLOCK
            draws = np.random.default_rng(len(self._blocks)).normal(size=size)[self.channels.places]
            weights = self.misfit.transposed(draws)
            self._blocks.append(operator.transposed(weights).astype(np.float32))
        reached = np.hstack(self._blocks[first // _BLOCK : -(-last // _BLOCK)])
        return reached[:, first % _BLOCK :][:, : last - first]

    def needed(self, gram: Array, parts: int) -> int | None:
        """How many of the first rows of Ωᵀ J Γ Jᵀ Ω meet the bound; None if these are too few.

        Each pivot of its Cholesky factor is an unbiased estimate of what the combinations before
        it have left out.
        """
        factor, failed = lapack.dpotrf(gram.T, lower=1)
        pivots = np.zeros(len(gram))
        pivots[: (failed or len(gram) + 1) - 1] = factor.diagonal()[: (failed or len(gram) + 1) - 1]
        window = _WINDOW * parts
        left = parts * np.convolve(pivots**2, np.ones(window) / window, "valid")
        is_enough = left <= max(LEFT_OUT / _LOWER_NOISE**2, _ROUNDING * gram[0, 0])
        if is_enough.any():
            return int(is_enough.argmax()) + window
        return len(gram) if len(gram) >= parts * self.most else None


def sketch_for(comm: MPI.Comm, misfit: Misfit, earlier: Sketch | None) -> Sketch | None:
    """The `earlier` one while it serves, and None if there are few pairs. Collective.

    The pairs stay those of the first, so that channels which are left out can still be judged.
    """
    channels, std = misfit.channels, np.min(parts_of(misfit.std), axis=0)
    if channels.operator.pairs <= _FEW_PAIRS:
        return None
    misfit = replace(misfit, channels=channels.real, std=std, known_asymmetry=None)
    if earlier is None:
        used = channels.operator.currents[np.unique(channels.drives)]
        pairs = agreed(comm, DrivenPairs.of(used))
        return Sketch(misfit, pairs, 6 * channels.data.count)
    if not np.array_equal(earlier.channels.places, channels.places):
        return Sketch(misfit, earlier.pairs, earlier.guess)
    if agreed(comm, np.mean((earlier.misfit.std / std) ** 2) <= _LOWER_NOISE**2):
        return earlier
    return Sketch(misfit, earlier.pairs, earlier.guess * 3 // 2)
