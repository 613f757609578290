"""The forward model with the priors: evaluating and linearising it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eit_dolfinx.body.prior import ShapePrior
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.body.target_form import CONDUCTIVITY
from eit_dolfinx.forward.model import ForwardModel, Jacobians
from eit_dolfinx.forward.solver import BasisSolution
from eit_dolfinx.forward.targets import TargetConductivity
from eit_dolfinx.forward.wall import shells
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.inverse.field_directions import FieldDirections
from eit_dolfinx.inverse.linearisation import Linearisation
from eit_dolfinx.inverse.mesh_error import MeshError
from eit_dolfinx.inverse.parameterisation import LEVEL, Parameterisation
from eit_dolfinx.inverse.priors.fields import FieldPrior
from eit_dolfinx.inverse.priors.parameters import ParameterPrior
from eit_dolfinx.inverse.sketch import Sketch, sketch_for
from eit_dolfinx.support.arrays import Array, parts_of, real_rows
from eit_dolfinx.support.linear_algebra import product
from eit_dolfinx.support.parallel import agreed, total

_LARGEST_LOG_CONTRAST = 14.0  # of the field; beyond it the linear systems lose their digits
_LOG_CONTACT_RANGE = 20.0  # of log z and the level from their start, for the same reason
_LARGEST_LOG_STRAIN = 6.0  # of a target, which is then no longer a shape that a mesh could show
_LARGEST_PHASE = 2.0  # radians: a right angle, and some for what is left of the delay
_CELL_ERROR = {2: 3e-4, 3: 1e-2}  # of the voltages on the default mesh, by dimension
_UNRESOLVED = 0.015  # of that error, once a finer mesh has corrected it


@dataclass(eq=False)
class Point:
    """Unknowns `x` with their body, and its solution on the mesh that was `meshed_for` a shape.

    `linearisations` holds the latest that was made here, by its problem.
    """

    x: Array
    shape: Shape
    meshed_for: Array
    solution: BasisSolution
    resistance: Array
    linearisations: dict["Problem", Linearisation] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Problem:
    """The forward model and the priors: Φ without the data. All methods are collective.

    Attributes:
        field_prior: None holds the field.
        mesh_error: If `model` stands in for a finer one, what is added to its resistance vector.
        phase_width: How many times as wide as `field_prior` that of the phase's field is.
        sketch: What the Jacobians are compressed by; None keeps them whole.
        shape_derivative: The form that gives the Jacobian by the shape.
    """

    model: ForwardModel
    prior: ParameterPrior
    field_prior: FieldPrior | None
    mesh_error: MeshError | None = None
    phase_width: float = 1.0
    learns_phase_width: bool = False
    sketch: Sketch | None = None
    shape_derivative: str = "volume"

    @property
    def comm(self) -> MPI.Comm:
        return self.model.comm

    @property
    def parameterisation(self) -> Parameterisation:
        return self.prior.parameterisation

    @cached_property
    def free(self) -> Array:
        """Indices of the free parameters."""
        return np.flatnonzero(self.prior.free)

    @property
    def moves_mesh(self) -> bool:
        return bool(self.prior.shape.free.any())

    @property
    def field_widths(self) -> Array:
        """How many times as wide as `field_prior` that of each field is."""
        return np.array([1.0, self.phase_width])[: self.parameterisation.parts]

    @property
    def has_wall(self) -> bool:
        """Whether a wall is estimated."""
        return bool(self.prior.free[self.parameterisation.wall].any())

    def with_shape_prior(self, prior: ShapePrior) -> "Problem":
        is_same = prior is self.prior.shape
        return self if is_same else replace(self, prior=replace(self.prior, shape=prior))

    def cost_of_cells(self, misfit: Misfit) -> float:
        """What the mesh's own error would add to Φ, if nothing took it up."""
        sizes = misfit.channels.sizes / misfit.std.real
        return _CELL_ERROR[self.model.mesh.dimension] ** 2 * float(sizes @ sizes)

    def unresolved(self, misfit: Misfit) -> float:
        """A change of Φ that is too small to be worth any work on this mesh.

        What linear elements gain within their own error, quadratic ones would have to undo.
        """
        is_rough = self.mesh_error and self.mesh_error.switches_to_quadratic
        return self.cost_of_cells(misfit) * (1 if is_rough else _UNRESOLVED**2)

    def sketched_for(self, misfit: Misfit) -> "Problem":
        """With a sketch that keeps what channels of this noise can tell."""
        sketch = sketch_for(self.comm, misfit, self.unresolved(misfit), self.sketch)
        return self if sketch is self.sketch else replace(self, sketch=sketch)

    def recentred(self, x: Array) -> "Problem":
        """With the mean of the parameters' prior at `x`."""
        return replace(self, prior=replace(self.prior, centre=x[: len(self.prior.centre)]))

    def _admits(self, x: Array, shape: Shape) -> bool:
        parameterisation = self.parameterisation
        drift = (x[: len(self.prior.centre)] - self.prior.centre)[
            np.r_[LEVEL, parameterisation.contacts]
        ]
        if not np.isfinite(x).all() or np.abs(drift).max() > _LOG_CONTACT_RANGE:
            return False
        contrast = np.abs(x[parameterisation.wall.start :]).max()
        if parameterisation.logarithmic and contrast > _LARGEST_LOG_CONTRAST:
            return False
        if form := parameterisation.target_form:
            targets = parameterisation.target_rows(x)
            strains = np.abs(targets[:, form.radius : form.waves.stop]).max(initial=0)
            contrast = np.abs(targets[:, CONDUCTIVITY] - x[LEVEL]).max(initial=0)
            if strains > _LARGEST_LOG_STRAIN or contrast > _LOG_CONTACT_RANGE:
                return False
        if parameterisation.phase_unit:
            phases = np.r_[x[parameterisation.phases], parameterisation.conductivity(x).nodal.imag]
            if np.abs(phases).max() > _LARGEST_PHASE:
                return False
        return not self.moves_mesh or shape.is_admissible()

    def evaluate(self, x: Array, *, may_remesh: bool = False) -> Point | None:
        """Solve for the unknowns `x`. None if they give no body, or if no mesh follows them."""
        parameterisation = self.parameterisation
        x = agreed(self.comm, x)
        shape = parameterisation.body(x)
        if not agreed(self.comm, self._admits(x, shape)):
            return None
        may_remesh = may_remesh and not parameterisation.carried
        if not self.model.move(shape) and not (may_remesh and self.model.try_remesh(shape)):
            return None
        solution = self.model.solve(
            parameterisation.conductivity(x), parameterisation.contact_impedances(x)
        )
        return Point(x, shape, self.model.meshed_for, solution, self._resistance(x, solution))

    def _resistance(self, x: Array, solution: BasisSolution) -> Array:
        return self.model.resistance_vector(solution) + self._offset(x)

    def _offset(self, x: Array) -> Array | float:
        return self.mesh_error.at(self.parameterisation.outer_level(x)) if self.mesh_error else 0.0

    def with_mesh_error_measured(self, point: Point) -> Point:
        """`point` with the resistance vector of the finer mesh. The correction stays in force."""
        if self.mesh_error is None:
            return point
        coarse, level = (
            self.model.resistance_vector(point.solution),
            self.parameterisation.outer_level(point.x),
        )
        self.mesh_error.measure(point.shape, point.solution, coarse, level)
        resistance = self._resistance(point.x, point.solution)
        known = {
            key: replace(old, resistance=resistance) for key, old in point.linearisations.items()
        }
        return replace(point, resistance=resistance, linearisations=known)

    def on_quadratic_elements(self, point: Point) -> tuple["Problem", Point]:
        """In place of linear ones that stood in for them, unless the mesh is too large for that.

        Precise voltages show the errors of linear elements' Jacobians, which no offset corrects.
        """
        mesh_error = self.mesh_error
        if not (
            mesh_error
            and mesh_error.switches_to_quadratic
            and mesh_error.model
            and mesh_error.solution
        ):
            return self, point
        model = mesh_error.model
        moved = Point(point.x, point.shape, model.meshed_for, mesh_error.solution, point.resistance)
        return replace(self, model=model, mesh_error=None), moved

    def restore(self, x: Array, meshed_for: Array | None = None) -> Point:
        """The point of unknowns known to be sound, on the mesh made for those parameters."""
        if meshed_for is not None:
            self.model.remesh(meshed_for)
        point = self.evaluate(x)
        if point is None:
            raise RuntimeError("the unknowns to restore are not admissible")
        return point

    def place(self, point: Point) -> None:
        """Bring the mesh back to where it was for `point`."""
        self.model.remesh(point.meshed_for)
        self.model.move(point.shape)

    def refreshed(self, point: Point, *, was_blocked: bool = True) -> Point:
        """`point` itself, or the same unknowns on a new mesh if the cells need it.

        A new mesh has errors of its own, which cost a fit several steps. A solid's worst
        cell says little of the rest, so they serve until a step `was_blocked` by a tangle.
        """
        self.place(point)
        is_needed = self.model.degraded and (was_blocked or point.shape.has_rings)
        return (is_needed and self.on_new_mesh(point)) or point

    def on_new_mesh(self, point: Point) -> Point | None:
        """The same unknowns on a mesh that is made for them; None if there is no other."""
        self.place(point)
        is_new = np.array_equal(point.meshed_for, point.shape.parameters)
        if is_new or self.parameterisation.carried or not self.model.try_remesh(point.shape):
            self.place(point)
            return None
        is_corrected = self.mesh_error and self.mesh_error.offset is not None
        point = self.restore(point.x)
        return self.with_mesh_error_measured(point) if is_corrected else point

    def within_priors(self, x: Array) -> Array:
        """`x`, with what is held at its mean and without what a singular prior rules out."""
        x, count = x.copy(), len(self.prior.centre)
        x[:count] = np.where(self.prior.free, x[:count], self.prior.centre)
        for block, normal in self.prior.given:
            x[block] = normal.mean + normal.root @ (normal.whitening @ (x[block] - normal.mean))
        fields, prior = self.parameterisation.fields(x), self.field_prior
        reached = prior.fields_at(prior.coordinates_of(fields.T)).T if prior else 0.0
        # Coordinates magnify what lies outside the prior's range, so such a field is dropped.
        fields *= agreed(self.comm, np.allclose(reached, fields, atol=1e-6))
        return x

    def prior_energy(self, x: Array) -> float:
        """-2 log of the priors' density, up to a constant."""
        residuals = self.prior.residuals(x)
        return float(residuals @ residuals) + sum(self.field_energies(x))

    def field_energies(self, x: Array) -> list[float]:
        """Of the modulus, and of the phase if there is one."""
        fields = zip(self.parameterisation.fields(x), self.field_widths, strict=True)
        return (
            [self.field_prior.energy(f / width) for f, width in fields] if self.field_prior else []
        )

    def advance(self, point: Point, step: Array) -> Array:
        """x + step, with the second-order correction of SQP for the shape's constraints.

        A belt's spacings are known so well that a straight step soon violates them.
        """
        x, linear = point.x + step, self.linearise(point)
        aim, root = linear.prior_residuals_after(step), linear.parameter_root
        for _ in range(2):
            if self._admits(x, self.parameterisation.body(x)):
                x[self.free] -= root @ ((self.prior.residuals(x) - aim) @ linear.whitening @ root)
        return x

    def linearise(self, point: Point) -> Linearisation:
        """It is kept with the point. Under other priors, what those do not touch is reused."""
        if self in point.linearisations:
            return point.linearisations[self]
        other, earlier = point.linearisations.popitem() if point.linearisations else (self, None)
        if self.jacobian_settings != other.jacobian_settings:
            earlier = None
        jacobians = earlier.jacobians if earlier else self._jacobians(point)
        directions = None
        if earlier and self.field_settings == other.field_settings:
            directions = earlier.field
        elif self.field_prior:
            earlier = None  # its directions are large
            directions = FieldDirections.of(
                self.field_prior,
                self.phase_width,
                self.parameterisation,
                point.x,
                jacobians,
                self.sketch,
            )

        residuals, whitening = self.prior.residuals(point.x), self.prior.jacobian(point.x)
        root = self.prior.directions(whitening)
        offset = np.zeros_like(point.x)
        offset[self.free] = root @ (residuals @ whitening @ root)
        if self.field_prior:
            fields = self.parameterisation.fields(point.x)
            self.parameterisation.fields(offset)[:] = [self.field_prior.offset(f) for f in fields]
        point.linearisations[self] = Linearisation(
            comm=self.comm,
            parameterisation=self.parameterisation,
            free=self.free,
            resistance=point.resistance,
            jacobians=jacobians,
            by_parameters=self._by_parameters(point, jacobians, jacobians.pairs.restricted),
            residuals=residuals,
            whitening=whitening,
            parameter_root=root,
            offset=offset,
            field=directions,
        )
        return point.linearisations[self]

    @property
    def jacobian_settings(self) -> tuple[object, ...]:
        """All that the Jacobians at a point depend on."""
        pairs = self.sketch.pairs if self.sketch else None
        return bool(self.field_prior), self.moves_mesh, self.has_wall, pairs

    @property
    def field_settings(self) -> tuple[object, ...]:
        """What the field's directions depend on beside those."""
        return self.field_prior, self.phase_width, self.sketch

    def gradient(self, point: Point, weights: Array) -> Array:
        """By x, of the real part of `weights` @ resistance. It is exact for the mesh."""
        unknowns, jacobians = self.parameterisation, self._jacobians(point, weights)
        gradient, by_nodes = (
            np.zeros(len(point.x)),
            np.zeros(unknowns.background.size, weights.dtype),
        )
        by_parameters = self._by_parameters(point, jacobians, lambda pairs: [weights @ pairs])
        gradient[self.free], by_nodes[jacobians.nodes] = (
            by_parameters[0],
            jacobians.conductivity[:, 0],
        )
        by_nodes = total(self.comm, by_nodes)
        unknowns.fields(gradient)[:] = unknowns.units[:, None] * parts_of(by_nodes.conj())
        return gradient

    def _jacobians(self, point: Point, weights: Array | None = None) -> Jacobians:
        """Of all pairs, or of their sum with these `weights`."""
        self.place(point)
        form = self.shape_derivative if weights is None else "volume"
        jacobians = self.model.jacobians(
            point.solution,
            conductivity=self.field_prior is not None
            or self.parameterisation.background.layers > 1,
            shape=form if self.moves_mesh else None,
            weights=weights,
            regions=self._regions(point),
            pairs=self.sketch.pairs if self.sketch and weights is None else None,
        )
        if not self.parameterisation.logarithmic:
            jacobians.conductivity[:] *= self.parameterisation.nodal_slopes(point.x)[
                jacobians.nodes, None
            ]
        return jacobians

    def _regions(self, point: Point) -> sparse.csr_array | None:
        """The derivative of log σ at the mesh's sites: by the targets, and by a free wall."""
        sites, conductivity = self.model.mesh.sites, point.solution.conductivity
        blocks, kept = [], np.ones(len(sites.points))
        if isinstance(conductivity, TargetConductivity) and len(conductivity.targets):
            by_targets, kept = conductivity.slopes(sites)
            blocks.append(by_targets)
        if self.has_wall:
            blocks.append(sparse.csr_array(kept[:, None] * shells(sites)))
        return sparse.hstack(blocks, "csr") if blocks else None

    def _by_parameters(
        self, point: Point, jacobians: Jacobians, rows_of: Callable[[Array], ArrayLike]
    ) -> Array:
        """`rows_of` takes a resistance vector to what the `jacobians` differentiate."""
        parameterisation = self.parameterisation
        by_all = np.zeros(
            (len(jacobians.contacts), parameterisation.parameter_count), point.resistance.dtype
        )
        # Scaling σ up and z down by one factor scales every voltage down by it.
        by_all[:, LEVEL] = jacobians.contacts.sum(1) - rows_of(point.resistance)
        by_all[:, parameterisation.contacts] = jacobians.contacts
        first = parameterisation.targets.start
        by_all[:, first : first + jacobians.regions.shape[1]] = jacobians.regions
        if parameterisation.target_form:  # their conductivities do not follow the level
            of_targets = parameterisation.target_rows(np.arange(by_all.shape[1]))[:, CONDUCTIVITY]
            by_all[:, LEVEL] -= by_all[:, of_targets].sum(1)
        if self.moves_mesh:
            by_all[:, parameterisation.shape] = jacobians.shape
        if parameterisation.phase_unit:  # by a phase is i times by the logarithm
            by_all[:, parameterisation.phases] = (
                1j * by_all[:, np.r_[LEVEL, parameterisation.contacts]]
            )
        if (offsets := parameterisation.tissue_parts).size:  # a tissue's level moves all its nodes
            members = parameterisation.background.layer_of(jacobians.nodes)[:, None] == range(
                offsets.shape[1]
            )
            sums = total(self.model.comm, product(jacobians.conductivity.T, members))
            offset = np.broadcast_to(self._offset(point.x), point.resistance.shape)
            sums[:, 0] -= rows_of(offset)
            for part, factor in zip(offsets, (1, 1j), strict=False):
                by_all[:, part] = factor * sums
        return real_rows(by_all[:, self.free])
