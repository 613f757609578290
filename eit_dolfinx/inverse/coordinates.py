"""The unknowns as users' optimisers and samplers get them: only the free ones, and well scaled."""

import numpy as np

from eit_dolfinx.inverse.objective import Objective
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.support.arrays import Array


class Coordinates:
    """Amounts of directions that have unit variance under the priors, counted from `origin`.

    Those of the parameters come first, then those of each field, and last the `unseen` ones. A
    field under a penalty has its values at the nodes for coordinates.

    Args:
        origin: Unknowns with a field of zero.
        unseen: (parameters, k), errors of unit variance in held parameters that change no voltage.
    """

    def __init__(self, problem: Problem, origin: Array, unseen: Array) -> None:
        self._problem, self._origin, self._unseen = problem, origin, unseen
        whitening = problem.prior.jacobian(origin)
        self._root = problem.prior.directions(whitening)
        self._whitening = (whitening @ self._root).T @ whitening
        fields = [problem.field_prior.rank if problem.field_prior else 0] * len(
            problem.field_widths
        )
        self._ends = np.cumsum([self._root.shape[1], *fields])
        self.size = int(self._ends[-1]) + unseen.shape[1]

    def unknowns(self, coordinates: Array, *, with_unseen: bool = False) -> Array:
        problem, x = self._problem, self._origin.copy()
        parameters, *fields, unseen = np.split(coordinates, self._ends)
        x[problem.free] += self._root @ parameters
        x[: len(self._unseen)] += with_unseen * self._unseen @ unseen
        if prior := problem.field_prior:
            own = prior.fields_at(np.transpose(fields)) * problem.field_widths
            problem.parameterisation.fields(x)[:] = own.T
        return x

    def of(self, x: Array) -> Array:
        """The coordinates of unknowns."""
        return self.of_shifts((x - self._origin)[:, None])[:, 0]

    def of_shifts(self, shifts: Array) -> Array:
        """How they change for (unknowns, k) changes."""
        problem = self._problem
        blocks = [self._whitening @ shifts[problem.free]]
        if prior := problem.field_prior:
            fields = zip(problem.parameterisation.fields(shifts), problem.field_widths, strict=True)
            blocks += [prior.coordinates_of(own / width) for own, width in fields]
        unseen = np.linalg.lstsq(self._unseen, shifts[: len(self._unseen)])[0]
        return np.vstack([*blocks, unseen])

    def value(self, objective: Objective, point: Point | None, coordinates: Array) -> float:
        """Φ, where `point` is that of the `coordinates`."""
        unseen = coordinates[self._ends[-1] :]
        return objective.value(point) + float(unseen @ unseen)

    def gradient(self, objective: Objective, point: Point, coordinates: Array) -> Array:
        """Of `value`. Collective."""
        problem, (_, *fields, unseen) = self._problem, np.split(coordinates, self._ends)
        of_data = problem.gradient(point, objective.misfit.gradient(point.resistance))
        of_prior = 2 * problem.prior.residuals(point.x) @ problem.prior.jacobian(point.x)
        blocks = [(of_data[problem.free] + of_prior) @ self._root]
        if prior := problem.field_prior:
            pulls = problem.parameterisation.fields(of_data).T * problem.field_widths
            pulls = prior.by_coordinates(pulls).T
            blocks += [
                pull + prior.energy_gradient(own) for pull, own in zip(pulls, fields, strict=True)
            ]
        return np.concatenate([*blocks, 2 * unseen])
