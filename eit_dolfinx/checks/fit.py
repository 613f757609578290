"""Checks of a finished fit: how far to trust it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.case import Case, algorithm_of, anatomy_of
from eit_dolfinx.checks.body import height_advice, outline_remedies
from eit_dolfinx.checks.protocol import protocol_findings
from eit_dolfinx.checks.reference import reference_findings
from eit_dolfinx.checks.verdict import POOR_MISS, relative_residual
from eit_dolfinx.estimation.stages import Inference
from eit_dolfinx.estimation.uncertainty import wall_is_unusual
from eit_dolfinx.inverse.joint import Fit
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.support.findings import Checklist, Finding, note, numbered, of_reference, warning

_POOR_MISFIT = 2.5  # mean square in noise units, of a fit that does not reach the stated noise
_INFLATED_MISFIT = 0.15  # the same, under which a chosen noise only covers the model's error
_MANY_OUTLIERS = 0.05  # of the values
_RANDOM_MISS = 1.5  # times the reciprocity error, up to which `miss` is random noise
_RANDOM_RELATIVE = 0.02  # relative noise, beyond which it is not taken for random
_USUAL_VALUES = 208  # of 16 electrodes, for which `POOR_MISS` holds
_LARGE_PRIOR_MISFIT = 6.0  # tanks with metal reach 4; a chest forced into a circle 10 to 20
_LARGE_SHAPE_MISFIT = 2.0  # twice that of a draw from the prior
_CORE_CONTRAST = 1.3  # of σ, core over rim
_SHELLS = np.array([0.93, 0.85, 0.7, 0.5])  # shares of the way from the middle to each electrode
_POOR_OUTLINE = 0.025  # radii, of the outline's standard deviation
_UNKNOWN_OUTLINE = 0.05  # the same
_LOOSE_CONTACT = 20.0  # times the median
_LISTED_VALUES = 8


@dataclass(frozen=True, eq=False)
class Run:
    """A finished reconstruction.

    Attributes:
        background: The background conductivity, in S/m.
        outline_std: The outline's mean standard deviation, over the body's radius.
        bending_std: The same for what strong targets add, which that leaves out.
        proportions: Its width over its depth, and the standard deviation of that.
    """

    case: Case
    inference: Inference
    journal: Journal
    background: float
    outline_std: float
    bending_std: float
    proportions: list[float] | None
    miss: float
    reciprocity_error: float | None

    @property
    def fit(self) -> Fit:
        return self.inference.fit


FIT_CHECKS = Checklist[Run]()


@FIT_CHECKS.add
def _convergence(run: Run) -> Iterator[Finding]:
    outcome = run.journal.state.outcome
    if outcome == "running":
        yield warning(
            "not-converged",
            f"NOT CONVERGED after {len(run.journal.history)} iterations, so this is not the final "
            "estimate. Raise solver.max_iterations and continue with --resume.",
        )
    elif outcome == "stalled":
        yield warning(
            "not-converged",
            "NOT CONVERGED: no step improves the fit any further, as when electrodes are about to "
            "touch or the outline reaches its bounds. Check the case against the data with "
            "`eit-dolfinx inspect`.",
        )


@FIT_CHECKS.add
def _rounds(run: Run) -> Iterator[Finding]:
    fits = run.fit, *([run.inference.reference.fit] if run.inference.reference else [])
    if all(fit.has_settled for fit in fits):
        return
    message = (
        "The noise, the values left out and the priors that are learnt from the data did not "
        "settle: each new choice of them still moved the estimate. This is the fit under the "
        "last one."
    )
    if not run.fit.weighting.is_stated:
        message += (
            " To hold them, give data.noise_relative and data.noise_floor, and if that is not "
            "enough, set data.find_bad_channels = false."
        )
    if run.fit.problem.mesh_error:
        message += (
            " The cause may also be the coarse mesh that the fit works on, whose error is measured "
            "anew in each round. A larger noise covers that."
        )
    yield warning("unsettled", message)


@FIT_CHECKS.add
def _shape_derivative(run: Run) -> Iterator[Finding]:
    reference = run.inference.reference
    problem = (reference.fit if reference else run.fit).problem
    if problem.moves_mesh:
        yield note(
            "shape-derivative",
            f"The geometry was fitted by the {problem.shape_derivative} form of the shape "
            "derivative.",
        )


@FIT_CHECKS.add
def _bad_channels(run: Run) -> Iterator[Finding]:
    if run.inference.reference:
        yield from of_reference(_left_out(run.inference.reference.fit))
    yield from _left_out(run.fit)


def _left_out(fit: Fit) -> Iterator[Finding]:
    screening, channels = fit.screening, fit.channels
    if screening.electrodes:
        yield warning(
            "bad-electrode",
            f"Bad electrode {numbered(screening.electrodes)}: its values fit no body, as if it had "
            "come loose. They were left out, so the image is less certain near it.",
        )
    if screening.outliers.any():
        places = np.c_[channels.drives, channels.readings][screening.outliers]
        listed = [f"({numbered(place)})" for place in places[:_LISTED_VALUES]]
        more = ", ..." if len(places) > _LISTED_VALUES else ""
        yield warning(
            "wild-values",
            f"Left out as outliers: {len(places)} of {len(channels)} values, at (drive, "
            f"measurement) {', '.join(listed)}{more}.",
        )


@FIT_CHECKS.add
def _belt_gaps(run: Run) -> Iterator[Finding]:
    for gap in run.inference.shape_prior.found_gaps(run.fit.point.shape.parameters):
        yield note(
            "belt-gap",
            f"The belt has a gap after electrode {gap.electrode + 1}: it is {gap.distance:.3g} m "
            f"to electrode {gap.neighbour + 1}, {gap.ratio:.1f} times the usual spacing. That was "
            "allowed for. If there is none, set electrodes.find_gaps = false.",
        )


@FIT_CHECKS.add
def _contacts(run: Run) -> Iterator[Finding]:
    problem, point = run.fit.problem, run.fit.point
    contacts = np.exp(point.x[problem.parameterisation.contacts])
    loose = np.flatnonzero(contacts > _LOOSE_CONTACT * np.median(contacts))
    if len(loose) and run.case.electrodes.contact_impedance is None:
        yield warning(
            "poor-contact",
            f"Poor contact at electrode {numbered(loose)}: over {_LOOSE_CONTACT:g} times the "
            "median contact impedance. It may have come loose.",
        )


@FIT_CHECKS.add
def _poor_fit(run: Run) -> Iterator[Finding]:
    """A wrong model shows in the residuals, in the noise chosen, or in a contorted body."""
    fit, noise, misfit = run.fit, run.fit.noise, run.fit.misfit
    is_chosen = run.case.data.noise_relative is None and not fit.weighting.is_stated
    is_inflated = is_chosen and max(noise.relative, 4 * noise.floor) > 0.02
    if misfit > _POOR_MISFIT:
        which = "the noise" if is_chosen else "the stated noise"
        symptom = f"The model does not fit to {which} (misfit {misfit:.3g}, not about 1)"
    elif run.miss > POOR_MISS and run.miss > POOR_MISS * _averaging(run):
        symptom = f"The model misses the voltages by {run.miss:.0%}"
    elif fit.screening.kept.mean() < 0.55 or fit.screening.outliers.mean() > _MANY_OUTLIERS:
        symptom = f"The model fits only {fit.screening.kept.mean():.0%} of the voltages"
    elif is_inflated and misfit < _INFLATED_MISFIT:
        symptom = "The model's error is several times the data's own scatter"
    elif run.inference.prior_misfit > _LARGE_PRIOR_MISFIT or (
        algorithm_of(run.case).knows_bodies
        and fit.problem.prior.shape_misfit(fit.point.x) > _LARGE_SHAPE_MISFIT
    ):
        symptom = "The data is fitted only by a body far from what the priors expect"
    else:
        return
    yield warning("poor-fit", f"{symptom}, so the image may be wrong.")


@FIT_CHECKS.add
def _not_shapes(run: Run) -> Iterator[Finding]:
    if not run.case.prior.seeks_targets or run.inference.smooth:
        return
    cause = "targets in an even background do not explain the voltages"
    if anatomy_of(run.case).is_living:
        cause = "organs fill a chest, and are no targets in an even background"
    elif run.journal.exhausted:
        cause = "the run ended before any were fitted well"
    yield warning(
        "not-shapes",
        f"Shapes do not describe this body: {cause}. This is the smooth image. No targets are "
        "listed, which does not mean that there are none.",
    )


@FIT_CHECKS.add
def _ambiguous_protocol(run: Run) -> Iterator[Finding]:
    if run.inference.probes:
        yield from protocol_findings(run.fit.objective.misfit, run.inference.probes)


@FIT_CHECKS.add
def _reference(run: Run) -> Iterator[Finding]:
    if reference := run.inference.reference:
        sound = reference.fit.objective.misfit.channels
        yield from reference_findings(
            sound, reference.calibration.resistance, run.fit.point.shape, is_fitted=True
        )


def _averaging(run: Run) -> float:
    """The allowance for random noise, which breaks reciprocity as much as it misses.

    The typical voltage falls as the values grow in number, and so one floor of noise misses more.
    """
    sound = run.fit.objective.misfit.channels
    is_random = run.miss < _RANDOM_MISS * (run.reciprocity_error or 0)
    is_random &= run.fit.noise.relative < _RANDOM_RELATIVE
    return float(np.clip(len(sound) / _USUAL_VALUES, 1, 5)) if is_random else 1.0


@FIT_CHECKS.add
def _current_leaves_plane(run: Run) -> Iterator[Finding]:
    """Current that leaves the plane fits a 2D model to the noise, as a core that conducts well."""
    point, problem = run.fit.point, run.fit.problem
    rays = point.shape.rim(np.linspace(0, 2 * np.pi, 96, endpoint=False))
    if not len(rays) or point.shape.dimension == 3:
        return
    sigma = problem.parameterisation.conductivity(point.x)
    rim, core = (np.log(np.abs(sigma.values(Sites.of(depth * rays)))) for depth in (0.93, 0.5))
    rise = float(np.exp(np.quantile((core - rim).reshape(12, -1).mean(1), 0.15)))
    if rise >= _CORE_CONTRAST:
        yield warning(
            "conductive-core",
            f"The core conducts at least {rise:.1f} times better than the rim nearly all round. "
            "Unless the body really is so, current is leaving the plane, or the electrodes are "
            f"narrower than stated.{height_advice(point.shape)}",
        )


@FIT_CHECKS.add
def _layer_is_missing(run: Run) -> Iterator[Finding]:
    """A solid that lacks its skull fits to the noise too, by a poor shell round a good core."""
    point, shape = run.fit.point, run.fit.point.shape
    if not shape.may_lack_layer:
        return
    centres = shape.section().centres
    places = centres.mean(0) + np.multiply.outer(_SHELLS, centres - centres.mean(0))
    sites = Sites.of(places.reshape(-1, 3))
    is_inside = (shape.locate(sites.points) != OUTSIDE).reshape(len(_SHELLS), -1).all(0)
    sigma = run.fit.problem.parameterisation.conductivity(point.x).values(sites)
    *shells, core = np.log(np.abs(sigma)).reshape(len(_SHELLS), -1)[:, is_inside]
    if is_inside.mean() < 0.5:
        return
    if (rise := np.exp(np.quantile(core - shells, 0.15, axis=1).max())) >= _CORE_CONTRAST:
        yield warning(
            "conductive-core",
            f"The core conducts at least {rise:.1f} times better than what lies above it, under "
            "nearly every electrode. Unless the body really is so, a resistive layer such as a "
            "skull is missing from [tissues].",
        )


@FIT_CHECKS.add
def _uncertain_outline(run: Run) -> Iterator[Finding]:
    if run.bending_std > _POOR_OUTLINE:
        yield note(
            "target-bends-outline",
            "A strong target that is long gives the voltages of a round one in another outline. "
            f"That makes the outline uncertain by {run.bending_std:.0%} of the radius, which its "
            "band includes. Calipers or a reference frame would settle it.",
        )
    if run.outline_std <= _POOR_OUTLINE:
        return
    tolerance = run.case.electrodes.spacing_tolerance
    if not algorithm_of(run.case).knows_bodies:
        remedy = (
            "Measure the distances between the electrodes, and give them to the default method."
        )
    elif tolerance > 0.02 and run.fit.point.shape.has_belt:
        remedy = (
            "Measuring the distances between neighbouring electrodes would help most: they are "
            f"now known to {tolerance:.0%} (electrodes.spacing_tolerance), and 1 to 2% would do."
        )
    else:
        ways = outline_remedies(run.fit.point.shape) or ["a lower prior.shape_std"]
        remedy = f"What would narrow it: {'; or '.join(ways)}."
    yield warning(
        "uncertain-outline" if run.outline_std <= _UNKNOWN_OUTLINE else "unknown-outline",
        f"The outline is poorly determined: it is uncertain by {run.outline_std:.0%} of the "
        f"radius, however well the voltages fit, and the image shifts with it. {remedy}",
    )


@FIT_CHECKS.add
def _layers_pass_for_outline(run: Run) -> Iterator[Finding]:
    """A chest's band allows for its layers. Those of other bodies are not known well enough."""
    case = run.case
    is_open = (
        run.fit.problem.moves_mesh and case.estimates_outline and not case.electrodes.positions
    )
    if is_open and not anatomy_of(case).has_layers and wall_is_unusual(run.fit):
        calipers = ", or at least give calipers as body.width and body.depth"
        yield warning(
            "unknown-outline",
            "The outline cannot be trusted, even within its band: the body has layers under its "
            "surface that are far from what the priors expect, and those, like anisotropy and "
            "cracks, give the voltages of another outline. Measure the electrodes' places and give "
            f"them as electrodes.positions{'' if case.calipers else calipers}.",
        )


