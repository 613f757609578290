"""The one interface to a body. Each kind of body is a subclass of `Shape`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import RawMesh
from eit_dolfinx.body.meshing.sizing import Meshing
from eit_dolfinx.body.prior import ShapePrior
from eit_dolfinx.body.section import Alignment, MovedSurface, Section
from eit_dolfinx.case import Case
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import Finding
from eit_dolfinx.support.parallel import on_root


class NodeMap(ABC):
    """Where the nodes of one mesh lie for any parameters. `nodes` are indices into that mesh.

    Attributes:
        on_wall: Which nodes are on the part of the boundary that can move along its normal.
        is_curved: Which nodes follow the map even if they are the middles of edges.
    """

    on_wall: Array
    is_curved: Array

    @abstractmethod
    def positions(self, parameters: Array, nodes: Array) -> Array:
        """(nodes, dimension), in m."""

    @abstractmethod
    def velocities(self, parameters: Array, nodes: Array) -> Array:
        """The paper's h = d(`positions`)/d(parameters), (nodes, components, parameters).

        The components are along x, y and z. That along z may be left off if it is zero.
        """

    @abstractmethod
    def curvatures(self, parameters: Array, points: Array) -> Array:
        """The paper's (n - 1) H at all nodes, which now lie at `points`, in 1/m."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Shape(ABC):
    """A body with its electrodes, as a function of a vector of parameters. Lengths in m.

    All but `parameters` describe the case's body, and stay as they are while those change.

    Attributes:
        size: The radius of a circle like the body's section.
        height: Its extent along z. A 2D body stands for a slab of this height.
        bounds: Its lowest and its highest corner, (2, dimension).
        room: The same for the box that it may come to fill.
        origin: Of its coordinates in the case's, (3,).
        groups: The parameters of each kind, by name.
        is_planar: Whether the current stays in horizontal planes, as in 2D.
        is_halved: Whether σ is taken to be the same above and below mid-height. Only the lower
            half is then meshed, and no current crosses its top.
        has_wall: Whether thin shells under the skin have conductivities of their own.
        ring_count: How many rings the electrodes form; 0 if they are not known to form any.
        tissues: Their names, in the order of their numbers in a mesh; none if the case has none.
        can_remesh: Whether `mesh` makes new cells, as fine as it is asked to.
        can_coarsen: Whether its `stand_in`, with its error corrected, is worth iterating on.
        smoothing_error: How far the shape is from the points that the user gave, at most.
        findings: What there was to say when its files were read.
        given: The user's own mesh, if there is one. Only rank 0 holds it.
    """

    case: Case
    parameters: Array
    size: float
    height: float
    bounds: Array
    room: Array
    origin: Array = field(default_factory=lambda: np.zeros(3))
    groups: dict[str, slice] = field(default_factory=dict)
    is_planar: bool = False
    is_halved: bool = False
    has_wall: bool = False
    ring_count: int = 0
    tissues: tuple[str, ...] = ()
    can_remesh: bool = True
    can_coarsen: bool = False
    smoothing_error: float = 0.0
    findings: tuple[Finding, ...] = ()
    given: RawMesh | None = None

    @property
    def dimension(self) -> int:
        return self.bounds.shape[1]

    @property
    def count(self) -> int:
        """The number of electrodes."""
        return self.case.electrodes.count

    @property
    def section_height(self) -> float:
        """The z at which a 2D model samples a function of x."""
        return self.height / 2

    @property
    def can_move(self) -> bool:
        return bool(len(self.parameters))

    @property
    def can_reshape(self) -> bool:
        """Whether it may move so far that it needs a new mesh."""
        return self.can_move and self.can_remesh

    @property
    def has_rings(self) -> bool:
        return self.ring_count > 0

    @property
    def has_belt(self) -> bool:
        """Whether the electrodes are placed by their spacings along rings."""
        return self.has_rings and not self.case.electrodes.positions

    @property
    def has_scattered_electrodes(self) -> bool:
        """Whether they lie all over a 3D body, so that no plane is seen better than another."""
        return self.dimension == 3 and not self.has_rings

    @property
    def may_lack_layer(self) -> bool:
        """Whether it could have shells, such as a skull, of which its case names none."""
        return self.has_scattered_electrodes and not self.tissues

    @property
    def thickness(self) -> float:
        """How many times as well as its mesh the body conducts."""
        return self.height if self.dimension == 2 else 1.0 + self.is_halved

    @property
    def tissue_conductivities(self) -> Array:
        """Of each tissue over that of the first, as the case gives them. There is at least one."""
        given = np.array([self.case.tissues[name].conductivity for name in self.tissues] or [1.0])
        return given / given[0]

    @property
    def is_imaged(self) -> Array:
        """In which tissues targets are sought: those that the case marks, or else all."""
        marked = np.array([self.case.tissues[name].imaged for name in self.tissues] or [True])
        return marked | ~marked.any()

    def with_parameters(self, parameters: Array) -> Self:
        is_same = np.array_equal(parameters, self.parameters)
        return self if is_same else replace(self, parameters=parameters.copy())

    @abstractmethod
    def is_valid(self) -> bool:
        """Whether the parameters give a body at all, with its electrodes apart."""

    def is_admissible(self) -> bool:
        """Whether it is valid and within `room`."""
        return self.is_valid()

    def halved(self) -> Self:
        """With `is_halved` and `has_wall`, if the body and each electrode mirror themselves."""
        return self

    def rounded(self) -> Self:
        """A shape very near this one to mesh; gmsh magnifies rounding errors into another mesh."""
        return self

    @abstractmethod
    def mesh(self, meshing: Meshing) -> RawMesh:
        """With quadratic cells. Call it on rank 0."""

    def expected_cells(self, meshing: Meshing) -> float:
        """About how many `mesh` will make; none if they are given."""
        return 0.0

    def lifted(self, points: Array) -> Array:
        """A copy of (n, 2) or (n, 3) points, at the middle of the height if they lack one."""
        lifted = np.tile(self.bounds.mean(0), (len(points), 1))
        lifted[:, : points.shape[1]] = points
        return lifted

    def stand_in(self, meshing: Meshing) -> Meshing:
        """A cheaper discretisation: by default, linear elements on the same cells."""
        return replace(meshing, order=1)

    def distributed_mesh(
        self, comm: MPI.Comm, meshing: Meshing, like: ElectrodeMesh | None = None
    ) -> ElectrodeMesh:
        """With the cells of `like`, if that was made for this shape already. Collective."""
        raw = like.raw if like else on_root(comm, lambda: self.mesh(meshing))
        mesh = ElectrodeMesh.distributed(comm, raw, self.origin, meshing.order)
        mesh.depths, mesh.node_depths = map(self.depths, (mesh.cell_maps.points, mesh.points))
        return mesh

    @abstractmethod
    def node_map(self, mesh: ElectrodeMesh) -> NodeMap:
        """For the nodes that a rank holds of this shape's `mesh`. Collective."""

    @abstractmethod
    def prior(self) -> ShapePrior:
        """What the case says of the parameters."""

    @abstractmethod
    def taylor_steps(self) -> Array:
        """For each parameter, a change of which a few thousandths leave the mesh sound."""

    def for_monitoring(self) -> Self:
        """This body as the baseline of a recording, with the parameters that let it move."""
        return self

    @abstractmethod
    def motion_prior(self, scale: float) -> ShapePrior:
        """On the movement away from `for_monitoring`; `scale` is 1 for that of a breath."""

    @abstractmethod
    def section(self, points: int = 360, *, at_electrodes: bool = False) -> Section:
        """Cut at mid-height, or `at_electrodes`, with about so many points. Call it on rank 0."""

    def outline(self, points: int = 360) -> Array:
        """That of `section` alone."""
        return self.section(points).outline

    @abstractmethod
    def locate(self, points: Array) -> Array:
        """The tissue at each of (n, dimension) points, or `OUTSIDE`. Call it on rank 0."""

    def depths(self, points: Array) -> Array | None:
        """Shares of the way from the skin to the axis, if the body has a wall."""
        return None

    def moved_surface(self, covariance: Array) -> MovedSurface:
        """For parameters of this covariance; empty if `section` tells all."""
        return MovedSurface()

    def alignment(self) -> Alignment:
        """Into the coordinates of a result."""
        return Alignment(self.origin[:2], np.eye(2))

    def rim(self, angles: Array) -> Array:
        """The outline at these polar angles, (n, 2); empty unless every ray meets it once."""
        return np.zeros((0, 2))
