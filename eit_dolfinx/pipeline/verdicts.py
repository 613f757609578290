"""What a finished run has to tell its user about how far to trust it."""

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.inverse.joint import Fit
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.pipeline.diagnosis import boundary_form_warnings, numbered
from eit_dolfinx.pipeline.estimation import Estimate

_POOR_MISFIT, _INFLATED_MISFIT = 2.5, 0.15
_LARGE_MISS = 0.05
# Tanks with metal and plastic reach 4; a chest forced into a circle gives 10 to 20.
_LARGE_STRAIN = 6.0
_CORE_CONTRAST = 1.3
_POOR_OUTLINE = 0.025  # of the radius
_LOOSE_CONTACT = 20.0  # times the median


def run_warnings(case: Case, estimate: Estimate, journal: Journal, background: float) -> list[str]:
    warnings = _convergence_warnings(journal)
    if estimate.calibration:
        warnings += _channel_warnings(estimate.calibration.fit, "In the reference frame: ")
    warnings += _channel_warnings(estimate.fit) + _contact_warnings(case, estimate.fit, background)
    return warnings + _fit_warnings(case, estimate) + _plane_warnings(estimate)


def run_notes(case: Case, estimate: Estimate) -> list[str]:
    """The last is about the noise."""
    notes, noise = [], estimate.fit.noise
    if estimate.calibration and (gains := estimate.calibration.gains):
        worst = np.abs(gains.electrodes - 1).argmax()
        notes.append(
            "The reference frame shows unequal gains, which were allowed for; the largest is "
            f"{gains.electrodes[worst] - 1:+.1%}, at electrode {worst + 1}."
        )
    origin = "the paper's" if case.solver.method == "paper" else "chosen from the data"
    if None not in (case.data.noise_relative, case.data.noise_floor):
        origin = "as stated" + ", times √2 for two frames" * (estimate.calibration is not None)
    levels = (
        f"{noise.relative:.2%} of each voltage, with a floor of {noise.floor:.3%} of the largest"
    )
    return [*notes, f"Noise ({origin}): {levels}."]


def _convergence_warnings(journal: Journal) -> list[str]:
    outcome = journal.state.outcome
    if outcome == "running":
        return [
            f"NOT CONVERGED after {len(journal.history)} iterations, so this is not the final "
            "estimate. Raise solver.max_iterations and continue with --resume."
        ]
    if outcome == "stalled":
        return [
            "NOT CONVERGED: no step improves the fit any further, as when electrodes are about to "
            "touch or the outline reaches its bounds. Check the case against the data with "
            "`eit-dolfinx inspect`."
        ]
    return []


def _channel_warnings(fit: Fit, label: str = "") -> list[str]:
    verdict, channels, warnings = fit.verdict, fit.channels, []
    if verdict.electrodes:
        warnings.append(
            f"{label}Bad electrode {numbered(verdict.electrodes)}: its values fit no body, as if "
            "it had come loose. They were left out, so the image is less certain near it."
        )
    if verdict.wild.any():
        places = zip(channels.drives[verdict.wild], channels.readings[verdict.wild], strict=True)
        listed = [f"({drive + 1}, {reading + 1})" for drive, reading in places]
        warnings.append(
            f"{label}Left out as wild: {len(listed)} of {len(channels)} values, at (drive, "
            f"measurement) {', '.join(listed[:8])}{', ...' * (len(listed) > 8)}."
        )
    return warnings


def _contact_warnings(case: Case, fit: Fit, background: float) -> list[str]:
    problem, warnings = fit.objective.problem, []
    contacts = np.exp(fit.point.x[problem.layout.contacts])
    loose = np.flatnonzero(contacts > _LOOSE_CONTACT * np.median(contacts))
    if len(loose) and case.electrodes.contact_impedance is None:
        warnings.append(
            f"Poor contact at electrode {numbered(loose)}: over {_LOOSE_CONTACT:g} times the "
            "median contact impedance. It may have come loose."
        )
    if problem.moves_mesh and problem.shape_derivative == "boundary":
        warnings += boundary_form_warnings(fit.point.geometry, background, contacts)
    return warnings


