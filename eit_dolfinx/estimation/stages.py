"""The stages of a reconstruction, in order: calibration, fit, edges or targets, posterior."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.body.prior import ShapePrior
from eit_dolfinx.case import Case, algorithm_of, anatomy_of
from eit_dolfinx.estimation import setup
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.estimation.uncertainty import Uncertainty
from eit_dolfinx.forward.model import measure
from eit_dolfinx.forward.targets import TargetConductivity
from eit_dolfinx.forward.wall import shells
from eit_dolfinx.instrument.bad_channels import Screening
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.noise import Noise
from eit_dolfinx.inverse.homogeneous import HomogeneousFit
from eit_dolfinx.inverse.joint import (
    Fit,
    Weighting,
    fit_jointly,
    improve,
    in_rounds,
    on_fine_mesh,
    reconsidered,
)
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.layout import Layout, adopted
from eit_dolfinx.inverse.levenberg_marquardt import EDGES
from eit_dolfinx.inverse.paper_method import fit_in_two_stages
from eit_dolfinx.inverse.parameterisation import LEVEL
from eit_dolfinx.inverse.posterior import FieldUncertainty, Posterior
from eit_dolfinx.inverse.priors.fields import FieldPrior, Focus
from eit_dolfinx.inverse.probes import Probes
from eit_dolfinx.inverse.problem import Point, Problem
from eit_dolfinx.inverse.reference import ReferenceFit, fit_reference
from eit_dolfinx.inverse.restart import Restart
from eit_dolfinx.inverse.targets.candidate import Candidate
from eit_dolfinx.inverse.targets.search import find_targets
from eit_dolfinx.support.arrays import Array, joined
from eit_dolfinx.support.errors import InputError

_LARGEST_LOG_STD = 3.0
_FOCUS = Focus(least=0.15, most=1.1, share=0.35)  # stands in for the sharp prior in 3D
_FOCUS_ROUNDS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Inference:
    """A frame's fit with its uncertainty.

    Attributes:
        covariances: Of the parameters, by the source of the error.
        prior_misfit: About 1 for a body that is typical of the smooth priors.
        shape_prior: That of the fit which settled the shape.
        meshed_for: The shape parameters that the last mesh was made for.
        smooth: If `fit` is one of targets, the image that they were found from. Further frames
            start from that, and series are tracked against it.
        smooth_prior: That of the field, which the error bars go by.
        unlisted: The places and contrasts of what the field shows beside the targets.
        target_evidence: 2 log of each target's odds.
    """

    homogeneous: HomogeneousFit
    fit: Fit
    reference: ReferenceFit | None
    covariances: dict[str, Array]
    field: FieldUncertainty
    prior_misfit: float
    probes: Probes | None
    shape_prior: ShapePrior
    meshed_for: Array
    smooth: Fit | None = None
    smooth_prior: FieldPrior | None = None
    unlisted: Sequence[tuple[Array, float]] = ()
    target_evidence: Array = dataclasses.field(default_factory=lambda: np.zeros(0))

    @cached_property
    def covariance(self) -> Array:
        return np.sum(list(self.covariances.values()), axis=0)

    def noticeable(self, sites: Sites) -> Array:
        """The standard deviation of the nodes' log σ, which tells whether something is there."""
        stds = joined(np.sqrt(np.maximum(self.field.bands["laplace"][:, 0], 0)))
        return self.fit.problem.parameterisation.background.interpolate(stds, sites)

    def log_std(self, sites: Sites, source: str | None = None) -> Array:
        """Of log σ; if that is complex, of each part. The wall's counts as independent."""
        parameterisation = self.fit.problem.parameterisation
        covariance = self.covariances[source] if source else self.covariance
        bands = self.field.bands[source] if source else np.sum([*self.field.bands.values()], 0)
        std = joined([parameterisation.background.variances(own, sites) ** 0.5 for own in bands])
        if self.fit.problem.has_wall:
            shares, wall = shells(sites), parameterisation.wall
            of_wall = np.sum(shares @ covariance[wall, wall] * shares, axis=1)
            std = std + (np.sqrt(std.real**2 + of_wall) - std.real)
        if isinstance(conductivity := self.fit.point.solution.conductivity, TargetConductivity):
            slopes, kept = conductivity.slopes(sites)
            own = parameterisation.targets
            of_targets = slopes.multiply(slopes @ sparse.csr_array(covariance[own, own]))
            # Where an edge is in doubt, log σ is still no further off than by its jump.
            of_targets = np.minimum(of_targets.sum(1), _LARGEST_LOG_STD**2)
            std = np.sqrt((kept * std) ** 2 + np.maximum(of_targets, 0))
        return std

    def voltages(self, resistance: Array) -> Array:
        """As the device would give them, with the likeliest grounds and any reference's errors."""
        misfit, data = self.fit.objective.misfit, self.fit.channels.data
        sound, offsets = misfit.channels, misfit.ground_offsets(resistance)
        grounds = np.zeros(len(data.currents), offsets.dtype)
        np.add.at(grounds, sound.drives[np.abs(sound.grounds).argmax(0)], offsets)
        table = measure(resistance, data.currents, data.patterns)
        table += np.outer(grounds, data.patterns.sum(1))
        table[sound.drives, sound.readings] = sound.operator @ resistance + sound.grounds @ offsets
        table += self.reference.corrections if self.reference else 0
        table = table * np.exp(1j * sound.turn) if np.iscomplexobj(table) else table
        if self.fit.point.shape.case.data.magnitudes:  # the data's own signs mean nothing
            table[(table.conj() * np.nan_to_num(data.voltages, nan=1)).real < 0] *= -1
        return table

    def forget_jacobians(self) -> None:
        """They are the largest arrays."""
        for fit in self.fit, self.smooth, self.reference and self.reference.fit:
            if fit:
                fit.point.linearisations.clear()

    @property
    def restart(self) -> Restart:
        fit, learnt = self.smooth or self.fit, self.shape_prior.hyperparameters
        point = fit.point
        return Restart(
            fit.problem.parameterisation.with_pattern(point.x),
            np.array(learnt.roughness),
            self.meshed_for,
            resistance=point.resistance,
            gaps=np.array(sorted(learnt.gaps), dtype=int),
            homogeneous=np.r_[self.homogeneous.conductivity, self.homogeneous.contacts],
            layout=Layout.of(self.fit.problem.parameterisation).stored,
        )


