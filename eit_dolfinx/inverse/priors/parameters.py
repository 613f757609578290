"""The prior on the level, the shape and the contacts, as residuals in standard deviations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.body.prior import ShapePrior
from eit_dolfinx.inverse.parameterisation import Parameterisation
from eit_dolfinx.inverse.priors.gaussian import Normal
from eit_dolfinx.inverse.priors.targets import Room
from eit_dolfinx.support.arrays import Array

# Radians beyond a right angle, for each standard deviation. No passive contact gets there, but one
# that the data hardly sees would take up the model's errors, until it stalled at the hard limit.
_ACTIVE_PHASE = 0.05
_FEW = 16


@dataclass(frozen=True, eq=False)
class ParameterPrior:
    """Residuals `whitening` @ (parameters - `centre`), and then those of shape, phases and targets.

    Attributes:
        others_free: Which parameters are estimated. The others keep their values.
        whitening: The inverse of a root of the covariance.
        shape: It overrules the shape's entries in those two.
        room: That of the targets, if there are any.
        given: A user's priors on blocks of the parameters. They overrule `whitening` and the widths
            of `shape`, and keep the parameters within their ranges.
    """

    parameterisation: Parameterisation
    others_free: Array
    centre: Array
    whitening: Array
    shape: ShapePrior
    room: Room | None = None
    given: tuple[tuple[slice, Normal], ...] = ()

    @cached_property
    def free(self) -> Array:
        free = self.others_free.copy()
        free[self.parameterisation.shape] = self.shape.free
        return free

    @cached_property
    def _whitening(self) -> Array:
        whitening, block = self.whitening.copy(), self.parameterisation.shape
        whitening[block, block] = np.diag(1 / self.shape.widths)
        for block, normal in self.given:
            whitening[block, block] = 0
            whitening[block, block][: len(normal.whitening)] = normal.whitening
        return whitening

    def directions(self, jacobian: Array) -> Array:
        """Columns of unit variance under this `jacobian`, for all that free parameters may do."""
        if not self.given:
            return np.linalg.inv(np.linalg.qr(jacobian, mode="r"))
        span = np.eye(len(self.free))
        for block, normal in self.given:
            span[block, block] = 0
            span[block, block][:, : len(normal.whitening)] = normal.root
        span = span[np.ix_(self.free, span[self.free].any(0))]
        return span @ np.linalg.inv(np.linalg.qr(jacobian @ span, mode="r"))

    def holding_shape(self) -> "ParameterPrior":
        given = tuple(each for each in self.given if each[0] != self.parameterisation.shape)
        return replace(self, shape=ShapePrior.holding(self.shape.std), given=given)

    def holding_wall(self) -> "ParameterPrior":
        free = self.others_free.copy()
        free[self.parameterisation.wall] = False
        return replace(self, others_free=free)

    def residuals(self, x: Array) -> Array:
        linear = self._whitening @ np.where(self.free, x[: len(self.free)] - self.centre, 0)
        unknowns = self.parameterisation
        barriers = self.room.barriers(unknowns.target_rows(x)) if self.room else np.zeros(0)
        active = np.maximum(np.abs(x[unknowns.phases]) - np.pi / 2, 0) / _ACTIVE_PHASE
        return np.r_[linear, self.shape.constraints(x[unknowns.shape]), active, barriers]

    def shape_misfit(self, x: Array) -> float:
        """The shape's squared residuals for each of its unknowns; a draw from the prior gives 1.

        Fewer unknowns than `_FEW` would make that noisy, and count as so many.
        """
        block = self.parameterisation.shape
        own = np.r_[self.residuals(x)[block], self.shape.constraints(x[block])]
        return float(own @ own) / max(self.shape.free.sum(), _FEW)

    def jacobian(self, x: Array) -> Array:
        """Of `residuals`, by the free parameters."""
        unknowns, rows = self.parameterisation, [self._whitening]
        blocks = [(unknowns.shape, self.shape.constraint_jacobian(x[unknowns.shape]))]
        signs = np.sign(x[unknowns.phases]) * (np.abs(x[unknowns.phases]) > np.pi / 2)
        blocks.append((unknowns.phases, np.diag(signs / _ACTIVE_PHASE)))
        if self.room:
            blocks.append((unknowns.targets, self.room.barrier_jacobian(unknowns.target_rows(x))))
        for columns, block in blocks:
            rows.append(np.zeros((len(block), len(self.free))))
            rows[-1][:, columns] = block
        return np.vstack(rows)[:, self.free]
