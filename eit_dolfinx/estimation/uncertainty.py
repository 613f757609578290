"""What a result's error bars and a user's draws are both made of.

That is the Laplace posterior, and the errors of the model that the fit does not estimate. Each of
those is a set of directions with a stated size, which the fit's own response carries to all
unknowns. docs/method.md says where the sizes come from.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.body.target_form import CONDUCTIVITY
from eit_dolfinx.case import anatomy_of
from eit_dolfinx.estimation import setup
from eit_dolfinx.estimation.conformal import conformal_moves
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.forward.wall import shells
from eit_dolfinx.inverse.joint import Fit
from eit_dolfinx.inverse.parameterisation import Parameterisation
from eit_dolfinx.inverse.posterior import FieldUncertainty, Posterior
from eit_dolfinx.inverse.reference import ReferenceFit
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.linear_algebra import LowRank, cholesky, solve_lower
from eit_dolfinx.support.parallel import agreed, bounds_of, from_root

# Of the logarithm of a wall's anisotropy. A patch is muscle, with about 3, or it is fat, with 1.
_MUSCLE_STD = np.log(3) / 2
_UNUSUAL = 0.01
# Of (a - b) / (a + b), for half-axes a and b. It is over a half since images understate contrast.
_ELONGATION_STD = 0.65
_TARGET_WIDTH = 0.3  # radii, within which a region is taken for one target
_STEEP = 1.45  # times the prior's width over its length: the slope whose blur doubles the variance
_MOST_BLUR = 5.0  # at a sharp edge, where log σ is no further off than by its jump
_LEAST_REGION = 0.02  # of the strongest
_LAYER_STD, _LAYER_WIDTH = 0.015, 0.4  # radii: scalp and skull each vary by a sixth of 7 mm
_EDGE_STD = 0.15  # of a target's soft edge. The mesh does not follow it, and shifts it so far.


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All methods are collective.

    Attributes:
        errors: By their source, (unknowns, k), each column an independent error of unit variance.
        edges: At each node, what an edge that the image blurs may add to the error of log σ, as a
            factor on that of the Laplace posterior. None if the field is not the default one.
    """

    laplace: Posterior
    errors: dict[str, Array]
    edges: Array | None

    @classmethod
    def of(
        cls,
        domain: Domain,
        fit: Fit,
        laplace: Posterior,
        reference: ReferenceFit | None,
        inflation: float = 1.0,
    ) -> "Uncertainty":
        """`inflation` is the factor on the noise's variance under which targets were judged."""
        fit.problem.place(fit.point)
        found = dict(_of_shape(fit, reference))
        is_default = domain.user_priors.field is None and fit.problem.field_prior
        if is_default and fit.problem.moves_mesh:
            found |= _of_field(fit, laplace)
        if not fit.weighting.is_stated:
            found["device"] = laplace.gain_errors()
        if fit.problem.parameterisation.target_count:
            found["mesh"] = _soft_edges(fit)
            found["model"] = laplace.noise_errors(inflation - 1)
        found = agreed(fit.problem.comm, found)
        found = {source: shifts for source, shifts in found.items() if shifts.any()}
        return cls(laplace, found, _edges(fit) if is_default else None)

    @property
    def covariances(self) -> dict[str, Array]:
        """Of the parameters, by their source."""
        count = len(self.laplace.covariance)
        errors = {
            source: shifts[:count] @ shifts[:count].T for source, shifts in self.errors.items()
        }
        errors |= {} if self.edges is None else {"edges": 0 * self.laplace.covariance}
        return {"laplace": self.laplace.covariance} | errors

    def of_field(self) -> FieldUncertainty:
        field, unknowns = self.laplace.of_field(), self.laplace.linear.parameterisation
        for source, errors in self.errors.items():
            parts = unknowns.units[:, None, None] * _whole_fields(unknowns, errors)
            field.bands[source] = np.array([unknowns.background.bands_of(part) for part in parts])
        if self.edges is not None:
            factors = unknowns.background.bands_of(self.edges[:, None])
            field.bands["edges"] = factors * field.bands["laplace"]
        return field

    def deviations(self, count: int, random: np.random.Generator) -> Array:
        """(unknowns, count) draws less the mean, for the same `random` on all ranks."""
        draws = self.laplace.deviations(count, random)
        if self.edges is not None:
            unknowns, other = (
                self.laplace.linear.parameterisation,
                self.laplace.deviations(count, random),
            )
            unknowns.fields(draws)[:] += self.edges[:, None] * _whole_fields(unknowns, other)
        for errors in self.errors.values():
            draws += errors @ random.normal(size=(errors.shape[1], count))
        return draws


