"""Where a fit ended, from which that of a further frame can start."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from eit_dolfinx.body.prior import Hyperparameters
from eit_dolfinx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Restart:
    """The optimiser's last state.

    Attributes:
        unknowns: The vector that `inverse.parameterisation.Parameterisation` describes.
        roughness: The learnt scale of the outline's bumps, as an array of no dimensions.
        meshed_for: The shape parameters that the mesh was made for.
        resistance: The resistance vector of the estimate.
        homogeneous: The conductivity and then the contacts of the best homogeneous body.
        gaps: The belt's spacings that were open.
        layout: The `Layout` of `unknowns`.

    Those with a default are empty in older results.
    """

    unknowns: Array
    roughness: Array
    meshed_for: Array
    resistance: Array = field(default_factory=lambda: np.zeros(0))
    gaps: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    homogeneous: Array = field(default_factory=lambda: np.zeros(0))
    layout: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))

    @property
    def hyperparameters(self) -> Hyperparameters:
        return Hyperparameters(float(self.roughness), frozenset(self.gaps.tolist()))

    @property
    def stamp(self) -> str:
        """Stands in each file of a result, to show that they belong together."""
        return hashlib.sha256(self.unknowns.tobytes()).hexdigest()[:16]