@FIT_CHECKS.add
def _proportions(run: Run) -> Iterator[Finding]:
    widest = anatomy_of(run.case).widest
    if not run.proportions or widest is None:
        return
    words = "The chest's width over its depth is {:.2f} ± {:.2f}.".format(*run.proportions)
    if run.proportions[0] > widest and not run.case.calipers:
        yield warning(
            "uncertain-outline",
            f"{words} Adults have 1.35 ± 0.15, so the outline is probably too flat. Measure the "
            "body with calipers, and give body.width and body.depth.",
        )
    else:
        yield note("width-over-depth", words)


@FIT_CHECKS.add
def _mirror_image(run: Run) -> Iterator[Finding]:
    if run.fit.point.shape.is_halved:
        yield note(
            "mirror-image",
            "One ring at mid-height cannot tell above from below, so the volume shows them as "
            "mirror images. Only the ring's own plane is well seen.",
        )


@FIT_CHECKS.add
def _linear_elements(run: Run) -> Iterator[Finding]:
    problem, point = run.fit.problem, run.fit.point
    correction = problem.mesh_error
    if correction and correction.shares_cells and not correction.switches_to_quadratic:
        operator = run.fit.channels.operator
        linear = problem.model.resistance_vector(point.solution)
        error = relative_residual(operator @ point.resistance, operator @ linear)
        yield note(
            "linear-elements",
            f"The mesh is large, so the fit used linear elements. They miss the voltages of "
            f"quadratic ones by {error:.2%}, which was measured at the estimate and corrected for.",
        )