@dataclass(frozen=True, eq=False)
class Frames:
    """The channels of one frequency, and the best homogeneous body for the last of them.

    `covariance` is that of the target's noise, if that is stated and correlated.
    """

    target: Channels
    reference: Channels | None
    homogeneous: HomogeneousFit
    covariance: Array | None = None

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.target.values)


def infer(domain: Domain, frames: Frames, journal: Journal, start: Restart | None) -> Inference:
    """Estimate all that the case leaves open from one frequency's frames. Collective.

    `start` is where the fit of an earlier frame ended.
    """
    case = domain.shape.case
    problem, x = starting_problem(domain, frames, start)
    if not algorithm_of(case).in_two_stages:
        return _default(domain, problem, x, frames, journal)
    fit = _paper(case, problem, problem.restore(x), frames.target, journal)
    posterior = Posterior(fit.objective, fit.point)
    return Inference(
        homogeneous=frames.homogeneous,
        fit=fit,
        reference=None,
        covariances={"laplace": posterior.covariance},
        field=posterior.of_field(),
        prior_misfit=posterior.prior_misfit,
        probes=_probes(posterior),
        shape_prior=problem.prior.shape,
        meshed_for=problem.model.meshed_for,
    )


def starting_problem(
    domain: Domain, frames: Frames, start: Restart | None
) -> tuple[Problem, Array]:
    """The problem with the smooth prior, and the unknowns to begin with."""
    parameterisation = setup.build_parameterisation(
        domain.shape,
        domain.background,
        is_complex=frames.is_complex,
        pattern=domain.user_priors.pattern,
    )
    x = parameterisation.homogeneous(frames.homogeneous.conductivity, frames.homogeneous.contacts)
    if level := domain.shape.case.prior.conductivity_mean:
        x[LEVEL] = np.log(level)
    problem = setup.build_problem(domain, parameterisation, x)
    if not (problem.prior.free.any() or problem.field_prior):
        raise InputError("the case holds everything fixed, so there is nothing to estimate")
    if start is None:
        return problem, np.r_[problem.prior.centre, parameterisation.field(x)]
    earlier = adopted(parameterisation, start.unknowns, start.layout)
    if earlier is None:
        raise InputError("start is a result of another set-up: its body differs")
    problem = problem.with_shape_prior(problem.prior.shape.resumed(start.hyperparameters))
    return problem, problem.within_priors(parameterisation.with_pattern(earlier, -1))


