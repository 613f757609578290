"""From a case to its inverse problem: the parameterisation and the priors, scaled with the body.

docs/method.md says on which data the widths were chosen.
"""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import algorithm_of, anatomy_of
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.estimation.given import OwnPriors
from eit_dolfinx.estimation.maps import lattice_nodes
from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.inverse.parameterisation import LEVEL, Parameterisation
from eit_dolfinx.inverse.pattern import Pattern
from eit_dolfinx.inverse.priors.fields import FieldPrior
from eit_dolfinx.inverse.priors.kernel import KernelPrior, KernelRoot
from eit_dolfinx.inverse.priors.parameters import ParameterPrior
from eit_dolfinx.inverse.priors.penalty import Penalty, PenaltyPrior
from eit_dolfinx.inverse.priors.scaled import ScaledPrior
from eit_dolfinx.inverse.priors.sharp import SharpPrior
from eit_dolfinx.inverse.priors.smooth import SmoothPrior
from eit_dolfinx.inverse.priors.tissues import by_tissue
from eit_dolfinx.inverse.problem import Problem
from eit_dolfinx.support.arrays import Array

FIELD_STD = 0.5  # of log σ: lungs and heart lie within two of these
CORRELATION_LENGTH = 0.2  # radii, about what 16 electrodes resolve
_TALL = 3.0  # times that along z, where organs are tall or one ring cannot tell
WALL_STD = 0.4  # of log σ in each shell of the wall, and in each patch; CT slices have 0.1 to 0.5
_UNIMAGED_SHARE = 0.5  # of that std, in a tissue where no target is sought
_UNIMAGED_LENGTH = 2.0  # times that length. Its field also stands in for its unknown thickness.
_TISSUE_STD = 0.7  # of a tissue's log σ: the literature's values are good to a factor of two
_TISSUE_PHASE_STD = 0.2  # radians, of a tissue's phase against the others
_LEVEL_STD = 3.0  # of log σ about the homogeneous fit, which leaves it next to free
_COMMON_CONTACT_STD = 2.0  # of the mean of log z, which the homogeneous fit hardly knows
_CONTACT_STD = 1.0  # of each log z about that mean
_PHASE_STD = 0.15  # radians, of the phase's field before its width is learnt
_PHASE_LEVEL_STD = 0.5  # radians; the level holds what is left of the device's delay
_COMMON_CONTACT_PHASE_STD = 0.5  # radians, from resistive to well capacitive
_CONTACT_PHASE_STD = 0.2  # radians, of each contact about the others
_REFERENCE_FIELD_STD = 0.1  # of log σ in a reference frame, for the model's own errors
_CALIBRATED_FIELD_STD = 0.04  # what is left of those once a reference frame has corrected them
_LEVEL_DRIFT = 0.02  # of log σ since the reference frame: a degree of temperature
_CONTACT_DRIFT = 0.1  # of log z since then


def build_parameterisation(
    shape: Shape, background: BackgroundMesh, *, is_complex: bool, pattern: Pattern | None = None
) -> Parameterisation:
    case = shape.case
    phase_std = math.radians(case.prior.phase_std_deg or 0) or _PHASE_STD
    unit = phase_std / (case.prior.conductivity_std or FIELD_STD) if is_complex else None
    return Parameterisation(
        shape, background, algorithm_of(case).logarithmic, phase_unit=unit, pattern=pattern
    )


def build_problem(domain: Domain, parameterisation: Parameterisation, centre: Array) -> Problem:
    """With the smooth prior or the user's. `centre` has the parameters' usual means."""
    shape, case, field_prior = domain.shape, domain.shape.case, None
    if case.estimate.conductivity:
        field_prior = _prior_of_case(domain.model.comm, parameterisation, own=domain.user_priors)
    prior = _parameter_prior(parameterisation, centre[: parameterisation.parameter_count])
    return Problem(
        domain.model,
        _with_own(prior, domain.user_priors),
        field_prior,
        domain.mesh_error,
        learns_phase_width=bool(
            parameterisation.phase_unit and field_prior and not case.prior.phase_std_deg
        ),
        shape_derivative=case.solver.shape_derivative
        or ("boundary" if shape.has_rings else case.shape_derivative),
    )


