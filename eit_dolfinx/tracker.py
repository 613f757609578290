"""Images of change against a baseline's result, frame by frame."""

from dataclasses import dataclass, replace
from functools import lru_cache

from mpi4py import MPI

import numpy as np

from eit_dolfinx.arrays import Array, joined_rows
from eit_dolfinx.case import Case
from eit_dolfinx.change.body import MOVING_MODES, USUAL_CHANGE, ChangingBody
from eit_dolfinx.change.display import Display
from eit_dolfinx.change.imager import Directions, Imager
from eit_dolfinx.change.losses import Losses
from eit_dolfinx.change.mending import LEAST_KEPT, mend
from eit_dolfinx.change.ratios import Ratios
from eit_dolfinx.change.weights import Weights
from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding, note, warning
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.inverse.unknowns import LEVEL
from eit_dolfinx.measurements import Measurements
from eit_dolfinx.problem.domain import open_domain, plan_body
from eit_dolfinx.problem.priors import build_layout
from eit_dolfinx.recording import Recording
from eit_dolfinx.results.imaging import Alignment
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.series_display import display_of
from eit_dolfinx.runtime.entry import entry_point

# Beyond this `miss` the baseline's image, and beyond the second its outline, do more harm than
# good.
_POOR_IMAGE, _POOR_OUTLINE = 0.1, 0.2
# "nonlinear" refits the frames in which log σ changes by more than this anywhere.
_LARGE_CHANGE = 0.15
_SAMPLE_RUNS, _SAMPLE_FRAMES = 8, 100


@dataclass(frozen=True, eq=False)
class Change:
    """One frame against the baseline; docs/series.md describes the datasets of these names.

    Attributes:
        change: (y, x), of log σ, or of log |γ| if the phase is estimated; NaN outside.
        phase_change: (y, x) in radians if the phase is estimated; otherwise None.
        ring_changes: (rings, y, x) with several rings; otherwise None.
        outline, electrode_centres: Where they have moved to, in m.
        miss: The share of the change of voltage that is unexplained.
    """

    change: Array
    ring_changes: Array | None
    outline: Array
    electrode_centres: Array
    miss: Array
    phase_change: Array | None = None

    def _at(self, frame: int) -> "Change":
        """One of the frames along a first axis."""
        return replace(self, **{k: v[frame] for k, v in vars(self).items() if v is not None})


