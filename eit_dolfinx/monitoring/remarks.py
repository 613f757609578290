"""What there is to say of a recording's breaths, its events and its heart."""

from collections.abc import Callable, Iterator

import numpy as np

from eit_dolfinx.monitoring.breathing import Breathing
from eit_dolfinx.monitoring.pulse import HEART_RATES, PULSE_SIZE, body_coordinates
from eit_dolfinx.support.arrays import Array, region_at
from eit_dolfinx.support.findings import Finding, note, warning

_LISTED_EVENTS = 8
_FEW_BREATHS = 3
_MISSED = 1.5, 0.05  # breaths, and their share; a count is in doubt if more than both may lack
_DIFFERENT_SHARES, _DIFFERENT_RATES = 0.08, 1.3  # between periods
_FAST_BREATHS = 50 / 60  # Hz, from which breaths are as fast as a usual pulse
_OFF_CENTRE = 0.2  # radii; a heart nearer the middle has no direction
_SIDEWAYS_DEG, _RIGHT_DEG = 65.0, 20.0  # from the front


def remarks_on(
    found: Breathing, when: Callable[[int], str], *, is_chest: bool
) -> Iterator[Finding]:
    """`when` names a frame for people."""
    if found.shares is None or found.tidal is None:
        yield note("no-breaths", f"No breaths were found: {found.absence}.")
    else:
        parts = ", ".join(f"{name} {share:.0%}" for name, share in found.shares.items())
        rate = f", at {found.breath_rate:.3g} a minute" if found.breath_rate else ""
        yield note("breaths", f"Breaths found: {len(found.breaths)}{rate}. Their shares: {parts}.")
        yield from _doubts(found, float(np.nanmax(np.abs(found.tidal))))
    if found.events:
        listed = [f"{e.name} from {when(e.first)} to {when(e.last)}" for e in found.events]
        more = f"; and {rest} more" if (rest := len(listed[_LISTED_EVENTS:])) else ""
        yield note("events", f"Not counted as breaths: {'; '.join(listed[:_LISTED_EVENTS])}{more}.")
    if found.pulse is not None:
        yield note("pulse", f"The heart beats {found.heart_rate:.0f} times a minute.")
        yield from _heart_place(found.pulse) if is_chest else ()


def _doubts(found: Breathing, size: float) -> Iterator[Finding]:
    if len(found.breaths) < _FEW_BREATHS:
        yield warning(
            "few-breaths",
            "So few rises need not be breaths; a manoeuvre or a movement looks the same.",
        )
    if found.missed > max(_MISSED[0], _MISSED[1] * len(found.breaths)):
        yield warning(
            "breaths-missed",
            f"About {found.missed:.0f} more breaths would fit into gaps in which none could be "
            "made out, so the count may be too low.",
        )
    rate = (found.breath_rate or 0) / 60
    if found.pulse is None and _FAST_BREATHS < rate < HEART_RATES[1] and size < PULSE_SIZE:
        yield warning(
            "breaths-or-pulse",
            f"A rhythm of {60 * rate:.0f} a minute that changes log σ by only {size:.2g} may be "
            "the heart's, and no other pulse was found.",
        )
    shares = [list(each.shares.values()) for each in found.periods if each.shares]
    rates = [each.breath_rate for each in found.periods if each.breath_rate] or [1.0]
    if shares and (
        np.ptp(shares, axis=0).max() > _DIFFERENT_SHARES
        or max(rates) > _DIFFERENT_RATES * min(rates)
    ):
        yield warning(
            "periods-differ",
            f"The {len(shares)} periods differ much, and the overall rate, shares and tidal image "
            "mix them. Read each period's own.",
        )


def _heart_place(pulse: Array) -> Iterator[Finding]:
    """The voltages fit as well with the belt turned or mirrored; only the heart tells."""
    places = body_coordinates(np.isfinite(pulse))
    emptying = np.nan_to_num(-pulse) * (np.hypot(*places) < 0.9)
    peak = np.unravel_index(emptying.argmax(), emptying.shape)
    own = region_at(peak, emptying > 0.6 * emptying[peak])
    left, front = np.average(places[:, own], axis=1, weights=emptying[own])
    angle = np.degrees(np.arctan2(left, front))
    if np.hypot(left, front) < _OFF_CENTRE:
        return
    if abs(angle) > _SIDEWAYS_DEG:
        place = "the back" if abs(angle) > 135 else f"the {'left' if left > 0 else 'right'} side"
        yield warning(
            "heart-misplaced",
            f"The heart beats at {place}, and not in front. The picture is probably turned: check "
            "electrodes.first_angle_deg and electrodes.direction.",
        )
    elif angle < -_RIGHT_DEG:
        yield note(
            "heart-right",
            "The heart beats clearly on the right. Unless it lies there, the picture is mirrored: "
            "check electrodes.direction.",
        )
