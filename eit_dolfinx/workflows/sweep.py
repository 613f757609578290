"""Frames of several frequencies: one geometry, and an image for each."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from eit_dolfinx.checks.frequencies import fits_no_body, sweep_findings
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.estimation.setup import build_parameterisation
from eit_dolfinx.estimation.shared_geometry import SharedGeometry, agree_on_geometry, infer_tied
from eit_dolfinx.estimation.stages import Inference, infer
from eit_dolfinx.inverse.checkpoint import Checkpoint
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.layout import Layout, adopted
from eit_dolfinx.inverse.restart import Restart
from eit_dolfinx.results.building import Assessment, iterates
from eit_dolfinx.results.result import Result, with_findings
from eit_dolfinx.results.spectra import Layer, Spectrum
from eit_dolfinx.support.errors import EitError, InputError
from eit_dolfinx.support.findings import Finding
from eit_dolfinx.support.parallel import agreed, from_root
from eit_dolfinx.support.privacy import without_folders
from eit_dolfinx.workflows.one_frequency import CheckedFrames, select_frames

# If no frequency fits, the geometry comes from those that miss by at most this many times the best.
_NEARLY_BEST = 1.5


@dataclass(frozen=True, eq=False)
class _Alone:
    """A frequency's first fit, and what the checks found of it."""

    checked: CheckedFrames
    inference: Inference
    journal: Journal
    findings: list[Finding]
    miss: float


