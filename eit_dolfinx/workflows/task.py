"""One estimation, from its frames and priors to its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case, algorithm_of
from eit_dolfinx.checks.body import BODY_CHECKS
from eit_dolfinx.data.loading import at_frequencies, load_case_data, load_case_reference
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.estimation.fingerprint import fingerprint_of
from eit_dolfinx.estimation.given import Given, OwnPriors, laid_onto
from eit_dolfinx.estimation.memory import check_memory_for_mesh
from eit_dolfinx.estimation.stages import Inference, infer
from eit_dolfinx.instrument.selection import Selection
from eit_dolfinx.inverse.checkpoint import Checkpoint
from eit_dolfinx.inverse.journal import Iteration
from eit_dolfinx.inverse.restart import Restart
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.spectra import Spectrum
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, hertz
from eit_dolfinx.support.parallel import announce_once, attempted, from_root, working
from eit_dolfinx.workflows.one_frequency import CheckedFrames, OpposedSignsError, select_frames
from eit_dolfinx.workflows.sweep import Sweep
from eit_dolfinx.workflows.trial_fits import reviewed

# Between a case and the result that it starts from. Saved results do not hold whole paths.
_FREE_TO_DIFFER = (
    "solver.max_iterations",
    "solver.petsc_options",
    "body.outline",
    "body.mesh",
    "body.surface",
    "electrodes.positions",
)
_TRIAL_ITERATIONS = 25  # of a fit that tests a suspicion; a right one needs about 15
_SUSPICIOUS_MISFIT = 1.0  # of the prior, beyond which a held outline is put to the test


class Estimate(NamedTuple):
    """A result, with the `inference` of its lowest frequency and the `domain` it was made on."""

    result: Result
    domain: Domain
    inference: Inference


@dataclass(frozen=True, eq=False)
class Task:
    """All methods are collective.

    Attributes:
        frames: The one to image, and the reference frame if there is one.
        covariance: Of the first one's noise, if that is correlated.
        body: Stands in for the one that the case describes.
        source: What messages call the data.
    """

    case: Case
    frames: list[Measurements]
    comm: MPI.Comm
    given: Given
    covariance: Array | None = None
    body: Shape | None = None
    source: str = "data"

    @classmethod
    def of(
        cls,
        case: Case,
        data: Measurements | None,
        reference: Measurements | None,
        comm: MPI.Comm,
        given: Given,
    ) -> "Task":
        """With the case's own frames in place of those that are None."""
        given.check(case)
        source = str(case.data.file) if data is None else "data"
        return cls(case, _checked_frames(case, data, reference, comm), comm, given, source=source)

    @property
    def is_sweep(self) -> bool:
        return self.frames[0].voltages.ndim == 3

    @cached_property
    def selections(self) -> list[Selection]:
        """None yet for a sweep, in which one frequency that fails costs no other."""
        if self.case.data.noise and self.frames[0].voltage_std is None:
            raise InputError(
                f'data.noise = "file", but {self.source} gives no standard deviations: an array or '
                "a column voltage_std, or a column err of relative errors"
            )
        frequency = _lowest_frequency(self.frames[0])
        return [] if self.is_sweep else select_frames(self.case, self.frames, frequency)

    @cached_property
    def priors(self) -> tuple[Shape, OwnPriors]:
        return laid_onto(self.body or shape_of(self.case, self.comm), self.given, self.comm)

    def solve(
        self,
        start: Result | None,
        checkpoint: str | PathLike[str] | None,
        progress: Callable[[Iteration], None] | None,
    ) -> Estimate:
        """With its findings announced, and its suspicions tested. The domain is closed."""
        case, comm, said = self.case, self.comm, list[Finding]()
        if start is not None:
            _check_same_setup(case, start)

        def say(findings: list[Finding]) -> None:
            announce_once(comm, findings)
            said.extend(findings)

        # Of one frequency, only what is imaged counts.
        imaged = [selection.channels.data for selection in self.selections] or self.frames
        (shape, own), path = self.priors, None if checkpoint is None else Path(checkpoint)
        further = own.arrays + ([] if self.covariance is None else [self.covariance])
        if self.body:
            further += [shape.parameters, *([shape.given.points] if shape.given else [])]
        fingerprint = from_root(comm, lambda: fingerprint_of(case, imaged, further)) if path else ""
        journals = Checkpoint(comm, case.solver.max_iterations, path, fingerprint, progress)
        found = self.estimate(journals, say, start.details.restart if start else None)
        is_odd = found.inference.prior_misfit > _SUSPICIOUS_MISFIT
        has_reference = len(self.frames) > 1
        result = reviewed(
            found.result,
            shape,
            self._trial,
            self.given,
            has_reference=has_reference,
            tests_outline=is_odd and not (has_reference or start),
        )
        announce_once(comm, [f for f in result.findings if f.level != "note" and f not in said])
        return found._replace(result=result)

    def estimate(
        self,
        journals: Checkpoint,
        say: Callable[[list[Finding]], None] = lambda _: None,
        restart: Restart | None = None,
    ) -> Estimate:
        """`say` gets the findings that come before the fit."""
        selections, (shape, own) = self.selections, self.priors
        say(findings := BODY_CHECKS.run(shape) + self.given.findings)
        check_memory_for_mesh(shape, self.comm)
        meshed_for = restart.meshed_for if restart else None
        with Domain.of(shape, self.comm, meshed_for, own) as domain:
            try:
                if self.is_sweep:
                    result, inference = Sweep(domain, journals, findings).estimate(
                        self.frames, restart
                    )
                    return Estimate(result, domain, inference)
                checked, journal = CheckedFrames.of(domain, selections, restart), journals.journal()
            except OpposedSignsError as error:
                raise InputError(f"{self.source}: {error}") from None
            say(checked.findings)
            frames = replace(checked.frames, covariance=self.covariance)
            inference = infer(domain, frames, journal, restart)
            layer = checked.layer(inference, journal, findings)
        inference.forget_jacobians()
        result = layer.result
        if self.case.data.part == "complex":
            result = Spectrum([_lowest_frequency(self.frames[0])], [layer], [True]).added_to(result)
        return Estimate(result, domain, inference)

    def _trial(self, case: Case, dropped: Sequence[str]) -> Result | None:
        """With another case, and without the arguments that are `dropped`; None if that fails."""
        body = replace(self.body, case=case) if self.body and not self.body.can_move else None
        other = replace(self, case=case, given=self.given.without(list(dropped)), body=body)
        limit = _TRIAL_ITERATIONS * (1 if case.prior.conductivity == "smooth" else 2)
        with working(self.comm, "Testing a suspicion by another fit"):
            return attempted(self.comm, lambda: other.estimate(Checkpoint(self.comm, limit)).result)


