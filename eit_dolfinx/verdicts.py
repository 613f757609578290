"""What a finished run has to tell its user about how far to trust it."""

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.diagnosis import boundary_form_warnings, numbered
from eit_dolfinx.estimation import Estimate
from eit_dolfinx.inverse.joint import Fit
from eit_dolfinx.inverse.journal import Journal

_POOR_MISFIT = 2.5
_LARGE_NOISE = 0.05
_POOR_OUTLINE = 0.025  # of the radius
_LOOSE_CONTACT = 20.0  # times the median


def convergence_warnings(journal: Journal) -> list[str]:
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


def channel_warnings(fit: Fit, label: str = "") -> list[str]:
    verdict, channels, warnings = fit.verdict, fit.channels, []
    if verdict.electrodes:
        warnings.append(
            f"{label}Bad electrode {numbered(verdict.electrodes)}: its values fit no body, as if it "
            "had come loose. They were left out, so the image is less certain near it."
        )
    if verdict.wild.any():
        places = zip(channels.drives[verdict.wild], channels.readings[verdict.wild], strict=True)
        listed = [f"({drive + 1}, {reading + 1})" for drive, reading in places]
        warnings.append(
            f"{label}{len(listed)} wild value{'s' * (len(listed) > 1)} of {len(channels)} left out, at "
            f"(drive, measurement) {', '.join(listed[:8])}{', ...' * (len(listed) > 8)}."
        )
    return warnings


def fit_warnings(case: Case, estimate: Estimate, misfit: float, typical: float) -> list[str]:
    """`typical` is the body's background conductivity."""
    fit, warnings = estimate.fit, []
    problem, x = fit.objective.problem, fit.point.x
    suspects = "the electrodes' number, width and order, and the measurement order"
    if not case.estimates_outline:
        suspects = f"the outline, which was held fixed, {suspects}"
    if problem.model.mesh.dimension == 2:
        suspects += "; short electrodes on a tall body need electrodes.height"
    sound = fit.channels.subset(fit.verdict.kept)
    residuals = sound.whiten(
        sound.values - sound.design @ fit.point.resistance, np.ones(len(sound))
    )
    sizes = np.abs(sound.centred(sound.values))
    relative = float(np.abs(residuals).mean() / sizes.mean())
    if misfit > _POOR_MISFIT:
        warnings.append(
            f"The model does not fit the data (misfit {misfit:.3g}; about 1 is right). Either the "
            f"stated noise is too low, or the image is wrong. Check {suspects}."
        )
    elif relative > _LARGE_NOISE or fit.verdict.kept.mean() < 0.55:
        warnings.append(
            f"The model misses the voltages by typically {relative:.0%}, with "
            f"{1 - fit.verdict.kept.mean():.0%} of them left out. The image may be wrong. Check {suspects}."
        )
    elif _strain(fit) > 1:
        warnings.append(
            "The data is fitted only by a body far from what the priors expect, so the image or the "
            f"outline may be wrong. Check the tape measure and spacing_tolerance, {suspects}."
        )
    contacts = np.exp(x[problem.layout.contacts])
    loose = np.flatnonzero(contacts > _LOOSE_CONTACT * np.median(contacts))
    if len(loose) and case.electrodes.contact_impedance is None:
        warnings.append(
            f"Poor contact at electrode {numbered(loose)}: over {_LOOSE_CONTACT:g} times the median "
            "contact impedance. It may have come loose."
        )
    if problem.moves_mesh and problem.shape_derivative == "boundary":
        warnings += boundary_form_warnings(fit.point.geometry, typical, contacts)
    return warnings


def _strain(fit: Fit) -> float:
    """The geometry's prior energy over a bound that a draw from the prior rarely passes."""
    problem, point = fit.objective.problem, fit.point
    if problem.prior.belt is None or point.geometry is None:
        return 0.0
    shape = problem.layout.shape
    residuals = np.r_[
        problem.prior.residuals(point.x, point.geometry)[shape],
        problem.prior.belt.residuals(point.geometry),
    ]
    return float(residuals @ residuals) / (2 * problem.prior.free[shape].sum())


def outline_warnings(case: Case, outline_std: Array, size: float) -> list[str]:
    spread = float(outline_std.mean()) / size
    if spread <= _POOR_OUTLINE:
        return []
    tolerance = case.electrodes.spacing_tolerance
    if case.solver.method == "paper":
        mend = "Measure the distances between the electrodes and use the default method, which takes them in."
    elif tolerance > 0.02:
        mend = (
            "Measuring the distances between neighbouring electrodes would help most: they are now "
            f"known to {tolerance:.0%} (electrodes.spacing_tolerance), and 1 to 2% fixes the outline."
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
