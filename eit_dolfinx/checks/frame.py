"""Checks of a frame's values that need no model of the body."""

from collections.abc import Iterator

import numpy as np

from eit_dolfinx.case import Case, algorithm_of
from eit_dolfinx.instrument.bad_channels import dead_patterns, main_electrodes
from eit_dolfinx.instrument.selection import Selection, takes_real_part
from eit_dolfinx.support.findings import Checklist, Finding, note, numbered, warning

_LARGE_PHASE_DEG = 20.0
_LARGE_RECIPROCITY_ERROR = 0.1

FRAME_CHECKS = Checklist[Selection]()


@FRAME_CHECKS.add
def _dead_channels(frame: Selection) -> Iterator[Finding]:
    if frame.channels.is_voltage_driven:  # an electrode may then be at ground throughout
        return
    data = frame.data
    silent, dead = dead_patterns(data.voltages)
    if dead.any():
        uses, alive = main_electrodes(data.patterns), ~dead & ~np.isnan(data.voltages).all(0)
        electrodes = np.flatnonzero(uses[dead].any(0) & ~uses[alive].any(0))
        blame = f" Check the lead of electrode {numbered(electrodes)}." if len(electrodes) else ""
        yield warning(
            "dead-channel",
            f"Dead channel: measurement {numbered(np.flatnonzero(dead))} reads zero or the same "
            f"value under every drive.{blame}",
        )
    if silent.any():
        yield warning(
            "dead-channel",
            f"Dead channel: drive {numbered(np.flatnonzero(silent))} gives no voltage anywhere, so "
            "its current did not flow.",
        )


def phase_findings(frame: Selection, case: Case | None) -> list[Finding]:
    phase, is_real = frame.phase_deg, takes_real_part(frame.options)
    if phase is None and frame.options.part == "complex":
        return [note("no-phase", "The voltages have no imaginary part, so no phase is estimated.")]
    if phase is None or frame.is_complex:
        return []
    imaged = "real part" if is_real else "magnitude"
    words = f"The voltages are complex (typical phase {phase:.1f}°); their {imaged} is imaged."
    remedy = '"complex", or "magnitude" if only the device delays the signal'
    if case and (case.prior.seeks_targets or algorithm_of(case).in_two_stages):
        remedy = '"magnitude". Only the default method and the other priors estimate a phase'
    large = (
        f"The voltages' phase of {phase:.0f}° is large, so their real part misstates the "
        f"conductivity. Set data.part = {remedy}."
    )
    is_large = is_real and phase > _LARGE_PHASE_DEG
    return [note("complex-voltages", words)] + [warning("large-phase", large)] * is_large


@FRAME_CHECKS.add
def _reading(frame: Selection) -> Iterator[Finding]:
    """What the file's reader had to say."""
    yield from frame.data.origin.findings if frame.data.origin else ()


def reciprocity_findings(error: float | None) -> Iterator[Finding]:
    """For `inspect`; a reconstruction names the values at fault instead."""
    if error is not None and error > _LARGE_RECIPROCITY_ERROR:
        yield warning(
            "reciprocity",
            f"The reciprocity error of {error:.0%} is large; good devices reach 1%. Suspect the "
            "measurement order, a loose electrode or a saturated channel.",
        )
