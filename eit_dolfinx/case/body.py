"""The tables [body] and [electrodes]."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from eit_dolfinx.case.presets import ANATOMIES
from eit_dolfinx.case.schema import (
    ANY_CASE,
    Fraction,
    Number,
    Ordinal,
    Positive,
    Table,
    Whole,
)
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_SOURCES = "circumference", "radius", "fourier", "outline", "surface", "mesh"


class Body(Table):
    """The starting geometry, or the true one if it is not estimated.

    Give exactly one of `circumference`, `radius`, `fourier`, `outline`, `surface` and `mesh`. A
    ring with `electrodes.positions` needs none.

    Attributes:
        kind: A "chest" is 3D, and has a nearly convex and symmetric outline with its front at +y.
        circumference: By a tape measure, in m. The fit starts from a circle of this length.
        radius: Of the circle that the fit starts from, in m.
        fourier: The radius as [a0, cos 1..N, sin 1..N], in m.
        outline: A text file of x, y points in order, either way round. It must be star-shaped, and
            is smoothed to at most 64 modes. Angles are seen from the origin if that sees the whole
            outline, or else from the outline's middle.
        surface: A closed surface, as STL, PLY, OBJ or VTK.
        mesh: A gmsh mesh. It is held, unless the case has `shape_std` or `position_tolerance`.
        file_unit: Of every file of the body, its tissues and its electrodes; m by default.
        landmarks: Three or more points of a surface or 3D mesh, in `file_unit`, as
            `{ nasion = [98, 0, 0], lpa = [0, 75, 0], rpa = [0, -75, 0] }`. The positions' own
            landmarks are brought onto them by a rigid motion.
        height: In m, from z = 0. Required, except with a surface, a 3D mesh or a chest.
        taper: Fourier coefficients in m, added to the outline at the top and taken from it at the
            bottom.
        width: The extent along x, at the belt if there is one, by calipers, in m. It is taken
            as good to 2 %.
        depth: The same along y.
    """

    table: ClassVar[str] = "body"
    kind: Annotated[Literal["any", "chest"], ANY_CASE] = "any"
    circumference: Positive | None = None
    radius: Positive | None = None
    fourier: tuple[Number, ...] | None = None
    outline: Path | None = None
    surface: Path | None = None
    mesh: Path | None = None
    file_unit: Annotated[Literal["m", "cm", "mm"], ANY_CASE] | None = None
    height: Positive | None = None
    taper: tuple[Number, ...] | None = None
    width: Positive | None = None
    depth: Positive | None = None
    landmarks: dict[str, tuple[Number, Number, Number]] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.sources) > 1:
            raise InputError(self.source_fault)
        if not (self.height or self.mesh or self.surface) and not ANATOMIES[self.kind].is_tall:
            raise InputError("body.height is missing")
        if self.landmarks is not None:
            self._check_landmarks(np.reshape(list(self.landmarks.values()), (-1, 3)))
        for key, series in ("fourier", self.fourier), ("taper", self.taper):
            if series is not None and len(series) % 2 == 0:
                raise InputError(
                    f"body.{key} has {len(series)} values; [a0, cos 1..N, sin 1..N] is odd"
                )
            limits.check(f"modes in body.{key}", len(series or ()) // 2, limits.FOURIER_MODES)
        return self

    def _check_landmarks(self, points: Array) -> None:
        if not (self.surface or self.mesh):
            raise InputError("body.landmarks needs body.surface or body.mesh")
        spreads = (
            np.linalg.svd(points - points[:1], compute_uv=False) if len(points) > 2 else [0, 0]
        )
        if not spreads[1] > 0.05 * spreads[0]:
            raise InputError("body.landmarks needs three or more points that are not in a line")

    @property
    def sources(self) -> list[str]:
        """The keys that it has of those that give the geometry."""
        return [key for key in _SOURCES if getattr(self, key) is not None]

    @property
    def source_fault(self) -> str:
        found = " and ".join(self.sources) or "none"
        return f"[body] needs exactly one of {', '.join(_SOURCES)}; it has {found}"


class Electrodes(Table):
    """Equal electrodes on the body's wall, counted from 1.

    An outline needs `count`, `width` and `direction`, and a mesh only `count`. `positions` take
    the place of `direction`; on a surface or a mesh they need a `height` or a round `shape` too.

    Attributes:
        count: How many there are, at least 4.
        width: The arc length of each, in m.
        direction: The way that their numbers rise, seen from above, or for a chest from the feet. A
            mirror image fits equally well.
        order: For a belt that is wired otherwise, the electrode that each of the device's channels
            is on. The data's patterns count channels; all other keys and the results count
            electrodes.
        first_angle_deg: The polar angle of electrode 1's centre; 90 by default. The rest follow at
            equal arc length.
        start_angles_deg: Instead, the angle from which each electrode runs counterclockwise.
        spacings: The distance from each centre to the next of its ring, in m; equal by default.
        open_gaps: The electrodes after which the distance is unknown, as at a clasp.
        find_gaps: Whether to look for long gaps that were not declared. None is sought where
            `spacings` gives every distance.
        spacing_tolerance: The relative standard deviation of each distance between neighbours.
        contact_impedance: One value or one each, in Ω·m², which are then held. A phase is still
            estimated.
        height: In m; by default the body's. Shorter electrodes make the model 3D.
        ring_heights: The heights of the rings' centres above the bottom, in m; by default one ring
            at mid-height. They share `count` evenly. On a chest without `body.height` only their
            differences count.
        ring_order: Numbered ring by ring; going round in a "zigzag" between the rings; or as
            EIDORS's "square" pattern. In a zigzag each ring is turned by its share of a spacing.
            EIDORS's ``elec_rearrange`` means stacked rings by that word; give those by `order`.
        shape: Round electrodes have the diameter `width`.
        groups: With a mesh, each electrode's physical group, by name or tag.
        positions: A file of the centres: x, y and z on a surface or a 3D mesh, onto which they are
            projected, or x and y of a ring. It may have labels and landmarks.
        position_tolerance: The standard deviation of each one's slide along a surface, or of each
            coordinate in a ring, in m; by default 0.03 and 0.01 of the body's radius.
        labels: For each of the data's channels, the label of its line in `positions`. The other
            lines are skipped.
    """

    table: ClassVar[str] = "electrodes"
    count: Annotated[Whole, Field(ge=4)]
    width: Positive | None = None
    direction: Annotated[Literal["clockwise", "counterclockwise"], ANY_CASE] | None = None
    order: tuple[Ordinal, ...] | None = None
    first_angle_deg: Number | None = None
    start_angles_deg: tuple[Number, ...] | None = None
    spacings: tuple[Positive, ...] | None = None
    open_gaps: tuple[Ordinal, ...] = ()
    find_gaps: bool = True
    spacing_tolerance: Annotated[Fraction, Field(gt=0)] = 0.02
    contact_impedance: Positive | tuple[Positive, ...] | None = None
    height: Positive | None = None
    ring_heights: Annotated[tuple[Number, ...], Field(min_length=1)] | None = None
    ring_order: Annotated[Literal["rings", "zigzag", "square"], ANY_CASE] = "rings"
    shape: Annotated[Literal["rectangle", "round"], ANY_CASE] = "rectangle"
    groups: tuple[int | str, ...] | None = None
    positions: Path | None = None
    position_tolerance: Positive | None = None
    labels: tuple[str | int, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        limits.check("electrodes.count", self.count, limits.ELECTRODES)
        for key in "start_angles_deg", "spacings", "contact_impedance", "groups", "order", "labels":
            values = getattr(self, key)
            if isinstance(values, tuple) and len(values) != self.count:
                raise InputError(
                    f"electrodes.{key} has {len(values)} values for {self.count} electrodes"
                )
        if self.order and (unused := set(range(1, self.count + 1)) - set(self.order)):
            raise InputError(
                f"electrodes.order must have each of 1 to {self.count} once; it lacks {min(unused)}"
            )
        if self.labels and not self.positions:
            raise InputError("electrodes.labels needs electrodes.positions")
        if self.first_angle_deg is not None and self.start_angles_deg is not None:
            raise InputError("give electrodes.first_angle_deg or start_angles_deg, not both")
        if self.spacings and self.start_angles_deg:
            raise InputError("give electrodes.spacings or start_angles_deg, not both")
        if max(self.open_gaps, default=0) > self.count:
            raise InputError(f"electrodes.open_gaps: there is no electrode {max(self.open_gaps)}")
        rings = len(self.ring_heights or [0])
        if self.ring_order != "rings" and rings < 2:
            raise InputError(
                f'electrodes.ring_order = "{self.ring_order}" needs two or more ring_heights'
            )
        if self.count % rings or self.count < 2 * rings:
            raise InputError(
                f"electrodes.count = {self.count} does not divide evenly into the {rings} rings "
                "of ring_heights, with at least 2 in each"
            )
        if self.shape == "round" and self.height not in (None, self.width):
            raise InputError("round electrodes have the diameter electrodes.width; drop the height")
        return self

    def check_data(self, count: int) -> None:
        """Refuses data from another number of electrodes."""
        if count != self.count:
            raise InputError(
                f"the data has {count} electrodes, but electrodes.count = {self.count}"
            )


class Tissue(Table):
    """A part of the body with a conductivity of its own, as [tissues.NAME].

    Attributes:
        conductivity: In S/m. Its level is estimated, and starts there.
        surface: The tissue is what lies inside it and no smaller one. One tissue has none, and is
            the rest of the body.
        groups: With a mesh, its physical volumes, by name or tag; by default that of its name.
        imaged: Whether targets are sought in it. If none is marked, they are sought in all.
    """

    table: ClassVar[str] = "tissues.NAME"

    conductivity: Positive
    surface: Path | None = None
    imaged: bool = False
    groups: Annotated[tuple[int | str, ...], Field(min_length=1)] | None = None
