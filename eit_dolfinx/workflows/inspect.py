"""What a data file or a case holds, and what looks wrong with it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case, Data, anatomy_of
from eit_dolfinx.checks.body import BODY_CHECKS
from eit_dolfinx.checks.conventions import Comparison, ring_findings, ring_resistance
from eit_dolfinx.checks.first_look import first_look, unexplained_findings
from eit_dolfinx.checks.frame import FRAME_CHECKS, phase_findings, reciprocity_findings
from eit_dolfinx.checks.protocol import protocol_findings
from eit_dolfinx.checks.reference import reference_findings
from eit_dolfinx.checks.units import scale_findings
from eit_dolfinx.checks.unmeasured import without_unmeasured
from eit_dolfinx.checks.verdict import POOR_MISS
from eit_dolfinx.data.loading import (
    at_frequencies,
    load_case_recording,
    load_case_reference,
    open_recording,
)
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.recording import Recording, first_frame, mean_signal
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.instrument.misfit import Misfit, reciprocity_error
from eit_dolfinx.instrument.noise import Noise
from eit_dolfinx.instrument.selection import Selection, select, select_for
from eit_dolfinx.inverse.homogeneous import HomogeneousFit
from eit_dolfinx.inverse.probes import Probes
from eit_dolfinx.report.previews import electrode_figure, signal_figure
from eit_dolfinx.report.solid import template_figure
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import EitError, InputError
from eit_dolfinx.support.files import naming, read_text
from eit_dolfinx.support.findings import Finding, announce, messages, of_reference

_LISTED_PAIRS = 4
_LABELS = {"taken": "taken as voltages", "left": "left out"}


@dataclass
class Inspection:
    """`miss` is that of a homogeneous body, and `unchecked` what there was no means to judge."""

    facts: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    miss: float = 0.0
    unchecked: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return messages(self.findings, "warning")

    @property
    def conclusion(self) -> str:
        """Where there are no warnings."""
        words = "Nothing looks wrong" + (" in what could be checked." if self.unchecked else ".")
        if self.miss > POOR_MISS:
            words = (
                f"No known mistake was found, but a homogeneous body misses by {self.miss:.0%}. "
                "That may be the body's own contrast or a wrong set-up; `reconstruct` tells which."
            )
        return words + (f" Not checked: {'; '.join(self.unchecked)}." if self.unchecked else "")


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
    is_private = recording.origin and recording.origin.private_name
    name = "recording" if is_private else path.absolute().stem
    inspection.facts |= _timing(recording, picture or Path(f"{name}-signal.png"))
    return inspection


@entry_point
def inspect_data(data: Measurements) -> Inspection:
    """Without a case, the electrodes are taken to form one ring, in order."""
    inspection = Inspection(unchecked=["the body's size and its electrodes, which need a case"])
    if frame := _describe(inspection, data, None):
        frame, findings = without_unmeasured(frame, ring_resistance(data.count))
        _judge_reciprocity(inspection, frame)
        inspection.findings += findings + FRAME_CHECKS.run(frame) + phase_findings(frame, None)
        if data.count >= 4:
            ring = Comparison(frame.channels.real, ring_resistance(data.count), magnitudes=False)
            inspection.findings += ring_findings(ring) + _judge_patterns(frame)
            inspection.miss = ring.miss
    inspection.findings += scale_findings(data, None)
    return inspection


@entry_point
def inspect_case(case: Case, picture: Path) -> Inspection:
    """Check a case and its data against a homogeneous body, and draw it to `picture`.

    Not collective: the work is small, so one rank does it.
    """
    recording = load_case_recording(case) if case.data.file else None
    data = recording.mean() if recording else None
    reference, shape = load_case_reference(case), shape_of(case, MPI.COMM_SELF)
    inspection = Inspection(findings=BODY_CHECKS.run(shape))
    frame = _describe(inspection, data, case) if data else None
    facts, findings = inspection.facts, inspection.findings
    if not recording:
        inspection.unchecked.append("the voltages, since the case has no data.file")
    else:
        name = picture.stem.removesuffix("-electrodes")
        facts |= _timing(recording, picture.with_stem(f"{name}-signal"))
    try:
        model = ForwardModel(MPI.COMM_SELF, shape)
    except EitError:
        announce(shape.findings)  # which may hold the cause
        raise
    with Domain(shape, background_of(shape), model, None) as domain:
        facts["body"] = f"radius about {shape.size:.4g} m, height {shape.height:g} m"
        facts["model"] = (
            f"{shape.dimension}D, {model.mesh.unknowns} unknowns, {model.mesh.count} electrodes"
        )
        if shape.tissues:
            cells = np.bincount(model.mesh.cell_tissues)
            facts["tissues"] = ", ".join(
                f"{name} ({count} cells)" for name, count in zip(shape.tissues, cells, strict=True)
            )
        if frame:
            look = first_look(domain, frame)
            fit = look.homogeneous
            _judge_reciprocity(inspection, look.frame)
            facts["best homogeneous fit"] = (
                f"{_level(frame, fit)}it misses a typical voltage by {fit.error:.1%}"
            )
            inspection.miss = fit.error
            findings += look.findings + unexplained_findings(fit, look.findings)
            if shape.ring_count == 1:
                findings += _judge_patterns(look.frame)
        if reference:
            look = first_look(domain, empty := select_for(case, at_frequencies(reference)))
            facts["reference"] = (
                f"{reference.source['format']}; {_level(empty, look.homogeneous)}"
                f"missed by {look.homogeneous.error:.1%}"
            )
            inspection.miss = max(inspection.miss, look.homogeneous.error)
            findings += of_reference(look.findings)
            resistance, channels = domain.typical_body.resistance, look.frame.channels.real
            channels = channels.signed_like(resistance) if case.data.magnitudes else channels
            findings += reference_findings(channels, resistance, shape, is_fitted=False)
    facts["picture"] = _draw_electrodes(shape, picture)
    return inspection


def _describe(inspection: Inspection, data: Measurements, case: Case | None) -> Selection | None:
    """Add the facts of a frame. Returns what would be imaged of it, if it can be."""
    sizes, measured = np.abs(data.voltages), int(np.sum(~np.isnan(data.voltages)))
    currents = np.abs(data.currents).max(1)
    extremes = dict.fromkeys(f"{value:.4g}" for value in (currents.min(), currents.max()))
    is_potentials = data.measurement_patterns is None
    source = {_LABELS.get(name, name): fact for name, fact in data.source.items()}
    inspection.facts |= source | {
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
    lowest = at_frequencies(data)
    return select_for(case, lowest) if case else select(lowest, Data())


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
    if error is None:
        inspection.unchecked.append("the device's reciprocity")
    if not frame.data.calibrated:
        inspection.unchecked.append("the units, since the voltages have no known scale")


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
    if len(recording) < 2:
        return {}
    rate, times = recording.rate, recording.times
    facts = {"rate": "not known; data.rate gives it"}
    if rate:
        duration = times[-1] - times[0] + 1 / rate
        facts = {"rate": f"{rate:.4g} frames a second", "duration": f"{duration:.4g} s"}
    figure = signal_figure(
        times if rate else first_frame(recording) + 1 + np.arange(len(recording)),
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


def _draw_electrodes(shape: Shape, path: Path) -> str:
    if surface := shape.moved_surface(np.zeros((len(shape.parameters),) * 2)):
        return _saved(template_figure(surface), path)
    section, origin = shape.section(), shape.origin
    centres = section.centres + origin[: shape.dimension]
    outline, arcs = section.outline + origin[:2], section.arcs + origin[:2]
    is_chest = anatomy_of(shape.case).has_front
    return _saved(electrode_figure(outline, arcs, centres, is_chest=is_chest), path)


def _saved(figure: Figure, path: Path) -> str:
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        return f"not written ({error}); choose a place with --picture"
    return str(path)
