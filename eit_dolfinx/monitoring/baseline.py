"""The frame and the estimate that a recording's changes are measured from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.data.joining import differing_patterns
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.recording import Recording
from eit_dolfinx.estimation.setup import build_parameterisation
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.inverse.layout import Layout
from eit_dolfinx.inverse.parameterisation import LEVEL
from eit_dolfinx.monitoring.moving_body import MovingBody
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, warning
from eit_dolfinx.support.limits import UNFIT_MISS

_POOR_OUTLINE = 0.2  # the `miss` beyond which the baseline's outline does more harm than good


@dataclass(frozen=True, eq=False)
class Baseline:
    """The attributes that are not described are those of its `Result`.

    Attributes:
        frame: NaN where the fit left a value out.
        order: The electrode of each of the device's channels, from 1. `frame` counts electrodes.
        frequency: In Hz; 0 stands for the lowest.
        unknowns: Of the fit.
        layout: Theirs, as it was stored.
    """

    frame: Measurements
    order: Array
    frequency: float
    unknowns: Array
    layout: Array
    background_conductivity: float
    noise_relative: float
    miss: float
    converged: bool

    def body(self, shape: Shape) -> tuple[MovingBody, list[Finding]]:
        """The estimate, or as much of it as can be trusted. `shape` is the case's."""
        x = self.unknowns.copy()
        layout = Layout.loaded(self.layout, shape, len(x))
        if layout is None:
            raise InputError("the result is of another set-up than the case")
        own = layout.shape(shape)
        absolute = build_parameterisation(own, background_of(own), is_complex=layout.is_complex)
        if self.converged and self.miss <= UNFIT_MISS:
            return MovingBody.of(absolute, x), []
        level = self.background_conductivity / shape.tissue_conductivities[shape.is_imaged.argmax()]
        x[LEVEL], x[absolute.tissue_parts], x[absolute.wall.start :] = np.log(level), 0, 0
        used = "a homogeneous body"
        if shape.case.estimates_outline and (self.miss > _POOR_OUTLINE or not self.converged):
            x[absolute.shape], used = shape.parameters, f"{used} of the case's shape"
        message = (
            f"The baseline's absolute fit is poor, so changes are imaged in {used}. Where they lie "
            "is less certain."
        )
        return MovingBody.of(absolute, x), [warning("baseline-fallback", message)]

    def voltages_of(self, data: Recording | Measurements | Array) -> Array:
        """(frames, P, Q), at the baseline's frequency and for its currents."""
        if not isinstance(data, Recording | Measurements):
            return self._checked(np.asarray(data)[None])
        voltages = np.asarray(data.voltages) if isinstance(data, Recording) else data.voltages[None]
        if data.frequencies is not None and voltages.ndim == 4:
            voltages = voltages[:, np.abs(data.frequencies - self.frequency).argmin()]
        voltages, frame = self._checked(voltages), self.frame
        typical, own = (np.abs(each.currents).max(1) for each in (frame, data))
        if differing_patterns(data, self._as_wired):
            raise InputError(
                "the frame has other current or measurement patterns than the baseline"
            )
        sizes = data.drive_currents if isinstance(data, Recording) else own[None]
        return voltages * (typical / sizes)[..., None]

    @cached_property
    def _as_wired(self) -> Measurements:
        currents, patterns = (
            own[:, self.order - 1] for own in (self.frame.currents, self.frame.patterns)
        )
        return replace(self.frame, currents=currents, measurement_patterns=patterns)

    def _checked(self, voltages: Array) -> Array:
        if voltages.shape[1:] != self.frame.voltages.shape or voltages.dtype.kind not in "iufc":
            raise InputError(
                f"the frame's voltages have the shape {voltages.shape[1:]}, but the baseline's "
                f"have {self.frame.voltages.shape}"
            )
        return voltages
