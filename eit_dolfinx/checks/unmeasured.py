"""Leaving out the values that are no measurements, and saying so."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.checks.conventions import Comparison, convention_findings
from eit_dolfinx.findings import Finding, warning
from eit_dolfinx.instrument.selection import Selection, select
from eit_dolfinx.instrument.unmeasured import clipped_values, placeholder_zeros

_LEAST_LEFT = 0.25


def without_unmeasured(frame: Selection, resistance: Array) -> tuple[Selection, list[Finding]]:
    """`resistance` is that of a homogeneous body, at any scale."""
    frame, resistance = frame.facing(resistance), resistance.real
    channels, findings = frame.channels.real, []
    values = frame.data.voltages[channels.drives, channels.readings]
    predicted = channels.design @ resistance
    zeros, clipped = (
        placeholder_zeros(channels, predicted),
        clipped_values(channels, values, predicted),
    )
    if clipped.any() and convention_findings(
        Comparison(channels, resistance, frame.options.magnitudes)
    ):
        clipped = clipped_values(channels, values, None)  # the values are not where they belong
    is_dropped = frame.options.find_bad_channels and np.mean(zeros | clipped) <= 1 - _LEAST_LEFT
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
