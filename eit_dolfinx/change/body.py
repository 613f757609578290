"""The baseline's body as an inverse problem for its changes."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.inverse.priors.belt import BeltPrior
from eit_dolfinx.inverse.priors.parameters import ParameterPrior
from eit_dolfinx.inverse.priors.smooth import SmoothPrior
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.inverse.unknowns import Layout, Tissue
from eit_dolfinx.problem.domain import Domain

# Of the change of log σ: its usual size, and its correlation length in radii.
USUAL_CHANGE, _CORRELATION_LENGTH = 0.15, 0.2
# Beside a change of that size: mode j of the outline moves by this many radii over j², the
# spacings by this share, and log z by this much.
_OUTLINE_STD, _SPACING_STD, _CONTACT_STD = 0.05, 0.003, 0.1
_DELAY_STD = 0.01  # radians
MOVING_MODES = 8


@dataclass(frozen=True, eq=False)
class ChangingBody:
    """Unknowns as in the absolute fit, but the field is the change of log σ of the tissue.

    The level, and with it the body's size, is held: voltages cannot tell the two apart, and the
    field takes up both.
    """

    domain: Domain
    layout: Layout
    rest: Array
    motion: bool

    @classmethod
    def of(cls, domain: Domain, absolute: Layout, x: Array, motion: bool) -> "ChangingBody":
        """`x` are the baseline's unknowns in the layout `absolute`."""
        geometry = absolute.geometry(x)
        if geometry:
            domain.model.move(geometry)
        nodal = absolute.conductivity(x).nodal
        base = (nodal if absolute.logarithmic else np.log(nodal)) - absolute.level(x)
        tissue = Tissue(base, domain.model.mesh.quadrature_points().copy())
        layout = replace(absolute, start=geometry, logarithmic=True, tissue=tissue)
        rest = np.r_[x[: layout.parameter_count], np.zeros(layout.parts * len(base))]
        return cls(domain, layout, rest, motion and geometry is not None)

    def problem(self, size: float) -> Problem:
        """For changes of log σ with the standard deviation `size`."""
        layout, domain, count = self.layout, self.domain, self.layout.parameter_count
        std, free, belt = np.ones(count), np.zeros(count, dtype=bool), None
        # Movement is as likely against the change as in a breath, whatever their size.
        scale = min(size / USUAL_CHANGE, 2.0)
        units = np.array([[1], [layout.phase_unit or 0]])[: layout.parts]
        std[layout.contact_parts], free[layout.contact_parts] = _CONTACT_STD * scale * units, True
        # A device's delay drifts as it warms up.
        std[layout.levels[1:]], free[layout.levels[1:]] = _DELAY_STD * scale, True
        if self.motion and (start := layout.start):
            waves = start.wave_numbers
            outline = scale * _OUTLINE_STD * start.size / np.maximum(waves, 1) ** 2
            std[layout.shape] = np.r_[outline, np.ones(start.count)]
            is_moving = (waves <= MOVING_MODES) & (np.arange(len(waves)) < len(start.fourier))
            free[layout.shape] = np.r_[is_moving, np.ones(start.count, dtype=bool)]
            belt = BeltPrior(start, scale * _SPACING_STD, floating=True, turn_std=1e-3)
        prior = ParameterPrior(layout, free, self.rest[:count], np.diag(1 / std), belt)
        length = _CORRELATION_LENGTH * domain.size
        field = SmoothPrior(domain.model.comm, layout.background, size, length)
        return Problem(domain.model, layout, prior, field, "volume", np.inf)

    def at_rest(self) -> Point:
        return self.problem(USUAL_CHANGE).restore(self.rest)
