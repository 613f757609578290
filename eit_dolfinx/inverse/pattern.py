"""What is believed of the field before the data is seen, beside its prior."""

from dataclasses import dataclass

from eit_dolfinx.forward.conductivity import Conductivity
from eit_dolfinx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Pattern:
    """At the nodes of the background mesh.

    Attributes:
        mean: Of log σ, less the `levels`.
        levels: Its median in each tissue.
        widths: The factors on the width of the field's prior.
        detail: A factor on σ, for what the background mesh cannot show of the mean.
    """

    mean: Array
    levels: Array
    widths: Array
    detail: Conductivity | None = None
