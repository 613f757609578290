"""A prior on the conductivity field whose width varies from place to place."""

from dataclasses import replace

from eit_dolfinx.inverse.priors.fields import FieldPrior, Focus, ProjectedPrior
from eit_dolfinx.support.arrays import Array


class ScaledPrior(FieldPrior):
    """The field is `factors` times one that has the prior `plain`."""

    def __init__(self, plain: FieldPrior, factors: Array) -> None:
        super().__init__(plain.comm, plain.background)
        self._plain, self._factors = plain, factors
        self.is_gaussian, self.std = plain.is_gaussian, plain.std * factors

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
