"""Jacobians of the voltages for users' own algorithms, and a Taylor test of them."""

from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.case import Case
from eit_dolfinx.forward.conductivity import ConductivityLike, PerturbedConductivity
from eit_dolfinx.forward.solver import current_basis
from eit_dolfinx.solving.model import first_solution
from eit_dolfinx.solving.phantom import conductivity_within
from eit_dolfinx.solving.solution import Solution
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.parallel import owned_rows, total

_SHAPE_GROUPS = "fourier", "taper", "start_angles", "shape_modes", "slides"
_STEPS = 2e-3 / 2.0 ** np.arange(5)


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Voltages and their derivatives, which are (P, Q, unknowns).

    Attributes:
        voltages: (P, Q) in V.
        nodes: (n, dimension) in m, of the mesh that carries the conductivity.
        log_conductivity: By log σ at `nodes`, between which a change is linear. Under MPI both
            hold this rank's share. Empty for an anisotropic model. For a complex one it is
            the complex derivative, so i times it is that by the phase.
        fourier: By α in m, [a0, cos 1..N, sin 1..N], with the electrodes keeping θ and their width.
        taper: By the coefficients of body.taper.
        start_angles: By θ in radians.
        log_contact_impedances: By log z.
        shape_modes: Of a solid, by the amplitudes of its modes, in m.
        slides: By each of its electrodes' slides along the width and then the height, in m.
        log_tissues: By the log σ of each whole tissue, in the order of the case.
    """

    voltages: Array
    nodes: Array
    log_conductivity: Array
    fourier: Array
    taper: Array
    start_angles: Array
    log_contact_impedances: Array
    shape_modes: Array = field(default_factory=lambda: np.zeros(0))
    slides: Array = field(default_factory=lambda: np.zeros(0))
    log_tissues: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class TaylorTest:
    """How fast the error of a linearisation falls. A right Jacobian J gives the `order` 2.

    Attributes:
        steps: Each ε.
        remainders: The size of R(x + εd) - R(x) - ε J d, over that of R(x).
    """

    steps: Array
    remainders: Array

    @property
    def order(self) -> float:
        """The slope of log `remainders` against log `steps`."""
        return float(np.polyfit(np.log(self.steps), np.log(self.remainders), 1)[0])


@entry_point
def jacobians(
    case: Case,
    conductivity: ConductivityLike | None = None,
    *,
    currents: ArrayLike | None = None,
    measurement_patterns: ArrayLike | None = None,
    contact_impedances: ArrayLike | None = None,
    resolution: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Sensitivities:
    """What `simulate` gives without noise, and its derivatives. Collective.

    The case's solver.shape_derivative chooses the form, and estimate.modes the least N.
    """
    protocol = currents, measurement_patterns, resolution, comm
    model, solution = first_solution(case, conductivity, contact_impedances, *protocol)
    with model:
        found, groups = solution.jacobians(), model.shape_groups
    return Sensitivities(
        voltages=solution.voltages,
        nodes=found.nodes,
        log_conductivity=found.log_conductivity,
        log_contact_impedances=found.log_contact_impedances,
        log_tissues=found.log_tissues,
        **{name: found.shape[..., groups.get(name, slice(0))] for name in _SHAPE_GROUPS},
    )


@entry_point
def check_derivatives(
    case: Case,
    conductivity: ConductivityLike | None = None,
    *,
    contact_impedances: ArrayLike | None = None,
    resolution: str | None = None,
    seed: int = 0,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, TaylorTest]:
    """Taylor tests along random directions, by the names of the fields of `jacobians`. Collective.

    The boundary form is the derivative of the exact model, not of the mesh's, so its remainders
    fall to first order at the level of its discretisation error.
    """
    basis = current_basis(case.electrodes.count).T  # the voltages are then the resistance matrix
    protocol = basis, basis, resolution, comm
    model, solution = first_solution(case, conductivity, contact_impedances, *protocol)
    random, comm = np.random.default_rng(seed), model.details.comm
    start, contacts = model.details.shape, solution.contact_impedances
    sigma, tests = conductivity_within(start, conductivity), {}

    def test(slope: Array, moved: list[Solution]) -> TaylorTest:
        changes = np.array([each.voltages for each in moved]) - solution.voltages
        remainders = np.linalg.norm(changes - np.multiply.outer(_STEPS, slope), axis=(1, 2))
        return TaylorTest(_STEPS, remainders / np.linalg.norm(solution.voltages))

    with model:
        found = solution.jacobians()
        if comm.allreduce(len(found.nodes)):
            lattice = model.details.background().lattice
            change = 20 * random.standard_normal(lattice.size)
            perturbed = (PerturbedConductivity(lattice, s * change, base=sigma) for s in _STEPS)
            tests["log_conductivity"] = test(
                total(comm, found.log_conductivity @ change[owned_rows(comm, lattice.size)]),
                [model.solve(each, contacts) for each in perturbed],
            )
        change = 20 * random.standard_normal(len(contacts))
        tests["log_contact_impedances"] = test(
            found.log_contact_impedances @ change,
            [model.solve(sigma, contacts * np.exp(step * change)) for step in _STEPS],
        )
        scales = start.taylor_steps()
        for name, own in model.shape_groups.items():
            group = np.r_[own]
            change, moved = np.zeros(len(scales)), []
            change[group] = scales[group] * random.standard_normal(len(group))
            for step in _STEPS if len(group) else ():
                model.move(start.parameters + step * change)
                moved.append(model.solve(sigma, contacts))
            if moved:
                tests[name] = test(found.shape @ change, moved)
    return tests