@dataclass(eq=False)
class Sweep:
    """Fits each frequency alone, and then again in the geometry that they share. Collective.

    Attributes:
        earlier: The findings about the case.
        faults: For each frequency that has no say in the geometry, why.
    """

    domain: Domain
    checkpoint: Checkpoint
    earlier: list[Finding]
    faults: dict[float, str] = field(default_factory=dict)

    def estimate(
        self, given: list[Measurements], start: Restart | None
    ) -> tuple[Result, Inference]:
        """From the frame to image and any reference: the result, and the lowest frequency's fit."""
        assert given[0].frequencies is not None
        frequencies = sorted(given[0].frequencies.tolist())
        all_checked: dict[float, CheckedFrames] = {}
        for frequency in frequencies:
            try:
                selections = select_frames(self.domain.shape.case, given, frequency)
                all_checked[frequency] = CheckedFrames.of(self.domain, selections)
            except InputError as error:
                self._excuse(
                    frequency, error, is_needed=frequency == frequencies[-1] and not all_checked
                )
        alone = self._fit_alone(all_checked, start)
        tied = self._fit_tied(alone, self._sound(alone))
        layers = [tied.get(frequency) for frequency in frequencies]
        spectrum = Spectrum(frequencies, layers, [each not in self.faults for each in frequencies])
        return spectrum.added_to(self._merged(alone, tied)), alone[min(tied)].inference

    def _excuse(self, frequency: float, error: EitError, *, is_needed: bool) -> None:
        """A frequency that fails costs no other, unless it `is_needed`."""
        if is_needed:
            raise error
        self.faults[frequency] = f"it has no image ({without_folders(str(error)).rstrip('.')})"

    @contextmanager
    def _fitting(self, frequency: float, *, is_needed: bool) -> Iterator[None]:
        try:
            yield
        except InputError:  # such as a full disk, which is not this frequency's fault
            raise
        except EitError as error:
            self._excuse(frequency, error, is_needed=is_needed)

    def _fit_alone(
        self, all_checked: dict[float, CheckedFrames], start: Restart | None
    ) -> dict[float, _Alone]:
        """Each starts where the last one that fitted ended."""
        estimates, model = dict[float, _Alone](), self.domain.model
        meshed_for = model.meshed_for
        for frequency, checked in all_checked.items():
            journal = self.checkpoint.journal(f"{frequency!r} Hz alone: ", frequency)
            is_needed = frequency == max(all_checked) and not estimates
            with self._fitting(frequency, is_needed=is_needed):
                model.remesh(meshed_for)
                near = start and _carried_over(start, checked)
                inference = infer(self.domain, checked.frames, journal, near)
                estimates[frequency] = own = self._assessed(checked, inference, journal)
                if not fits_no_body(own.findings):
                    start, meshed_for = inference.restart, model.meshed_for
        return estimates

    def _assessed(self, checked: CheckedFrames, inference: Inference, journal: Journal) -> _Alone:
        inference.forget_jacobians()  # those of all frequencies together would fill the memory

        def assess() -> tuple[list[Finding], float]:
            found = Assessment.of(inference, journal, self.domain.shape.room, coarse=True)
            return self.earlier + checked.findings + found.findings, found.tables.miss

        return _Alone(checked, inference, journal, *from_root(self.domain.model.comm, assess))

    def _sound(self, alone: dict[float, _Alone]) -> list[float]:
        """The frequencies that decide the geometry, from the best fit on."""
        ranked = sorted(alone, key=lambda frequency: alone[frequency].miss)
        fitting = [each for each in ranked if not fits_no_body(alone[each].findings)]
        least = alone[ranked[0]].miss
        fitting = fitting or [each for each in ranked if alone[each].miss <= _NEARLY_BEST * least]
        agrees = agree_on_geometry([alone[frequency].inference for frequency in fitting])
        agrees = agreed(self.domain.model.comm, agrees)
        sound = [frequency for frequency, is_in in zip(fitting, agrees, strict=True) if is_in]
        for frequency in set(alone) - set(sound):
            self.faults[frequency] = (
                "it calls for another outline than the others"
                if frequency in fitting
                else f"the model does not fit it (miss {alone[frequency].miss:.1%})"
            )
        return sound

    def _fit_tied(self, alone: dict[float, _Alone], sound: list[float]) -> dict[float, Layer]:
        shared = SharedGeometry.of([alone[frequency].inference for frequency in sound])
        shared = replace(shared, parameters=agreed(self.domain.model.comm, shared.parameters))
        self.domain.model.remesh(alone[sound[0]].inference.meshed_for)
        self.domain.model.move_or_remesh(self.domain.shape.with_parameters(shared.parameters))
        # More iterations for one fit would change the geometry under all that follow.
        is_final = not any(each.journal.exhausted for each in alone.values())
        layers = {}
        for frequency, own in alone.items():
            below, above = [f for f in sound if f < frequency], [f for f in sound if f > frequency]
            nearest = {max(below, default=None), frequency, min(above, default=None)}
            neighbours = [alone[each].inference for each in sound if each in nearest]
            journal = self.checkpoint.journal(f"{frequency!r} Hz tied: ", frequency, kept=is_final)
            with self._fitting(frequency, is_needed=frequency in sound):
                frames = own.checked.frames
                inference = infer_tied(
                    self.domain, frames, journal, own.inference, shared, neighbours
                )
                layers[frequency] = own.checked.layer(inference, journal, self.earlier)
        return layers

    def _merged(self, alone: dict[float, _Alone], tied: dict[float, Layer]) -> Result:
        """The lowest frequency's result, with the steps and the warnings of all."""
        lowest = tied[min(tied)].result
        unfinished = {
            f: each.result.findings for f, each in tied.items() if not each.result.converged
        }
        unfinished |= {f: each.findings for f, each in alone.items() if not each.journal.converged}
        unfinished = {f: own for f, own in unfinished.items() if f not in self.faults}
        found = {frequency: each.result.findings for frequency, each in tied.items()} | unfinished
        steps = [asdict(step) for each in alone.values() for step in each.journal.history]
        steps += [step for each in tied.values() for step in each.result.history]
        outlines = from_root(
            self.domain.model.comm,
            lambda: np.vstack(
                [iterates(self.domain.shape, each.journal)[1:, ::2] for each in alone.values()]
            ),
        )
        return replace(
            with_findings(lowest, sweep_findings(found, self.faults)),
            converged=not unfinished,
            iterations=len(steps),
            history=[step | {"number": number} for number, step in enumerate(steps, start=1)],
            details=replace(
                lowest.details, curves=replace(lowest.details.curves, iterates=outlines)
            ),
        )


def _carried_over(start: Restart, checked: CheckedFrames) -> Restart:
    """With the level and the contacts changed as those of the best homogeneous body have."""
    shape, background = checked.domain.shape, checked.domain.background
    parameterisation = build_parameterisation(
        shape, background, is_complex=checked.frames.is_complex
    )
    unknowns = adopted(parameterisation, start.unknowns, start.layout)
    now = checked.frames.homogeneous
    if unknowns is None or not start.homogeneous.size:
        return start
    unknowns += parameterisation.homogeneous(now.conductivity, now.contacts)
    unknowns -= parameterisation.homogeneous(start.homogeneous[0], start.homogeneous[1:])
    return replace(start, unknowns=unknowns, layout=Layout.of(parameterisation).stored)
