"""The main job: measured voltages in; conductivity, outline and electrode positions out."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case, algorithm_of
from eit_dolfinx.checks.body import BODY_CHECKS
from eit_dolfinx.data.loading import at_frequencies, load_case_data, load_case_reference
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.instrument.selection import Selection
from eit_dolfinx.inverse.checkpoint import Checkpoint, fingerprint_of
from eit_dolfinx.inverse.domain import Domain
from eit_dolfinx.inverse.guess import Guess, Map
from eit_dolfinx.inverse.journal import Iteration
from eit_dolfinx.inverse.restart import Restart
from eit_dolfinx.inverse.stages import infer
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.spectra import Spectrum
from eit_dolfinx.support.communicators import own_communicator
from eit_dolfinx.support.entry import entry_point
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


@entry_point
def reconstruct(
    case: Case,
    data: Measurements | None = None,
    *,
    reference: Measurements | None = None,
    prior_mean: Map | None = None,
    prior_std: Map | None = None,
    start: Result | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Callable[[Iteration], None] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """Estimate what the case leaves open. Collective; every rank gets the result.

    Args:
        data: By default the case's data.file.
        reference: A frame of the homogeneous body; by default the case's data.reference.
        prior_mean: A guess of σ, as a function of x, (3, n), that is NaN where it knows nothing.
            The fit starts from its pattern and is drawn to it; each tissue's level stays free.
        prior_std: Likewise, a factor on the width of the prior of σ.
        start: A result of the same set-up to start from, which saves most iterations.
        checkpoint: A file written after each iteration. If it exists, the run continues from it.
        progress: Called on rank 0 with each iteration; ``print`` gives a line each.
    """
    comm = own_communicator(comm)
    if not isinstance(case, Case):
        raise InputError(f"reconstruct needs a Case, not {type(case).__name__}; see load_case")
    given = _given_frames(case, data, reference, comm)
    if start is not None:
        _check_same_setup(case, start)
    said: list[Finding] = []

    def say(findings: list[Finding]) -> None:
        announce_once(comm, findings)
        said.extend(findings)

    def trial(other: Case, keeps_guess: bool) -> Result | None:
        def fitted() -> Result:
            maps = (prior_mean, prior_std) if keeps_guess else (None, None)
            shape, guess = _body(other, *maps, comm)
            stages = 1 if other.prior.conductivity == "smooth" else 2
            journals = Checkpoint(comm, stages * _TRIAL_ITERATIONS)
            return _estimate(shape, given, _selected(other, given), comm, journals, guess=guess)[0]

        with working(comm, "Testing a suspicion by another fit"):
            return attempted(comm, fitted)

    selections = _selected(case, given)
    # Of one frequency, only what is imaged counts.
    imaged = [selection.channels.data for selection in selections] or given
    path, limit = None if checkpoint is None else Path(checkpoint), case.solver.max_iterations
    shape, guess = _body(case, prior_mean, prior_std, comm)
    fingerprint = from_root(comm, lambda: fingerprint_of(case, imaged, guess)) if path else ""
    journals = Checkpoint(comm, limit, path, fingerprint, progress)
    try:
        restart = start.details.restart if start else None
        result, prior_misfit = _estimate(
            shape, given, selections, comm, journals, say, restart, guess
        )
    except OpposedSignsError as error:
        raise InputError(f"{case.data.file if data is None else 'data'}: {error}") from None
    tests_outline = prior_misfit > _SUSPICIOUS_MISFIT and len(given) == 1 and not start
    result = reviewed(result, shape, trial, has_guess=bool(guess), tests_outline=tests_outline)
    announce_once(comm, [f for f in result.findings if f.level != "note" and f not in said])
    return result


def _body(
    case: Case, mean: Map | None, std: Map | None, comm: MPI.Comm
) -> tuple[Shape, Guess | None]:
    """Halved where it can be, unless the guess tells above from below."""
    whole = shape_of(case, comm)
    shape = whole.halved()
    if mean is None and std is None:
        return shape, None
    case.prior.check_targets_take(True, "takes no prior_mean or prior_std")
    guess = from_root(comm, lambda: Guess.of(whole, mean, std))
    if shape.is_halved and guess.is_even(whole):
        return shape, from_root(comm, lambda: Guess.of(shape, mean, std))
    return whole, guess


def _selected(case: Case, given: list[Measurements]) -> list[Selection]:
    """None yet for a sweep, in which one frequency that fails costs no other."""
    is_sweep = given[0].voltages.ndim == 3
    return [] if is_sweep else select_frames(case, given, _lowest_frequency(given[0]))


def _estimate(
    shape: Shape,
    given: list[Measurements],
    selections: list[Selection],
    comm: MPI.Comm,
    journals: Checkpoint,
    say: Callable[[list[Finding]], None] = lambda _: None,
    restart: Restart | None = None,
    guess: Guess | None = None,
) -> tuple[Result, float]:
    """The result and its prior's misfit. `say` gets the findings that come before the fit."""
    say(findings := BODY_CHECKS.run(shape) + ([guess.finding] if guess else []))
    with Domain.of(shape, comm, restart.meshed_for if restart else None, guess) as domain:
        if not selections:
            return Sweep(domain, journals, findings).estimate(given, restart)
        checked, journal = CheckedFrames.of(domain, selections, restart), journals.journal()
        say(checked.findings)
        inference = infer(domain, checked.frames, journal, restart)
        layer = checked.layer(inference, journal, findings)
    result = layer.result
    if shape.case.data.part == "complex":
        result = Spectrum([_lowest_frequency(given[0])], [layer], [True]).added_to(result)
    return result, inference.prior_misfit


def _given_frames(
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