def _whole_fields(unknowns: Parameterisation, changes: Array) -> Array:
    """The fields of (unknowns, k) changes, with those of the levels taken into them."""
    levels = unknowns.level_shifts(changes)
    levels = levels.repeat(unknowns.background.lattice.size, axis=1) / unknowns.units[:, None, None]
    return unknowns.fields(changes) + levels


def _edges(fit: Fit) -> Array:
    """Real organs have edges. Where the image is steeper than its prior expects, one is blurred."""
    unknowns, body, x = fit.problem.parameterisation, fit.point.shape, fit.point.x
    background, prior = unknowns.background, body.case.prior
    fields = unknowns.fields(x)[0].reshape(background.layers, -1)
    points = background.points
    if fit.problem.has_wall and (depths := body.depths(points)) is not None:
        depths = np.maximum(depths, 0)
        fields = (
            fields + shells(Sites(points, np.zeros(len(points), int), depths)) @ x[unknowns.wall]
        )
    axes = range(1, body.dimension + 1)
    slopes = np.gradient(fields.reshape(-1, *background.shape), *background.spacing, axis=axes)
    length = prior.correlation_length or setup.CORRELATION_LENGTH * body.size
    usual = _STEEP * (prior.conductivity_std or setup.FIELD_STD) / length
    squares = np.sum(np.square(slopes), axis=0).ravel() / usual**2
    return np.minimum(squares**2, _MOST_BLUR)


def _of_shape(fit: Fit, reference: ReferenceFit | None) -> Iterator[tuple[str, Array]]:
    """Errors that the voltages of this frame have no part in."""
    unknowns, settled = fit.problem.parameterisation, reference.fit if reference else fit
    padding = (unknowns.shape.start, unknowns.size - unknowns.shape.stop), (0, 0)
    yield (
        "tape",
        np.pad(settled.problem.prior.shape.unseen_errors(fit.point.x[unknowns.shape]), padding),
    )
    if reference and settled.problem.moves_mesh:
        covariance = Posterior(settled.objective, settled.point).covariance[
            unknowns.shape, unknowns.shape
        ]
        yield "reference", np.pad(LowRank.of(covariance.copy(), 0.0).factor, padding)


def _of_field(fit: Fit, laplace: Posterior) -> Iterator[tuple[str, Array]]:
    """The errors that come from features of σ which the default prior cannot represent."""
    problem, body, model = fit.problem, fit.point.shape, fit.problem.model
    if body.is_planar and body.has_rings:
        yield "resolution", _other_forms(fit, laplace)
    if problem.has_wall and (
        anatomy_of(body.case).has_layers or agreed(problem.comm, wall_is_unusual(fit))
    ):
        whole, across = model.by_wall(fit.point.solution)
        yield "wall", laplace.response(np.c_[setup.WALL_STD * whole, _MUSCLE_STD * across])
    if len(body.tissues) > 1:
        box, width = bounds_of(problem.comm, model.mesh.points), _LAYER_WIDTH * body.size
        pairs = laplace.linear.jacobians.pairs
        effects = model.by_interfaces(fit.point.solution, lambda x: _bumps(x, box, width), pairs)
        yield "template", laplace.response(_LAYER_STD * body.size * effects, pairs)


def _bumps(points: Array, box: Array, width: float) -> Array:
    """(points, k) Gaussians on a lattice in the box. Their squares add up to about 1."""
    counts = np.ceil(np.ptp(box, axis=0) / (1.5 * width)).astype(int) + 1
    steps = (np.indices(counts).reshape(len(counts), -1).T - (counts - 1) / 2) * 1.5 * width
    offsets = zip(points.T, (box.mean(0) + steps).T, strict=False)
    squares = sum((along_axis[:, None] - centres) ** 2 for along_axis, centres in offsets)
    return np.exp(-squares / (2 * width**2)) * (1.5 / np.pi**0.5) ** (len(counts) / 2)