def _checked_frames(
    case: Case, data: Measurements | None, reference: Measurements | None, comm: MPI.Comm
) -> list[Measurements]:
    """The frame to image, and the reference frame if there is one."""
    if data is None:
        data = from_root(comm, lambda: load_case_data(case))
    if reference is None:
        reference = from_root(comm, lambda: load_case_reference(case))
    given = [frame for frame in (data, reference) if frame is not None]
    for frame in given:
        if not isinstance(frame, Measurements):
            raise InputError(
                f"data must be Measurements, not {type(frame).__name__}; see load_measurements"
            )
        case.electrodes.check_data(frame.count)
    check_takes = algorithm_of(case).check_takes
    check_takes(reference is not None, "has no use for a reference frame")
    check_takes(data.voltages.ndim == 3, "images one frequency; give it as data.frequency")
    given[0] = at_frequencies(data, case.data.frequency or "all")
    _check_frequencies(given[0], reference)
    prior = case.prior
    prior.check_targets_take(
        given[0].voltages.ndim == 3, "images no sweep; give one frequency as data.frequency"
    )
    prior.check_targets_take(
        not data.calibrated and float in map(type, prior.target_conductivities or ()),
        "cannot use target_conductivities in S/m, since these voltages have no known scale",
    )
    return given


def _check_frequencies(data: Measurements, reference: Measurements | None) -> None:
    if data.frequencies is not None and len(set(data.frequencies)) < len(data.frequencies):
        raise InputError("the data has one frequency twice; average them, or give data.frequency")
    if reference is None or data.voltages.ndim == reference.voltages.ndim == 2:
        return
    if data.frequencies is None:
        raise InputError("the reference has several frequencies, and that of the data is not known")
    offered = np.zeros(0) if reference.frequencies is None else reference.frequencies
    for frequency in data.frequencies:
        if not np.isclose(offered, frequency, rtol=0.01).any():
            raise InputError(f"the reference has no frame at {hertz(frequency)}")


def _lowest_frequency(frame: Measurements) -> float | None:
    return None if frame.frequencies is None else float(frame.frequencies.min())


def _check_same_setup(case: Case, start: Result) -> None:
    settings = case.model_dump(mode="json")
    if list(start.settings.get("tissues", {})) != list(case.tissues):
        raise InputError("start is a result of another set-up: its tissues differ")
    for table in "body", "electrodes", "estimate", "prior", "solver":
        # An older result lacks the newer keys, and so is as if they had not been given.
        given = getattr(case, table).model_dump(exclude_defaults=True)
        earlier = dict.fromkeys(given) | start.settings[table]
        for key in sorted(settings[table].keys() & earlier.keys()):
            if f"{table}.{key}" in _FREE_TO_DIFFER:
                continue
            if settings[table][key] != earlier[key]:
                raise InputError(f"start is a result of another set-up: {table}.{key} differs")
