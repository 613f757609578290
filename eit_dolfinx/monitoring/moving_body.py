"""The baseline's body as an inverse problem for its changes."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from eit_dolfinx.estimation.setup import CORRELATION_LENGTH, smooth_prior
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.inverse.parameterisation import LEVEL, CarriedField, Parameterisation
from eit_dolfinx.inverse.priors.parameters import ParameterPrior
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.support.arrays import Array

USUAL_CHANGE = 0.15  # of log σ in a breath
_CONTACT_STD = 0.1  # of log z, beside a change of that size
_DELAY_STD = 0.01  # radians; a device's delay drifts as it warms up
_MOST_MOVEMENT = 2.0  # times that of a breath, however large the change


@dataclass(frozen=True, eq=False)
class MovingBody:
    """Unknowns as in the absolute fit, but the field is the change of log σ of the tissue.

    The level, and with it the body's size, is held: voltages cannot tell the two apart, and the
    field takes up both.

    Attributes:
        rest: The unknowns of no change.
    """

    model: ForwardModel
    parameterisation: Parameterisation
    rest: Array

    @classmethod
    def of(cls, absolute: Parameterisation, x: Array) -> "MovingBody":
        """Mesh the body that has the unknowns `x` in the parameterisation `absolute`."""
        shape = absolute.body(x).for_monitoring()
        model, nodal = ForwardModel(MPI.COMM_SELF, shape), absolute.conductivity(x).nodal
        base = (nodal if absolute.logarithmic else np.log(nodal)) - absolute.nodal_levels(x)
        carried = CarriedField(base, model.mesh.sites)
        others = x[absolute.contacts.start : absolute.parameter_count]
        rest = np.r_[x[LEVEL], shape.parameters, others, np.zeros(absolute.parts * len(base))]
        return cls(model, replace(absolute, start=shape, logarithmic=True, carried=carried), rest)

    def problem(self, size: float) -> Problem:
        """For changes of log σ with the standard deviation `size`."""
        parameterisation, shape = self.parameterisation, self.parameterisation.start
        count, scale = parameterisation.parameter_count, min(size / USUAL_CHANGE, _MOST_MOVEMENT)
        std = np.ones(count)
        std[parameterisation.contact_parts] = _CONTACT_STD * scale * parameterisation.units[:, None]
        std[parameterisation.levels[1:]] = _DELAY_STD * scale
        free, motion = np.arange(count) != LEVEL, shape.motion_prior(scale)
        free[parameterisation.tissue_parts] = free[parameterisation.wall] = False
        prior = ParameterPrior(parameterisation, free, self.rest[:count], np.diag(1 / std), motion)
        length = CORRELATION_LENGTH * shape.size
        field = smooth_prior(self.model.comm, parameterisation, size, length)
        return Problem(
            self.model, prior if shape.case.series.motion else prior.holding_shape(), field
        )

    def at_rest(self) -> Point:
        return self.problem(USUAL_CHANGE).restore(self.rest)
