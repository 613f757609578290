"""Jacobians of the voltages for users' own algorithms, and a Taylor test of them."""

import warnings
from dataclasses import dataclass, field, replace
from functools import reduce

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.case import Case
from eit_dolfinx.checks.body import boundary_form_findings
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.forward.conductivity import Conductivity, ConductivityLike, PerturbedConductivity
from eit_dolfinx.forward.model import Jacobians
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.parallel import owned_rows, sum_to_owners, total
from eit_dolfinx.workflows.simulate import Setup, checked_protocol, measure, set_up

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
        return float(np.polyfit(np.log(self.steps), np.log(self.remainders), 1)[0])


def _differentiate(setup: Setup) -> tuple[Conductivity, Array, Jacobians]:
    model, case = setup.model, setup.model.shape.case
    sigma: Conductivity = setup.conductivity
    if is_isotropic := model.comm.allreduce(setup.sampled.ndim == 1, MPI.LAND):
        background = background_of(model.shape)
        sigma = PerturbedConductivity(background, np.zeros(background.size), base=sigma)
    solution = model.solve(sigma, setup.contacts)
    if case.shape_derivative == "boundary":
        typical = model.comm.allreduce(np.abs(setup.sampled).max(initial=0), MPI.MAX)
        for finding in boundary_form_findings(model.shape, typical, setup.contacts):
            warnings.warn(finding.message, stacklevel=4)
    derivatives = model.jacobians(solution, conductivity=is_isotropic, shape=case.shape_derivative)
    return sigma, model.resistance_vector(solution), derivatives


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
    drives, readings = checked_protocol(case, currents, measurement_patterns)
    setup = set_up(case, conductivity, contact_impedances, resolution, comm)
    with setup.model as model:
        sigma, resistance, derivatives = _differentiate(setup)
    shape, terms = model.shape, derivatives.conductivity
    nodes, by_tissue = np.zeros((0, shape.dimension)), terms[:0]
    if isinstance(sigma, PerturbedConductivity):
        lattice, layers = sigma.background.lattice, sigma.background.layer_of(derivatives.nodes)
        numbers = [shape.tissues.index(name) for name in case.tissues]
        by_tissue = total(comm, (np.array(numbers)[:, None] == layers) @ terms)
        nodes = lattice.points[owned_rows(comm, lattice.size)] + shape.origin[: shape.dimension]
        terms = reduce(
            np.add,
            (
                sum_to_owners(
                    comm,
                    derivatives.nodes[layers == k] % lattice.size,
                    terms[layers == k],
                    lattice.size,
                )
                for k in range(sigma.background.layers)
            ),
        )
    blocks = {name: derivatives.shape.T[shape.groups.get(name, slice(0))] for name in _SHAPE_GROUPS}
    blocks |= {
        "log_conductivity": terms,
        "log_contact_impedances": derivatives.contacts.T,
        "log_tissues": by_tissue,
    }
    return Sensitivities(
        measure(resistance, drives, readings),
        nodes,
        **{
            name: np.moveaxis(measure(block, drives, readings), 0, -1)
            for name, block in blocks.items()
        },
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
    setup = set_up(case, conductivity, contact_impedances, resolution, comm)
    random, start, tests = np.random.default_rng(seed), setup.model.shape, {}
    with setup.model as model:
        sigma, resistance, derivatives = _differentiate(setup)

        def test(slope: Array, moved: list[Array]) -> TaylorTest:
            remainders = np.array(moved) - resistance - _STEPS[:, None] * slope
            return TaylorTest(
                _STEPS, np.linalg.norm(remainders, axis=1) / np.linalg.norm(resistance)
            )

        def solve(sigma: Conductivity = sigma, contacts: Array = setup.contacts) -> Array:
            return model.resistance_vector(model.solve(sigma, contacts))

        if isinstance(sigma, PerturbedConductivity):
            change = 20 * random.standard_normal(sigma.background.size)
            tests["log_conductivity"] = test(
                total(comm, change[derivatives.nodes] @ derivatives.conductivity),
                [solve(replace(sigma, nodal=step * change)) for step in _STEPS],
            )
        change = 20 * random.standard_normal(len(setup.contacts))
        tests["log_contact_impedances"] = test(
            derivatives.contacts @ change,
            [solve(contacts=setup.contacts * np.exp(step * change)) for step in _STEPS],
        )
        scales = start.taylor_steps()
        for name, own in start.groups.items():
            group = np.r_[own]
            change, moved = np.zeros(len(scales)), []
            change[group] = scales[group] * random.standard_normal(len(group))
            for step in _STEPS if len(group) else ():
                model.move(start.with_parameters(start.parameters + step * change))
                moved.append(solve())
            if moved:
                tests[name] = test(derivatives.shape @ change, moved)
    return tests
