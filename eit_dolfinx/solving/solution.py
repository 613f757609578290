"""One solve of a `Model`: its voltages, its potentials and their derivatives."""

import warnings
from dataclasses import dataclass, replace
from functools import partial, reduce
from numbers import Integral

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.data.patterns import checked_numbers
from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.forward.conductivity import PerturbedConductivity, TissueConductivity
from eit_dolfinx.forward.expression_conductivity import ExpressionConductivity
from eit_dolfinx.forward.function_conductivity import FunctionConductivity
from eit_dolfinx.forward.jumps import cells_with_jumps
from eit_dolfinx.forward.model import ForwardModel, Jacobians, measure, pair_weights
from eit_dolfinx.forward.solver import BasisSolution, current_basis
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import owned_rows, sum_to_owners, total

_DERIVATIVES = "log_conductivity", "log_contact_impedances", "shape", "log_tissues"


@dataclass(frozen=True, eq=False)
class Derivatives:
    """By the unknowns along the last axis: Jacobians are (P, Q, n), and gradients (n,).

    Those of a complex model are complex derivatives, so i times one is that by the phase.
    Under MPI `log_conductivity` and `nodes` are this rank's share; the rest is whole on each rank.

    Attributes:
        log_conductivity: For a Function, by the logarithm of each entry of its `x.array`. Ghosts
            take their owners' values, so theirs is zero. Otherwise by log σ at `nodes`, between
            which a change is linear; empty for a tensor. They change if the mesh leaves them.
        log_contact_impedances: By log z.
        shape: By `Model.shape`. A Function moves with the mesh; a function of x stays in place.
        log_tissues: By the log σ of each whole tissue, in the case's order; empty for a Function.
        nodes: (n, dimension) in m; empty for a Function.
    """

    log_conductivity: Array
    log_contact_impedances: Array
    shape: Array
    log_tissues: Array
    nodes: Array


