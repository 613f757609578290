"""A prior on the conductivity field whose width varies from place to place."""

from dataclasses import replace

from eit_dolfinx.inverse.priors.fields import FieldPrior, Focus, ProjectedPrior
from eit_dolfinx.support.arrays import Array


class ScaledPrior(FieldPrior):
    """The field is `factors` times one that has the prior `plain`."""

    def __init__(self, plain: FieldPrior, factors: Array) -> None:
        super().__init__(plain.comm, plain.background)
        self._plain, self._factors = plain, factors
        self.is_gaussian, self.rank = plain.is_gaussian, plain.rank

    def bands(self) -> Array:
        return self._plain.bands() * self.background.bands_of(self._factors[:, None])

    def fields_at(self, coordinates: Array) -> Array:
        return self._factors[:, None] * self._plain.fields_at(coordinates)

    def coordinates_of(self, fields: Array) -> Array:
        return self._plain.coordinates_of(fields / self._factors[:, None])

    def by_coordinates(self, gradients: Array) -> Array:
        return self._plain.by_coordinates(self._factors[:, None] * gradients)

    def energy_gradient(self, coordinates: Array) -> Array:
        return self._plain.energy_gradient(coordinates)

    def energy(self, field: Array) -> float:
        return self._plain.energy(field / self._factors)

    def projected(self, field: Array, nodes: Array, terms: Array) -> ProjectedPrior:
        factors = self._factors
        found = self._plain.projected(field / factors, nodes, terms * factors[nodes, None])
        return replace(
            found,
            times=lambda weights: factors[:, None] * found.times(weights),
            at_nodes=lambda: factors[nodes, None] * found.at_nodes(),
        )

    def focused(self, field: Array, focus: Focus) -> FieldPrior:
        return ScaledPrior(self._plain.focused(field, focus), self._factors)

    def close(self) -> None:
        self._plain.close()
