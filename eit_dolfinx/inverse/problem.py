"""The forward model with the priors: its points, and its linearisation at each."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.arrays import Array, joined_rows, real_rows
from eit_dolfinx.forward.model import ForwardModel, Jacobians
from eit_dolfinx.forward.solver import Solution
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.instrument.expectation import Expectation
from eit_dolfinx.inverse.mesh_error import MeshError
from eit_dolfinx.inverse.priors.fields import FieldPrior, Spread
from eit_dolfinx.inverse.priors.parameters import ParameterPrior
from eit_dolfinx.inverse.unknowns import LEVEL, Layout
from eit_dolfinx.linear_algebra import LowRank
from eit_dolfinx.runtime.parallel import total

# Beyond these the linear systems lose their digits: a field, and log(z σ / size).
_LARGEST_LOG_CONTRAST = 14.0
_LOG_CONTACT_RANGE = 20.0
# In radians. No body or contact passes a right angle; the rest is for what is left of the delay.
_LARGEST_PHASE = 2.0
# Of the largest variance that the field gives a pair. What is smaller is far under any noise.
_LEAST_VARIANCE = 1e-13
_SMALL_BEND = 0.1  # in squared standard deviations; one correction then leaves next to nothing


@dataclass(frozen=True, eq=False)
class Point:
    """Unknowns `x` with their forward solution."""

    x: Array
    geometry: Geometry | None
    solution: Solution
    resistance: Array
    linearisations: dict["Problem", "Linearisation"] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The resistance vector to first order, and the prior as a Gaussian with covariance Γ.

    Its *directions* are changes of unit prior variance: one for each free parameter, and those of
    the field that the resistance vector shows. The two kinds are factored apart, since an open gap
    moves the voltages so much that its variance would drown the field's in rounding errors.

    Attributes:
        jacobians: With `conductivity` by the field.
        by_parameters: The Jacobian by the free parameters, on the `real_rows` of the pairs.
        residuals, whitening: Of the parameters' prior, and their Jacobian.
        parameter_root: The parameters' directions, as columns.
        offset: x less the Gaussian's mean.
        spread: The field's prior as that Jacobian sees it; None if the field is held.
        field_root: Of the spread's J Γ Jᵀ.
    """

    problem: "Problem"
    resistance: Array
    jacobians: Jacobians
    by_parameters: Array
    residuals: Array
    whitening: Array
    parameter_root: Array
    offset: Array
    spread: Spread | None
    field_root: LowRank

    @cached_property
    def covariance(self) -> Array:
        """Γ of the free parameters."""
        return self.parameter_root @ self.parameter_root.T

    def prior_residuals_after(self, step: Array) -> Array:
        return self.residuals + self.whitening @ step[self.problem.free]

    def change(self, step: Array) -> Array:
        """J step. Collective."""
        problem, layout = self.problem, self.problem.layout
        change = joined_rows(self.by_parameters @ step[problem.free], layout.parts)
        if problem.field_prior:
            local = (
                layout.nodal(layout.fields(step))[self.jacobians.nodes]
                @ self.jacobians.conductivity
            )
            change = change + total(problem.model.comm, local)
        return change

    def step_along(self, amounts: Array) -> Array:
        """The change of x that has these (directions, ...) amounts of each. Collective."""
        problem, step = self.problem, np.zeros((len(self.offset), *amounts.shape[1:]))
        of_parameters, of_field = np.split(amounts, [len(problem.free)])
        step[problem.free] = self.parameter_root @ of_parameters
        if self.spread is not None:
            weights, field = self.field_root.preimage(of_field), problem.layout.field(step)
            field[:] = self.spread.times(weights.reshape(len(weights), -1)).reshape(field.shape)
        return step

    @cached_property
    def prior_mean(self) -> Array:
        """Of the resistance vector. Collective."""
        return self.resistance - self.change(self.offset)

    @property
    def effects(self) -> Array:
        """On the resistance vector, of each direction."""
        rows = np.hstack([self.by_parameters @ self.parameter_root, self.field_root.factor])
        return joined_rows(rows, self.problem.layout.parts)

    @property
    def expectation(self) -> Expectation:
        """Collective."""
        return Expectation(self.resistance, self.prior_mean, self.effects)


