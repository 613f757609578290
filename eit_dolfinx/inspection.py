"""What a data file or a case holds, and what looks wrong with it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case, Data
from eit_dolfinx.checks.body import check_body
from eit_dolfinx.checks.conventions import Comparison, convention_findings, ring_resistance
from eit_dolfinx.checks.first_look import first_look
from eit_dolfinx.checks.frame import FRAME_CHECKS, reciprocity_findings
from eit_dolfinx.checks.protocol import protocol_findings
from eit_dolfinx.checks.reference import reference_findings
from eit_dolfinx.checks.units import scale_findings
from eit_dolfinx.checks.unmeasured import without_unmeasured
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding, messages, of_reference, warning
from eit_dolfinx.formats.files import naming, read_text
from eit_dolfinx.instrument.misfit import Misfit, reciprocity_error
from eit_dolfinx.instrument.noise import Noise
from eit_dolfinx.instrument.selection import Selection, select
from eit_dolfinx.inverse.homogeneous import HomogeneousFit
from eit_dolfinx.inverse.probes import Probes
from eit_dolfinx.loading import (
    at_frequencies,
    load_case_recording,
    load_case_reference,
    open_recording,
)
from eit_dolfinx.measurements import Measurements
from eit_dolfinx.problem.domain import Plan, open_domain, plan_body
from eit_dolfinx.recording import Recording, mean_signal
from eit_dolfinx.results.sections import section_of
from eit_dolfinx.runtime.entry import entry_point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED_PAIRS = 4


@dataclass
class Inspection:
    facts: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return messages(self.findings, "warning")


def is_case_file(path: Path) -> bool:
    if path.suffix.lower() == ".toml":
        return True
    try:
        return re.search(r"^\s*\[(body|electrodes)\]", read_text(path), re.I | re.M) is not None
    except (InputError, OSError):
        return False


@entry_point
def inspect_file(path: Path, picture: Path | None) -> Inspection:
    """A recording's plot goes to `picture`, by default NAME-signal.png here."""
    recording = open_recording(path, Data(), None)
    with naming(path):
        inspection = inspect_data(recording.mean())
    is_private = recording._origin and recording._origin.private_name
    name = "recording" if is_private else path.absolute().stem
    inspection.facts |= _timing(recording, picture or Path(f"{name}-signal.png"))
    return inspection


@entry_point
def inspect_data(data: Measurements) -> Inspection:
    """Without a case, the electrodes are taken to form one ring, in order."""
    inspection = Inspection()
    if frame := _describe(inspection, data, Data()):
        frame, findings = without_unmeasured(frame, ring_resistance(data.count))
        _judge_reciprocity(inspection, frame)
        inspection.findings += findings + FRAME_CHECKS.run(frame)
        if data.count >= 4:
            ring = Comparison(frame.channels.real, ring_resistance(data.count), magnitudes=False)
            inspection.findings += convention_findings(ring) + _judge_patterns(frame)
    inspection.findings += scale_findings(data, None)
    return inspection


@entry_point
def inspect_case(case: Case, picture: Path) -> Inspection:
    """Not collective: the work is small, so one rank does it."""
    recording = load_case_recording(case) if case.data.file else None
    data = recording.mean() if recording else None
    reference, plan = load_case_reference(case), plan_body(case, MPI.COMM_SELF)
    inspection = Inspection(findings=check_body(case, plan))
    frame = _describe(inspection, data, case.data) if data else None
    facts, findings = inspection.facts, inspection.findings
    if recording:
        name = picture.stem.removesuffix("-electrodes")
        facts |= _timing(recording, picture.with_stem(f"{name}-signal"))
    domain = open_domain(case, MPI.COMM_SELF, plan)
    with domain.model as model:
        facts["body"] = f"radius about {plan.size:.4g} m, height {plan.height:g} m"
        facts["model"] = (
            f"{plan.dimension}D, {model.mesh.unknowns} unknowns, {model.mesh.count} electrodes"
        )
        if frame:
            look = first_look(case, domain, frame)
            fit = look.homogeneous
            _judge_reciprocity(inspection, look.frame)
            facts["best homogeneous fit"] = (
                f"{_level(frame, fit)}it misses a typical voltage by {fit.error:.1%}"
            )
            findings += look.findings
            if plan.start and len(plan.start.rings) == 1:
                findings += _judge_patterns(look.frame)
        if reference:
            look = first_look(case, domain, empty := select(at_frequencies(reference), case.data))
            facts["reference"] = (
                f"{reference.source['format']}; {_level(empty, look.homogeneous)}"
                f"missed by {look.homogeneous.error:.1%}"
            )
            findings += of_reference(look.findings)
            resistance, channels = domain.typical_body.resistance, look.frame.channels.real
            channels = channels.signed_like(resistance) if case.data.magnitudes else channels
            findings += reference_findings(channels, resistance, is_fitted=False)
    facts["picture"] = _draw_electrodes(plan, picture)
    return inspection


