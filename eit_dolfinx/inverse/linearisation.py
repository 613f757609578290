"""The forward model to first order about a point, with the priors as Gaussians."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from eit_dolfinx.forward.model import Jacobians
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.instrument.prior_predictive import PriorPredictive
from eit_dolfinx.inverse.field_directions import FieldDirections
from eit_dolfinx.inverse.parameterisation import Parameterisation
from eit_dolfinx.support.arrays import Array, joined_rows
from eit_dolfinx.support.linear_algebra import product
from eit_dolfinx.support.parallel import total


@dataclass(frozen=True, eq=False, kw_only=True)
class Linearisation:
    """The resistance vector to first order, and the prior as a Gaussian with covariance Γ.

    Its *directions* are changes of unit prior variance: those of the free parameters, and those of
    the field that the resistance vector shows. The two kinds are factored apart, since an open gap
    moves the voltages so much that its variance would drown the field's in rounding errors.

    Attributes:
        free: The indices of the free parameters.
        jacobians: With `conductivity` by the field.
        by_parameters: The Jacobian by the free parameters, on the `real_rows` of its pairs.
        residuals, whitening: Of the parameters' prior, and their Jacobian.
        parameter_root: The parameters' directions, as columns.
        offset: x less the Gaussian's mean.
        field: Its directions; None if it is held.
    """

    comm: MPI.Comm
    parameterisation: Parameterisation
    free: Array
    resistance: Array
    jacobians: Jacobians
    by_parameters: Array
    residuals: Array
    whitening: Array
    parameter_root: Array
    offset: Array
    field: FieldDirections | None

    def prior_residuals_after(self, step: Array) -> Array:
        return self.residuals + self.whitening @ step[self.free]

    def change(self, step: Array) -> Array:
        """What `step` does to the resistance vector, to first order. Collective."""
        return self.jacobians.pairs.extended(self.change_of_pairs(step))

    def change_of_pairs(self, step: Array) -> Array:
        """The same on the Jacobians' pairs, for (unknowns, ...) steps."""
        parameterisation = self.parameterisation
        change = joined_rows(self.by_parameters @ step[self.free], parameterisation.parts)
        if self.field:
            nodal = parameterisation.nodal(parameterisation.fields(step))[self.jacobians.nodes]
            change = change + total(self.comm, product(self.jacobians.conductivity.T, nodal))
        return change

    def step_along(self, amounts: Array) -> Array:
        """The change of x that has these (directions, ...) amounts of each. Collective."""
        step = np.zeros((len(self.offset), *amounts.shape[1:]))
        of_parameters, of_field = np.split(amounts, [self.parameter_root.shape[1]])
        step[self.free] = self.parameter_root @ of_parameters
        if self.field:
            field = self.parameterisation.field(step)
            field[:] = self.field.along(of_field.reshape(len(of_field), -1)).reshape(field.shape)
        return step

    @cached_property
    def prior_mean(self) -> Array:
        """The resistance vector at the mean of the priors. Collective."""
        return self.resistance - self.change(self.offset)

    @property
    def effects(self) -> Array:
        """On the Jacobians' pairs, of each direction."""
        rows = self.by_parameters @ self.parameter_root
        if self.field:
            rows = np.hstack(
                [rows.astype(self.field.effects.dtype, copy=False), self.field.effects]
            )
        return joined_rows(rows, self.parameterisation.parts)

    @cached_property
    def _latest(self) -> dict[Misfit, tuple[Array, Array]]:
        return {}

    def weighted(self, misfit: Misfit) -> tuple[Array, Array]:
        """The effects on this rank's channels in noise units, and their Hessian. Collective."""
        if misfit not in self._latest:
            self._latest.clear()
            effects = misfit.share(self.comm).whitened(self.effects, self.jacobians.pairs)
            self._latest[misfit] = effects, total(self.comm, effects.T @ effects)
        return self._latest[misfit]

    @property
    def prior_predictive(self) -> PriorPredictive:
        """What bodies drawn from the priors would give. Collective."""
        self._latest.clear()  # other weights are being sought, and need the room
        return PriorPredictive(
            self.resistance, self.prior_mean, self.effects, self.jacobians.pairs, self.comm
        )