def _probes(posterior: Posterior) -> Probes | None:
    return Probes.of(posterior.linear) if posterior.linear.field else None


def _paper(case: Case, problem: Problem, point: Point, target: Channels, journal: Journal) -> Fit:
    given, published = (case.data.noise_relative, case.data.noise_floor), algorithm_of(case).noise
    assert published
    relative, floor = (
        usual if stated is None else stated for stated, usual in zip(given, published, strict=True)
    )
    noise = Noise(relative, floor, per_drive=True)
    if case.data.magnitudes:
        target = target.signed_like(point.resistance)
    problem = problem.sketched_for(misfit := noise.misfit(target))
    weighting = Weighting(relative, floor, find_bad_channels=False)
    objective, point = fit_in_two_stages(problem, point, misfit, journal)
    return Fit(objective, point, target, Screening.all_sound(target), noise, weighting)


def fit_frames(
    case: Case, problem: Problem, x: Array, frames: Frames, journal: Journal, stage: str
) -> tuple[Fit, ReferenceFit | None]:
    """Fit the reference frame if there is one, and then the target. Collective."""
    data, parameterisation = case.data, problem.parameterisation
    target, empty = frames.target, None

    def weighting_of(frame: Channels, times: float = 1.0) -> Weighting:
        if frame.data.voltage_std is not None:
            covariance = None if frame is frames.reference else frames.covariance
            return Weighting(None, None, False, data.magnitudes, True, covariance)
        relative, floor = (
            level and level * times for level in (data.noise_relative, data.noise_floor)
        )
        return Weighting(relative, floor, data.find_bad_channels, data.magnitudes)

    weighting = weighting_of(target)
    if (reference := frames.reference) is not None:
        calibrating = setup.for_calibration(problem)
        empty = fit_reference(calibrating, x, reference, weighting_of(reference), journal)
        point = empty.fit.point
        given = target.signed_like(point.resistance) if data.magnitudes else target
        target = empty.calibration.apply(given)
        corrections = given.as_table(given.values) - target.as_table(target.values)
        empty = replace(empty, corrections=np.nan_to_num(corrections))
        problem = setup.after_calibration(problem, point.x)
        x = np.r_[problem.prior.centre, parameterisation.field(x)]
        # The corrected frame carries the random noise of both.
        weighting = replace(weighting_of(target, 2**0.5), magnitudes=False)
    point = problem.restore(x)
    # Uncorrected, the contacts would take up the errors of linear elements, and come back slowly.
    is_linear = problem.mesh_error and problem.mesh_error.shares_cells
    if is_linear or parameterisation.field(x).any():
        point = problem.with_mesh_error_measured(point)
    if not problem.moves_mesh:  # with no geometry to find first, their Jacobians save nothing
        problem, point = problem.on_quadratic_elements(point)
    return fit_jointly(problem, point, target, weighting, journal, stage), empty