@dataclass(frozen=True, eq=False)
class Problem:
    """The forward model and the priors: Φ without the data. All methods are collective.

    Attributes:
        field_prior: None holds the field.
        reach: How far from the axis the background mesh covers the body, in m.
        mesh_error: If `model` stands in for a finer one, what is added to its resistance vector.
        phase_width: How many times as wide as `field_prior` that of the phase's field is.
    """

    model: ForwardModel
    layout: Layout
    prior: ParameterPrior
    field_prior: FieldPrior | None
    shape_derivative: str
    reach: float
    mesh_error: MeshError | None = None
    phase_width: float = 1.0
    learns_phase_width: bool = False

    def is_like(self, other: "Problem") -> bool:
        """Whether what is learnt of the two differs too little to fit again."""
        is_as_wide = abs(np.log(self.phase_width / other.phase_width)) < 0.25
        return is_as_wide and self.prior.is_like(other.prior)

    @cached_property
    def free(self) -> Array:
        """Indices of the free parameters."""
        return np.flatnonzero(self.prior.free)

    @property
    def moves_mesh(self) -> bool:
        return bool(self.prior.free[self.layout.shape].any())

    def _admits(self, x: Array, geometry: Geometry | None) -> bool:
        layout = self.layout
        drift = (x[: layout.parameter_count] - self.prior.centre)[np.r_[LEVEL, layout.contacts]]
        if not np.isfinite(x).all() or np.abs(drift).max() > _LOG_CONTACT_RANGE:
            return False
        if layout.logarithmic and np.abs(layout.field(x)).max() > _LARGEST_LOG_CONTRAST:
            return False
        if layout.phase_unit:
            phases = np.r_[x[layout.phases], layout.conductivity(x).nodal.imag]
            if np.abs(phases).max() > _LARGEST_PHASE:
                return False
        if geometry is None or layout.start is None or not self.moves_mesh:
            return True
        return geometry.radius_range[1] <= self.reach and geometry.is_valid_move_from(layout.start)

    def place(self, geometry: Geometry | None) -> bool:
        model = self.model
        if geometry and not np.array_equal(geometry.parameters, model.geometry.parameters):
            model.move(geometry)
        return bool(np.isfinite(model.distortion))

    def evaluate(self, x: Array) -> Point | None:
        """None where electrodes overlap, a radius vanishes or the mesh tangles."""
        geometry = self.layout.geometry(x)
        if not (self._admits(x, geometry) and self.place(geometry)):
            return None
        solution = self.model.solve(self.layout.conductivity(x), self.layout.contact_impedances(x))
        return Point(x, geometry, solution, self._resistance(x, solution))

    def _resistance(self, x: Array, solution: Solution) -> Array:
        lack = self.mesh_error.at(self.layout.level(x)) if self.mesh_error else 0.0
        return self.model.resistance_vector(solution) + lack

    def anchored(self, point: Point) -> Point:
        """`point` with the resistance vector of the finer mesh, which is the same from then on."""
        if self.mesh_error is None or point.geometry is None:
            return point
        coarse = self.model.resistance_vector(point.solution)
        self.mesh_error.measure(point.geometry, point.solution, coarse, self.layout.level(point.x))
        resistance = self._resistance(point.x, point.solution)
        known = {
            key: replace(old, resistance=resistance) for key, old in point.linearisations.items()
        }
        return replace(point, resistance=resistance, linearisations=known)

    def restore(self, x: Array, meshed_for: Array | None = None) -> Point:
        """The point of unknowns known to be sound, on the mesh made for those parameters."""
        if meshed_for is not None:
            self.model.remesh_for(meshed_for)
        point = self.evaluate(x)
        if point is None:
            raise RuntimeError("the unknowns to restore are not admissible")
        return point

    def refreshed(self, point: Point) -> Point:
        """`point` itself, or the same unknowns on a new mesh if the cells have degraded."""
        self.place(point.geometry)
        if point.geometry is None or not self.model.degraded or self.layout.tissue:
            return point
        earlier = self.model.meshed_for
        self.model.remesh(point.geometry)
        if not self.place(point.geometry):  # the curved cells of a tight bend may fold
            self.model.remesh(earlier)
        point = self.restore(point.x)
        return (
            self.anchored(point)
            if self.mesh_error and self.mesh_error.offset is not None
            else point
        )

    def prior_energy(self, x: Array, geometry: Geometry | None) -> float:
        residuals = self.prior.residuals(x, geometry)
        return float(residuals @ residuals) + sum(self.field_energies(x))

    def field_energies(self, x: Array) -> list[float]:
        """Of the modulus, and of the phase if there is one."""
        fields = zip(self.layout.fields(x), (1, self.phase_width), strict=False)
        return (
            [self.field_prior.energy(f / width) for f, width in fields] if self.field_prior else []
        )

    def advance(self, point: Point, step: Array) -> Array:
        """x + step, bent to follow the belt's prior, whose narrow valley curves with the shape."""
        x, prior = point.x + step, self.prior
        if prior.belt is None:
            return x
        linear = self.linearise(point)
        aim, correction = linear.prior_residuals_after(step), linear.covariance @ linear.whitening.T
        for _ in range(2):
            geometry = self.layout.geometry(x)
            if not self._admits(x, geometry):
                break
            x[self.free] -= correction @ (miss := prior.residuals(x, geometry) - aim)
            if miss @ miss < _SMALL_BEND:
                break
        return x

    def linearise(self, point: Point) -> Linearisation:
        if self not in point.linearisations:
            earlier = point.linearisations.popitem()[1] if point.linearisations else None
            point.linearisations[self] = self._linearise(point, earlier)
        return point.linearisations[self]

    def _linearise(self, point: Point, earlier: Linearisation | None) -> Linearisation:
        """`earlier` is of this point under other priors; what those do not touch is kept."""
        layout = self.layout
        if earlier and earlier.problem._varied != self._varied:
            earlier = None
        jacobians = earlier.jacobians if earlier else self._jacobians(point)
        residuals = self.prior.residuals(point.x, point.geometry)
        whitening = self.prior.jacobian(point.geometry)
        root = np.linalg.inv(np.linalg.qr(whitening, mode="r"))
        offset = np.zeros_like(point.x)
        offset[self.free] = root @ (residuals @ whitening @ root)
        if self.field_prior:
            layout.field(offset)[:] = layout.field(point.x)
        if earlier and earlier.problem._field_priors == self._field_priors:
            spread, field_root = earlier.spread, earlier.field_root
        else:
            spread, field_root = self._spread(point, jacobians)
        return Linearisation(
            self,
            point.resistance,
            jacobians,
            self._by_parameters(point, jacobians),
            residuals,
            whitening,
            root,
            offset,
            spread,
            field_root,
        )

    @property
    def _varied(self) -> tuple[bool, bool]:
        return self.field_prior is not None, self.moves_mesh

    @property
    def _field_priors(self) -> tuple[FieldPrior | None, float]:
        return self.field_prior, self.phase_width

    def _jacobians(self, point: Point) -> Jacobians:
        self.place(point.geometry)
        jacobians = self.model.jacobians(
            point.solution,
            conductivity=self.field_prior is not None,
            shape=self.shape_derivative if self.moves_mesh else None,
        )
        if not self.layout.logarithmic:
            jacobians.conductivity[:] *= self.layout.nodal_slopes(point.x)[jacobians.nodes, None]
        return jacobians

    def _by_parameters(self, point: Point, jacobians: Jacobians) -> Array:
        layout = self.layout
        by_all = np.zeros((len(point.resistance), layout.parameter_count), point.resistance.dtype)
        # Scaling σ up and z down by one factor scales every voltage down by it.
        by_all[:, LEVEL] = jacobians.contacts.sum(1) - point.resistance
        by_all[:, layout.contacts] = jacobians.contacts
        if self.moves_mesh:
            by_all[:, layout.shape] = jacobians.shape
        if layout.phase_unit:  # by a phase is i times by the logarithm
            by_all[:, layout.phases] = 1j * by_all[:, np.r_[LEVEL, layout.contacts]]
        return real_rows(by_all[:, self.free])

    def _spread(self, point: Point, jacobians: Jacobians) -> tuple[Spread | None, LowRank]:
        layout, prior = self.layout, self.field_prior
        if prior is None:
            rows = layout.parts * len(point.resistance)
            return None, LowRank(np.zeros((rows, 0)), np.zeros(0, dtype=int))
        fields, nodes, terms = layout.fields(point.x), jacobians.nodes, jacobians.conductivity
        if layout.phase_unit:
            spread = prior.complex_spread(fields, nodes, terms, layout.phase_unit, self.phase_width)
        else:
            spread = prior.spread(fields[0], nodes, terms)
        return spread, LowRank.of(spread.gram, _LEAST_VARIANCE * spread.gram.diagonal().max())

    def recentred(self, x: Array) -> "Problem":
        """With the mean of the parameters' prior at `x`."""
        return replace(self, prior=replace(self.prior, centre=x[: self.layout.parameter_count]))
