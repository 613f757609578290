"""The inverse problem of a case: background mesh and priors, scaled with the body."""

import math
from dataclasses import replace

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.geometry.outline import FULL_TURN, mode_numbers
from eit_dolfinx.inverse.priors.belt import BeltPrior
from eit_dolfinx.inverse.priors.parameters import ParameterPrior
from eit_dolfinx.inverse.priors.sharp import SharpPrior
from eit_dolfinx.inverse.priors.smooth import SmoothPrior
from eit_dolfinx.inverse.problem import Problem
from eit_dolfinx.inverse.unknowns import LEVEL, Layout
from eit_dolfinx.meshing.background import BackgroundMesh
from eit_dolfinx.problem.domain import Domain, Plan

# Lengths are in units of the body's radius. docs/method.md gives the reasons for these values.
_FIELD_STD, _CORRELATION_LENGTH = 0.5, 0.2
# In radians: of the phase's field, of its level, and of the contacts' phases, common and single.
_PHASE_STD, _PHASE_LEVEL_STD, _COMMON_CONTACT_PHASE_STD, _CONTACT_PHASE_STD = 0.15, 0.5, 0.5, 0.2
_OUTLINE_STD, _OUTLINE_DECAY = 0.35, 2.0
_TAPER_SHARE = 0.3
_CHEST_OVAL, _CHEST_BUMPS, _CHEST_DECAY, _CHEST_ASYMMETRY = 1.5, 0.6, 1.0, 0.15
_TURN_STD = 0.08
_LEVEL_STD, _COMMON_CONTACT_STD, _CONTACT_STD = 3.0, 2.0, 1.0
_REFERENCE_FIELD_STD, _LEVEL_DRIFT, _CONTACT_DRIFT = 0.1, 0.02, 0.1
_PAPER_OUTLINE_STD, _PAPER_OUTLINE_DECAY = 0.05, 1.0
_NODES_PER_RADIUS = {"smooth": {2: 14, 3: 9}, "sharp": {2: 20, 3: 11}}
# A closed curve stays within a quarter of its length, 1.57 radii, of its middle.
_REACH = 1.65


def _reach(case: Case, domain: Plan) -> float:
    """The radius of the background cylinder."""
    if domain.start is None:
        return np.inf
    needed = domain.start.radius_range[1]
    given = case.solver.background_radius
    if given is not None and given < needed:
        raise InputError(f"solver.background_radius must cover the body's radius of {needed:.4g} m")
    if case.estimates_outline:
        return given or max(_REACH * domain.size, 1.25 * needed)
    return given or needed


def build_layout(case: Case, domain: Plan, *, is_complex: bool = False) -> Layout:
    low, high = domain.bounds.copy()
    reach = _reach(case, domain)
    spacing = (
        case.solver.conductivity_spacing
        or domain.size / _NODES_PER_RADIUS[case.prior.conductivity][len(low)]
    )
    # The margin keeps the prior's own boundary away from the body's.
    margin = 0.1 * domain.size
    if np.isfinite(reach):
        low[:2], high[:2] = -reach, reach
    low[:2] -= margin
    high[:2] += margin
    background = BackgroundMesh.covering(low, high, spacing)
    layout = Layout(domain.start, case.electrodes.count, background, case.solver.method != "paper")
    if not is_complex:
        return layout
    phase_std = math.radians(case.prior.phase_std_deg or 0) or _PHASE_STD
    return replace(layout, phase_unit=phase_std / (case.prior.conductivity_std or _FIELD_STD))


def build_problem(case: Case, domain: Domain, layout: Layout, centre: Array) -> Problem:
    """With the smooth prior on the field; `centre` holds the prior means of the parameters."""
    field_prior = None
    if case.estimate.conductivity:
        std = case.prior.conductivity_std or _FIELD_STD
        length = case.prior.correlation_length or _CORRELATION_LENGTH * domain.size
        power = 2.0 if case.solver.method == "paper" else None
        field_prior = SmoothPrior(domain.model.comm, layout.background, std, length, power)
    prior = _parameter_prior(case, layout, centre[: layout.parameter_count])
    reach = _reach(case, domain)
    learns = bool(layout.phase_unit and field_prior and not case.prior.phase_std_deg)
    return Problem(
        domain.model,
        layout,
        prior,
        field_prior,
        case.shape_derivative,
        reach,
        domain.mesh_error,
        learns_phase_width=learns,
    )


def sharp_prior(
    case: Case, domain: Domain, layout: Layout, *, referenced: bool, companions: Array | None = None
) -> SharpPrior:
    return SharpPrior(
        domain.model.comm,
        layout.background,
        domain.size,
        case.prior.sharp_weight,
        sparse_targets=referenced,
        companions=companions,
    )


