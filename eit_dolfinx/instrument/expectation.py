"""What bodies could give: the yardstick against which a device's errors are told."""

from dataclasses import dataclass

from eit_dolfinx.arrays import Array


@dataclass(frozen=True, eq=False)
class Expectation:
    """The resistance vector under the priors, to first order about an estimate.

    Attributes:
        resistance: That of the estimate, (pairs,).
        prior_mean, effects: Under the priors it is `prior_mean` + `effects` @ N(0, I).
    """

    resistance: Array
    prior_mean: Array
    effects: Array
