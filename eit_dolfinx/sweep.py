"""Frames of several frequencies: one geometry, and an image for each."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from eit_dolfinx.case import Case
from eit_dolfinx.checks.frequencies import fits_no_body, sweep_findings
from eit_dolfinx.errors import EitError, InputError
from eit_dolfinx.estimation import Subject, select_frames
from eit_dolfinx.findings import Finding
from eit_dolfinx.inverse.checkpoint import Checkpoint
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.measurements import Measurements
from eit_dolfinx.problem.domain import Domain
from eit_dolfinx.problem.frequencies import SharedGeometry, agree_on_geometry, infer_tied
from eit_dolfinx.problem.priors import build_layout
from eit_dolfinx.problem.stages import Inference, infer
from eit_dolfinx.restart import Restart
from eit_dolfinx.results.privacy import without_folders
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.spectra import Layer, Spectrum

# If no frequency fits, the geometry comes from those that miss by at most this many times the best.
_NEARLY_BEST = 1.5


@dataclass(frozen=True, eq=False)
class _Estimate:
    subject: Subject
    inference: Inference
    journal: Journal
    layer: Layer

    @classmethod
    def of(
        cls, subject: Subject, inference: Inference, journal: Journal, earlier: list[Finding]
    ) -> "_Estimate":
        # The Jacobians of all frequencies together would fill the memory.
        for fit in inference.fit, inference.reference and inference.reference.fit:
            if fit:
                fit.point.linearisations.clear()
        return cls(subject, inference, journal, subject.layer(inference, journal, earlier))

    @property
    def result(self) -> Result:
        return self.layer.result


_Estimates = dict[float, _Estimate]  # by frequency


@dataclass(eq=False)
class Sweep:
    """All methods are collective.

    Attributes:
        earlier: The findings about the case.
        faults: For each frequency that has no say in the geometry, why.
    """

    case: Case
    domain: Domain
    checkpoint: Checkpoint
    earlier: list[Finding]
    faults: dict[float, str] = field(default_factory=dict)

    def estimate(self, given: list[Measurements], start: Restart | None) -> tuple[Result, float]:
        """From the frame to image and any reference: the result and its `Inference.strain`."""
        assert given[0].frequencies is not None
        frequencies, subjects = sorted(given[0].frequencies.tolist()), dict[float, Subject]()
        for frequency in frequencies:
            is_needed = frequency == frequencies[-1] and not subjects
            with self._excusing(frequency, InputError, is_needed=is_needed):
                selections = select_frames(self.case, given, frequency)
                subjects[frequency] = Subject.of(self.case, self.domain, selections)
        alone = self._fit_alone(subjects, start)
        tied = self._fit_tied(alone, self._sound(alone))
        layers = [tied[frequency].layer if frequency in tied else None for frequency in frequencies]
        spectrum = Spectrum(frequencies, layers, [each not in self.faults for each in frequencies])
        return spectrum.added_to(self._merged(alone, tied)), tied[min(tied)].inference.strain

    @contextmanager
    def _excusing(
        self, frequency: float, kind: type[EitError], *, is_needed: bool
    ) -> Iterator[None]:
        """A frequency that fails in this way costs no other, unless it `is_needed`.

        Bad input during a fit, such as a full disk, is not that frequency's fault.
        """
        try:
            yield
        except kind as error:
            if is_needed or (kind is not InputError and isinstance(error, InputError)):
                raise
            cause = without_folders(str(error)).rstrip(".")
            self.faults[frequency] = f"it has no image ({cause})"

    def _fit_alone(self, subjects: dict[float, Subject], start: Restart | None) -> _Estimates:
        """Each starts where the last one that fitted ended."""
        estimates, model = _Estimates(), self.domain.model
        meshed_for = model.meshed_parameters
        for frequency, subject in subjects.items():
            journal = self.checkpoint.journal(f"{frequency!r} Hz alone: ", frequency)
            is_needed = frequency == max(subjects) and not estimates
            with self._excusing(frequency, EitError, is_needed=is_needed):
                model.remesh_for(meshed_for)
                near = start and _carried_over(start, subject)
                inference = infer(self.case, self.domain, subject.frames, journal, near)
                estimates[frequency] = own = _Estimate.of(subject, inference, journal, self.earlier)
                if not fits_no_body(own.result.findings):
                    start, meshed_for = own.result._restart, model.meshed_parameters
        return estimates

    def _sound(self, alone: _Estimates) -> list[float]:
        """The frequencies that decide the geometry, from the best fit on."""
        ranked = sorted(alone, key=lambda frequency: alone[frequency].result.miss)
        fitting = [each for each in ranked if not fits_no_body(alone[each].result.findings)]
        least = alone[ranked[0]].result.miss
        fitting = fitting or [
            each for each in ranked if alone[each].result.miss <= _NEARLY_BEST * least
        ]
        agrees = agree_on_geometry([alone[frequency].inference for frequency in fitting])
        sound = [frequency for frequency, is_in in zip(fitting, agrees, strict=True) if is_in]
        for frequency in set(alone) - set(sound):
            self.faults[frequency] = (
                "it calls for another outline than the others"
                if frequency in fitting
                else f"the model does not fit it (miss {alone[frequency].result.miss:.1%})"
            )
        return sound

    def _fit_tied(self, alone: _Estimates, sound: list[float]) -> _Estimates:
        shared = SharedGeometry.of([alone[frequency].inference for frequency in sound])
        self.domain.model.remesh_for(alone[sound[0]].result._restart.meshed_for)
        if self.domain.start:  # all frequencies get the same mesh
            self.domain.model.settle_at(self.domain.start.with_parameters(shared.parameters))
        # More iterations for one fit would change the geometry under all that follow.
        is_final = not any(each.journal.exhausted for each in alone.values())
        estimates = _Estimates()
        for frequency, own in alone.items():
            below, above = [f for f in sound if f < frequency], [f for f in sound if f > frequency]
            nearest = {max(below, default=None), frequency, min(above, default=None)}
            neighbours = [alone[each].inference for each in sound if each in nearest]
            journal = self.checkpoint.journal(f"{frequency!r} Hz tied: ", frequency, kept=is_final)
            with self._excusing(frequency, EitError, is_needed=frequency in sound):
                frames = own.subject.frames
                inference = infer_tied(
                    self.case, self.domain, frames, journal, own.inference, shared, neighbours
                )
                estimates[frequency] = _Estimate.of(own.subject, inference, journal, self.earlier)
        return estimates

    def _merged(self, alone: _Estimates, tied: _Estimates) -> Result:
        """The lowest frequency's result, with the steps and the warnings of all."""
        lowest = tied[min(tied)].result
        unfinished = {
            frequency: each.result.findings
            for frequency, each in (*tied.items(), *alone.items())
            if not each.result.converged and frequency not in self.faults
        }
        found = {frequency: each.result.findings for frequency, each in tied.items()} | unfinished
        steps = [step for each in (*alone.values(), *tied.values()) for step in each.result.history]
        iterates = np.vstack([each.result._sketch.iterates for each in alone.values()])
        return replace(
            lowest._with_findings(sweep_findings(found, self.faults)),
            converged=not unfinished,
            iterations=len(steps),
            history=[step | {"number": number} for number, step in enumerate(steps, start=1)],
            _sketch=replace(lowest._sketch, iterates=iterates),
        )


def _carried_over(start: Restart, subject: Subject) -> Restart:
    """With the level and the contacts changed as those of the best homogeneous body have."""
    layout = build_layout(subject.case, subject.domain, is_complex=subject.frames.is_complex)
    unknowns, now = layout.adopted(start.unknowns), subject.frames.homogeneous
    if unknowns is None or not start.homogeneous.size:
        return start
    unknowns += layout.homogeneous(now.conductivity, now.contacts)
    unknowns -= layout.homogeneous(start.homogeneous[0], start.homogeneous[1:])
    return replace(start, unknowns=unknowns)
