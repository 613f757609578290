"""Simulating measurements."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case, Simulation
from eit_dolfinx.checks.body import BODY_CHECKS
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.patterns import (
    checked_currents,
    checked_patterns,
    pair_patterns,
)
from eit_dolfinx.data.units import susceptance_per_permittivity
from eit_dolfinx.forward.conductivity import ConductivityLike, GivenConductivity, TissueConductivity
from eit_dolfinx.forward.model import (
    TYPICAL_CONTACT,
    ForwardModel,
    known_contacts,
    resistance_matrices,
)
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import announce_once, shared_errors, total


@entry_point
def simulate(
    case: Case,
    conductivity: ConductivityLike | None = None,
    *,
    currents: ArrayLike | None = None,
    measurement_patterns: ArrayLike | None = None,
    contact_impedances: ArrayLike | None = None,
    resolution: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Measurements:
    """Solve the complete electrode model on the case's geometry. Collective.

    Args:
        conductivity: In S/m: a constant, or a function of x, (3, n), that returns (n,) values or
            (d, d, n) symmetric tensors; real or complex. A dict gives one for some of the tissues.
            By default that of [tissues] and [simulation], at each of its frequencies. That table
            also sets the noise.
        currents: (P, M) in A; by default the pair drives of [simulation].
        measurement_patterns: (Q, M); by default the voltages are potentials of zero mean.
        contact_impedances: One or M values in Ω·m², real or complex; by default the case's.
        resolution: "coarse", "default" or "fine"; by default the case's.
    """
    drives, readings = checked_protocol(case, currents, measurement_patterns)
    setup = set_up(case, conductivity, contact_impedances, resolution, comm)
    settings, layers, frequencies = case.simulation, [setup.conductivity], None
    if conductivity is None and settings.frequencies:
        frequencies = np.array(settings.frequencies)
        layers = [conductivity_within(setup.model.shape, None, k) for k in range(len(frequencies))]
    with setup.model as model:
        resistances = [
            model.resistance_vector(model.solve(each, setup.contacts)) for each in layers
        ]
    voltages = measure(np.array(resistances) if layers[1:] else resistances[0], drives, readings)
    largest = abs(voltages).max((-2, -1), keepdims=True)
    std = np.hypot(settings.noise_relative * abs(voltages), settings.noise_floor * largest)
    draws = np.random.default_rng(settings.seed).standard_normal((2, *voltages.shape))
    noise = (draws[0] + 1j * draws[1]) / np.sqrt(2) if np.iscomplexobj(voltages) else draws[0]
    source = {"format": f"simulated in {model.mesh.dimension}D with {model.mesh.unknowns} unknowns"}
    return Measurements(
        drives,
        voltages + std * noise,
        readings,
        source,
        frequencies=frequencies,
    )


def measure(resistance: Array, currents: Array, patterns: Array | None) -> Array:
    """Voltages (..., P, Q) of resistance vectors (..., pairs)."""
    potentials = currents @ resistance_matrices(resistance, currents.shape[1])
    return potentials if patterns is None else potentials @ patterns.T


def checked_protocol(
    case: Case, currents: ArrayLike | None, patterns: ArrayLike | None
) -> tuple[Array, Array | None]:
    count, settings = case.electrodes.count, case.simulation
    if currents is None:
        currents = settings.current * pair_patterns(count, settings.drive_skip)
    drives = checked_currents(np.atleast_2d(currents))
    if drives.shape[1] != count:
        raise InputError(f"currents has {drives.shape[1]} columns, but electrodes.count = {count}")
    return drives, None if patterns is None else checked_patterns(patterns, count)


@dataclass(frozen=True, eq=False)
class Setup:
    model: ForwardModel
    conductivity: TissueConductivity
    contacts: Array
    sampled: Array


def set_up(
    case: Case,
    conductivity: ConductivityLike | None,
    contacts: ArrayLike | None,
    resolution: str | None,
    comm: MPI.Comm,
) -> Setup:
    """Mesh the body, in 3D if its conductivity varies with height. Collective."""
    if resolution is not None:
        case = case.replace(solver={"resolution": resolution})
    shape = shape_of(case, comm)
    sigma = conductivity_within(shape, conductivity)
    if case.solver.dimension is None:
        with shared_errors(comm):
            is_layered = _varies_with_height(sigma.parts[0], shape)
        shape = shape_of(case.replace(solver={"dimension": 3}), comm) if is_layered else shape
    announce_once(comm, BODY_CHECKS.run(shape))
    model = ForwardModel(comm, shape)
    with shared_errors(comm):
        sampled = sigma.values(model.mesh.sites)

    if contacts is None:
        contacts = known_contacts(case)
    if contacts is None:
        sizes = np.abs(sampled if sampled.ndim == 1 else sampled[:, 0, 0])
        logs, points = total(comm, np.array([np.log(sizes).sum(), len(sizes)]))
        # One digit, so that the value does not depend on the mesh.
        contacts = float(f"{TYPICAL_CONTACT * shape.size / np.exp(logs / points):.0e}")
    return Setup(model, sigma, _checked_contacts(contacts, case.electrodes.count), sampled)


def _varies_with_height(sigma: GivenConductivity, shape: Shape) -> bool:
    """Probed at points that fill the section evenly, as the seeds of a sunflower do."""
    rim = shape.rim(np.pi * (3 - np.sqrt(5)) * np.arange(1500))
    section = rim * np.sqrt(np.linspace(0, 0.98, len(rim)))[:, None]
    return bool(len(rim)) and sigma.drives_vertical_current(section)


def _checked_contacts(values: ArrayLike, count: int) -> Array:
    contacts = np.asarray(values)
    if contacts.shape not in ((), (count,)) or contacts.dtype.kind not in "iufc":
        raise InputError(f"contact_impedances must be one number or {count}, not {contacts.shape}")
    if not np.all(np.isfinite(contacts) & (contacts.real > 0)):
        raise InputError("contact_impedances must be finite, with positive real parts")
    return np.broadcast_to(contacts, count).astype(np.result_type(contacts, float))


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
