"""Finding the long gaps of a belt, such as that at its clasp, by their evidence."""

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.inverse.posterior import Posterior
from eit_dolfinx.inverse.priors.belt import BeltPrior

# What the first gap and each further one must gain, as -2 log evidence, by dimension. In 2D a bulge
# gives the same voltages, so the only evidence is that the bulge is unlikely: a clasp gets the
# benefit of the doubt, but two gaps would pass for a pear.
_PRICES = {2: (4.5, 12.0), 3: (9.0, 9.0)}
# A gap is longer than its neighbours by this share, and so many times the spacings' tolerance.
_LEAST_EXCESS, _LEAST_TOLERANCES = 0.2, 6.0
_MOST_IN_A_RING = 3


def find_gaps(posterior: Posterior, belt: BeltPrior, declared: frozenset[int]) -> frozenset[int]:
    """The declared gaps and those that the data calls for, in the model linearised at a fit.

    The posterior of the spacings, less their prior, is what the data and the other priors say of
    them. Any other set of gaps is weighed against that without a further solve.
    """
    geometry, shape = posterior.point.geometry, posterior.layout.shape
    assert geometry is not None
    gradient = belt.stretch_gradient(geometry)
    mean = belt.stretches(geometry) + gradient @ posterior.step[shape]
    precision = np.linalg.pinv(
        gradient @ posterior.covariance[shape, shape] @ gradient.T, 1e-12, True
    )
    pull, said = precision @ mean, precision - np.linalg.inv(belt.covariance(belt.gaps))
    least = np.log1p(max(_LEAST_EXCESS, _LEAST_TOLERANCES * belt.tolerance))

    first, further = _PRICES[len(posterior.layout.background.shape)]

    def cost(gaps: frozenset[int]) -> float:
        prior = belt.covariance(gaps)
        matrix = np.eye(len(prior)) + said @ prior
        stretches = prior @ np.linalg.solve(matrix, pull)
        if any(excess(stretches, geometry.rings, gap) < least for gap in gaps - declared):
            return np.inf
        price = first + further * (len(gaps) - 1) if gaps else 0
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
    # A new gap must be clearly better, or it would open and close from round to round.
    return gaps if best < cost(belt.gaps) - 2 * bool(gaps - belt.gaps) else belt.gaps


def excess(stretches: Array, rings: Array, gap: int) -> float:
    """The logarithm of a spacing's stretch over the usual one of its ring."""
    (ring,) = rings[(rings == gap).any(1)]
    return float(stretches[gap] - np.median(stretches[ring]))
