"""Whether images are those of breaths, and the shares of a tidal image."""

import numpy as np

from eit_dolfinx.support.arrays import Array, depths_in

# Of the tidal image, what is left when gains and losses cancel. Air only ever takes away. A rod in
# a tank leaves 0.1, shallow or paradoxical breaths 0.3, and deep ones over 0.5.
_LEAST_NET = 0.25
_LEAST_LIKENESS = 0.4


def is_breathing(images: Array, inside: Array) -> bool:
    """Whether the rises' images, (rises, y, x), are of air in one place.

    A target that moves through a tank makes rises too, but gives as much as it takes, or shows
    somewhere else each time. Pixels count by their depth, since the wall's own movement shows at
    the rim with either sign.
    """
    each = np.nan_to_num(images).reshape(len(images), -1)
    tidal = each.mean(0) * depths_in(inside).ravel()
    shapes = each / np.maximum(np.linalg.norm(each, axis=1, keepdims=True), 1e-30)
    likeness = (shapes @ shapes.T)[np.triu_indices(len(each), 1)]
    is_alike = not len(likeness) or np.median(likeness) > _LEAST_LIKENESS
    return bool(is_alike and -tidal.sum() > _LEAST_NET * np.abs(tidal).sum())


def tidal_shares(tidal: Array, x: Array, y: Array) -> dict[str, float]:
    """Of the pixels that lose at least a tenth of the most. Left is at +x, and front at +y."""
    air = np.nan_to_num(-tidal)
    air = np.where(air > 0.1 * air.max(), air, 0)
    inside, shares = np.isfinite(tidal), dict[str, float]()
    for axis, places, names in (0, x, ("left", "right")), (1, y, ("front", "back")):
        spanned = places[inside.any(axis)]
        beyond = np.clip(
            (places - (spanned[0] + spanned[-1]) / 2) / (places[1] - places[0]) + 0.5, 0, 1
        )
        share = float(np.clip(air.sum(axis) @ beyond / air.sum(), 0, 1))
        shares |= {names[0]: share, names[1]: 1 - share}
    return shares
