"""The Jacobian at a few places spread over the electrodes' plane."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.forward.solver import current_basis
from eit_dolfinx.inverse.linearisation import Linearisation
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import total

# In radii. A probe is a Gaussian bump as wide as the lattice, so a twin between two is still seen.
_STEP = 0.1
_AXIS = _STEP * np.arange(-16, 17)
_LATTICE = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Probes:
    """`places` are (n, 2), in radii; `effects` are on the `pairs`, (pairs, n)."""

    places: Array
    effects: Array
    pairs: DrivenPairs

    @classmethod
    def of(cls, linear: Linearisation) -> "Probes":
        """From the Jacobian by the field. Collective."""
        background, comm = linear.parameterisation.background, linear.comm
        bounds, size = linear.parameterisation.start.bounds, linear.parameterisation.start.size
        # Whole columns of a 3D body: one ring never tells above from below, and none expects it to.
        layers, count = math.prod(background.shape[2:]), len(linear.jacobians.nodes)
        numbers, members = np.unique(
            linear.jacobians.nodes % background.lattice.size // layers, return_inverse=True
        )
        columns = (background.points[layers * numbers] - bounds.mean(0))[:, :2] / size
        terms = sparse.csr_array(
            (np.ones(count, linear.jacobians.conductivity.real.dtype), (members, np.arange(count))),
            (len(numbers), count),
        )
        along_x, along_y = np.exp(
            -np.minimum(((columns.T[..., None] - _AXIS) / _STEP) ** 2, 99) / 2
        )
        cover = total(comm, (along_y.T @ along_x).ravel())
        is_inside = cover > 0.9 * np.median(cover[cover > 0.5 * cover.max()])
        rows, across = np.divmod(np.flatnonzero(is_inside), len(_AXIS))
        effects = (terms @ linear.jacobians.conductivity).T @ (
            along_y[:, rows] * along_x[:, across]
        )
        return cls(_LATTICE[is_inside], total(comm, effects), linear.jacobians.pairs)

    @classmethod
    def of_disc(cls, count: int) -> "Probes":
        """In closed form, for narrow electrodes that are evenly spaced."""
        places = _LATTICE[np.hypot(*_LATTICE.T) < 0.85]
        centres = np.exp(2j * np.pi * np.arange(count) / count)
        fields = 1 / ((places @ [1, 1j])[:, None] - centres) @ current_basis(count)
        rows, columns = np.triu_indices(count - 1)
        return cls(
            places, -(fields[:, rows] * fields[:, columns].conj()).real.T, DrivenPairs.whole(count)
        )
