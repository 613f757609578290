"""What the list of targets leaves open, or lacks."""

from typing import Any

import numpy as np

from eit_dolfinx.estimation.stages import Inference
from eit_dolfinx.inverse.targets.proposals import MOST_TARGETS
from eit_dolfinx.support.findings import Finding, note, numbered, warning

_BESIDE = 0.5  # radii


def target_findings(inference: Inference, targets: list[dict[str, Any]]) -> list[Finding]:
    body, findings = inference.fit.point.shape, []
    if thin := [k for k, own in enumerate(targets) if not own["volume_range"][0]]:
        message = (
            f"The volume of target {numbered(thin)} is bounded from above only: a thinner, hollow "
            "or stronger one would give nearly the same voltages."
        )
        centres = np.array([own["centre"] for own in targets])
        if np.sum(
            np.linalg.norm(centres[thin, None] - centres, axis=2) < _BESIDE * body.size
        ) > len(thin):
            message += " Small targets right beside a long one may only correct its shape."
        findings.append(warning("volume-at-most", message))
    if strong := [k for k, own in enumerate(targets) if not all(own["conductivity_range"])]:
        message = (
            f"The contrast of target {numbered(strong)} is only a lower bound: it may be a perfect "
            "insulator or conductor. If you know it, give prior.target_conductivities."
        )
        findings.append(note("contrast-at-least", message))
    heights = body.section().centres[:, 2:]
    if targets and body.ring_count == 1 and heights.size and not body.is_planar:
        message = (
            "One ring cannot tell a target's height. Each is drawn to the ring's plane; one that "
            "lies further off is larger than is listed."
        )
        findings.append(note("height-unknown", message))
    if len(targets) >= MOST_TARGETS:
        message = f"No more than {MOST_TARGETS} targets are sought, so the list may lack some."
        findings.append(warning("most-targets", message))
    for place, factor in inference.unlisted:
        where = ", ".join(f"{1e3 * each:z.0f}" for each in body.alignment().outward(place))
        message = (
            f"At ({where}) mm the image shows {factor:.2f} times the background's conductivity. "
            "The list lacks it, since it is too faint to be told from the model's errors."
        )
        findings.append(note("not-listed", message))
    return findings