def _with_own(prior: ParameterPrior, own: OwnPriors) -> ParameterPrior:
    entries, body = prior.parameterisation, prior.parameterisation.start
    centre, free, given = prior.centre.copy(), prior.others_free.copy(), []
    for block, normal in (entries.shape, own.shape), (entries.contacts, own.contacts):
        if normal:
            centre[block], free[block] = normal.mean, normal.std > 0
            given.append((block, normal))
    if own.pattern and isinstance(own.field, KernelRoot):  # its mean includes the levels
        levels = own.pattern.levels - np.log(body.tissue_conductivities)
        centre[LEVEL], free[LEVEL] = levels[body.is_imaged].mean(), False
        if entries.tissue_parts.size:
            offsets = entries.tissue_parts[0, body.is_imaged]
            centre[offsets], free[offsets] = levels[body.is_imaged] - centre[LEVEL], False
    shape = prior.shape.plain(own.shape.std) if own.shape else prior.shape
    return replace(prior, centre=centre, others_free=free, shape=shape, given=tuple(given))


def _prior_of_case(
    comm: MPI.Comm,
    parameterisation: Parameterisation,
    imaged_share: float = 1.0,
    own: OwnPriors | None = None,
) -> FieldPrior:
    shape, case = parameterisation.start, parameterisation.start.case
    std = case.prior.conductivity_std or FIELD_STD
    length = case.prior.correlation_length or CORRELATION_LENGTH * shape.size
    power, lattice = algorithm_of(case).field_power, parameterisation.background.lattice
    imaged: FieldPrior | None = None
    if own and isinstance(own.field, KernelRoot):
        imaged = KernelPrior(comm, lattice, own.field)
    elif own and isinstance(own.field, Penalty):
        imaged = PenaltyPrior(comm, lattice, own.field, lattice_nodes(shape))
    return smooth_prior(comm, parameterisation, std, length, power, imaged_share, imaged)


def faint_prior(problem: Problem, times: float, *, referenced: bool) -> FieldPrior:
    """Of the field beside targets, which takes up the model's errors.

    Beside a reference frame it is as narrow already as real errors allow.
    """
    std = _CALIBRATED_FIELD_STD * max(times, 1) if referenced else _REFERENCE_FIELD_STD * times
    usual = problem.parameterisation.start.case.prior.conductivity_std or FIELD_STD
    return _prior_of_case(problem.comm, problem.parameterisation, std / usual)


def smooth_prior(
    comm: MPI.Comm,
    parameterisation: Parameterisation,
    std: float,
    length: float,
    power: float | None = None,
    imaged_share: float = 1.0,
    imaged: FieldPrior | None = None,
) -> FieldPrior:
    """The imaged tissues get this length and that share of this width, or else `imaged`."""
    lattice, parts = parameterisation.background.lattice, list[FieldPrior]()
    shape, lengths = parameterisation.start, np.full(len(lattice.shape), length)
    has_tall_organs = anatomy_of(shape.case).is_tall and shape.has_rings
    if power is None and (shape.is_halved or has_tall_organs):
        # What hardly changes with height is a 2D field, and gets the power of one.
        lengths[2], power = _TALL * length, 2.0
    for is_imaged in shape.is_imaged:
        share, times = (imaged_share, 1) if is_imaged else (_UNIMAGED_SHARE, _UNIMAGED_LENGTH)
        own = imaged if is_imaged else None
        parts.append(own or SmoothPrior(comm, lattice, share * std, times * lengths, power))
    return _whole(parameterisation, parts)


def _whole(parameterisation: Parameterisation, parts: list[FieldPrior]) -> FieldPrior:
    """The prior that has one of `parts` on each tissue, as wide as any guess says."""
    prior, pattern = by_tissue(parameterisation.background, parts), parameterisation.pattern
    return ScaledPrior(prior, pattern.widths) if pattern and np.any(pattern.widths != 1) else prior