class Solution:
    """What `Model.solve` gives. Its methods are collective.

    It stays valid through later solves, and once the model is closed. While the mesh is not where
    it was for this solve, only its attributes hold, and its methods say so.

    Attributes:
        voltages: (P, Q) in V, whole on each rank.
        contact_impedances: (M,) in Ω·m², as they were used.
    """

    def __init__(
        self, model: ForwardModel, solved: BasisSolution, currents: Array, patterns: Array | None
    ) -> None:
        self._model, self._solved, self._placement = model, solved, model.mesh.placement()
        self._currents, self._patterns = (
            currents.copy(),
            None if patterns is None else patterns.copy(),
        )
        self.voltages = measure(model.resistance_vector(solved), currents, patterns)
        self.contact_impedances = solved.contacts.copy()

    def _check_in_place(self) -> None:
        now = self._model.mesh.placement()
        is_same = now is self._placement or np.allclose(
            now, self._placement, 0, 1e-13 * self._model.shape.size
        )
        if not self._model.comm.allreduce(is_same, MPI.LAND):
            raise InputError(
                "the mesh has moved since this solution was made. Solve again, or move it back"
            )

    @entry_point
    def potential(self, k: int) -> dolfinx.fem.Function:
        """The quadratic potential for row `k` of the currents, from 0, in V.

        Its ground is the mean of the electrodes' potentials.
        """
        model, rows = self._model, len(self._currents)
        if not (isinstance(k, Integral) and -rows <= k < rows):
            raise InputError(f"k must be a row of the currents, from 0 to {rows - 1}, not {k!r}")
        self._check_in_place()
        values = self._solved.potentials @ (self._currents[k] @ current_basis(model.mesh.count))
        function = dolfinx.fem.Function(model.mesh.space, name="potential", dtype=values.dtype)
        function.x.array[:] = values / model.thickness
        return function

    @entry_point
    def jacobians(self) -> Derivatives:
        """The derivatives of `voltages`. They need no further solve."""
        found = self._by_pairs(None)
        protocol = self._currents, self._patterns
        blocks = {name: measure(getattr(found, name), *protocol) for name in _DERIVATIVES}
        return replace(found, **{name: np.moveaxis(block, 0, -1) for name, block in blocks.items()})

    @entry_point
    def gradient(self, weights: ArrayLike) -> Derivatives:
        """The derivatives of sum(`weights` * `voltages`), without forming the Jacobians.

        `weights` are (P, Q), and the same on every rank. Nothing is conjugated.
        """
        weights = checked_numbers("weights", weights, real=False)
        if weights.shape != self.voltages.shape:
            raise InputError(
                f"weights must be like the voltages, {self.voltages.shape}, not {weights.shape}"
            )
        if not np.isfinite(weights).all():
            raise InputError("weights must be finite; give 0 for a voltage that was not measured")
        pairs = pair_weights(weights, self._currents, self._patterns)
        parts: dict[complex, Array] = {1: pairs}
        if np.iscomplexobj(pairs) and not np.iscomplexobj(self._solved.potentials):
            parts = {1: pairs.real, 1j: pairs.imag}
        found = {unit: self._by_pairs(part) for unit, part in parts.items()}
        sums = {
            name: np.sum([unit * getattr(each, name)[:, 0] for unit, each in found.items()], axis=0)
            for name in _DERIVATIVES
        }
        return replace(found[1], **sums)

    def _by_pairs(self, weights: Array | None) -> Derivatives:
        """With each derivative as (unknowns, pairs)."""
        self._check_in_place()
        model, solved, sigma = self._model, self._solved, self._solved.conductivity
        if isinstance(sigma, FunctionConductivity):  # only the volume form carries σ along
            found = model.jacobians(solved, weights=weights)
            by_entries = sigma.sampled.summed(found.nodes, found.conductivity)
            return _without_nodes(found, by_entries, model.mesh.dimension)

        self._check_same_function()
        is_expression = isinstance(sigma, ExpressionConductivity)
        form = "volume" if is_expression else model.shape.case.shape_derivative
        jumps = np.zeros(len(model.mesh.cells), dtype=bool)
        if model.shape.can_move and isinstance(sigma, ExpressionConductivity | TissueConductivity):
            jumps = cells_with_jumps(model.mesh, sigma.near)
        for doubt in self._doubts(jumps) if model.shape.can_move and form == "volume" else ():
            warnings.warn(doubt, stacklevel=4)
        differentiate = partial(model.jacobians, shape=form, weights=weights, jumps=jumps)
        if solved.sigma.ndim > 1:
            found = differentiate(solved, conductivity=False)
            return _without_nodes(found, found.conductivity, model.mesh.dimension)
        background = model.background()
        sigma = PerturbedConductivity(background, np.zeros(background.size), base=sigma)
        return _on_lattice(model, background, differentiate(replace(solved, conductivity=sigma)))

    def _doubts(self, jumps: Array) -> list[str]:
        """Why the volume form is not right, for a σ that `jumps` in these cells."""
        model, sigma = self._model, self._solved.conductivity
        if isinstance(sigma, ExpressionConductivity) and sigma.depends_on_cells:
            return [
                "The conductivity depends on the gradient of a Function or on the cells' sizes, "
                "and the derivative by the shape leaves out how those change. Interpolate it into "
                "a Function, which moves with the mesh."
            ]
        middles = model.mesh.points[model.mesh.cells[jumps][:1]].mean(1)
        if not len(middles := np.concatenate(model.comm.allgather(middles))):
            return []
        place = middles[0] + model.shape.origin[: model.mesh.dimension]
        return [
            f"The conductivity has a jump near {place.round(3).tolist()}, or an edge thinner than "
            "a cell. The derivative by the shape moves that with the mesh, and so is wrong for a "
            "conductivity that stays in place. Smooth the edge over a few cells, or use "
            'solver.shape_derivative = "boundary" with a Python function. If it is meant to move, '
            "give a Function."
        ]

    def _check_same_function(self) -> None:
        """Its slope is taken only now, and a closure may have changed since the solve."""
        then, now = self._solved.sigma, self._model.solver.sample(self._solved.conductivity)
        is_same = now.shape == then.shape and np.allclose(now, then, 1e-9, 0)
        if not self._model.comm.allreduce(is_same, MPI.LAND):
            raise InputError(
                "the conductivity's function gives other values than when this solution was made. "
                "Take the derivatives before its variables change"
            )


def _without_nodes(found: Jacobians, by_conductivity: Array, dimension: int) -> Derivatives:
    others = found.contacts.T, found.shape.T, by_conductivity[:0], np.zeros((0, dimension))
    return Derivatives(by_conductivity, *others)


def _on_lattice(model: ForwardModel, background: BackgroundMesh, found: Jacobians) -> Derivatives:
    """A node's change acts on all tissues alike."""
    comm, shape, lattice, terms = model.comm, model.shape, background.lattice, found.conductivity
    layers, nodes = np.divmod(found.nodes, lattice.size)
    numbers = np.array([shape.tissues.index(name) for name in shape.case.tissues])
    by_layer = (
        sum_to_owners(comm, nodes[layers == k], terms[layers == k], lattice.size)
        for k in range(background.layers)
    )
    return Derivatives(
        reduce(np.add, by_layer),
        found.contacts.T,
        found.shape.T,
        total(comm, (numbers[:, None] == layers) @ terms),
        lattice.points[owned_rows(comm, lattice.size)] + shape.origin[: shape.dimension],
    )
