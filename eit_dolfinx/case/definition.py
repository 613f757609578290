"""A whole case, and the checks between its tables."""

import inspect
from typing import Any, Self

from pydantic import Field, model_validator

from eit_dolfinx.case.body import Body, Electrodes, Tissue
from eit_dolfinx.case.data import Data
from eit_dolfinx.case.method import Estimate, Prior, SeriesKeys, Solver
from eit_dolfinx.case.presets import ALGORITHMS, ANATOMIES, Algorithm, Anatomy
from eit_dolfinx.case.schema import (
    Table,
    describe_keys,
)
from eit_dolfinx.case.simulation import Simulation
from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import InputError

PATH_KEYS = {
    "body": ("outline", "surface", "mesh"),
    "electrodes": ("positions",),
    "tissues": ("surface",),
    "data": ("file", "reference", "stimulation"),
    "series": ("baseline",),
}
# The keys that describe rings on an extruded body.
_OF_RINGS = {
    "body": ("taper",),
    "electrodes": ("spacings", "first_angle_deg", "start_angles_deg", "ring_heights", "open_gaps"),
}


class Case(Table):
    """Everything a run needs, as in a case file. In code, each table may be given as a dict.

    Attributes:
        body: The body's shape and size.
        electrodes: Their size and places.
        tissues: The tables of a solid's tissues, by their names.
        data: The measurements.
        estimate: What is estimated.
        prior: What is believed of it.
        solver: The method and the mesh.
        series: For `track`.
        simulation: For `simulate`.
    """

    body: Body
    electrodes: Electrodes
    tissues: dict[str, Tissue] = Field(default_factory=dict)
    data: Data = Field(default_factory=Data)
    estimate: Estimate = Field(default_factory=Estimate)
    prior: Prior = Field(default_factory=Prior)
    solver: Solver = Field(default_factory=Solver)
    series: SeriesKeys = Field(default_factory=SeriesKeys)
    simulation: Simulation = Field(default_factory=Simulation)

    def replace(self, **tables: dict[str, Any]) -> "Case":
        """A copy with some keys changed: ``case.replace(estimate={"geometry": False})``."""
        old = self.model_dump(exclude_unset=True)
        if "tissues" in tables:
            known = old.get("tissues", {})
            tables["tissues"] = {
                name: known.get(name, {}) | dict(keys) for name, keys in tables["tissues"].items()
            }
        return Case(**old | {name: old.get(name, {}) | keys for name, keys in tables.items()})

    @model_validator(mode="after")
    def _check(self) -> Self:
        body, positions = self.body, self.electrodes.positions
        if not (body.sources or positions):
            raise InputError(body.source_fault)
        if body.file_unit and not (body.outline or body.mesh or body.surface or positions):
            raise InputError(
                "body.file_unit is for an outline, surface, mesh or positions file; keys are in m"
            )
        if body.mesh or body.surface:
            self._check_solid()
            self._check_tissues()
        else:
            self._check_electrodes_on_outline()
        beyond = [number for number in self.data.drop_electrodes if number > self.electrodes.count]
        if beyond:
            raise InputError(f"data.drop_electrodes: there is no electrode {beyond[0]}")
        check_takes = algorithm_of(self).check_takes
        check_takes(self.data.noise, "has the paper's model of the noise only")
        check_takes(self.prior.conductivity != "smooth", "has the paper's smooth prior only")
        check_takes(self.data.part == "complex", "estimates no phase; drop data.part")
        targets_take = self.prior.check_targets_take
        targets_take(self.data.part == "complex", "estimates no phase; drop data.part")
        targets_take(not self.estimate.conductivity, "needs estimate.conductivity = true")
        if self.estimate.taper and len(self.electrodes.ring_heights or ()) < 2:
            raise InputError("estimate.taper needs two or more electrodes.ring_heights")
        return self

    def _check_electrodes_on_outline(self) -> None:
        if given := "prior.shape_std" * bool(self.prior.shape_std) or (
            self.tissues and "[tissues]"
        ):
            raise InputError(f"{given} needs body.surface or body.mesh")
        if self.electrodes.position_tolerance and not self.electrodes.positions:
            raise InputError("electrodes.position_tolerance needs electrodes.positions")
        refusal = "takes no electrodes.positions for a ring"
        algorithm_of(self).check_takes(self.electrodes.positions, refusal)
        if self.electrodes.width is None:
            raise InputError("electrodes.width is missing")
        if not (self.electrodes.direction or self.electrodes.positions):
            raise InputError(
                'electrodes.direction is missing: "clockwise" or "counterclockwise", seen from '
                "above. A mirror image fits the data equally well, so it cannot be guessed"
            )
        if anatomy_of(self).is_tall and not (
            self.electrodes.height or self.electrodes.shape == "round"
        ):
            raise InputError(
                'body.kind = "chest" needs electrodes.height, or round electrodes. Current leaves '
                "the plane of a belt, and a model without that shows a false conductive core"
            )
        if self.electrodes.groups is not None:
            raise InputError("electrodes.groups needs body.mesh")

    def _check_solid(self) -> None:
        electrodes, source = self.electrodes, "body.mesh" if self.body.mesh else "body.surface"
        if self.estimate.geometry and not self._can_move:
            remedy = "set estimate.geometry = false"
            if self.body.height is None:  # with a height the mesh is 2D, and never moves
                remedy += ", or give prior.shape_std or electrodes.position_tolerance"
            raise InputError(f"this body.mesh cannot move; {remedy}")
        unused = _OF_RINGS | {"prior": ("outline_std", "outline_decay", "angle_std_deg")}
        if not self._can_move:  # these were accepted with a mesh that is held
            unused = _OF_RINGS | {"electrodes": _OF_RINGS["electrodes"][:-1]}
        tall: dict[str, tuple[str, ...]] = (
            {"electrodes": ("height",)} if not electrodes.positions else {}
        )
        if given := given_keys(self, unused) or given_keys(
            self, tall if self.body.mesh else {"body": ("height",)}
        ):
            raise InputError(f"{source} settles the geometry; drop {given[0]}")
        if electrodes.labels and electrodes.order:
            raise InputError("electrodes.labels are in the channels' order; drop electrodes.order")
        if self.body.surface and not electrodes.positions:
            raise InputError(
                "electrodes.positions is missing: a surface needs the electrodes' centres"
            )
        if electrodes.positions and not (
            electrodes.width and (electrodes.height or electrodes.shape == "round")
        ):
            raise InputError(
                'electrodes.positions needs electrodes.width, with a height or shape = "round"'
            )
        if electrodes.positions and electrodes.groups:
            raise InputError("give electrodes.positions or groups, not both")
        if self.solver.dimension == 2 and (electrodes.positions or self._can_move):
            raise InputError(f"{source} is 3D here; drop solver.dimension")

    def _check_tissues(self) -> None:
        limits.check("tissues", len(self.tissues), limits.TISSUES)
        rest = [name for name, tissue in self.tissues.items() if not tissue.surface]
        if self.body.mesh and len(rest) < len(self.tissues):
            raise InputError(
                "with body.mesh each tissue is the physical volume of its name; drop its surface"
            )
        if self.body.surface and any(tissue.groups for tissue in self.tissues.values()):
            raise InputError(
                "a tissue's groups are volumes of body.mesh; give it a surface instead"
            )
        if self.body.surface and self.tissues and len(rest) != 1:
            raise InputError(
                "exactly one tissue must have no surface, and is the rest of the body; "
                f"here that is {' and '.join(rest) or 'none'}"
            )
        algorithm_of(self).check_takes(self.tissues, "knows no tissues")
        if self.tissues and self.prior.conductivity_mean:
            raise InputError("each tissue has a level of its own; drop prior.conductivity_mean")

    @property
    def shape_derivative(self) -> str:
        """The form that `Model` and `jacobians` use: "volume" or "boundary"."""
        return self.solver.shape_derivative or algorithm_of(self).shape_derivative

    @property
    def calipers(self) -> dict[int, float]:
        """The body's extents that were measured, by their axis."""
        return {axis: size for axis, size in enumerate((self.body.width, self.body.depth)) if size}

    @property
    def has_own_axes(self) -> bool:
        """Whether x and y belong to the body, and not to electrode 1."""
        return anatomy_of(self).has_front or bool(self.calipers)

    @property
    def estimates_outline(self) -> bool:
        return self._estimates_geometry and self.estimate.outline

    @property
    def estimates_electrodes(self) -> bool:
        return self._estimates_geometry and self.estimate.electrodes

    @property
    def _estimates_geometry(self) -> bool:
        return self._can_move and self.estimate.geometry is not False

    @property
    def _can_move(self) -> bool:
        return not self.body.mesh or bool(
            self.prior.shape_std or self.electrodes.position_tolerance
        )


def algorithm_of(case: Case) -> Algorithm:
    return ALGORITHMS[case.solver.method]


def anatomy_of(case: Case) -> Anatomy:
    return ANATOMIES[case.body.kind]


def given_keys(case: Case, keys: dict[str, tuple[str, ...]]) -> list[str]:
    """Those of these keys, by their tables, that have a value."""
    places = ((table, key) for table, own in keys.items() for key in own)
    return [f"{t}.{k}" for t, k in places if getattr(getattr(case, t), k) not in (None, ())]


# Most tables have no public class, so `help(Case)` lists the keys of all.
Case.__doc__ = "\n\n".join([inspect.getdoc(Case) or "", *map(describe_keys, Table.tables())])
