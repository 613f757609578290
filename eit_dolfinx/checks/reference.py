"""Whether a reference frame is what it must be: that of a homogeneous body."""

from collections.abc import Iterator

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.checks.body import height_advice
from eit_dolfinx.checks.verdict import relative_residual
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.misfit import reciprocity_error
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import Finding, warning

_FITTED_MISS = 0.02  # the largest `miss` of a homogeneous body whose geometry is fitted
_FIRST_MISS = 0.1  # the same with the case's geometry
# A device's own errors break reciprocity about as much as they miss.
_TIMES_ASYMMETRY = 3.0


def reference_findings(
    channels: Channels, resistance: Array, shape: Shape, *, is_fitted: bool
) -> Iterator[Finding]:
    """`resistance` is that of the homogeneous body, at any scale."""
    is_driven = channels.is_driven
    # Driven electrodes show their contacts, and not the body.
    channels = channels.subset(~is_driven) if is_driven.mean() < 0.5 else channels
    values, model = (
        channels.less_ground(v) for v in (channels.values, channels.operator @ resistance)
    )
    model *= np.median(np.abs(values)) / np.median(np.abs(model)) if not is_fitted else 1
    miss = relative_residual(values, model)
    if miss < (_FITTED_MISS if is_fitted else _FIRST_MISS):
        return
    if miss > _TIMES_ASYMMETRY * (reciprocity_error(channels) or 0):
        if short := height_advice(shape):
            short = (
                f"The likely cause is current that leaves the plane.{short} Otherwise the frame "
                "holds a target. "
            )
        yield warning(
            "reference-not-homogeneous",
            f"A homogeneous body misses the reference frame by {miss:.0%}"
            f"{'' if is_fitted else ', unless its shape is not that of the case'}. "
            f"{short}What both frames hold is erased, so the picture "
            "shows change only, and its S/m are not the body's. For change against that frame, "
            "give it as series.baseline instead, and run `track`.",
        )