class Tracker:
    """Turns frames into images of change. Not collective: any rank that has one works alone.

    Args:
        result: The baseline's reconstruction, from `reconstruct` or `load_result`.
        recording: Frames to take the noise and the size of the changes from.
        case: For its [series] table. A loaded result needs it if the body came from a file.

    Attributes:
        x, y: The pixels' centres, in the result's coordinates.
    """

    @entry_point
    def __init__(
        self, result: Result, recording: Recording | None = None, *, case: Case | None = None
    ) -> None:
        if not isinstance(result, Result):
            raise InputError(f"Tracker needs a Result, not {type(result).__name__}")
        if not result._baseline.frame_voltages.size:
            raise InputError("this result does not hold its frame; reconstruct the baseline again")
        self._case = case or Case(**result.settings)
        self._frame, self._seen = result._baseline, 0
        self._frequency = float(np.max(self._frame.frame_frequency, initial=0))  # or the lowest
        self._findings: list[Finding] = []
        self._body, self._display = self._open_body(result)
        self.x, self.y = self._display.x, self._display.y
        self._rest = self._body.at_rest()
        self._ratios = self._match(result)
        channels = self._ratios.channels

        changes = [self._ratios.changes(run) for run in self._sample(recording)]
        usual = self._body.problem(USUAL_CHANGE).linearise(self._rest).effects
        weights = Weights.of(channels, changes, usual, result.noise_relative, result.miss)
        self._noise, self._std = weights.noise, weights.std
        self._findings.append(weights.finding)
        self._problem = self._body.problem(weights.size)
        self._directions = Directions.of(
            self._problem.linearise(self._rest), channels, self._display
        )
        self._imagers = lru_cache(16)(self._new_imager)
        self._losses = Losses.none(channels)
        _ = self._imager(self._losses.kept).matrix

    def _open_body(self, result: Result) -> tuple[ChangingBody, Display]:
        case, x = self._case, result._restart.unknowns.copy()
        plan = plan_body(case, MPI.COMM_SELF)
        layout = build_layout(case, plan, is_complex=np.iscomplexobj(result._voltages.fitted))
        if len(x) != layout.size:
            raise InputError("the result is of another set-up than the case")
        if result.miss > _POOR_IMAGE or not result.converged:
            x[LEVEL], layout.field(x)[:] = np.log(result.background_conductivity), 0
            used = "a homogeneous body"
            if (
                plan.start
                and case.estimates_outline
                and (result.miss > _POOR_OUTLINE or not result.converged)
            ):
                x[layout.shape], used = plan.start.parameters, f"{used} of the case's shape"
            message = (
                f"The baseline's absolute fit is poor, so changes are imaged in {used}. Where "
                "they lie is less certain."
            )
            self._findings.append(warning("baseline-fallback", message))
        geometry = layout.geometry(x)
        alignment = Alignment.of(case, plan, geometry)
        if geometry:  # a body that is held still may have too few modes to move
            moving = geometry.with_modes(MOVING_MODES)
            x = np.r_[x[LEVEL], moving.parameters, x[layout.contacts.start :]]
            layout, geometry = replace(layout, start=moving), moving
            assert plan.placement is not None
            plan = replace(plan, placement=replace(plan.placement, geometry=moving))
        domain = open_domain(
            case.replace(solver={"shape_derivative": "volume"}), MPI.COMM_SELF, plan
        )
        body = ChangingBody.of(domain, layout, x, case.series.motion)
        return body, display_of(body, alignment)

    def _match(self, result: Result) -> Ratios:
        """The channels that the baseline's fit kept, each set against the model's."""
        frame, linear = self._frame, self._body.problem(1.0).linearise(self._rest)
        is_used = np.isfinite(result._voltages.noise_std)
        table = np.where(is_used, frame.frame_voltages, np.nan)
        channels = Channels.of(
            Measurements(frame.frame_currents, np.abs(table), frame.frame_patterns)
        )
        channels = replace(channels, values=channels.design @ self._rest.resistance)
        of_field = joined_rows(linear.field_root.factor, self._body.layout.parts)
        reach = np.linalg.norm(channels.centred(channels.design @ of_field), axis=1)
        baseline = table[channels.drives, channels.readings]
        return Ratios.of(channels, baseline, reach, self._case.data.magnitudes)

    def _sample(self, recording: Recording | None) -> list[Array]:
        """The values of a few runs of frames, spread over the recording."""
        if recording is None:
            return []
        runs = min(_SAMPLE_RUNS, -(-len(recording) // _SAMPLE_FRAMES))
        starts = np.linspace(0, max(len(recording) - _SAMPLE_FRAMES, 0), runs).astype(int)
        return [
            self._values(recording[first : first + _SAMPLE_FRAMES]) for first in starts.tolist()
        ]

    @property
    def _signal_noise(self) -> float:
        """What the noise of one frame does to the mean of its image."""
        pixels = int(self._display.inside[0].sum())
        weights = self._imager(self._losses.kept).matrix[:, :pixels].mean(1)
        return float(np.linalg.norm(weights * self._noise))

    @property
    def findings(self) -> list[Finding]:
        """So far; an electrode that has come off is among them."""
        return self._findings_at(None)

    def _findings_at(self, recording: Recording | None) -> list[Finding]:
        def when(frame: int) -> str:
            number = f"frame {frame + 1 + (recording._first if recording else 0)}"
            if recording and np.isfinite(recording.times[frame]):
                return f"{recording.times[frame]:.2f} s ({number})"
            return number

        findings, losses = list(self._findings), self._losses
        for electrode in np.flatnonzero(losses.first_lapse >= 0):
            message = (
                f"The voltages at electrode {electrode + 1} fitted no body for a while, first at "
                f"{when(losses.first_lapse[electrode])}. It was left out until they did again."
            )
            findings.append(note("electrode-lapse", message))
        for electrode in np.flatnonzero(losses.lost_at >= 0):
            message = (
                f"Electrode {electrode + 1} came off at {when(losses.lost_at[electrode])}, and is "
                "left out from there on."
            )
            findings.append(warning("electrode-off", message))
        return findings

    def update(self, frame: Measurements | Array) -> Change:
        """One frame in, as `Measurements` or as its (P, Q) voltages; its change out."""
        return self._advance(self._values(frame))._at(0)

    def _values(self, data: Recording | Measurements | Array) -> Array:
        """(frames, n), for the baseline's currents."""
        baseline, channels = self._frame, self._ratios.channels
        voltages = np.asarray(data.voltages if isinstance(data, Recording | Measurements) else data)
        voltages = voltages if isinstance(data, Recording) else voltages[None]
        if isinstance(data, Recording | Measurements) and voltages.ndim == 4:
            assert data.frequencies is not None
            voltages = voltages[:, np.abs(data.frequencies - self._frequency).argmin()]
        if voltages.shape[1:] != baseline.frame_voltages.shape or voltages.dtype.kind not in "iufc":
            raise InputError(
                f"the frame's voltages have the shape {voltages.shape[1:]}, but the baseline's "
                f"have {baseline.frame_voltages.shape}"
            )
        places = channels.drives * voltages.shape[2] + channels.readings
        values = np.take(voltages.reshape(len(voltages), -1), places, axis=1)
        if isinstance(data, Recording | Measurements):
            typical, own = (
                np.abs(each).max(1) for each in (baseline.frame_currents, data.currents)
            )
            shapes = data.currents / own[:, None] - baseline.frame_currents / typical[:, None]
            if (
                np.abs(shapes).max() > 1e-2
                or np.abs(data.patterns - baseline.frame_patterns).max() > 1e-2
            ):
                raise InputError(
                    "the frame has other current or measurement patterns than the baseline"
                )
            sizes = data.drive_currents if isinstance(data, Recording) else own[None]
            values = values * (typical / sizes)[:, channels.drives]
        kind = self._ratios.baseline.dtype
        values = np.abs(values) if self._ratios.magnitudes and kind.kind != "c" else values
        return (values if kind.kind == "c" else values.real).astype(kind, copy=False)

    def _imager(self, kept: Array) -> Imager:
        return self._imagers(kept.tobytes())

    def _new_imager(self, kept: bytes) -> Imager:
        channels = self._ratios.channels
        return Imager(self._directions, channels, self._std, np.frombuffer(kept, dtype=bool))

    def _advance(self, values: Array, comm: MPI.Comm = MPI.COMM_SELF) -> Change:
        """The changes of consecutive frames, along a first axis. The ranks share the refits."""
        changes = self._ratios.changes(values)
        is_missing = ~np.isfinite(changes)
        changes[is_missing] = 0
        real, count = changes.astype(np.float32), changes.shape[1]
        kept = np.tile(self._losses.kept, (len(real), 1))
        products = real @ self._imager(kept[0]).matrix
        mend(products, real, kept, is_missing, self._imager, self._losses, self._seen)
        rows, residuals = products[:, :-count], products[:, -count:]
        if self._case.series.method == "nonlinear":
            self._refit(rows, residuals, changes, kept, comm)
        images = self._display.images(rows)
        self._seen += len(real)

        # Noise is never explained, so it counts neither as a change nor against the fit.
        noise = kept @ (self._noise / self._std) ** 2
        size = np.einsum("tn,tn->t", real / self._std * kept, real / self._std)
        excess = np.maximum(np.einsum("tn,tn->t", residuals, residuals) - 1.5 * noise, 0)
        miss = np.where(kept.mean(1) >= LEAST_KEPT, np.sqrt(excess / (size + kept.sum(1) + 1)), 1.0)
        rings = images[:, 0, 1:] if images.shape[2] > 1 else None
        phase = images[:, 1, 0] if images.shape[1] > 1 else None
        return Change(images[:, 0, 0], rings, *self._display.curves(rows), miss, phase)

    def _refit(
        self, rows: Array, residuals: Array, changes: Array, kept: Array, comm: MPI.Comm
    ) -> None:
        pixels = rows[:, : self._display.pixels]
        large = np.flatnonzero(np.abs(pixels).max(1) > _LARGE_CHANGE)

        @entry_point
        def refit(frame: int) -> tuple[Array, Array] | None:
            return self._imager(kept[frame]).refitted(self._problem, self._rest, changes[frame])

        own = {}
        for frame in large[comm.rank :: comm.size].tolist():
            if found := refit(frame):
                own[frame] = self._display.rows(found[0][:, None])[0], found[1]
        for share in comm.allgather(own) if len(large) else ():
            for frame, (row, left) in share.items():
                rows[frame], residuals[frame, kept[frame]] = row, left