def sharp_prior(
    problem: Problem, *, referenced: bool, companions: Array | None = None
) -> FieldPrior:
    """`companions` are fields, (k, nodes), in whose edges an edge costs less."""
    shape, background = problem.parameterisation.start, problem.parameterisation.background
    own = np.zeros((1, background.size)) if companions is None else companions
    settings = problem.model.comm, background.lattice, shape.size, shape.case.prior.sharp_weight
    layers = np.split(own, background.layers, axis=1)
    return _whole(
        problem.parameterisation,
        [SharpPrior(*settings, sparse_targets=referenced, companions=layer) for layer in layers],
    )


def _parameter_prior(parameterisation: Parameterisation, centre: Array) -> ParameterPrior:
    shape, case = parameterisation.start, parameterisation.start.case
    std, free = np.ones(len(centre)), np.zeros(len(centre), dtype=bool)
    std[LEVEL], free[LEVEL] = _LEVEL_STD, case.prior.conductivity_mean is None
    free[parameterisation.contacts] = case.electrodes.contact_impedance is None
    std[parameterisation.phases], free[parameterisation.phases] = _PHASE_LEVEL_STD, True
    for part, width in zip(
        parameterisation.tissue_parts, (_TISSUE_STD, _TISSUE_PHASE_STD), strict=False
    ):
        std[part], free[part] = width, True
    std[parameterisation.wall], free[parameterisation.wall] = WALL_STD, case.estimate.conductivity
    whitening = np.diag(1 / std)
    widths = (_CONTACT_STD, _COMMON_CONTACT_STD), (_CONTACT_PHASE_STD, _COMMON_CONTACT_PHASE_STD)
    for part, (single, common) in zip(parameterisation.contact_parts, widths, strict=False):
        covariance = single**2 * np.eye(shape.count) + common**2
        whitening[np.ix_(part, part)] = np.linalg.inv(np.linalg.cholesky(covariance))
    return ParameterPrior(parameterisation, free, centre, whitening, shape.prior())


def for_calibration(problem: Problem) -> Problem:
    """Where the shape is free, a faint field takes up errors that would otherwise bend it."""
    parameterisation, faint = replace(problem.parameterisation, pattern=None), None
    if problem.moves_mesh:
        length = CORRELATION_LENGTH * parameterisation.start.size
        faint = smooth_prior(problem.model.comm, parameterisation, _REFERENCE_FIELD_STD, length)
    # A prior on the field of the imaged body says nothing of the reference's level.
    prior, usual = (
        problem.prior.holding_wall(),
        _parameter_prior(parameterisation, problem.prior.centre),
    )
    free, levels = prior.others_free.copy(), np.r_[LEVEL, parameterisation.tissue_parts.ravel()]
    free[levels] = usual.others_free[levels]
    prior = replace(prior, parameterisation=parameterisation, others_free=free)
    return replace(problem, prior=prior, field_prior=faint, learns_phase_width=False)


def after_calibration(problem: Problem, x: Array) -> Problem:
    """Hold the shape that a reference frame gave. Level and contacts may drift a little.

    Those that are held, or have a prior of the user's, keep it.
    """
    prior, unknowns = problem.prior.holding_shape().holding_wall(), problem.parameterisation
    whitening, levels = np.eye(len(prior.free)) / _CONTACT_DRIFT, unknowns.levels
    widths = np.array([_LEVEL_DRIFT, _PHASE_LEVEL_STD])  # the delay may have changed
    whitening[levels, levels] = 1 / widths[: len(levels)]
    centre = np.where(prior.free, x[: len(prior.free)], prior.centre)
    centre[unknowns.shape] = x[unknowns.shape]
    for block, normal in prior.given:
        centre[block] = normal.mean
    return replace(problem, prior=replace(prior, whitening=whitening, centre=centre))
