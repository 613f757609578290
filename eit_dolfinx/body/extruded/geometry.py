"""A body with its electrodes, as a function of the parameters (α, taper, θ)."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.body.extruded.outline import (
    FULL_TURN,
    Outline,
    fourier_basis,
    mode_numbers,
    padded,
    unit_vectors,
)
from eit_dolfinx.data.patterns import ring_members
from eit_dolfinx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Geometry:
    """An outline extruded from z = 0 to `height`, with electrodes on its wall. Lengths in m.

    Attributes:
        fourier: α, the outline at mid-height.
        start_angles: θ, (M,). Each electrode runs counterclockwise from its angle for `width`.
        ring_heights: Centres of the rings, which share the electrodes evenly.
        ring_order: How the electrodes' numbers run over the rings, as the case key says.
        electrode_height: None for electrodes as tall as the body.
        taper: Fourier coefficients added to α at the top and taken from it at the bottom.
    """

    fourier: Array
    start_angles: Array
    width: float
    height: float
    ring_heights: Array
    electrode_height: float | None = None
    round_electrodes: bool = False
    taper: Array = field(default_factory=lambda: np.zeros(0))
    ring_order: str = "rings"

    @property
    def count(self) -> int:
        return len(self.start_angles)

    @property
    def is_solid(self) -> bool:
        """Whether it needs a 3D model."""
        return self.electrode_height is not None or bool(len(self.taper))

    @property
    def is_mirror_symmetric(self) -> bool:
        """Whether it is a straight body with one ring of short electrodes at mid-height."""
        is_centred = np.allclose(self.level(self.ring_heights), 0, atol=1e-6)
        return self.electrode_height is not None and is_centred and not self.taper.any()

    @property
    def coefficients(self) -> Array:
        return np.r_[self.fourier, self.taper]

    @property
    def parameters(self) -> Array:
        return np.r_[self.coefficients, self.start_angles]

    @property
    def groups(self) -> dict[str, slice]:
        """The parameters of each kind."""
        ends = np.cumsum([0, len(self.fourier), len(self.taper), self.count]).tolist()
        return dict(
            zip(("fourier", "taper", "start_angles"), map(slice, ends, ends[1:]), strict=True)
        )

    def with_parameters(self, parameters: Array) -> "Geometry":
        fourier, taper, angles = np.split(parameters, [len(self.fourier), -self.count])
        return replace(self, fourier=fourier, taper=taper, start_angles=angles)

    def with_modes(self, modes: int) -> "Geometry":
        """The same body with at least so many modes."""
        return replace(self, fourier=padded(self.fourier, modes))

    @property
    def wave_numbers(self) -> Array:
        """Of each of the `coefficients`."""
        taper = mode_numbers(len(self.taper) // 2)[: len(self.taper)]
        return np.r_[mode_numbers(self.outline.modes), taper]

    @cached_property
    def outline(self) -> Outline:
        """At mid-height."""
        return Outline(self.fourier)

    @property
    def size(self) -> float:
        """The radius of a circle of the same circumference."""
        return self.outline.circumference / FULL_TURN

    def level(self, heights: Array) -> Array:
        """-1 at the bottom to 1 at the top."""
        return 2 * heights / self.height - 1

    def node_heights(self, points: Array) -> Array:
        """A 2D mesh stands for the section at mid-height."""
        return points[:, 2] if points.shape[1] == 3 else np.full(len(points), self.height / 2)

    def section_map(self, height: float) -> Array:
        """The matrix from `coefficients` to the Fourier series of the outline at `height`."""
        tilt = [padded(row, self.outline.modes) for row in np.eye(len(self.taper))]
        level = float(self.level(np.asarray(height)))
        return np.column_stack([np.eye(len(self.fourier)), *(level * row for row in tilt)])

    def outline_at(self, height: float) -> Outline:
        if not len(self.taper):
            return self.outline
        return Outline(self.section_map(height) @ self.coefficients)

    def wall_basis(self, angles: Array, heights: Array, derivative: int = 0) -> Array:
        """The wall's radius, or its derivative by the angle, is this times `coefficients`."""
        basis = fourier_basis(angles, self.outline.modes, derivative)
        if not len(self.taper):
            return basis
        tilt = fourier_basis(angles, len(self.taper) // 2, derivative)
        return np.concatenate([basis, self.level(heights)[..., None] * tilt], axis=-1)

    def wall_radius(self, angles: Array, heights: Array, derivative: int = 0) -> Array:
        radius = self.outline.radius(angles, derivative)
        if not len(self.taper):
            return radius
        return radius + self.level(heights) * Outline(self.taper).radius(angles, derivative)

    def wall_motion(self, angles: Array, heights: Array, turning: Array) -> Array:
        """d(x, y)/d(parameters) of wall points, (n, 2, parameters).

        `turning` is the derivative of their polar angles by the parameters.
        """
        basis, outward = self.wall_basis(angles, heights), unit_vectors(angles)
        tangents = self.wall_radius(angles, heights, 1)[:, None] * outward
        tangents += (basis @ self.coefficients)[:, None] * unit_vectors(angles + np.pi / 2)
        moves = tangents[:, :, None] * turning[:, None, :]
        moves[:, :, : basis.shape[1]] += outward[:, :, None] * basis[:, None, :]
        return moves

    def wall_curvature(self, angles: Array, heights: Array) -> Array:
        """The sum of the principal curvatures: the paper's (n - 1) H."""
        r, r_a, r_aa = (self.wall_radius(angles, heights, order) for order in range(3))
        tilt = Outline(2 * self.taper / self.height if len(self.taper) else np.zeros(1))
        r_z, r_az = tilt.radius(angles), tilt.radius(angles, 1)
        around = (r**2 + 2 * r_a**2 - r * r_aa) * (1 + r_z**2)
        twist = 2 * r_a * r_z * (r * r_az - r_a * r_z)
        return (around + twist) / (r**2 + r_a**2 + (r * r_z) ** 2) ** 1.5

    @cached_property
    def radius_range(self) -> tuple[float, float]:
        radii = np.r_[self.outline_at(0).sampled_radii, self.outline_at(self.height).sampled_radii]
        return float(radii.min()), float(radii.max())

    @cached_property
    def rings(self) -> Array:
        """Electrode indices, (rings, electrodes a ring)."""
        return ring_members(self.count, len(self.ring_heights), self.ring_order)

    def by_electrode(self, by_ring: list[Array]) -> Array:
        """Values that are listed ring by ring, in the order of the electrodes."""
        return np.concatenate(by_ring)[np.argsort(self.rings.ravel())]

    @property
    def electrode_heights(self) -> Array:
        return self.by_electrode([np.full(self.rings.shape[1], z) for z in self.ring_heights])

    @cached_property
    def ring_outlines(self) -> list[Outline]:
        return [self.outline_at(height) for height in self.ring_heights]

    def angles_along(self, fraction: float) -> Array:
        """Polar angles at a fraction of each electrode's width."""
        return self.by_electrode(
            [
                outline.angle_after(self.start_angles[ring], fraction * self.width)
                for ring, outline in zip(self.rings, self.ring_outlines, strict=True)
            ]
        )

    @cached_property
    def end_angles(self) -> Array:
        return self.angles_along(1.0)

    @cached_property
    def centre_angles(self) -> Array:
        return self.angles_along(0.5)

    @property
    def electrode_centres(self) -> Array:
        """(M, 2)."""
        radii = self.wall_radius(self.centre_angles, self.electrode_heights)
        return radii[:, None] * unit_vectors(self.centre_angles)

    def _speeds(self, angles: Array) -> Array:
        heights = self.electrode_heights
        return np.hypot(self.wall_radius(angles, heights), self.wall_radius(angles, heights, 1))

    def _arc_gradient(self, end: Array) -> Array:
        """d(arc length from θ to `end`)/d(parameters) with `end` held, (M, parameters)."""
        by_shape = [
            outline.arc_length_gradient(self.start_angles[ring], end[ring]) @ self.section_map(z)
            for ring, outline, z in zip(
                self.rings, self.ring_outlines, self.ring_heights, strict=True
            )
        ]
        return np.hstack([self.by_electrode(by_shape), -np.diag(self._speeds(self.start_angles))])

    def angle_gradient(self, angles: Array) -> Array:
        """The chain rule through the fixed width: d(`angles_along`)/d(parameters)."""
        return -self._arc_gradient(angles) / self._speeds(angles)[:, None]

    def neighbours(self) -> tuple[Array, Array]:
        """Each electrode's counterclockwise neighbour, and the whole turns to add to its θ."""
        following = np.empty(self.count, dtype=int)
        for ring in self.rings:
            order = ring[np.argsort(self.start_angles[ring] % FULL_TURN)]
            following[order] = np.roll(order, -1)
        step = self.start_angles[following] - self.start_angles
        return following, np.round((step % FULL_TURN - step) / FULL_TURN) * FULL_TURN

    def spacings(self, neighbours: tuple[Array, Array]) -> Array:
        """Arc length from each electrode to its neighbour; negative if they changed places."""
        end = self.start_angles[neighbours[0]] + neighbours[1]
        return self.by_electrode(
            [
                outline.arc_length(self.start_angles[ring], end[ring])
                for ring, outline in zip(self.rings, self.ring_outlines, strict=True)
            ]
        )

    def spacing_gradient(self, neighbours: tuple[Array, Array]) -> Array:
        end = self.start_angles[neighbours[0]] + neighbours[1]
        gradient = self._arc_gradient(end)
        gradient[np.arange(self.count), neighbours[0] - self.count] += self._speeds(end)
        return gradient

    @cached_property
    def spacing_numbers(self) -> Array:
        """Where `spacings` has the distance from each electrode to its ring's next by number."""
        following = self.neighbours()[0]
        next_in_ring = self.by_electrode(list(np.roll(self.rings, -1, axis=1)))
        return np.where(following == next_in_ring, np.arange(self.count), next_in_ring)

    @cached_property
    def gaps(self) -> Array:
        """Bare arc length from each electrode to its counterclockwise neighbour."""
        return self.spacings(self.neighbours()) - self.width

    def is_valid_move_from(self, start: "Geometry") -> bool:
        """Whether the radius is positive and the electrodes are apart and in their order."""
        if not self.radius_range[0] > 0.1 * start.radius_range[0]:
            return False
        gaps = self.spacings(start.neighbours()) - self.width
        return bool(np.all(gaps > 0.02 * start.gaps))
