"""A device's delay, which looks exactly like a phase that the whole body has."""

from dataclasses import dataclass

import numpy as np

# Of a background's phase against its reference's: the usual, and what a body could have.
USUAL_DRIFT = np.radians(10)
_BODY_DRIFTS = -USUAL_DRIFT, np.radians(45)


@dataclass(frozen=True)
class Delay:
    """How the phase of a fit is divided between the body and the device. In radians.

    Attributes:
        offset: The device's part: the phase of all voltages beyond what the body gives.
        shift: What is taken off the fit's phase to leave the body's.
        drift: The background's phase against that of the reference frame's body, if there is one.
    """

    offset: float
    shift: float
    drift: float | None = None

    @classmethod
    def of(cls, turn: float, background: float, reference_offset: float | None) -> "Delay":
        """For channels with this `turn`, fitted by a body whose background has that phase.

        The body of the reference frame counts as having no phase; without one, the background.
        """
        own = turn - background
        drift = None if reference_offset is None else _within(reference_offset - own, np.pi)
        kept = drift if drift is not None and _could_be_a_body(drift) else 0.0
        return cls(_within(own + kept, 2 * np.pi), background - kept, drift)

    @property
    def is_fixed(self) -> bool:
        return self.drift is not None and _could_be_a_body(self.drift)


def _could_be_a_body(drift: float) -> bool:
    return bool(_BODY_DRIFTS[0] <= drift <= _BODY_DRIFTS[1])


def _within(angle: float, period: float) -> float:
    return (angle + period / 2) % period - period / 2