@FIT_CHECKS.add
def _gains(run: Run) -> Iterator[Finding]:
    reference = run.inference.reference
    if reference and (gains := reference.calibration.gains):
        worst = np.abs(gains.electrodes - 1).argmax()
        yield note(
            "gains",
            "The reference frame shows unequal gains, which were allowed "
            f"for; the largest is {gains.electrodes[worst] - 1:+.1%}, at electrode {worst + 1}.",
        )


@FIT_CHECKS.add
def _noise(run: Run) -> Iterator[Finding]:
    """Last, since programs find it as `notes[-1]`."""
    data, noise = run.case.data, run.fit.noise
    origin = "the paper's" if algorithm_of(run.case).noise else "chosen from the data"
    if None not in (data.noise_relative, data.noise_floor):
        origin = "as stated, times √2 for two frames" if run.inference.reference else "as stated"
    message = (
        f"Noise ({origin}): {noise.relative:.2%} of each voltage, with a floor of "
        f"{noise.floor:.3%} of the largest."
    )
    if run.fit.weighting.is_stated:
        kind = "for each value" if run.fit.weighting.covariance is None else "as a covariance"
        message = f"Noise (as stated {kind}): typically {noise.relative:.2%} of a voltage."
    if other := noise.imaginary:
        message += f" In the imaginary part: {other.relative:.2%} and {other.floor:.3%}."
    yield note("noise", message)
