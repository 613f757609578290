"""Independent priors on the fields of several tissues."""

import numpy as np

from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.inverse.priors.fields import FieldPrior, Focus, ProjectedPrior
from eit_dolfinx.support.arrays import Array


def by_tissue(background: BackgroundMesh, parts: list[FieldPrior]) -> FieldPrior:
    """The prior that has one of `parts` on each layer of `background`."""
    return _TissuePrior(background, parts) if parts[1:] else parts[0]


class _TissuePrior(FieldPrior):
    def __init__(self, background: BackgroundMesh, parts: list[FieldPrior]) -> None:
        super().__init__(parts[0].comm, background)
        self._parts, self._each = parts, background.lattice.size
        self.is_gaussian = all(part.is_gaussian for part in parts)
        self.rank = sum(part.rank for part in parts)

    def bands(self) -> Array:
        return np.hstack([part.bands() for part in self._parts])

    def _with_fields(self, field: Array) -> list[tuple[FieldPrior, Array]]:
        return list(zip(self._parts, np.split(field, len(self._parts)), strict=True))

    def _with_coordinates(self, coordinates: Array) -> list[tuple[FieldPrior, Array]]:
        ends = np.cumsum([part.rank for part in self._parts[:-1]])
        return list(zip(self._parts, np.split(coordinates, ends), strict=True))

    def fields_at(self, coordinates: Array) -> Array:
        return np.vstack([part.fields_at(own) for part, own in self._with_coordinates(coordinates)])

    def coordinates_of(self, fields: Array) -> Array:
        return np.vstack([part.coordinates_of(own) for part, own in self._with_fields(fields)])

    def by_coordinates(self, gradients: Array) -> Array:
        return np.vstack([part.by_coordinates(own) for part, own in self._with_fields(gradients)])

    def energy_gradient(self, coordinates: Array) -> Array:
        each = self._with_coordinates(coordinates)
        return np.concatenate([part.energy_gradient(own) for part, own in each])

    def gaussian_at(self, field: Array) -> FieldPrior:
        each = self._with_fields(field)
        return by_tissue(self.background, [part.gaussian_at(own) for part, own in each])

    def offset(self, field: Array) -> Array:
        return np.concatenate([part.offset(own) for part, own in self._with_fields(field)])

    def energy(self, field: Array) -> float:
        return sum(part.energy(own) for part, own in self._with_fields(field))

    def projected(self, field: Array, nodes: Array, terms: Array) -> ProjectedPrior:
        ends = np.searchsorted(nodes, self._each * np.arange(len(self._parts) + 1))
        found = [
            part.projected(own, nodes[rows] % self._each, terms[rows])
            for (part, own), rows in zip(
                self._with_fields(field), map(slice, ends, ends[1:]), strict=True
            )
        ]
        return ProjectedPrior(
            gram=lambda: np.sum([each.gram() for each in found], axis=0),
            times=lambda weights: np.vstack([each.times(weights) for each in found]),
            at_nodes=lambda: np.vstack([each.at_nodes() for each in found]),
        )

    def focused(self, field: Array, focus: Focus) -> FieldPrior:
        return by_tissue(
            self.background, [part.focused(own, focus) for part, own in self._with_fields(field)]
        )

    def close(self) -> None:
        for part in self._parts:
            part.close()
