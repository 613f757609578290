"""The outlines that a strong target of another form would have given.

In 2D, the map z + c / (z - z₀) takes a round insulator or conductor at z₀ to a long one, and
changes no voltage. A polynomial can be added to it so that the wall is nowhere stretched, and no
tape or spacing tells the two bodies apart. Only the priors do, and the image's prior favours round
targets far more than real ones deserve. For half-axes a and b, c is (a² - b²) / 4.
"""

import numpy as np

from eit_dolfinx.body.section import Section
from eit_dolfinx.support.arrays import Array

_DEGREE = 14  # of the polynomial


def conformal_moves(section: Section, places: Array) -> Array:
    """The changes of the shape's parameters for c = 1 m² and then i m² at each of (k, 2) places.

    Three further columns are two shifts and a turn, which may be added to any of them.
    """
    wall, centres, poles = (
        own[:, :2] @ [1, 1j] for own in (section.outline, section.centres, places)
    )
    middle, size, orders = wall.mean(), np.abs(wall - wall.mean()).max(), np.arange(1, _DEGREE + 1)

    def both(columns: Array) -> Array:
        return np.c_[columns, 1j * columns]

    # A conformal map stretches by the real part of its derivative.
    stretches = both(((wall[:, None] - middle) / size) ** (orders - 1) * orders / size).real
    amounts = np.linalg.lstsq(stretches, both((wall[:, None] - poles) ** -2).real, 1e-8)[0]

    def moves(z: Array) -> Array:
        polynomials = both(((z[:, None] - middle) / size) ** orders) @ amounts
        return np.c_[both(1 / (z[:, None] - poles)) + polynomials, both(z**0), 1j * z]

    along = np.roll(wall, -1) - np.roll(wall, 1)
    normals = (-1j * along / np.abs(along))[:, None]

    def compared(wall_moves: Array, centre_moves: Array) -> Array:
        return np.vstack([(wall_moves / normals).real, centre_moves.real, centre_moves.imag])

    slopes = compared(*(own[:, 0] + 1j * own[:, 1] for own in section.moves()))
    return np.linalg.lstsq(slopes, compared(moves(wall), moves(centres)), 1e-8)[0]
