"""Several frequencies on one body: the geometry that they share, and each one's image within it.

Each frequency is first fitted alone. That costs no more than their number, and shows which of them
the model fits before they have any say in the geometry.
"""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.body.prior import ShapePrior
from eit_dolfinx.case import Case
from eit_dolfinx.estimation import setup
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.estimation.stages import (
    Frames,
    Inference,
    fit_frames,
    focus,
    starting_problem,
)
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.priors.fields import FieldPrior, Focus
from eit_dolfinx.inverse.problem import Problem
from eit_dolfinx.support.arrays import Array

# Of the smooth prior, on what the neighbouring frequencies show.
_TIE = Focus(least=0.35, most=1.0, share=0.4)
# Two geometries disagree if their difference has this mean square, in standard deviations.
_DISAGREEMENT = 2.0


@dataclass(frozen=True, eq=False)
class SharedGeometry:
    """Its parameters and their covariance, and the prior of the frequency that fitted best."""

    parameters: Array
    covariance: Array
    prior: ShapePrior

    @classmethod
    def of(cls, inferences: list[Inference]) -> "SharedGeometry":
        """The mean by their precisions, with the mean precision.

        The same organs mislead every frequency in the same way, so precisions do not add up.
        """
        prior, shape = inferences[0].shape_prior, inferences[0].fit.problem.parameterisation.shape
        parameters = inferences[0].fit.point.x[shape].copy()
        covariance, free = inferences[0].covariance[shape, shape].copy(), prior.free
        means, covariances = _free_geometries(inferences)
        precisions = np.linalg.inv(covariances)
        parameters[free] = np.linalg.solve(
            precisions.sum(0), np.einsum("kij,kj->i", precisions, means)
        )
        covariance[np.ix_(free, free)] = np.linalg.inv(precisions.mean(0))
        return cls(parameters, covariance, prior)


def _free_geometries(inferences: list[Inference]) -> tuple[Array, Array]:
    free = np.r_[inferences[0].fit.problem.parameterisation.shape][inferences[0].shape_prior.free]
    return (
        np.array([each.fit.point.x[free] for each in inferences]),
        np.array([each.covariance[np.ix_(free, free)] for each in inferences]),
    )


def agree_on_geometry(inferences: list[Inference]) -> Array:
    """Which of them agree with the one that has most on its side; the first wins a tie."""
    means, covariances = _free_geometries(inferences)
    differences = (means[:, None] - means)[..., None]
    squares = differences * np.linalg.solve(covariances[:, None] + covariances, differences)
    agrees = squares.sum((2, 3)) <= _DISAGREEMENT * means.shape[1]
    return agrees[agrees.sum(1).argmax()]


def infer_tied(
    domain: Domain,
    frames: Frames,
    journal: Journal,
    alone: Inference,
    shared: SharedGeometry,
    neighbours: list[Inference],
) -> Inference:
    """Fit a frequency again, in the shared geometry and with a prior that follows `neighbours`.

    Collective. The error bars stay those of the fit `alone`, which has the geometry's errors in
    them and did not see the data twice.
    """
    case, (problem, x) = domain.shape.case, starting_problem(domain, frames, None)
    block = problem.parameterisation.shape
    if alone in neighbours:
        x = alone.fit.point.x.copy()
    x[block] = shared.parameters
    held, width = problem.prior.holding_shape(), alone.fit.problem.phase_width
    tied = problem.field_prior and _tied_prior(case, problem, neighbours)
    problem = replace(
        problem, prior=held, field_prior=tied, phase_width=width, learns_phase_width=False
    )
    fit, reference = fit_frames(case, problem, x, frames, journal, "tied")
    if tied:
        tied.close()
    # Each source keeps its share of the geometry's error.
    covariances = {source: own.copy() for source, own in alone.covariances.items()}
    whole = alone.covariance[block, block].trace() or 1.0
    for own in covariances.values():
        own[block, block] = shared.covariance * own[block, block].trace() / whole
    return replace(
        alone,
        fit=fit,
        reference=reference,
        covariances=covariances,
        shape_prior=shared.prior,
        meshed_for=fit.problem.model.meshed_for,
    )


def _tied_prior(case: Case, problem: Problem, neighbours: list[Inference]) -> FieldPrior:
    """It ties where things are, and leaves their values to each frequency."""
    fields = np.vstack(
        [each.fit.problem.parameterisation.fields(each.fit.point.x) for each in neighbours]
    )
    is_sharp = case.prior.conductivity == "sharp"
    if is_sharp and problem.parameterisation.start.is_planar:
        referenced = neighbours[0].reference is not None
        return setup.sharp_prior(problem, referenced=referenced, companions=fields)
    assert problem.field_prior
    structure = np.linalg.norm(fields, axis=0)
    return problem.field_prior.focused(structure, focus(case) if is_sharp else _TIE)