def _parameter_prior(case: Case, layout: Layout, centre: Array) -> ParameterPrior:
    std, free = np.ones(len(centre)), np.zeros(len(centre), dtype=bool)
    std[LEVEL], free[LEVEL] = _LEVEL_STD, case.prior.conductivity_mean is None
    free[layout.contacts] = case.electrodes.contact_impedance is None
    std[layout.phases], free[layout.phases] = _PHASE_LEVEL_STD, True
    belt, start, bumps = None, layout.start, np.zeros(len(centre), dtype=bool)
    if start is not None:
        std[layout.shape], free[layout.shape] = _shape_prior(case, start)
        if free[layout.shape].any() and case.solver.method != "paper":
            if case.prior.outline_std is None:
                bumps[layout.shape][: len(start.fourier)] = mode_numbers(start.outline.modes) > 2
            belt = _belt(case, start)
    whitening = np.diag(1 / std)
    widths = (_CONTACT_STD, _COMMON_CONTACT_STD), (_CONTACT_PHASE_STD, _COMMON_CONTACT_PHASE_STD)
    for part, (single, common) in zip(layout.contact_parts, widths, strict=False):
        covariance = single**2 * np.eye(layout.count) + common**2
        whitening[np.ix_(part, part)] = np.linalg.inv(np.linalg.cholesky(covariance))
    declared = (
        belt.gaps if belt and case.electrodes.find_gaps and case.estimates_electrodes else None
    )
    learnt = np.flatnonzero(bumps & free)
    return ParameterPrior(layout, free, centre, whitening, belt, learnt, declared_gaps=declared)


def declared_gaps(case: Case, start: Geometry) -> frozenset[int]:
    return frozenset(int(start.spacing_numbers[number - 1]) for number in case.electrodes.open_gaps)


def _belt(case: Case, start: Geometry) -> BeltPrior:
    gaps = declared_gaps(case, start)
    is_placed = bool(case.electrodes.spacings or case.electrodes.start_angles_deg)
    unknown_taper = case.estimate.taper and case.body.taper is None
    return BeltPrior(
        start,
        case.electrodes.spacing_tolerance,
        floating=case.estimates_outline and case.estimates_electrodes,
        unknown_taper=unknown_taper,
        gaps=gaps,
        pitch_known=is_placed and bool(gaps) and not unknown_taper,
        calipers=case.calipers if case.estimates_outline else {},
        turn_std=_TURN_STD if case.has_own_axes else None,
        resists_dents=case.body.kind == "chest" and case.estimates_outline,
    )


def _chest_factors(start: Geometry) -> Array:
    """Of each coefficient's width: a chest is smooth, oval or pear-shaped, and nearly symmetric."""
    waves = start.wave_numbers
    is_sine = np.concatenate(
        [np.arange(n) > n // 2 for n in (len(start.fourier), len(start.taper))]
    )
    # Mirrored in x, cosines of even and sines of odd waves stay as they are.
    is_symmetric = is_sine == (waves % 2 == 1)
    smooth = np.select(
        [waves < 2, waves == 2],
        [1.0, _CHEST_OVAL],
        _CHEST_BUMPS * (3 / np.maximum(waves, 1)) ** _CHEST_DECAY,
    )
    return smooth * np.where(is_symmetric | (waves < 2), 1, _CHEST_ASYMMETRY)


def _shape_prior(case: Case, start: Geometry) -> tuple[Array, Array]:
    """Standard deviations of the geometry's parameters, as in (5.5), and which are free."""
    prior, is_paper = case.prior, case.solver.method == "paper"
    amplitude = prior.outline_std or (_PAPER_OUTLINE_STD if is_paper else _OUTLINE_STD) * start.size
    decay = prior.outline_decay or (_PAPER_OUTLINE_DECAY if is_paper else _OUTLINE_DECAY)
    waves = start.wave_numbers
    is_taper = np.arange(len(waves)) >= len(start.fourier)
    outline_std = amplitude * np.maximum(waves, 1.0) ** -decay * np.where(is_taper, _TAPER_SHARE, 1)
    if case.body.kind == "chest" and not is_paper:
        outline_std *= _chest_factors(start)
    outline_free = np.where(is_taper, case.estimate.taper, waves <= case.estimate.modes)
    # By default the belt places the electrodes, and their angles are next to free.
    angle_std = FULL_TURN / start.count if is_paper else FULL_TURN
    if prior.angle_std_deg:
        angle_std = np.radians(prior.angle_std_deg)
    return (
        np.r_[outline_std, np.full(start.count, angle_std)],
        np.r_[
            outline_free & case.estimates_outline, np.full(start.count, case.estimates_electrodes)
        ],
    )


def for_calibration(problem: Problem, domain: Domain) -> Problem:
    """Where the geometry is free, a faint field takes up errors that would otherwise bend it."""
    problem = replace(problem, learns_phase_width=False)
    if not problem.moves_mesh:
        return replace(problem, field_prior=None)
    length = _CORRELATION_LENGTH * domain.size
    faint = SmoothPrior(domain.model.comm, problem.layout.background, _REFERENCE_FIELD_STD, length)
    return replace(problem, field_prior=faint)


def after_calibration(problem: Problem, x: Array) -> Problem:
    """Hold the geometry that a reference frame gave. Level and contacts may drift a little."""
    layout, free = problem.layout, problem.prior.free.copy()
    free[layout.shape] = False
    whitening = np.eye(len(free)) / _CONTACT_DRIFT
    widths = np.array([_LEVEL_DRIFT, _PHASE_LEVEL_STD])  # the delay may have changed
    whitening[layout.levels, layout.levels] = 1 / widths[: layout.parts]
    centre = x[: layout.parameter_count]
    return replace(problem, prior=ParameterPrior(layout, free, centre, whitening))
