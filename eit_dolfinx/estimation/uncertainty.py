"""What a result's error bars and a user's draws are both made of."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from eit_dolfinx.case import anatomy_of
from eit_dolfinx.estimation import setup
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.inverse.joint import Fit
from eit_dolfinx.inverse.posterior import Posterior
from eit_dolfinx.inverse.reference import ReferenceFit
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.linear_algebra import LowRank
from eit_dolfinx.support.parallel import agreed

# A body with more contrast than the prior expects in what the data sees has as much more in what
# it does not see, so its error bars are widened in proportion.
_USUAL_PRIOR_MISFIT = 0.63  # up to which they are not
_MOST_WIDENING = 1.5
# Of the logarithm of a wall's anisotropy. A patch is muscle, with about 3, or it is fat, with 1.
_MUSCLE_STD = np.log(3) / 2
_UNUSUAL = 0.01


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The Laplace posterior, and independent errors beside it. All methods are collective.

    Attributes:
        errors: (parameters, k), each column an error of unit variance.
        widening: A factor on the errors of log σ.
    """

    laplace: Posterior
    errors: Array
    widening: float = 1.0

    @classmethod
    def of(
        cls,
        domain: Domain,
        fit: Fit,
        laplace: Posterior,
        reference: ReferenceFit | None,
        prior_misfit: float,
    ) -> "Uncertainty":
        problem, own = fit.problem, fit.problem.parameterisation
        of_shape = [
            (reference.fit if reference else fit).problem.prior.shape.unseen_errors(
                fit.point.x[own.shape]
            )
        ]
        if reference:
            settled = Posterior(reference.fit.objective, reference.fit.point).covariance
            of_shape.append(LowRank.of(settled[own.shape, own.shape], 0.0).factor)
        after = own.parameter_count - own.shape.stop
        errors = np.pad(np.hstack(of_shape), ((own.shape.start, after), (0, 0)))
        has_layers = anatomy_of(domain.shape.case).has_layers
        is_layered = has_layers or agreed(problem.comm, wall_is_unusual(fit))
        if problem.has_wall and problem.moves_mesh and is_layered:
            errors = np.c_[errors, laplace.wall_errors(setup.WALL_STD, _MUSCLE_STD)]
        widening = np.clip(prior_misfit / _USUAL_PRIOR_MISFIT, 1, _MOST_WIDENING)
        return cls(
            laplace, agreed(problem.comm, errors), widening if domain.own.field is None else 1.0
        )

    @property
    def covariance(self) -> Array:
        """Of the parameters."""
        return self.laplace.covariance + self.errors @ self.errors.T

    def deviations(self, count: int, random: np.random.Generator) -> Array:
        """(unknowns, count) draws less the mean, for the same `random` on all ranks."""
        draws, own = self.laplace.deviations(count, random), self.laplace.linear.parameterisation
        draws[np.r_[own.levels, own.tissue_parts.ravel(), own.wall.stop : own.size]] *= (
            self.widening
        )
        draws[: len(self.errors)] += self.errors @ random.normal(size=(self.errors.shape[1], count))
        return draws


def wall_is_unusual(fit: Fit) -> bool:
    """Whether its shells are further from their prior than one body in a hundred would be."""
    shells = fit.point.x[fit.problem.parameterisation.wall] / setup.WALL_STD
    return fit.problem.has_wall and bool(shells @ shells > chdtri(len(shells), _UNUSUAL))
