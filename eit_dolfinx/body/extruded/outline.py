"""A star-shaped curve whose radius is a Fourier series: the paper's (5.1)."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from eit_dolfinx.support.arrays import Array

FULL_TURN = 2 * np.pi
_SAMPLES = np.arange(512) * FULL_TURN / 512
_gauss_rule = cache(np.polynomial.legendre.leggauss)


def _waves(angles: Array, modes: int) -> Array:
    """exp(i j φ) for j = 0..modes, along a new first axis."""
    waves = np.empty((modes + 1, *np.shape(angles)), dtype=complex)
    waves[0], waves[1:2].real, waves[1:2].imag = 1, np.cos(angles), np.sin(angles)
    known = 1
    while known < modes:  # each pass doubles the number of waves
        more = min(known, modes - known)
        np.multiply(waves[1 : more + 1], waves[known], out=waves[known + 1 : known + more + 1])
        known += more
    return waves


def fourier_basis(angles: Array, modes: int, derivative: int = 0) -> Array:
    """1, cos jφ, sin jφ for j = 1..modes, or a derivative of them, along a new last axis."""
    waves = np.moveaxis(_waves(angles, modes), 0, -1)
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


_DIRECTIONS = unit_vectors(_SAMPLES)


@cache
def _sampled_basis(modes: int) -> Array:
    return fourier_basis(_SAMPLES, modes)


@dataclass(frozen=True, eq=False)
class Outline:
    """r(φ) = a0 + Σ a_j cos jφ + b_j sin jφ, with `fourier` = [a0, a1..aN, b1..bN] in m."""

    fourier: Array

    @property
    def modes(self) -> int:
        return len(self.fourier) // 2

    @cached_property
    def _spectra(self) -> Array:
        """The complex coefficients of the radius and of its first two derivatives."""
        cosines, sines = self.fourier[: self.modes + 1], np.r_[0, self.fourier[self.modes + 1 :]]
        return (cosines - 1j * sines) * (1j * np.arange(self.modes + 1)) ** np.arange(3)[:, None]

    def _derivatives(self, angles: Array, orders: slice) -> Array:
        waves = _waves(angles, self.modes).reshape(self.modes + 1, -1)
        values = (self._spectra[orders] @ waves).real
        return values.reshape(len(values), *np.shape(angles))

    def radius(self, angles: Array, derivative: int = 0) -> Array:
        return self._derivatives(angles, slice(derivative, derivative + 1))[0]

    def points(self, angles: Array) -> Array:
        return self.radius(angles)[..., None] * unit_vectors(angles)

    def speed(self, angles: Array) -> Array:
        """Arc length per angle."""
        r, slope = self._derivatives(angles, slice(2))
        return np.sqrt(r**2 + slope**2)

    def curvature(self, angles: Array) -> Array:
        r, slope, bend = self._derivatives(angles, slice(3))
        return (r**2 + 2 * slope**2 - r * bend) / (r**2 + slope**2) ** 1.5

    @cached_property
    def sampled_radii(self) -> Array:
        return _sampled_basis(self.modes) @ self.fourier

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
        angles, weights = self._quadrature(start, end)
        return (self.speed(angles) * weights).sum(-1)

    def arc_length_gradient(self, start: Array, end: Array) -> Array:
        """Derivative of `arc_length` by the coefficients, at fixed angles."""
        angles, weights = self._quadrature(start, end)
        basis, slopes = (fourier_basis(angles, self.modes, order) for order in range(2))
        r, slope = basis @ self.fourier, slopes @ self.fourier
        weights = weights / np.hypot(r, slope)
        return ((weights * r)[:, None] @ basis + (weights * slope)[:, None] @ slopes)[:, 0]

    def angle_after(self, start: Array, length: Array | float) -> Array:
        """The angle reached after an arc of `length`, counterclockwise if positive."""
        end = self.angle_at(self.arc_position(start) + length)
        # The table is good to some millionths, so one step of Newton's method is enough.
        return end - (self.arc_length(start, end) - length) / self.speed(end)

    def centroid(self) -> Array:
        r = self.sampled_radii
        return 2 / 3 * r**3 @ _DIRECTIONS / (r @ r)

    def centroid_gradient(self) -> Array:
        """(2, coefficients)."""
        r = self.sampled_radii
        lever = r[:, None] * _DIRECTIONS - self.centroid()
        return 2 * (lever * r[:, None]).T @ _sampled_basis(self.modes) / (r @ r)

    def _quadrature(self, start: Array, end: Array) -> tuple[Array, Array]:
        """Gauss's rule on each arc, with more points the more waves the longest one spans."""
        half = (end - start)[:, None] / 2
        waves = self.modes * np.abs(half).max(initial=0)
        nodes, weights = _gauss_rule(12 if waves < 1.5 else 20 if waves < 4 else 40)
        return start[:, None] + half * (nodes + 1), half * weights
