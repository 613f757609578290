"""Leaving out the values that are no measurements: placeholders, and a converter's limit."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.checks.conventions import Comparison, convention_findings
from eit_dolfinx.instrument.bad_channels import dead_patterns
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.selection import Selection, select
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import Finding, warning

_LEAST_LEFT = 0.25  # of the values; if fewer would remain, none is left out
_FEWEST = 3  # zeros or ties that are no accident
_TIE = 1e-6  # of the ceiling
# A clipped sine wave tends to a square one, whose amplitude is 4/π of where the clipping began.
_ONSET = np.pi / 4
_CROWD_BAND = 0.05  # of the ceiling, within which values count as piled up under it
_FEWEST_IN_A_CROWD = 8


def without_unmeasured(frame: Selection, resistance: Array) -> tuple[Selection, list[Finding]]:
    """`resistance` is that of a homogeneous body, at any scale."""
    frame, resistance = frame.facing(resistance), resistance.real
    channels = frame.channels.real
    findings: list[Finding] = []
    if is_all_alike(frame.data.voltages) or channels.is_voltage_driven:
        return frame, findings
    values = frame.data.voltages[channels.drives, channels.readings]
    predicted = channels.operator @ resistance
    zeros, clipped = (
        _placeholder_zeros(channels, predicted),
        _clipped_values(channels, values, predicted),
    )
    if clipped.any() and convention_findings(
        Comparison(channels, resistance, frame.options.magnitudes)
    ):
        clipped = _clipped_values(channels, values, None)  # the values are not where they belong
    screens = frame.options.find_bad_channels and frame.data.voltage_std is None
    is_dropped = screens and np.mean(zeros | clipped) <= 1 - _LEAST_LEFT
    fate = "They are left out" if is_dropped else "They are fitted all the same"
    if zeros.any():
        message = (
            f'{zeros.sum()} of {len(channels)} values are exactly zero, which stands for "not '
            f'measured". {fate}; write NaN or leave the cells empty to say so.'
        )
        findings.append(warning("zeros", message))
    if clipped.any():
        message = (
            f"{clipped.sum()} of {len(channels)} values are clipped at the device's limit, from "
            f"{np.abs(values[clipped]).min():.3g}{' V' if frame.data.calibrated else ''} up. "
            f"{fate}. Record with less current or a wider range."
        )
        findings.append(warning("clipped", message))
    if not (findings and is_dropped):
        return frame, findings
    voltages = frame.data.voltages.copy()
    voltages[channels.drives[zeros | clipped], channels.readings[zeros | clipped]] = np.nan
    return select(replace(frame.data, voltages=voltages), frame.options).facing(
        resistance
    ), findings


def is_all_alike(voltages: Array) -> bool:
    """A limit that cuts off the largest leaves the others as different as a body makes them."""
    low, high = np.nanquantile(np.abs(voltages), [0.05, 0.8])
    return bool(low > _ONSET * high)


def _placeholder_zeros(channels: Channels, predicted: Array) -> Array:
    """The exact zeros, if several stand where a body gives a clear voltage.

    Whole drives or measurements of zeros are dead channels, and one zero to a drive is its ground.
    """
    silent, dead = dead_patterns(channels.data.voltages)
    is_zero = (channels.values == 0) & ~silent[channels.drives] & ~dead[channels.readings]
    if channels.floating:
        is_zero &= np.bincount(channels.drives, is_zero)[channels.drives] > 1
    sizes = np.abs(channels.less_ground(predicted))
    return is_zero & (np.sum(is_zero & (sizes > 0.5 * np.median(sizes))) >= _FEWEST)


def _clipped_values(channels: Channels, values: Array, predicted: Array | None) -> Array:
    """Which of `values`, the channels as the device gave them, met its limit.

    A soft limit shows only against the voltages `predicted` for a body.
    """
    sizes, origin = np.abs(values), channels.data.origin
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
