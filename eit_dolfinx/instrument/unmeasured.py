"""Values that stand in a frame but are no measurements: placeholders, and a converter's limit."""

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.instrument.bad_channels import dead_patterns
from eit_dolfinx.instrument.channels import Channels

_FEWEST = 3
_TIE = 1e-6  # of the ceiling
# A clipped sine wave tends to a square one, whose amplitude is 4/π of where the clipping began.
_ONSET = np.pi / 4
_CROWD_BAND, _FEWEST_IN_A_CROWD = 0.05, 8


def placeholder_zeros(channels: Channels, predicted: Array) -> Array:
    """The exact zeros, if several stand where a body gives a clear voltage.

    Whole drives or measurements of zeros are dead channels, and one zero to a drive is its ground.
    """
    silent, dead = dead_patterns(channels.data.voltages)
    is_zero = (channels.values == 0) & ~silent[channels.drives] & ~dead[channels.readings]
    if channels.floating:
        is_zero &= np.bincount(channels.drives, is_zero)[channels.drives] > 1
    sizes = np.abs(channels.less_ground(predicted))
    return is_zero & (np.sum(is_zero & (sizes > 0.5 * np.median(sizes))) >= _FEWEST)


def clipped_values(channels: Channels, values: Array, predicted: Array | None) -> Array:
    """Which of `values`, the channels as the device gave them, met its limit.

    A soft limit shows only against the voltages `predicted` for a body.
    """
    sizes, origin = np.abs(values), channels.data._origin
    is_clipped = _tied(sizes)
    for part in values.real, values.imag:
        is_clipped |= _tied(part) | _tied(-part)
    if origin and origin.ceiling:
        is_clipped |= sizes > origin.ceiling
    # Potentials crowd round their ground as well.
    if is_clipped.any() or predicted is None or channels.floating:
        return is_clipped
    return (sizes > _ONSET * sizes.max()) & _is_crowded(channels, sizes, np.abs(predicted))


def _tied(values: Array) -> Array:
    """Those equal to the largest, unless symmetry or rounding makes ties common."""
    tolerance = _TIE * np.abs(values).max()
    is_top = values >= values.max() - tolerance
    if is_top.sum() < _FEWEST or values.max() < 0.2 * np.abs(values).max() or not tolerance:
        return np.zeros(len(values), dtype=bool)
    others = np.sort(values[~is_top])[-max(len(values) // 3, _FEWEST) :]
    ties = others[_FEWEST - 1 :] - others[: 1 - _FEWEST] <= tolerance
    return is_top & (len(ties) > 0 and ties.mean() < 0.05)


def _is_crowded(channels: Channels, sizes: Array, predicted: Array) -> bool:
    """Whether values that a body would keep well apart have piled up under one ceiling."""
    bands = ((1 - sizes / sizes.max()) / _CROWD_BAND).astype(int)
    crowd = bands == 0
    if crowd.sum() < max(_FEWEST_IN_A_CROWD, np.isin(bands, (1, 2, 3)).sum()):
        return False
    low, high = np.quantile(predicted[crowd], [0.1, 0.9])
    # Large contact impedances make all driven electrodes read alike.
    return bool(high > 1.5 * low and not channels.is_driven[crowd].all())
