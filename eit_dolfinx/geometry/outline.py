"""A star-shaped curve whose radius is a Fourier series: the paper's (5.1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eit_dolfinx.arrays import Array

FULL_TURN = 2 * np.pi
_SAMPLES = np.arange(512) * FULL_TURN / 512
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def fourier_basis(angles: Array, modes: int, derivative: int = 0) -> Array:
    """1, cos jφ, sin jφ for j = 1..modes, or a derivative of them, along a new last axis."""
    turns = np.repeat(np.exp(1j * np.asarray(angles))[..., None], modes + 1, axis=-1)
    turns[..., 0] = 1
    waves = np.cumprod(turns, axis=-1)
    if derivative:
        waves *= (1j * np.arange(modes + 1)) ** derivative
    return np.concatenate([waves.real, waves.imag[..., 1:]], axis=-1)


def mode_numbers(modes: int) -> Array:
    """The wave number of each coefficient."""
    return np.r_[0 : modes + 1, 1 : modes + 1]


def padded(fourier: Array, modes: int) -> Array:
    """The same series with zeros added up to `modes`."""
    given = len(fourier) // 2
    zeros = np.zeros(max(modes - given, 0))
    return np.r_[fourier[: given + 1], zeros, fourier[given + 1 :], zeros]


def unit_vectors(angles: Array) -> Array:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def polar_angles(points: Array) -> Array:
    return np.arctan2(points[..., 1], points[..., 0])


@dataclass(frozen=True, eq=False)
class Outline:
    """r(φ) = a0 + Σ a_j cos jφ + b_j sin jφ, with `fourier` = [a0, a1..aN, b1..bN] in m."""

    fourier: Array

    @property
    def modes(self) -> int:
        return len(self.fourier) // 2

    def radius(self, angles: Array, derivative: int = 0) -> Array:
        return fourier_basis(angles, self.modes, derivative) @ self.fourier

    def points(self, angles: Array) -> Array:
        return self.radius(angles)[..., None] * unit_vectors(angles)

    def speed(self, angles: Array) -> Array:
        """Arc length per angle."""
        return np.hypot(self.radius(angles), self.radius(angles, 1))

    def curvature(self, angles: Array) -> Array:
        r, slope, bend = (self.radius(angles, order) for order in range(3))
        return (r**2 + 2 * slope**2 - r * bend) / (r**2 + slope**2) ** 1.5

    @cached_property
    def sampled_radii(self) -> Array:
        return self.radius(_SAMPLES)

    @cached_property
    def _arc_table(self) -> tuple[Array, Array]:
        steps = self.speed(_SAMPLES + _SAMPLES[1] / 2) * _SAMPLES[1]
        return np.r_[_SAMPLES, FULL_TURN], np.r_[0, np.cumsum(steps)]

    @property
    def circumference(self) -> float:
        return float(self._arc_table[1][-1])

    def arc_position(self, angles: Array) -> Array:
        """Tabulated arc length from φ = 0, continued over whole turns."""
        turns, rest = np.divmod(angles, FULL_TURN)
        return turns * self.circumference + np.interp(rest, *self._arc_table)

    def angle_at(self, positions: Array) -> Array:
        """The inverse of `arc_position`."""
        turns, rest = np.divmod(positions, self.circumference)
        return turns * FULL_TURN + np.interp(rest, *self._arc_table[::-1])

    def arc_length(self, start: Array, end: Array) -> Array:
        angles, weights = _quadrature(start, end)
        return (self.speed(angles) * weights).sum(-1)

    def arc_length_gradient(self, start: Array, end: Array) -> Array:
        """Derivative of `arc_length` by the coefficients, at fixed angles."""
        angles, weights = _quadrature(start, end)
        basis, slopes = (fourier_basis(angles, self.modes, order) for order in range(2))
        r, slope = basis @ self.fourier, slopes @ self.fourier
        weights = weights / np.hypot(r, slope)
        return ((weights * r)[:, None] @ basis + (weights * slope)[:, None] @ slopes)[:, 0]

    def angle_after(self, start: Array, length: Array | float) -> Array:
        """The angle reached after an arc of `length`, counterclockwise if positive."""
        end = self.angle_at(self.arc_position(start) + length)
        for _ in range(3):
            end = end - (self.arc_length(start, end) - length) / self.speed(end)
        return end

    def centroid(self) -> Array:
        r = self.sampled_radii
        return 2 / 3 * r**3 @ unit_vectors(_SAMPLES) / (r @ r)

    def centroid_gradient(self) -> Array:
        """(2, coefficients)."""
        r = self.sampled_radii
        lever = r[:, None] * unit_vectors(_SAMPLES) - self.centroid()
        return 2 * (lever * r[:, None]).T @ fourier_basis(_SAMPLES, self.modes) / (r @ r)


def _quadrature(start: Array, end: Array) -> tuple[Array, Array]:
    half = (end - start)[:, None] / 2
    return start[:, None] + half * (_NODES + 1), half * _WEIGHTS
