"""The forward model as researchers use it: one mesh, and many solves."""

import warnings
from contextlib import ExitStack, suppress
from typing import Self

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from eit_dolfinx.body.adopted import AdoptedShape
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.meshing.validity import tangled_at
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case
from eit_dolfinx.checks.body import BODY_CHECKS
from eit_dolfinx.data.patterns import (
    checked_currents,
    checked_numbers,
    checked_patterns,
    in_electrode_order,
    pair_patterns,
)
from eit_dolfinx.forward.conductivity import (
    Conductivity,
    ConductivityLike,
    PerturbedConductivity,
    TissueConductivity,
    plain,
)
from eit_dolfinx.forward.expression_conductivity import ExpressionConductivity
from eit_dolfinx.forward.function_conductivity import FunctionConductivity, SampledSpace, is_nodal
from eit_dolfinx.forward.model import TYPICAL_CONTACT, ForwardModel, known_contacts
from eit_dolfinx.solving.phantom import conductivity_within
from eit_dolfinx.solving.solution import Solution
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.communicators import own_communicator
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import announce_once, shared_errors, total

_PROBES = 1500  # points in a 2D body, above each of which σ must not vary


class VariesWithHeightError(InputError):
    pass


class Model:
    """The complete electrode model on one mesh. Every call is collective.

    It keeps the mesh, the matrix's ordering and its symbolic factorisation until it is closed.

    Args:
        currents: (P, M) in A; by default the pair drives of [simulation].
        measurement_patterns: (Q, M); by default the voltages are potentials of zero mean.
        resolution: "coarse", "default" or "fine"; by default the case's.

    Attributes:
        mesh: In the case's coordinates. Conductivities that are Functions must live on it.
        electrode_tags: Its facets that belong to the electrodes, with the values 1 to M.
        currents: As above.
        measurement_patterns: As above; None for potentials.
        details: Internal.
    """

    @entry_point
    def __init__(
        self,
        case: Case,
        currents: ArrayLike | None = None,
        measurement_patterns: ArrayLike | None = None,
        resolution: str | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        if not isinstance(case, Case):
            raise InputError(
                f"Model needs a Case, not {type(case).__name__}; see load_case and Model.from_mesh"
            )
        self._set_protocol(case, currents, measurement_patterns)
        if resolution is not None:
            case = case.replace(solver={"resolution": resolution})
        comm = own_communicator(comm)
        self._set_body(shape_of(case, comm), comm)

    @classmethod
    @entry_point
    def from_mesh(
        cls,
        mesh: dolfinx.mesh.Mesh,
        electrode_tags: dolfinx.mesh.MeshTags,
        height: float | None = None,
        currents: ArrayLike | None = None,
        measurement_patterns: ArrayLike | None = None,
    ) -> Self:
        """On your own triangles or tetrahedra, of order 1 or 2, in m. The mesh is not copied.

        Its `shape` is empty. You may change `mesh.geometry.x` between solves. In 2D a function of
        x gets x[2] = 0, as it does from DOLFINx.

        Args:
            electrode_tags: Of facets on the boundary, with the values 1 to M; 0 is bare.
            height: Of the slab that a 2D mesh stands for; 1 m by default.
            currents: (P, M) in A; by default 1 mA from each electrode to the next.
        """
        model, shape = cls.__new__(cls), AdoptedShape.around(mesh, electrode_tags, height)
        cls._set_protocol(model, shape.case, currents, measurement_patterns)
        cls._set_body(model, shape, shape.adopted.comm)
        return model

    def _set_protocol(
        self, case: Case, currents: ArrayLike | None, patterns: ArrayLike | None
    ) -> None:
        count, settings = case.electrodes.count, case.simulation
        if currents is None:
            currents = settings.current * pair_patterns(count, settings.drive_skip)
        self.currents = checked_currents(np.atleast_2d(currents))
        if (columns := self.currents.shape[1]) != count:
            raise InputError(f"currents has {columns} columns, but electrodes.count = {count}")
        self.measurement_patterns = None if patterns is None else checked_patterns(patterns, count)

    def _set_body(self, shape: Shape, comm: MPI.Comm) -> None:
        announce_once(comm, BODY_CHECKS.run(shape))
        self.details, self._is_closed = ForwardModel(comm, shape), False
        self.mesh: dolfinx.mesh.Mesh = self.details.mesh.mesh
        self.electrode_tags: dolfinx.mesh.MeshTags = self.details.mesh.tags
        self._sampled: SampledSpace | None = None
        maps = self.details.mesh.cell_maps
        self._orientations = np.sign(maps.determinants)
        # Sites at equal steps of area fill the section evenly, however it is graded.
        areas = np.cumsum(maps.weights)
        steps = np.linspace(0, areas.max(initial=0), _PROBES, endpoint=False)
        self._probes = maps.points[np.unique(np.searchsorted(areas, steps))[: len(areas)]]

    @property
    def shape(self) -> Array:
        """A copy of the parameters of the shape and the electrodes; `shape_groups` names them."""
        return self.details.shape.parameters.copy()

    @property
    def shape_groups(self) -> dict[str, slice]:
        """The parts of `shape`, by their names in `Sensitivities`."""
        return dict(self.details.shape.groups)

    @entry_point
    def move(self, shape: ArrayLike) -> None:
        """Move the mesh's nodes to these parameters. Functions on the mesh move with it.

        The cells stay the same. A move that would tangle them is refused, and changes nothing.
        """
        self._check_open()
        model, parameters = self.details, checked_numbers("shape", shape)
        if parameters.shape != (wanted := model.shape.parameters.shape):
            raise InputError(f"shape must be like model.shape, {wanted}, not {parameters.shape}")
        if not np.isfinite(parameters).all():
            raise InputError("shape has values that are not finite")
        before, after = model.shape, model.shape.with_parameters(parameters)
        with np.errstate(all="ignore"):
            is_sound = after is before or (after.is_valid() and model.move(after))
        if not is_sound:
            model.move(before)
            raise InputError(
                "this shape tangles the mesh, or electrodes meet. Take a shorter step, or make a "
                "new Model for a case of that shape"
            )
        if model.degraded:
            warnings.warn(
                "This move stretches cells over twofold, which costs accuracy. A new Model for a "
                "case of this shape would have a better mesh.",
                stacklevel=3,
            )

    @entry_point
    def solve(
        self,
        conductivity: ConductivityLike | ufl.core.expr.Expr | None = None,
        contact_impedances: ArrayLike | None = None,
    ) -> Solution:
        """Solve for all currents, without noise.

        Args:
            conductivity: What `simulate` takes, or a Function, a Constant or a UFL expression on
                `mesh`, real or complex. Its values are copied.
            contact_impedances: One or M values in Ω·m², real or complex. By default the case's, or
                else 0.01 radius / σ to one digit, which jumps as σ changes.
        """
        self._check_open()
        model, contacts = self.details, plain(contact_impedances, "contact_impedances")
        self._check_untangled()
        sigma = self._conductivity(conductivity)
        sampled = model.solver.sample(sigma)
        if contacts is None:
            contacts = known_contacts(model.shape.case)
        if contacts is None:
            sizes = np.abs(sampled if sampled.ndim == 1 else sampled[:, 0, 0])
            logs, points = total(model.comm, np.array([np.log(sizes).sum(), len(sizes)]))
            # One digit, so that the value does not depend on the mesh.
            contacts = float(f"{TYPICAL_CONTACT * model.shape.size / np.exp(logs / points):.0e}")
        solved = model.solver.solve(sigma, sampled, _checked_contacts(contacts, model.mesh.count))
        order, patterns = model.shape.case.electrodes.order, self.measurement_patterns
        if order:
            patterns = in_electrode_order(
                np.eye(len(order)) if patterns is None else patterns, order
            )
        return Solution(model, solved, in_electrode_order(self.currents, order), patterns)

    def _check_untangled(self) -> None:
        """The user may have moved the nodes, and DOLFINx integrates over a turned cell as well."""
        mesh = self.details.mesh
        mesh.placement()
        volumes = mesh.cell_maps.determinants * self._orientations
        # In a mirror image all cells are turned.
        is_turned = ~(volumes * total(mesh.comm, np.array(np.nansum(volumes))) > 0)
        with shared_errors(mesh.comm):
            if is_turned.any():
                place = mesh.sites.points[is_turned.argmax()]
                raise InputError(tangled_at(place + self.details.shape.origin[: len(place)]))

    def _conductivity(self, given: ConductivityLike | ufl.core.expr.Expr | None) -> Conductivity:
        shape, mesh = self.details.shape, self.details.mesh
        if isinstance(given, TissueConductivity | PerturbedConductivity):
            return given
        if isinstance(given, dolfinx.fem.Function) and is_nodal(given):
            if self._sampled is None or self._sampled.space is not given.function_space:
                self._sampled = SampledSpace.of(mesh, given.function_space)
            return FunctionConductivity.of(self._sampled, given)
        if isinstance(given, ufl.core.expr.Expr) and not isinstance(given, dolfinx.fem.Constant):
            return ExpressionConductivity.of(mesh, given, shape.size)
        sigma = conductivity_within(shape, given)
        if shape.case.solver.dimension is None and mesh.dimension == 2 and shape.section_height:
            with shared_errors(mesh.comm):
                if any(part.drives_vertical_current(self._probes) for part in sigma.parts):
                    remedy = "= 3, or 2" if shape.can_remesh else "= 2"
                    raise (VariesWithHeightError if shape.can_remesh else InputError)(
                        "the conductivity varies with height, but the model is 2D. Give the case "
                        f"solver.dimension {remedy} to take the conductivity at mid-height"
                    )
        return sigma

    def _check_open(self) -> None:
        if self._is_closed:
            raise InputError("the model is closed; use it inside its `with` block, or make another")

    def close(self) -> None:
        """Free the matrix and its factors. Earlier solutions stay valid."""
        self.__exit__(None)

    def __enter__(self) -> Self:
        self._check_open()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._is_closed = True
        self.details.__exit__(failure)


def first_solution(
    case: Case,
    conductivity: ConductivityLike | None,
    contacts: ArrayLike | None,
    currents: ArrayLike | None,
    patterns: ArrayLike | None,
    resolution: str | None,
    comm: MPI.Comm,
) -> tuple[Model, Solution]:
    """With an open model, which is 3D if the conductivity varies with height. Collective."""

    def solved(case: Case) -> tuple[Model, Solution]:
        with ExitStack() as on_failure:
            model = on_failure.enter_context(Model(case, currents, patterns, resolution, comm))
            solution = model.solve(conductivity, contacts)
            on_failure.pop_all()
        return model, solution

    with suppress(VariesWithHeightError):
        return solved(case)
    return solved(case.replace(solver={"dimension": 3}))


def _checked_contacts(values: ArrayLike, count: int) -> Array:
    contacts = np.asarray(values)
    if contacts.shape not in ((), (count,)) or contacts.dtype.kind not in "iufc":
        raise InputError(f"contact_impedances must be one number or {count}, not {contacts.shape}")
    if not np.all(np.isfinite(contacts) & (contacts.real > 0)):
        raise InputError("contact_impedances must be finite, with positive real parts")
    return np.broadcast_to(contacts, count).astype(np.result_type(contacts, float))