def _describe(inspection: Inspection, data: Measurements, options: Data) -> Selection | None:
    """Add the facts of a frame. Returns what would be imaged of it, if it can be."""
    sizes, measured = np.abs(data.voltages), int(np.sum(~np.isnan(data.voltages)))
    currents = np.abs(data.currents).max(1)
    extremes = dict.fromkeys(f"{value:.4g}" for value in (currents.min(), currents.max()))
    is_potentials = data.measurement_patterns is None
    inspection.facts |= data.source | {
        "electrodes": str(data.count),
        "current patterns": _in_words(data.currents),
        "measurement patterns": "electrode potentials"
        if is_potentials
        else _in_words(data.patterns),
        "currents": f"{' to '.join(extremes)} A",
        "voltages": f"{measured} measured, {data.voltages.size - measured} not; "
        f"{np.nanmin(sizes):.3g} to {np.nanmax(sizes):.3g}{' V' if data.calibrated else ''} in "
        "size",
    }
    if data.count > limits.RECONSTRUCTED_ELECTRODES:
        too_many = "There are too many electrodes to reconstruct or check."
        inspection.findings.append(warning("too-many-electrodes", too_many))
        return None
    return select(at_frequencies(data), options)


def _judge_reciprocity(inspection: Inspection, frame: Selection) -> None:
    magnitudes = frame.options.magnitudes
    ring = Comparison(frame.channels.real, ring_resistance(frame.data.count), magnitudes)
    is_unsigned = magnitudes or ring.signs_seem_lost
    error = reciprocity_error(
        frame.channels.signed_like(ring.resistance) if is_unsigned else frame.channels
    )
    inspection.facts["reciprocity error"] = (
        "not known: no redundant measurements" if error is None else f"{error:.2%}"
    )
    inspection.findings += reciprocity_findings(error)


def _judge_patterns(frame: Selection) -> list[Finding]:
    """As they would do on a disc."""
    channels = frame.channels.real
    misfit = Misfit(channels, Noise(0.01, 0.001).std(channels))
    return list(protocol_findings(misfit, Probes.of_disc(frame.data.count)))


def _level(frame: Selection, fit: HomogeneousFit) -> str:
    if not frame.data.calibrated:
        return ""
    contacts = np.median(np.abs(fit.contacts))
    return f"{abs(fit.conductivity):.3g} S/m with contacts of {contacts:.2g} Ω·m²; "


def _timing(recording: Recording, picture: Path) -> dict[str, str]:
    """The facts of a recording of several frames, and its plot."""
    from eit_dolfinx.results.report.previews import signal_figure

    if len(recording) < 2:
        return {}
    rate, times = recording.rate, recording.times
    facts = {"rate": "not known; data.rate gives it"}
    if rate:
        duration = times[-1] - times[0] + 1 / rate
        facts = {"rate": f"{rate:.4g} frames a second", "duration": f"{duration:.4g} s"}
    figure = signal_figure(
        times if rate else recording._first + 1 + np.arange(len(recording)),
        mean_signal(recording),
        in_seconds=bool(rate),
        unit="V" if recording.calibrated else "arbitrary units",
    )
    return facts | {"mean signal": _saved(figure, picture)}


def _in_words(patterns: Array) -> str:
    if np.any(np.count_nonzero(patterns, axis=1) != 2):
        return f"{len(patterns)}, not all of them pairs"
    pairs = [f"{row.argmax() + 1}→{row.argmin() + 1}" for row in patterns[:_LISTED_PAIRS]]
    more = ", ..." if len(patterns) > _LISTED_PAIRS else ""
    return f"{len(patterns)} pairs: {', '.join(pairs)}{more}"


def _draw_electrodes(plan: Plan, path: Path) -> str:
    from eit_dolfinx.results.report.previews import electrode_figure

    body = plan.start or plan.given_mesh
    assert body is not None
    section = section_of(body, plan.dimension)
    centres = section.centres + np.r_[plan.pole, 0][: plan.dimension]
    figure = electrode_figure(section.outline + plan.pole, section.arcs + plan.pole, centres)
    return _saved(figure, path)


def _saved(figure: "Figure", path: Path) -> str:
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        return f"not written ({error}); choose a place with --picture"
    return str(path)
