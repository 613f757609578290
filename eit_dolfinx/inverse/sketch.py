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

# A field that is drawn from the prior changes χ² by at most this through what is left out, or by
# as much as the mesh does not resolve.
LEFT_OUT = 4.0
_MARGIN = 4.0  # on that bound, so that the noise may fall by half before it is passed
_DECAY = 7  # about the power of the number of combinations by which what is left out falls
_FEW_PAIRS = 600  # up to which all are kept, since compressing them would cost more
_BLOCK = 128  # combinations that are drawn at a time
_WINDOW = 16  # of those, from which the rest is estimated
_ROUNDING = 1e-12  # of the whole variance, under which single precision shows nothing


@dataclass(eq=False)
class Sketch:
    """For the channels and the noise of a real `misfit`.

    Attributes:
        left_out: The χ² that it leaves out, under that noise.
        guess: How many combinations to try first. It changes the cost, and not the result.
    """

    misfit: Misfit
    pairs: DrivenPairs
    left_out: float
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
        is_enough = left <= max(self.left_out, _ROUNDING * gram[0, 0])
        if is_enough.any():
            return int(is_enough.argmax()) + window
        return len(gram) if len(gram) >= parts * self.most else None


def sketch_for(
    comm: MPI.Comm, misfit: Misfit, unresolved: float, earlier: Sketch | None
) -> Sketch | None:
    """The `earlier` one while it serves, and None if there are few pairs. Collective.

    The pairs stay those of the first, so that channels which are left out can still be judged.
    """
    channels, std = misfit.channels, np.min(parts_of(misfit.std), axis=0)
    if channels.operator.pairs <= _FEW_PAIRS:
        return None
    misfit = replace(misfit, channels=channels.real, std=std, known_asymmetry=None)
    bound = agreed(comm, max(LEFT_OUT, unresolved))
    if earlier is None:
        used = channels.operator.currents[np.unique(channels.drives)]
        pairs = agreed(comm, DrivenPairs.of(used))
        return Sketch(misfit, pairs, bound / _MARGIN, 6 * channels.data.count)
    stds = np.full(channels.data.voltages.size, np.inf)  # it keeps nothing of other channels
    stds[earlier.channels.places] = earlier.misfit.std
    left_out = agreed(comm, earlier.left_out * np.mean((stds[channels.places] / std) ** 2))
    if left_out <= bound:
        return earlier
    growth = (_MARGIN * left_out / bound) ** (1 / _DECAY) if np.isfinite(left_out) else 1
    return Sketch(misfit, earlier.pairs, bound / _MARGIN, int(growth * earlier.guess))