def _other_forms(fit: Fit, laplace: Posterior) -> Array:
    """How the outline and the targets would differ, if each strong region were long and thin."""
    unknowns, body, linear = fit.problem.parameterisation, fit.point.shape, laplace.linear
    places, areas = from_root(linear.comm, lambda: _strong_regions(fit))
    moves = from_root(linear.comm, lambda: conformal_moves(body.section(120), places))
    errors = np.zeros((unknowns.size, moves.shape[1]))
    errors[unknowns.shape] = np.r_[areas, areas, 1, 1, 1] / np.pi * moves
    errors[unknowns.shape][~fit.problem.prior.shape.free] = 0
    if form := unknowns.target_form:
        rows, columns = (
            unknowns.target_rows(np.arange(unknowns.size)),
            np.arange(unknowns.target_count),
        )
        for strains in rows[:, form.strains].T[:2]:
            errors[strains, columns] = 1
            errors[rows[:, form.radius], columns] = -np.tanh(fit.point.x[strains])  # as strong
            columns = columns + len(areas)
    errors *= _ELONGATION_STD
    # Calipers or measured places rule most of them out. The learnt roughness has no say, since it
    # was learnt from an outline that they may have bent.
    prior, is_shape = fit.problem.prior.shape, np.isin(linear.free, np.r_[unknowns.shape])
    prior = replace(prior, hyperparameters=replace(prior.hyperparameters, roughness=1.0))
    costs = fit.problem.with_shape_prior(prior).prior.jacobian(fit.point.x)
    costs = costs[:, is_shape] @ errors[linear.free[is_shape]]
    unpinned = np.r_[np.eye(costs.shape[1] - 3), -np.linalg.lstsq(costs[:, -3:], costs[:, :-3])[0]]
    errors, costs = errors @ unpinned, costs @ unpinned
    return solve_lower(cholesky(costs.T @ costs, 1.0), errors.T).T


def _strong_regions(fit: Fit) -> tuple[Array, Array]:
    """The places of the targets and then of the image's parts, and their effective areas.

    The anisotropy of a region's far field goes with the square of its polarisability.
    """
    unknowns, body, x = fit.problem.parameterisation, fit.point.shape, fit.point.x
    inside = body.locate(unknowns.background.points) != OUTSIDE
    points, field = unknowns.background.points[inside, :2], unknowns.fields(x)[0, inside]
    cell = unknowns.background.spacing.prod() / (body.height if body.dimension == 3 else 1)
    shares = cell * np.tanh((field - np.median(field))[:, None] / 2) ** 2 + 1e-300
    shares = shares * _bumps(points, body.room[:, :2], _TARGET_WIDTH * body.size)
    shares = shares[:, shares.sum(0) > _LEAST_REGION * shares.sum(0).max()]
    places, areas = shares.T @ points / shares.sum(0)[:, None], shares.sum(0)
    if form := unknowns.target_form:
        sizes, centres, _ = form.moments(targets := unknowns.target_rows(x))
        sizes = sizes * np.tanh((targets[:, CONDUCTIVITY] - unknowns.level(x)) / 2) ** 2
        return np.r_[centres, places], np.r_[sizes, areas]
    return places, areas


def _soft_edges(fit: Fit) -> Array:
    """The errors of each target's centre and radius, since the mesh blurs its edge."""
    unknowns, x = fit.problem.parameterisation, fit.point.x
    assert unknowns.target_form
    form, stds = unknowns.target_form, np.zeros(unknowns.size)
    shift, rows = _EDGE_STD * form.edge, unknowns.target_rows(stds)
    spreads = np.linalg.eigvalsh(form.moments(unknowns.target_rows(x))[2])
    rows[:, form.centre] = shift / form.body.size
    rows[:, form.radius] = shift * np.sqrt(np.mean(1 / spreads, axis=1) / (form.dimension + 2))
    entries = np.flatnonzero(stds)
    return stds[:, None] * (np.arange(unknowns.size)[:, None] == entries)


def wall_is_unusual(fit: Fit) -> bool:
    """Whether its shells are further from their prior than one body in a hundred would be."""
    shells = fit.point.x[fit.problem.parameterisation.wall] / setup.WALL_STD
    return fit.problem.has_wall and bool(shells @ shells > chdtri(len(shells), _UNUSUAL))
