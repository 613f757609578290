"""Checks of an estimated phase: what it is measured from, and whether a body can have it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.instrument.delay import USUAL_DRIFT, Delay
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import Checklist, Finding, note, warning

_PASSIVE_SPAN = np.pi / 2  # radians, from a resistor to a capacitor
_IGNORED_SHARE = 0.01  # of the pixels, at each extreme
_CLEAR = 2.0  # standard deviations
_INDUCTIVE = np.radians(5)


@dataclass(frozen=True, eq=False)
class Phases:
    """In radians, without the device's part.

    Attributes:
        image, std: Of the pixels inside the body.
        contacts, contact_std: Of the contact impedances: their mean, and its standard deviation.
    """

    delay: Delay
    image: Array
    std: Array
    contacts: float
    contact_std: float


PHASE_CHECKS = Checklist[Phases]()


@PHASE_CHECKS.add
def _passive(phases: Phases) -> Iterator[Finding]:
    span = np.ptp(np.quantile(phases.image, [_IGNORED_SHARE, 1 - _IGNORED_SHARE]))
    if span > _PASSIVE_SPAN:
        yield warning(
            "impossible-phase",
            f"The phase spans {np.degrees(span):.0f}° within the body, and no material lies "
            "outside "
            "0 to 90°. The phases are the device's, or those of metal, whose surface the model "
            'lacks. Set data.part = "magnitude".',
        )
    elif phases.contacts - _CLEAR * phases.contact_std > _INDUCTIVE:
        yield warning(
            "phase-sign",
            f"The contacts come out inductive ({np.degrees(phases.contacts):+.0f}°), though real "
            "ones are capacitive. If the device counts a delay as a positive phase, conjugate the "
            "voltages; as they are, the phase image has the wrong sign.",
        )


@PHASE_CHECKS.add
def _delay(phases: Phases) -> Iterator[Finding]:
    delay = phases.delay
    offset, drift = np.degrees([delay.offset, delay.drift or 0]).round(1) + 0.0
    if abs(delay.drift or 0) > USUAL_DRIFT:
        yield warning(
            "delay-changed",
            f"The background's phase is {drift:+.0f}° off that of the reference frame. Unless the "
            "body really differs so, the device's delay has changed; record both frames in one go.",
        )
    if delay.is_fixed:
        yield note(
            "phase-reference",
            f"The reference frame fixes the device's delay, as a phase of {offset:.1f}°. Its body "
            f"is taken to have no phase; against it the background has {drift:.1f}°.",
        )
    else:
        yield note(
            "phase-constant",
            "The phase is known only up to a constant, since a device's delay looks like a phase "
            "of the whole body. It is shown with the background at zero, which leaves "
            f"{offset:.1f}° "
            "of the voltages' phase to the device.",
        )


@PHASE_CHECKS.add
def _contrast(phases: Phases) -> Iterator[Finding]:
    contrast = np.abs(phases.image - np.median(phases.image))
    if np.mean(contrast > _CLEAR * np.maximum(phases.std, np.median(phases.std))) < _IGNORED_SHARE:
        yield note(
            "phase-flat",
            "Nothing in the phase image stands out from its error bars, which are typically "
            f"{np.degrees(np.median(phases.std)):.1f}°. Read no pattern into it.",
        )
