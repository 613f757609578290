"""Where a fit ended, from which that of a further frame can start."""

from dataclasses import dataclass

from eit_dolfinx.arrays import Array


@dataclass(frozen=True, eq=False)
class Restart:
    """The optimiser's last state.

    Attributes:
        unknowns: The vector that `inverse.unknowns.Layout` describes.
        roughness: The learnt scale of the outline's bumps, as an array of no dimensions.
        meshed_for: The geometry parameters that the mesh was made for.
    """

    unknowns: Array
    roughness: Array
    meshed_for: Array
