"""Electrodes whose places round a body were measured: the outline through them, and their prior."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.body.extruded import polygon
from eit_dolfinx.body.extruded.geometry import Geometry
from eit_dolfinx.body.extruded.outline import Outline, fourier_basis, mode_numbers, polar_angles
from eit_dolfinx.body.section import counterclockwise
from eit_dolfinx.case import Case
from eit_dolfinx.case.definition import given_keys
from eit_dolfinx.data.formats.position_file import read_points
from eit_dolfinx.data.patterns import ring_members
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming
from eit_dolfinx.support.findings import Finding, note

_TOLERANCE = 0.01  # radii, of each coordinate by default
_LEVEL = 0.1  # radii, by which the heights within a ring may differ
_ROUGHNESS = 0.35  # radii, over j² for mode j. It decides the outline between the points.
_TAPE_ERROR = 0.1  # relative; a tape also bridges the hollows
_FAR_TOLERANCES = 4.0  # from a given outline, with `_FAR` radii more
_FAR = 0.05


@dataclass(frozen=True, eq=False)
class MeasuredRing:
    """(M, 2) `centres`, each coordinate with the standard deviation `tolerance`. In m."""

    centres: Array
    tolerance: float
    doubts: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, case: Case) -> "MeasuredRing":
        keys = case.electrodes
        assert keys.positions
        with naming(keys.positions):
            lines = read_points(
                keys.positions, case.body.file_unit or "m", dimension=2, count=keys.count
            )
            points = lines.electrodes(keys.count, keys.labels).points
            rings = ring_members(keys.count, len(keys.ring_heights or [0]), keys.ring_order)
            radius = float(np.linalg.norm(points - points.mean(0), axis=1).mean())
            if points.shape[1] == 3 and not np.ptp(points[:, 1]):  # pyGIMLi's other plane
                points = points[:, [0, 2]]
            if np.ptp(points[rings, 2:], axis=1).max(initial=0) > _LEVEL * radius:
                raise InputError(
                    "the electrodes of a ring differ in z. Give electrodes.ring_heights for "
                    "several rings, or body.surface for electrodes that lie anywhere"
                )
            for ring in rings if rings.shape[1] > 2 else ():
                _check_direction(points[ring, :2], keys.direction)
        return cls(points[:, :2], keys.position_tolerance or _TOLERANCE * radius, lines.findings)

    def outline(self, case: Case) -> tuple[Outline, Array]:
        """The smoothest one through the points, and its pole."""
        order = np.argsort(polar_angles(self.centres - self.centres.mean(0)))
        pole = (
            polygon.find_pole(self.centres[order]) if _has_one_ring(case) else self.centres.mean(0)
        )
        offsets = self.centres - pole
        modes = min(max(case.estimate.modes, len(offsets) // 2 + 1), limits.FOURIER_MODES)
        radii, waves = np.linalg.norm(offsets, axis=1), mode_numbers(modes)
        widths = _ROUGHNESS * radii.mean() / np.maximum(waves, 1) ** 2
        basis = fourier_basis(polar_angles(offsets), modes) * widths
        # Between several rings it passes as closely as their tolerance calls for.
        slack = self.tolerance / (10 if _has_one_ring(case) else 1)
        gram = basis @ basis.T + slack**2 * np.eye(len(basis))
        fourier = widths * (np.linalg.solve(gram, radii - radii.mean()) @ basis)
        fourier[0] += radii.mean()
        outline = Outline(fourier)
        tape = case.body.circumference or 2 * np.pi * (case.body.radius or 0)
        if tape and abs(outline.circumference / tape - 1) > _TAPE_ERROR:
            raise InputError(
                f"the outline through electrodes.positions is {outline.circumference:.4g} m round, "
                f"but [body] gives {tape:.4g} m. Check body.file_unit, or drop that key"
            )
        return outline, pole

    def about(self, pole: Array) -> "MeasuredRing":
        return MeasuredRing(self.centres - pole, self.tolerance, self.doubts)

    def start_angles(self, bare: Geometry) -> Array:
        middles = polar_angles(self.centres)
        pairs = zip(bare.rings, bare.ring_outlines, strict=True)
        return bare.by_electrode(
            [own.angle_after(middles[ring], -bare.width / 2) for ring, own in pairs]
        )

    def finding(self, case: Case, start: Geometry) -> Finding:
        """How far they were moved onto the outline; too far is refused."""
        off = np.linalg.norm(start.electrode_centres - self.centres, axis=1)
        if off.max() > _FAR_TOLERANCES * self.tolerance + _FAR * start.size:
            raise InputError(
                f"electrode {off.argmax() + 1} of electrodes.positions lies {off.max():.2g} m off "
                "the outline. They must be in the same unit and frame"
            )
        overruled = {
            "body": ("circumference", "radius"),
            "electrodes": ("spacings", "first_angle_deg", "start_angles_deg", "open_gaps"),
        }
        keys = ", ".join(given_keys(case, overruled))
        return note(
            "positions",
            f"The electrodes were moved onto the outline by {1e3 * off.max():.1f} mm at most, and "
            f"are held to their measured places within {1e3 * self.tolerance:.2g} mm."
            + f" That takes the place of {keys}."
            * bool(keys),
        )

    def _errors(self, geometry: Geometry) -> Array:
        return (geometry.electrode_centres - self.centres).ravel() / self.tolerance

    def residuals(self, geometry: Geometry) -> Array:
        """They stiffen beyond the tolerance, or a body's layers would drag all points past it."""
        errors = self._errors(geometry)
        return errors * np.sqrt(1 + errors**2)

    def jacobian(self, geometry: Geometry) -> Array:
        middles, heights = geometry.centre_angles, geometry.electrode_heights
        moves = geometry.wall_motion(middles, heights, geometry.angle_gradient(middles))
        squares = self._errors(geometry)[:, None] ** 2
        stiffness = (1 + 2 * squares) / np.sqrt(1 + squares)
        return stiffness * moves.reshape(self.centres.size, -1) / self.tolerance


def _has_one_ring(case: Case) -> bool:
    return len(case.electrodes.ring_heights or ()) < 2


def _check_direction(ring: Array, direction: str | None) -> None:
    ordered = counterclockwise(ring)
    if len(ordered) < len(ring):
        raise InputError("two neighbouring electrodes have the same place")
    steps = np.diff(
        polar_angles(ordered - ordered.mean(0)), append=polar_angles(ordered[0] - ordered.mean(0))
    )
    if not np.isclose(np.sum(steps % (2 * np.pi)), 2 * np.pi):
        raise InputError(
            "its electrodes do not go round the body in their order. Sort the lines along the "
            "ring, and give a wiring in another order as electrodes.order"
        )
    own = "counterclockwise" if np.array_equal(ordered, ring) else "clockwise"
    if direction not in (None, own):
        raise InputError(
            f'its electrodes run {own}, but electrodes.direction = "{direction}". One of them is a '
            "mirror image; x must be to the right and y up, seen from above"
        )