def _fit_warnings(case: Case, estimate: Estimate) -> list[str]:
    """A wrong model shows in the residuals, in the noise chosen, or in a contorted body."""
    fit, noise, misfit = estimate.fit, estimate.fit.noise, estimate.fit.misfit
    sound = fit.channels.subset(fit.verdict.kept)
    residuals = sound.whiten(
        sound.values - sound.design @ fit.point.resistance, np.ones(len(sound))
    )
    miss = np.abs(residuals).mean() / np.abs(sound.centred(sound.values)).mean()
    is_inflated = case.data.noise_relative is None and max(noise.relative, 4 * noise.floor) > 0.02
    if misfit > _POOR_MISFIT:
        symptom = f"The model does not fit to the stated noise (misfit {misfit:.3g}, not about 1)"
    elif miss > _LARGE_MISS:
        symptom = f"The model misses the voltages by {miss:.0%} on average"
    elif fit.verdict.kept.mean() < 0.55:
        symptom = f"The model fits only {fit.verdict.kept.mean():.0%} of the voltages"
    elif is_inflated and misfit < _INFLATED_MISFIT:
        symptom = "The model's error is several times the data's own scatter"
    elif estimate.strain > _LARGE_STRAIN or _geometric_strain(fit) > 2:
        symptom = "The data is fitted only by a body far from what the priors expect"
    else:
        return []
    suspects = [
        "the tape measure and spacing_tolerance"
        if case.estimates_outline
        else "the outline, which was held fixed",
        "the electrodes' width and order",
        "the measurement order",
    ]
    if not case.data.drop_driven and np.any(
        sound.data.currents[sound.drives] * sound.data.patterns[sound.readings]
    ):
        suspects.append("whether driven electrodes saturate the device (set data.drop_driven)")
    if fit.objective.problem.model.mesh.dimension == 2:
        suspects.append(
            "whether the electrodes span the body's height (if not, give electrodes.height)"
        )
    return [f"{symptom}, so the image may be wrong. Check {'; '.join(suspects)}."]


def _geometric_strain(fit: Fit) -> float:
    """The geometry's prior energy for each of its unknowns; a draw from the prior gives 1."""
    problem, point = fit.objective.problem, fit.point
    if problem.prior.belt is None or point.geometry is None:
        return 0.0
    shape = problem.layout.shape
    residuals = np.r_[
        problem.prior.residuals(point.x, point.geometry)[shape],
        problem.prior.belt.residuals(point.geometry),
    ]
    return float(residuals @ residuals) / problem.prior.free[shape].sum()


def _plane_warnings(estimate: Estimate) -> list[str]:
    """Current that leaves the plane fits a 2D model to the noise, as a core that conducts well."""
    point, problem = estimate.fit.point, estimate.fit.objective.problem
    if point.geometry is None or problem.model.mesh.dimension == 3:
        return []
    rays = point.geometry.outline.points(np.linspace(0, 2 * np.pi, 96, endpoint=False))
    sigma = problem.layout.conductivity(point.x)
    rim, core = (np.log(sigma.values(depth * rays)) for depth in (0.93, 0.5))
    rise = float(np.exp(np.quantile((core - rim).reshape(12, -1).mean(1), 0.15)))
    if rise < _CORE_CONTRAST:
        return []
    return [
        f"The core conducts at least {rise:.1f} times better than the rim nearly all round. Unless "
        "the body really is so, current is leaving the plane, or the electrodes are narrower than "
        "stated. If they do not span the body's height, give electrodes.height."
    ]


def outline_warnings(case: Case, outline_std: Array, size: float) -> list[str]:
    spread = float(outline_std.mean()) / size
    if spread <= _POOR_OUTLINE:
        return []
    tolerance = case.electrodes.spacing_tolerance
    if case.solver.method == "paper":
        mend = "Measure the distances between the electrodes, and give them to the default method."
    elif tolerance > 0.02:
        mend = (
            "Measuring the distances between neighbouring electrodes would help most: they are "
            f"now known to {tolerance:.0%} (electrodes.spacing_tolerance), and 1 to 2% would do."
        )
    else:
        mend = (
            "More electrodes or less noise would help, and so would the body's width and depth "
            "from calipers: start from that oval and lower prior.outline_std."
        )
    return [
        f"The outline is poorly determined: it is uncertain by {spread:.0%} of the radius, however "
        f"well the voltages fit, and the image shifts with it. {mend}"
    ]
