"""The conductivity that a case describes, with what a caller gives in its place."""

from collections.abc import Callable, Mapping

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Simulation
from eit_dolfinx.data.units import susceptance_per_permittivity
from eit_dolfinx.forward.conductivity import ConductivityLike, TissueConductivity
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError


def conductivity_within(
    shape: Shape, given: ConductivityLike | None, layer: int = 0
) -> TissueConductivity:
    """What is not `given` is the case's, at that one of its frequencies."""
    case = shape.case
    if given is not None and not isinstance(given, Mapping):
        return TissueConductivity.of(shape, [given])
    if unknown := set(given or ()) - set(shape.tissues):
        raise InputError(
            f"the case has no tissue {unknown.pop()!r}; "
            f"it has: {', '.join(shape.tissues) or 'none'}"
        )
    usual = {
        name: _phantom(case.simulation, layer, case.tissues[name].conductivity)
        for name in shape.tissues
    }
    materials = {**usual, **(given or {})}.values()
    return TissueConductivity.of(shape, materials or [_phantom(case.simulation, layer)])


def _phantom(
    settings: Simulation, layer: int, background: float | None = None
) -> Callable[[Array], Array]:
    """γ = σ + iωε at that one of the frequencies; real if nothing has a permittivity."""
    materials = settings.materials

    def own(key: str) -> Array:
        values = (getattr(material, key) for material in materials)
        return np.array([value[layer] if isinstance(value, tuple) else value for value in values])

    admittivities = own("conductivity")
    admittivities[0] = background or admittivities[0]
    if settings.frequencies and any(np.any(material.permittivity) for material in materials):
        susceptance = susceptance_per_permittivity(settings.frequencies[layer])
        admittivities = admittivities + 1j * susceptance * own("permittivity")

    def admittivity(x: Array) -> Array:
        values = np.full(x.shape[1], admittivities[0])
        for inclusion, value in zip(settings.inclusions, admittivities[1:], strict=True):
            offsets = x[: len(inclusion.centre)].T - inclusion.centre
            values[np.linalg.norm(offsets, axis=1) < inclusion.radius] = value
        return values

    return admittivity
