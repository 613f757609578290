"""A whole case, and the checks between its tables."""

import inspect
from typing import Any, Self

from pydantic import Field, model_validator

from eit_dolfinx.case.body import Body, Electrodes
from eit_dolfinx.case.data import Data
from eit_dolfinx.case.method import Estimate, Prior, SeriesKeys, Solver
from eit_dolfinx.case.schema import (
    Table,
    describe_keys,
)
from eit_dolfinx.case.simulation import Simulation
from eit_dolfinx.support.errors import InputError

PATH_KEYS = {"body": ("outline", "mesh"), "data": ("file", "reference", "stimulation")}


class Case(Table):
    """Everything a run needs, as in a case file. In code, each table may be given as a dict.

    Attributes:
        body: The body's shape and size.
        electrodes: Their size and places.
        data: The measurements.
        estimate: What is estimated.
        prior: What is believed of it.
        solver: The method and the mesh.
        series: For `track`.
        simulation: For `simulate`.
    """

    body: Body
    electrodes: Electrodes
    data: Data = Field(default_factory=Data)
    estimate: Estimate = Field(default_factory=Estimate)
    prior: Prior = Field(default_factory=Prior)
    solver: Solver = Field(default_factory=Solver)
    series: SeriesKeys = Field(default_factory=SeriesKeys)
    simulation: Simulation = Field(default_factory=Simulation)

    def replace(self, **tables: dict[str, Any]) -> "Case":
        """A copy with some keys changed: ``case.replace(estimate={"geometry": False})``."""
        old = self.model_dump(exclude_unset=True)
        return Case(**old | {name: old.get(name, {}) | keys for name, keys in tables.items()})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.body.mesh is None:
            self._check_electrodes_on_outline()
        else:
            self._check_mesh_settles_geometry()
        beyond = [number for number in self.data.drop_electrodes if number > self.electrodes.count]
        if beyond:
            raise InputError(f"data.drop_electrodes: there is no electrode {beyond[0]}")
        if self.solver.method == "paper" and self.prior.conductivity == "sharp":
            raise InputError('solver.method = "paper" has the paper\'s smooth prior only')
        if self.solver.method == "paper" and self.data.part == "complex":
            raise InputError('solver.method = "paper" estimates no phase; drop data.part')
        if self.estimate.taper and len(self.electrodes.ring_heights or ()) < 2:
            raise InputError("estimate.taper needs two or more electrodes.ring_heights")
        return self

    def _check_electrodes_on_outline(self) -> None:
        if self.electrodes.width is None:
            raise InputError("electrodes.width is missing")
        if self.electrodes.direction is None:
            raise InputError(
                'electrodes.direction is missing: "clockwise" or "counterclockwise", seen from '
                "above. A mirror image fits the data equally well, so it cannot be guessed"
            )
        if self.body.kind == "chest" and not (
            self.electrodes.height or self.electrodes.shape == "round"
        ):
            raise InputError(
                'body.kind = "chest" needs electrodes.height, or round electrodes. Current leaves '
                "the plane of a belt, and a model without that shows a false conductive core"
            )
        if self.electrodes.groups is not None:
            raise InputError("electrodes.groups needs body.mesh")

    def _check_mesh_settles_geometry(self) -> None:
        if self.estimate.geometry:
            raise InputError("a body.mesh cannot move: set estimate.geometry = false")
        placing = "spacings", "first_angle_deg", "start_angles_deg", "height", "ring_heights"
        given = [
            f"electrodes.{key}" for key in placing if getattr(self.electrodes, key) is not None
        ]
        if given or self.body.taper:
            raise InputError(f"body.mesh settles the geometry; drop {(given or ['body.taper'])[0]}")

    @property
    def shape_derivative(self) -> str:
        """The form that is used: "volume" or "boundary"."""
        usual = "boundary" if self.solver.method == "paper" else "volume"
        return self.solver.shape_derivative or usual

    @property
    def calipers(self) -> dict[int, float]:
        """The body's extents that were measured, by their axis."""
        return {axis: size for axis, size in enumerate((self.body.width, self.body.depth)) if size}

    @property
    def has_own_axes(self) -> bool:
        """Whether x and y belong to the body, and not to electrode 1."""
        return self.body.kind == "chest" or bool(self.calipers)

    @property
    def estimates_outline(self) -> bool:
        return self._estimates_geometry and self.estimate.outline

    @property
    def estimates_electrodes(self) -> bool:
        return self._estimates_geometry and self.estimate.electrodes

    @property
    def _estimates_geometry(self) -> bool:
        return self.body.mesh is None and self.estimate.geometry is not False


# Most tables have no public class, so `help(Case)` lists the keys of all.
Case.__doc__ = "\n\n".join([inspect.getdoc(Case) or "", *map(describe_keys, Table.tables())])
