"""Priors on the conductivity field, applied as operators: no dense K x K matrix is formed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.support.arrays import Array, joined_rows, real_rows


@dataclass(frozen=True, eq=False)
class ProjectedPrior:
    """A prior's covariance Γ projected into data space by a Jacobian J.

    Attributes:
        gram: J Γ Jᵀ; only its upper triangle need be filled.
        times: From weights (pairs, k) to Γ Jᵀ weights, at all nodes and on every rank. Collective.
        phase_gram: For a complex body, the term of `gram` that comes from the phase, whole.
    """

    gram: Array
    times: Callable[[Array], Array]
    phase_gram: Array | None = None


class Focus(NamedTuple):
    """Factors on a prior's width: where a field is zero, and from that `share` of its peak on."""

    least: float
    most: float
    share: float


class FieldPrior(ABC):
    """A prior of zero mean. `energy` is -2 log density, in the units of χ²."""

    is_gaussian: bool
    std: Array | float = np.nan  # of a Gaussian one, before it is `focused`: one, or at each node

    def __init__(self, comm: MPI.Comm, background: BackgroundMesh) -> None:
        self.comm, self.background = comm, background

    @abstractmethod
    def energy(self, field: Array) -> float: ...

    @abstractmethod
    def projected(self, field: Array, nodes: Array, terms: Array) -> ProjectedPrior:
        """For the Gaussian that stands in for the prior at `field`. Collective.

        That Gaussian has zero mean and the same gradient there. Jᵀ is the sum over the ranks of
        `terms`, which are its rows for `nodes`.
        """

    def focused(self, field: Array, focus: Focus) -> "FieldPrior":
        """Wider where `field` is large than where it is small, if this prior has a width."""
        return self

    def close(self) -> None:  # noqa: B027
        """Free what PETSc holds for it."""

    def projected_complex(
        self, fields: Array, nodes: Array, terms: Array, unit: float, width: float
    ) -> ProjectedPrior:
        """`projected` for the fields of the modulus and the phase, on the `real_rows` of the pairs.

        The Jacobian by the phase's field is i `unit` times the complex `terms`, and its prior is
        `width` times as wide as this one.
        """
        phase = modulus = self.projected(fields[0], nodes, rows := terms.view(float))
        if not self.is_gaussian:
            phase = self.projected(fields[1] / width, nodes, rows)
        factor = 1j * unit * width

        def turned(values: Array, by: complex) -> Array:
            return real_rows(by * joined_rows(values, 2))

        def times(weights: Array) -> Array:
            return np.vstack(
                [modulus.times(weights), width * phase.times(turned(weights, -factor))]
            )

        gram = np.triu(phase.gram) + np.triu(phase.gram, 1).T
        gram = turned(turned(gram, factor).T, factor)
        return ProjectedPrior(modulus.gram + gram, times, gram)
