"""Between the relative permittivity ε and the admittivity γ = σ + i ω ε₀ ε."""

import math

_VACUUM_PERMITTIVITY = 8.8541878e-12  # F/m


def susceptance_per_permittivity(frequency: float) -> float:
    """ω ε₀, in S/m, at a frequency in Hz."""
    return 2 * math.pi * frequency * _VACUUM_PERMITTIVITY
