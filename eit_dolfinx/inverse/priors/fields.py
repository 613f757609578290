"""Priors on the conductivity field, applied as operators: no dense K x K matrix is formed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

from eit_dolfinx.arrays import Array
from eit_dolfinx.meshing.background import BackgroundMesh


@dataclass(frozen=True, eq=False)
class Spread:
    """A prior's covariance Γ as a Jacobian J sees it.

    Attributes:
        gram: J Γ Jᵀ; only its upper triangle need be filled.
        times: From weights (pairs, k) to Γ Jᵀ weights, at all nodes and on every rank. Collective.
    """

    gram: Array
    times: Callable[[Array], Array]


class FieldPrior(ABC):
    """A prior of zero mean. `energy` is -2 log density, in the units of χ²."""

    is_gaussian: bool

    def __init__(self, comm: MPI.Comm, background: BackgroundMesh) -> None:
        self.comm, self.background = comm, background

    @abstractmethod
    def energy(self, field: Array) -> float: ...

    @abstractmethod
    def spread(self, field: Array, nodes: Array, terms: Array) -> Spread:
        """For the Gaussian that stands in for the prior at `field`. Collective.

        That Gaussian has zero mean and the same gradient there. Jᵀ is the sum over the ranks of
        `terms`, which are its rows for `nodes`.
        """
