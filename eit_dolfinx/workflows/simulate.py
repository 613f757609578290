"""Simulating measurements."""

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.case import Case
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.forward.conductivity import ConductivityLike
from eit_dolfinx.solving.model import first_solution
from eit_dolfinx.solving.phantom import conductivity_within
from eit_dolfinx.support.entry import entry_point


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
    protocol = currents, measurement_patterns, resolution, comm
    model, first = first_solution(case, conductivity, contact_impedances, *protocol)
    settings, voltages, frequencies = case.simulation, first.voltages, None
    with model:
        if conductivity is None and settings.frequencies:
            frequencies, shape = np.array(settings.frequencies), model.details.shape
            layers = (conductivity_within(shape, None, k) for k in range(1, len(frequencies)))
            later = [model.solve(each, first.contact_impedances).voltages for each in layers]
            voltages = np.array([voltages, *later]) if later else voltages
    largest = abs(voltages).max((-2, -1), keepdims=True)
    std = np.hypot(settings.noise_relative * abs(voltages), settings.noise_floor * largest)
    draws = np.random.default_rng(settings.seed).standard_normal((2, *voltages.shape))
    noise = (draws[0] + 1j * draws[1]) / np.sqrt(2) if np.iscomplexobj(voltages) else draws[0]
    mesh = model.details.mesh
    source = {"format": f"simulated in {mesh.dimension}D with {mesh.unknowns} unknowns"}
    return Measurements(
        model.currents,
        voltages + std * noise,
        model.measurement_patterns,
        source,
        frequencies=frequencies,
    )
