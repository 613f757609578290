"""Priors on the conductivity field, applied as operators: no dense K x K matrix is formed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.support.arrays import Array, joined_rows, real_rows
from eit_dolfinx.support.parallel import RowSums, owned_rows, total


@dataclass(frozen=True, eq=False)
class ProjectedPrior:
    """A prior's covariance Γ projected into data space by a Jacobian J. All are collective.

    Attributes:
        gram: Gives J Γ Jᵀ.
        times: From weights (pairs, k) to Γ Jᵀ weights, at all nodes and on every rank.
        at_nodes: Gives the whole of Γ Jᵀ at this rank's nodes, as what it adds to log σ.
        phase_gram: For a complex body, gives the term of `gram` that comes from the phase.
    """

    gram: Callable[[], Array]
    times: Callable[[Array], Array]
    at_nodes: Callable[[], Array]
    phase_gram: Callable[[], Array] | None = None


class Focus(NamedTuple):
    """Factors on a prior's width: where a field is zero, and from that `share` of its peak on."""

    least: float
    most: float
    share: float


class FieldPrior:
    """A prior about zero. `energy` is -2 log density, in the units of χ².

    A field is a linear function of `rank` *coordinates*. A Gaussian prior overrides the three
    methods of that map, so that its coordinates are independent and of unit variance. Any other
    keeps the nodal values, and overrides `energy`, `energy_gradient` and `projected`.
    """

    is_gaussian: bool

    def __init__(self, comm: MPI.Comm, background: BackgroundMesh) -> None:
        self.comm, self.background, self.rank = comm, background, background.size

    def bands(self) -> Array:
        """A Gaussian one's covariance of each node with those at the lattice's `shifts`."""
        raise TypeError("only a Gaussian prior has a covariance")

    def fields_at(self, coordinates: Array) -> Array:
        """(rank, k) to (nodes, k)."""
        return coordinates

    def coordinates_of(self, fields: Array) -> Array:
        """The inverse of `fields_at`."""
        return fields

    def by_coordinates(self, gradients: Array) -> Array:
        """The transpose of `fields_at`."""
        return gradients

    def energy(self, field: Array) -> float:
        return float(np.sum(self.coordinates_of(field[:, None]) ** 2))

    def energy_gradient(self, coordinates: Array) -> Array:
        """By the coordinates."""
        return 2 * coordinates

    def gaussian_at(self, field: Array) -> "FieldPrior":
        """With the covariance of the Gaussian that stands in for this prior at `field`."""
        return self

    def offset(self, field: Array) -> Array:
        """`field` less the mean of that Gaussian, which has the same gradient there."""
        return field

    def projected(self, field: Array, nodes: Array, terms: Array) -> ProjectedPrior:
        """For that Gaussian. Collective.

        Jᵀ is the sum over the ranks of `terms`, which are its rows for `nodes`.
        """
        root = self.by_coordinates(RowSums(self.comm, nodes, len(field))(terms))
        own = root[owned_rows(self.comm, len(root))]
        return ProjectedPrior(
            gram=lambda: total(self.comm, own.T @ own),
            times=lambda weights: self.fields_at(root @ weights),
            at_nodes=lambda: self.fields_at(root)[nodes],
        )

    def focused(self, field: Array, focus: Focus) -> "FieldPrior":
        """Wider where `field` is large than where it is small, if this prior has a width."""
        return self

    def close(self) -> None:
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

        @cache
        def grams() -> tuple[Array, Array]:
            of_modulus = modulus.gram()
            of_phase = of_modulus if phase is modulus else phase.gram()
            return of_modulus, turned(turned(of_phase, factor).T, factor)

        def at_nodes() -> Array:
            of_modulus = modulus.at_nodes()
            of_phase = of_modulus if phase is modulus else phase.at_nodes()
            return of_modulus + factor * turned(of_phase.T, factor).T

        return ProjectedPrior(lambda: np.add(*grams()), times, at_nodes, lambda: grams()[1])
