"""Finding the long gaps of a belt, such as that at its clasp, by their evidence."""

import numpy as np

from eit_dolfinx.body.extruded.belt import Belt
from eit_dolfinx.body.prior import ShapePosterior
from eit_dolfinx.support.arrays import Array

# What the first gap must gain, as -2 log evidence, by dimension. In 2D a bulge gives the same
# voltages, so the only evidence is that it is unlikely: a clasp gets the benefit of the doubt.
_FIRST_PRICES = {2: 4.5, 3: 9.0}
_FURTHER_PRICE = 12.0  # few belts have a second gap, and two would pass for a pear
_LEAST_EXCESS = 0.2  # of the usual spacing; what is less longer is no gap
_LEAST_TOLERANCES = 6.0  # the same, in units of the spacings' tolerance
_MOST_IN_A_RING = 3


def find_gaps(
    posterior: ShapePosterior, belt: Belt, declared: frozenset[int], dimension: int
) -> frozenset[int]:
    """The declared gaps and those that the data calls for, in the model linearised at a fit.

    The posterior of the spacings, less their prior, is what the data and the other priors say of
    them. Any other set of gaps is weighed against that without a further solve.
    """
    geometry = belt.start.with_parameters(posterior.parameters)
    gradient = belt.stretch_gradient(geometry)
    mean = belt.stretches(geometry) + gradient @ posterior.step
    precision = np.linalg.pinv(gradient @ posterior.covariance @ gradient.T, 1e-12, True)
    pull, from_data = precision @ mean, precision - np.linalg.inv(belt.covariance(belt.gaps))
    least = np.log1p(max(_LEAST_EXCESS, _LEAST_TOLERANCES * belt.tolerance))

    def cost(gaps: frozenset[int]) -> float:
        prior = belt.covariance(gaps)
        matrix = np.eye(len(prior)) + from_data @ prior
        stretches = prior @ np.linalg.solve(matrix, pull)
        if any(excess(stretches, geometry.rings, gap) < least for gap in gaps - declared):
            return np.inf
        price = _FIRST_PRICES[dimension] + _FURTHER_PRICE * (len(gaps) - 1) if gaps else 0
        return float(np.linalg.slogdet(matrix)[1] - pull @ stretches + price)

    gaps, most = declared, len(declared) + _MOST_IN_A_RING * len(geometry.rings)
    best = cost(gaps)
    for _ in range(2 * most):
        others = [gaps ^ {k} for k in range(geometry.count) if k not in declared]
        lowest, candidate = min(
            ((cost(c), c) for c in others if len(c) <= most),
            key=lambda pair: pair[0],
            default=(np.inf, gaps),
        )
        if lowest >= best:
            break
        gaps, best = candidate, lowest
    return gaps


def excess(stretches: Array, rings: Array, gap: int) -> float:
    """The logarithm of a spacing's stretch over the usual one of its ring."""
    (ring,) = rings[(rings == gap).any(1)]
    return float(stretches[gap] - np.median(stretches[ring]))
