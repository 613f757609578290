"""Φ as one function of a user's x, once all that is learnt from the data has been fixed."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.estimation.stages import Inference
from eit_dolfinx.estimation.uncertainty import Uncertainty
from eit_dolfinx.inverse.coordinates import Coordinates
from eit_dolfinx.inverse.layout import adopted
from eit_dolfinx.inverse.objective import Objective
from eit_dolfinx.inverse.posterior import Posterior
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.inverse.restart import Restart
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.linear_algebra import LowRank
from eit_dolfinx.support.parallel import agreed


class Settled:
    """With the noise and the priors of an `inference`, on its finest mesh. All is collective."""

    def __init__(self, domain: Domain, inference: Inference) -> None:
        self.domain, self._inference, fit = domain, inference, inference.fit
        fit.problem.place(fit.point)
        model = domain.finest_model(fit.problem.model, fit.point.shape)
        problem, self._meshed_for = (
            replace(fit.problem, model=model, mesh_error=None),
            model.meshed_for,
        )
        self._objective, self._comm = Objective(problem, fit.objective.misfit), problem.comm
        self.parameterisation = unknowns = problem.parameterisation
        origin = np.r_[problem.prior.centre, np.zeros(unknowns.size - unknowns.parameter_count)]
        # A reference frame holds the shape, and its error remains all the same.
        held = ~problem.prior.free
        unseen = LowRank.of(inference.covariance * np.outer(held, held), 0.0).factor
        self.coordinates = Coordinates(problem, *agreed(self._comm, (origin, unseen)))
        self._latest: tuple[Array, Point | None] | None = None

    def _point(self, x: Array) -> Point | None:
        """An optimiser asks for the value and the gradient of one x in turn."""
        if agreed(self._comm, self._latest is None or not np.array_equal(self._latest[0], x)):
            problem = self._objective.problem
            problem.model.remesh(self._meshed_for)
            with np.errstate(all="ignore"):
                point = problem.evaluate(self.coordinates.unknowns(x), may_remesh=True)
            self._latest = x, point
        assert self._latest
        return self._latest[1]

    def value(self, x: Array) -> float:
        point = self._point(x)
        return (
            agreed(self._comm, self.coordinates.value(self._objective, point, x))
            if point
            else np.inf
        )

    def gradient(self, x: Array) -> Array:
        if (point := self._point(x)) is None:
            return np.full(len(x), np.nan)
        return agreed(self._comm, self.coordinates.gradient(self._objective, point, x))

    def voltages(self, x: Array) -> Array:
        if (point := self._point(x)) is None:
            raise InputError("this x gives no body: its wall folds, or electrodes meet")
        return self._inference.voltages(point.resistance)

    def about(self, estimate: Restart) -> tuple[Array, Uncertainty, float]:
        """The unknowns of a stored estimate, their uncertainty, and the log evidence."""
        inference, fit = self._inference, self._inference.fit
        problem = replace(fit.problem, field_prior=inference.smooth_prior)
        stored = adopted(self.parameterisation, estimate.unknowns, estimate.layout)
        if stored is None:
            raise InputError("this result is of another set-up: its body differs")
        stored = self.parameterisation.with_pattern(stored, -1)
        x = problem.within_priors(stored)
        is_moved = ~np.isclose(x, stored, rtol=0, atol=1e-6)
        is_moved[self.parameterisation.shape] &= inference.reference is None
        if agreed(self._comm, is_moved.any()):
            raise InputError("this result is of other priors: these rule its estimate out")
        meshed_for = fit.point.meshed_for if inference.reference else estimate.meshed_for
        point = problem.with_mesh_error_measured(problem.restore(x, meshed_for))
        fit = replace(fit.under(problem), point=point)
        laplace = Posterior(fit.objective, point)
        prior = inference.fit.problem.field_prior
        is_own = prior is inference.smooth_prior
        uncertainty = Uncertainty.of(self.domain, fit, laplace, inference.reference)
        is_gaussian = is_own and (prior is None or prior.is_gaussian)
        return x, uncertainty, laplace.log_evidence if is_gaussian else np.nan
