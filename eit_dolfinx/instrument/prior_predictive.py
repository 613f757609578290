"""The prior predictive distribution, against which a device's errors are told."""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.support.arrays import Array, parts_of


@dataclass(frozen=True, eq=False)
class PriorPredictive:
    """The resistance vector under the priors, to first order about an estimate.

    Attributes:
        resistance: That of the estimate, (pairs,).
        prior_mean, effects: Under the priors it is `prior_mean` + `effects` @ N(0, I).
        pairs: Those that `effects` are given for.
        comm: Its ranks share the channels.
    """

    resistance: Array
    prior_mean: Array
    effects: Array
    pairs: DrivenPairs
    comm: MPI.Comm

    def effects_on(self, channels: Channels) -> Array:
        """On this rank's `Channels.share`."""
        return channels.operator[channels.share(self.comm)].on(self.pairs) @ self.effects

    @cached_property
    def parts(self) -> list["PriorPredictive"]:
        """Of the real and the imaginary part, each on its own."""
        parts = list(
            zip(*map(parts_of, (self.resistance, self.prior_mean, self.effects)), strict=True)
        )
        return [
            replace(
                self,
                resistance=resistance,
                prior_mean=mean,
                effects=_fewer(effects) if len(parts) > 1 else effects,
            )
            for resistance, mean, effects in parts
        ]


def _fewer(effects: Array) -> Array:
    """The same covariance from no more columns than it has rows."""
    return (
        np.linalg.qr(effects.T, mode="r").T if effects.shape[1] > len(effects) else effects.copy()
    )
