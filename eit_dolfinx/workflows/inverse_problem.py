"""The inverse problem as researchers use it: with their priors, noise, optimiser or sampler."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from typing import Self

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.body.adopted import AdoptedShape
from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.case import Case, algorithm_of
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.estimation.given import Given, with_noise
from eit_dolfinx.estimation.settled import Settled
from eit_dolfinx.estimation.uncertainty import Uncertainty
from eit_dolfinx.inverse.checkpoint import Checkpoint
from eit_dolfinx.inverse.coordinates import Coordinates
from eit_dolfinx.inverse.journal import Iteration
from eit_dolfinx.inverse.priors.gaussian import Gaussian, real_array
from eit_dolfinx.inverse.priors.penalty import Penalty
from eit_dolfinx.results.result import Result
from eit_dolfinx.solving.model import Model
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.communicators import own_communicator
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import agreed, from_root
from eit_dolfinx.workflows.task import Estimate, Task

_DRAWS_AT_A_TIME = 256


class InverseProblem:
    """A body, a frame, its noise and the priors. Every call is collective.

    What is left out is as in `reconstruct`, and what is given is used as given. The unknowns x are
    the free ones, counted from the priors' means in their standard deviations.

    Args:
        case: Or a `Model`, whose body is taken as it now stands.
        data: By default the case's data.file.
        reference: A frame of the homogeneous body; by default the case's data.reference.
        noise: In V: standard deviations, one or shaped like `data.voltages`; or the covariance of
            `data.voltages.ravel()`. No value is then screened out, but `inf` leaves one out.
        field: The prior of σ: a `Gaussian`, or a penalty with `value`, `gradient` and `hessian`.
        shape: That of the parameters of `Model.shape`.
        contacts: That of the contact impedances.
        comm: By default all ranks, or those of the model.
    """

    @entry_point
    def __init__(
        self,
        case: Case | Model,
        data: Measurements | None = None,
        *,
        reference: Measurements | None = None,
        noise: ArrayLike | None = None,
        field: Gaussian | Penalty | None = None,
        shape: Gaussian | None = None,
        contacts: Gaussian | None = None,
        comm: MPI.Comm | None = None,
    ) -> None:
        body = None
        if isinstance(case, Model):
            if comm is not None:
                raise InputError("a Model has its own ranks; drop comm")
            body, own = case.details.shape, case.details.comm
            body = body.copied() if isinstance(body, AdoptedShape) else body
            case = body.case
        elif isinstance(case, Case):
            own = own_communicator(comm or MPI.COMM_WORLD)
        else:
            raise InputError(f"InverseProblem needs a Case or a Model, not {type(case).__name__}")
        given = Given(field=field, shape=shape, contacts=contacts)
        task = Task.of(case, data, reference, own, given)
        if task.is_sweep:
            raise InputError(
                "InverseProblem takes one frequency, and not a sweep. Give one as data.frequency, "
                "or use reconstruct"
            )
        if noise is not None:
            frame, covariance = from_root(own, lambda: with_noise(task.frames[0], noise))
            if covariance is not None and case.data.magnitudes:
                raise InputError(
                    "data.magnitudes has no signs, and so takes no covariance as noise"
                )
            case = case.replace(data={"noise": "file", "noise_relative": None, "noise_floor": None})
            task = replace(task, case=case, frames=[frame, *task.frames[1:]], covariance=covariance)
        self._task = replace(task, body=body and replace(body, case=case))
        _ = self._task.selections, self._task.priors  # so that bad input is refused here
        self._first: Estimate | None = None
        self._settled: Settled | None = None

    @entry_point
    def solve(
        self,
        start: Result | None = None,
        checkpoint: str | PathLike[str] | None = None,
        progress: Callable[[Iteration], None] | None = None,
    ) -> Result:
        """The estimate. The arguments are those of `reconstruct`."""
        found = self._task.solve(start, checkpoint, progress)
        self._first = self._first or found
        return found.result

    def _phi(self) -> Settled:
        """What is learnt from the data is fixed by the first solve, so that Φ is one function."""
        task, case = self._task, self._task.case
        algorithm_of(case).check_takes(True, "has two objectives, and so only serves solve()")
        case.prior.check_targets_take(True, "has no fixed set of unknowns, and only serves solve()")
        if self._settled is None:
            shape, own = task.priors
            is_stated = case.data.noise and len(task.frames) == 1 and not case.data.magnitudes
            is_plain = case.prior.conductivity == "smooth" and case.data.part != "complex"
            is_known = is_stated and is_plain and (own.shape or not shape.prior().free.any())
            limit = 0 if is_known else case.solver.max_iterations
            self._first = self._first or task.estimate(Checkpoint(task.comm, limit))
            self._settled = Settled(self._first.domain, self._first.inference)
        return self._settled

    def _checked(self, x: ArrayLike) -> Array:
        values, size = real_array("x", x), self._phi().coordinates.size
        if values.shape != (size,):
            raise InputError(f"x must be like problem.start, ({size},), not {values.shape}")
        return values

    @property
    @entry_point
    def start(self) -> Array:
        """An x to begin with: that of the priors' means."""
        return np.zeros(self._phi().coordinates.size)

    @entry_point
    def value(self, x: ArrayLike) -> float:
        """Φ: -2 log of the posterior density, but for a constant. `inf` where x gives no body."""
        return self._phi().value(self._checked(x))

    @entry_point
    def gradient(self, x: ArrayLike) -> Array:
        """Of `value`, exact for the mesh; NaN where x gives no body."""
        return self._phi().gradient(self._checked(x))

    @entry_point
    def voltages(self, x: ArrayLike) -> Array:
        """As `Result.voltages` are for the estimate."""
        return self._phi().voltages(self._checked(x))

    @entry_point
    def conductivity(self, x: ArrayLike) -> Callable[[Array], Array]:
        """A function of points (3, n) in the case's coordinates, in S/m. It is not collective.

        It goes on beyond the outline. With the phase it gives the admittivity.
        """
        phi = self._phi()
        unknowns = phi.coordinates.unknowns(self._checked(x), with_unseen=True)
        body, sigma = (
            phi.parameterisation.body(unknowns),
            phi.parameterisation.conductivity(unknowns),
        )
        if len(body.tissues) > 1:  # the mesh that tells them apart is rank 0's
            body = replace(body, given=agreed(self._task.comm, body.given))

        def at(places: Array) -> Array:
            places = real_array("the points", places)
            if places.ndim != 2 or len(places) not in (body.dimension, 3):
                raise InputError(f"the points must have the shape (3, n), not {places.shape}")
            points = (places.T - body.origin[: len(places)])[:, : body.dimension]
            tissues = body.locate(points) if len(body.tissues) > 1 else np.zeros(len(points), int)
            tissues[tissues == OUTSIDE] = 0
            return sigma.values(Sites(points, tissues, body.depths(points)))

        return at

    @entry_point
    def outline(self, x: ArrayLike) -> Array:
        """(n, 2) in m, at mid-height and in the case's coordinates."""
        phi = self._phi()
        unknowns = phi.coordinates.unknowns(self._checked(x), with_unseen=True)
        body = phi.parameterisation.body(unknowns)
        return from_root(self._task.comm, body.outline) + body.origin[:2]

    @entry_point
    def posterior(self, result: Result) -> "Posterior":
        """The Gaussian about an estimate of this problem, which may have been loaded."""
        if not isinstance(result, Result):
            raise InputError(f"posterior needs a Result, not {type(result).__name__}")
        own, stored = self._task.selections[0].data.voltages, result.details.baseline.frame_voltages
        if stored.size and not np.array_equal(own, stored, equal_nan=True):
            raise InputError("this result is of other data, or left other values out")
        phi = self._phi()
        unknowns, uncertainty, log_evidence = phi.about(result.details.restart)
        mean = agreed(self._task.comm, phi.coordinates.of(unknowns))
        return Posterior(mean, log_evidence, (phi.coordinates, uncertainty))

    def close(self) -> None:
        """Free the matrices. A later call makes them again."""
        self.__exit__(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._settled:
            self._settled.domain.__exit__(failure)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The Gaussian that a result's error bars describe, in the unknowns x of its problem.

    Attributes:
        mean: The estimate's x.
        log_evidence: The logarithm of the data's density in V, under the model that is linearised
            there. NaN under a penalty or the sharp prior, whose constants are not known.
        details: Internal.
    """

    mean: Array
    log_evidence: float
    details: tuple[Coordinates, Uncertainty]

    @entry_point
    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> Array:
        """(count, len(x)) draws, the same on every rank. Collective."""
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"count must be a positive whole number, not {count!r}")
        (coordinates, uncertainty), draws = self.details, np.empty((count, len(self.mean)))
        comm = uncertainty.laplace.linear.comm
        random = agreed(comm, np.random.default_rng(seed))
        for batch in np.split(draws, range(_DRAWS_AT_A_TIME, count, _DRAWS_AT_A_TIME)):
            shifts = coordinates.of_shifts(uncertainty.deviations(len(batch), random))
            batch[:] = self.mean + agreed(comm, shifts).T
        return draws
