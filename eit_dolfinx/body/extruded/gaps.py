"""Finding the long gaps of a belt, such as that at its clasp, by their evidence."""

from collections.abc import Callable
from functools import cache
from operator import mul

import numpy as np
from scipy.linalg import orth

from eit_dolfinx.body.extruded.belt import Belt
from eit_dolfinx.body.prior import ShapePosterior
from eit_dolfinx.support.arrays import Array

# What the first gap must gain, as -2 log evidence, by dimension. In 2D a bulge gives the same
# voltages, so the only evidence is that it is unlikely: a clasp gets the benefit of the doubt.
_FIRST_PRICES = {2: 7.5, 3: 12.0}
_FURTHER_PRICE = 20.0  # few belts have a second gap, and two would pass for a pear
_TRIAL_SHARE = 0.7  # of its price and its least excess, for which a gap is given a trial
_LEAST_EXCESS = 0.2  # of the usual spacing; what is less longer is no gap
_LEAST_TOLERANCES = 6.0  # the same, in units of the spacings' tolerance
_MOST_IN_A_RING = 3
_LEAST_VARIATION = 1e-8  # of the largest, for the spacings to vary in a direction


def find_gaps(
    posterior: ShapePosterior,
    belt: Belt,
    declared: frozenset[int],
    tried: frozenset[int],
    dimension: int,
    roughness_cost: Callable[[ShapePosterior], float],
) -> tuple[frozenset[int], ShapePosterior]:
    """The declared gaps and those that the data calls for, and the posterior under them.

    Each set of gaps is another prior on the spacings, and is weighed in the model linearised at a
    fit. That is most exact for the gaps that were fitted. So a new gap gets in on weaker evidence,
    and stays only if it earns its whole price at its own estimate, whichever way the fit came.

    Args:
        posterior: Under the gaps of `belt`.
        tried: The gaps that have been fitted, now or before.
        roughness_cost: How -2 log evidence changes if the outline's roughness is not taken as
            learnt. It was learnt beside the present gaps, and so would favour them.
    """
    geometry = belt.start.with_parameters(posterior.parameters)
    gradient = belt.stretch_gradient(geometry)
    mean = belt.stretches(geometry) + gradient @ posterior.step
    coupling = posterior.covariance @ gradient.T
    covariance = gradient @ coupling
    # Rings of one length, for one, leave the spacings fewer directions than their number.
    directions = orth(gradient[:, posterior.covariance.diagonal() > 0], _LEAST_VARIATION)
    present = np.linalg.inv(belt.covariance(belt.gaps))
    least = np.log1p(max(_LEAST_EXCESS, _LEAST_TOLERANCES * belt.tolerance))

    def weighed(gaps: frozenset[int]) -> tuple[float, ShapePosterior]:
        """Their -2 log evidence with their price, but for a constant, and their posterior."""
        precision = np.linalg.inv(belt.covariance(gaps))
        matrix = np.eye(len(mean)) + (precision - present) @ covariance
        gain = np.linalg.solve(matrix, precision - present)
        stretches = mean - covariance @ gain @ mean
        shares = {gap: 1.0 if gap in tried else _TRIAL_SHARE for gap in gaps - declared}
        if any(excess(stretches, geometry.rings, gap) < shares[gap] * least for gap in shares):
            return np.inf, posterior
        under_gaps = posterior._replace(
            step=posterior.step - coupling @ gain @ mean,
            covariance=posterior.covariance - coupling @ gain @ coupling.T,
        )
        volumes = np.linalg.slogdet(matrix)[1]
        volumes -= np.linalg.slogdet(directions.T @ precision @ directions)[1]
        prices = [_FIRST_PRICES[dimension], *[_FURTHER_PRICE] * len(gaps)][len(declared) :]
        price = sum(map(mul, sorted(shares.values(), reverse=True), prices))
        return float(mean @ gain @ mean + volumes + roughness_cost(under_gaps) + price), under_gaps

    cost = cache(lambda gaps: weighed(gaps)[0])
    gaps, most = declared, len(declared) + _MOST_IN_A_RING * len(geometry.rings)
    for _ in range(2 * most):
        others = [gaps ^ {k} for k in range(geometry.count) if k not in declared]
        best = min((other for other in others if len(other) <= most), key=cost, default=gaps)
        if cost(best) >= cost(gaps):
            break
        gaps = best
    return gaps, weighed(gaps)[1]


def excess(stretches: Array, rings: Array, gap: int) -> float:
    """The logarithm of a spacing's stretch over the usual one of its ring."""
    (ring,) = rings[(rings == gap).any(1)]
    return float(stretches[gap] - np.median(stretches[ring]))
