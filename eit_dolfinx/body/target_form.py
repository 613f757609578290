"""The shape of a target: an ellipse or an ellipsoid, with waves on the logarithm of its radius."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.support.arrays import Array

WAVES = np.arange(3, 8)  # their orders; the ellipse stands for the second
CONDUCTIVITY = -1  # its place among a target's parameters
UNIT_BALL = {2: np.pi, 3: 4 * np.pi / 3}
# A soft edge makes a strong target act like a smaller one, by so many of its widths: for an
# insulator and for a conductor, by dimension. They were measured on discs, rods and balls.
_SOFT_LOSS = {2: (0.2, 0.0), 3: (0.27, 0.33)}
_RAYS = {2: 360, 3: 4000}  # from which a volume is summed


@cache
def directions(dimension: int, count: int) -> Array:
    """Unit vectors that are spread evenly, (count, dimension)."""
    steps = np.arange(count) + 0.5
    if dimension == 2:
        return np.c_[np.cos(2 * np.pi * steps / count), np.sin(2 * np.pi * steps / count)]
    heights, turns = 1 - 2 * steps / count, np.pi * (1 + 5**0.5) * steps
    return np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(turns), np.sin(turns)], heights]


@dataclass(frozen=True, eq=False)
class TargetForm:
    """What a target's parameters mean in a `body`: [centre, log radius, strains, waves, log σ].

    The centre and the radius count in the body's radii. Methods take the parameters of many
    targets at once, as (..., `count`).

    Attributes:
        edge: The width over which a target fades into its surroundings, in m.
    """

    body: Shape
    edge: float

    @property
    def dimension(self) -> int:
        """Where current stays in the plane, a target is a prism of the body's height."""
        return 2 if self.body.is_planar else self.body.dimension

    @property
    def may_be_tall(self) -> bool:
        """Whether it may reach through the top and the bottom, as a rod in a tank does."""
        return self.dimension == 3 and self.body.has_rings

    @cached_property
    def ring_height(self) -> float:
        """The mean of the electrodes' heights, in m."""
        return float(self.body.section(8).centres[:, 2].mean())

    @cached_property
    def _stretches(self) -> Array:
        """What the log radius and each strain add to the logarithm of the ellipsoid's matrix."""
        d, axes = self.dimension, np.eye(self.dimension)
        shears = [np.outer(axes[a], axes[b]) + np.outer(axes[b], axes[a]) for a, b in _pairs(d)]
        upright = [np.diag([0, 0, 1] if self.may_be_tall else np.array([-1, -1, 2]) / 3**0.5)]
        return np.array([axes, np.diag([1, -1, 0][:d]), *shears, *upright[: d - 2]])

    @property
    def centre(self) -> slice:
        return slice(self.dimension)

    @property
    def radius(self) -> int:
        return self.dimension

    @property
    def strains(self) -> slice:
        """In 3D the last three are the two tilts and the stretch along z."""
        return slice(self.radius + 1, self.radius + len(self._stretches))

    @property
    def waves(self) -> slice:
        """They run round the z axis. Scattered electrodes see too little for any."""
        count = 2 * len(WAVES) * (self.dimension == 2 or self.may_be_tall)
        return slice(self.strains.stop, self.strains.stop + count)

    @property
    def count(self) -> int:
        return self.waves.stop + 1

    def ellipsoid(self, centre: Array, spread: Array, conductivity: float) -> Array:
        """The parameters of one whose points have this mean and covariance, in m and m²."""
        variances, axes = np.linalg.eigh(spread * (self.dimension + 2) / self.body.size**2)
        logarithm = axes * np.log(variances) / 2 @ axes.T
        basis = self._stretches.reshape(len(self._stretches), -1).T
        stretches = np.linalg.lstsq(basis, logarithm.ravel())[0]
        waves = np.zeros(self.waves.stop - self.waves.start)
        return np.r_[centre / self.body.size, stretches, waves, conductivity]

    def _matrices(self, targets: Array, power: int) -> Array:
        """Powers of the matrices that take the unit ball to the ellipsoids, in m."""
        logarithms = np.tensordot(targets[..., self.radius : self.strains.stop], self._stretches, 1)
        values, axes = np.linalg.eigh(logarithms)
        scales = (self.body.size * np.exp(values)) ** power
        return axes * scales[..., None, :] @ axes.swapaxes(-1, -2)

    def half_axes(self, targets: Array) -> Array:
        """Of the ellipsoids in m, from the shortest on."""
        return np.linalg.eigvalsh(self._matrices(targets, 1))

    def _ripples(self, targets: Array, units: Array) -> tuple[Array, Array]:
        """What the waves add to the log radius along unit vectors, and the gradient of that."""
        turns = units[..., 0] + 1j * units[..., 1]
        sums = slopes = np.zeros(
            np.broadcast_shapes(turns.shape, (*targets.shape[:-1], 1)), complex
        )
        cosines, sines = np.split(targets[..., self.waves], 2, axis=-1)
        for index in reversed(range(cosines.shape[-1])):
            amplitude = (cosines[..., index] - 1j * sines[..., index])[..., None]
            sums, slopes = sums * turns + amplitude, slopes * turns + WAVES[index] * amplitude
        lowest = turns ** (WAVES[0] - 1)
        slopes = slopes * lowest
        gradients = np.stack([slopes.real, -slopes.imag, 0 * slopes.real][: self.dimension], -1)
        return (sums * lowest * turns).real, gradients

    def depths(self, targets: Array, points: Array) -> Array:
        """How far (..., n, d) points lie inside, in m; exact to first order about the rim."""
        inverses = self._matrices(targets, -1)
        offsets = points[..., self.centre] - self.body.size * targets[..., None, self.centre]
        round_offsets = offsets @ inverses + 1e-12  # the centre itself has no direction
        lengths = _lengths(round_offsets)
        units = round_offsets / lengths[..., None]
        ripples, slopes = self._ripples(targets, units)
        normals = units * (1 + np.einsum("...a,...a->...", slopes, units))[..., None] - slopes
        return (np.exp(ripples) - lengths) / _lengths(normals @ inverses)

    def _spokes(self, targets: Array, count: int) -> tuple[Array, Array]:
        """From the centre to so many points of the rim, and the volume that each stands for."""
        units, matrices = directions(self.dimension, count), self._matrices(targets, 1)
        reaches = np.exp(self._ripples(targets, units)[0])
        spokes = reaches[..., None] * units @ matrices
        shares = np.ones_like(reaches)
        if self.may_be_tall:
            start, rises = self.body.size * targets[..., 2, None], spokes[..., 2]
            room = np.clip(start + rises, *self.body.bounds[:, 2]) - start
            shares = np.clip(room / np.where(rises == 0, 1e-300, rises), 1e-9, 1)
        whole = UNIT_BALL[self.dimension] * np.linalg.det(matrices)[..., None]
        return shares[..., None] * spokes, whole * (shares * reaches) ** self.dimension / count

    def rims(self, targets: Array, count: int) -> Array:
        """(..., count, dimension), in m."""
        return self.body.size * targets[..., None, self.centre] + self._spokes(targets, count)[0]

    def moments(self, targets: Array) -> tuple[Array, Array, Array]:
        """The volume, or in 2D the area, with the mean and the covariance of its points."""
        d, (spokes, volumes) = self.dimension, self._spokes(targets, _RAYS[self.dimension])
        weighted = spokes * (volumes / volumes.sum(-1, keepdims=True))[..., None]
        mean = d / (d + 1) * weighted.sum(-2)
        spread = d / (d + 2) * weighted.swapaxes(-1, -2) @ spokes
        spread -= mean[..., None] * mean[..., None, :]
        return volumes.sum(-1), self.body.size * targets[..., self.centre] + mean, spread

    def shares(self, targets: Array, points: Array, contrasts: Array) -> Array:
        """The target's share in the material at (n, d) points, where it has these log contrasts."""
        radii = np.linalg.det(self._matrices(targets, 1))[..., None] ** (1 / self.dimension)
        # A curved edge gains more volume outside than it loses inside, so it is drawn in.
        inward = (self.dimension - 1) * (np.pi * self.edge) ** 2 / (24 * np.hypot(radii, self.edge))
        t = np.tanh(contrasts / 2)
        outward = self.edge * t**2 * np.interp(t, [-1, 1], _SOFT_LOSS[self.dimension])
        return (1 + np.tanh((self.depths(targets, points) - inward + outward) / self.edge)) / 2


def _pairs(dimension: int) -> list[tuple[int, int]]:
    return [(0, 1), (0, 2), (1, 2)][: 2 * dimension - 3]


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...a,...a->...", vectors, vectors))
