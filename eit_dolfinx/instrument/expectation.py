"""What bodies could give: the yardstick against which a device's errors are told."""

from dataclasses import dataclass

from eit_dolfinx.arrays import Array


@dataclass(frozen=True, eq=False)
class Expectation:
    """The resistance vector under the priors, to first order about an estimate.

    Attributes:
        resistance: That of the estimate, (pairs,).
        prior_mean, gram: Its mean and covariance under the priors.
    """

    resistance: Array
    prior_mean: Array
    gram: Array