def _default(
    domain: Domain, problem: Problem, x: Array, frames: Frames, journal: Journal
) -> Inference:
    case = domain.shape.case
    fit, empty = fit_frames(case, problem, x, frames, journal, "smooth")
    problem, posterior = fit.problem, Posterior(fit.objective, fit.point)
    prior_misfit, smooth_prior = posterior.prior_misfit, problem.field_prior
    if case.prior.conductivity == "sharp" and smooth_prior:
        fit = _sharpened(case, fit, journal, referenced=empty is not None)
        # Total variation has no curvature at edges and a huge one elsewhere, so it gives no
        # error bars; they come from the smooth prior, linearised at the estimate.
        problem = replace(fit.problem, field_prior=smooth_prior)
        posterior = Posterior(fit.under(problem).objective, fit.point)

    smooth, found, seen = fit, None, None
    if case.prior.seeks_targets:
        # The data says little of a faint field, and nothing of it within a target.
        seen = posterior.of_field().seen
        del posterior  # it holds a Jacobian
        fit, found = _with_targets(case, smooth, journal, referenced=empty is not None)
        problem, posterior = fit.problem, Posterior(fit.objective, fit.point)
        # Either prior may explain the body, and a faint field also bears the model's errors.
        prior_misfit = min(posterior.prior_misfit, prior_misfit)

    uncertainty = Uncertainty.of(domain, fit, posterior, empty, found.inflation if found else 1.0)
    field = uncertainty.of_field()
    return Inference(
        homogeneous=frames.homogeneous,
        fit=fit,
        reference=empty,
        covariances=uncertainty.covariances,
        field=field if seen is None else field._replace(seen=seen),
        prior_misfit=prior_misfit,
        probes=_probes(posterior),
        shape_prior=(empty.fit if empty else fit).problem.prior.shape,
        smooth_prior=smooth_prior,
        unlisted=found.unlisted if found else (),
        meshed_for=smooth.point.meshed_for if found else problem.model.meshed_for,
        smooth=smooth if found else None,
        target_evidence=found.evidence(found.inflation) if found else np.zeros(0),
    )


def _with_targets(
    case: Case, smooth: Fit, journal: Journal, *, referenced: bool
) -> tuple[Fit, Candidate | None]:
    """The fit of shapes if they describe the body, and otherwise the smooth one again."""
    if anatomy_of(case).is_living or journal.state.outcome == "running":
        return smooth, None
    faint = partial(setup.faint_prior, smooth.problem, referenced=referenced)
    if found := find_targets(smooth, journal, faint, case.prior.target_conductivities or ()):
        return found.fit, found
    smooth.problem.place(smooth.point)
    return improve(on_fine_mesh(smooth), journal, "smooth"), None


def focus(case: Case) -> Focus:
    """What stands in for the sharp prior where current leaves the plane."""
    return _FOCUS._replace(most=_FOCUS.most / case.prior.sharp_weight**0.5)


def _sharpened(case: Case, fit: Fit, journal: Journal, *, referenced: bool) -> Fit:
    """Fit again under total variation, unless current leaves the electrodes' plane.

    There, total variation would trade deep organs for thin sheets under the electrodes, which
    have less surface. The smooth prior is instead focused on its own estimate, again and again.
    """
    problem, parameterisation = fit.problem, fit.problem.parameterisation
    smooth = problem.field_prior
    assert smooth

    def revised(fit: Fit) -> Fit:
        return reconsidered(on_fine_mesh(fit), smooth)

    if parameterisation.start.is_planar:
        sharp = setup.sharp_prior(problem, referenced=referenced)
        fit = improve(fit.under(replace(problem, field_prior=sharp)), journal, "sharp", EDGES)
        fit = in_rounds(fit, revised, journal, "sharp", EDGES)
        sharp.close()
        return fit
    for _ in range(_FOCUS_ROUNDS):
        focused = smooth.focused(parameterisation.structure(fit.point.x), focus(case))
        fit = on_fine_mesh(fit).under(replace(problem, field_prior=focused))
        fit = improve(fit, journal, "sharp")
    return in_rounds(fit, revised, journal, "sharp")
