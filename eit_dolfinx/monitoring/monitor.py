"""Images of change against a baseline, for one run of frames after another."""

from dataclasses import dataclass, replace
from functools import lru_cache

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.case import Case
from eit_dolfinx.data.lost_frames import FrameTest
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.recording import Recording, first_frame
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.monitoring.baseline import Baseline
from eit_dolfinx.monitoring.display import Display
from eit_dolfinx.monitoring.exclusion import LEAST_KEPT, exclude_faulty_channels
from eit_dolfinx.monitoring.imager import Directions, Imager
from eit_dolfinx.monitoring.losses import ElectrodeLosses
from eit_dolfinx.monitoring.moving_body import USUAL_CHANGE
from eit_dolfinx.monitoring.ratios import Ratios
from eit_dolfinx.monitoring.weights import Weights
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array, joined_rows
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.findings import Finding, note, warning
from eit_dolfinx.support.limits import UNTRUSTED

_LARGE_CHANGE = 0.15  # of log σ anywhere in a frame, from which "nonlinear" refits it
_NEIGHBOURS = 40  # frames, against whose median a frame of a breathing body is judged
_SAMPLE_RUNS = 8  # spread over a recording, to take its noise from
_SAMPLE_FRAMES = 100  # in each


@dataclass(frozen=True, eq=False)
class Change:
    """One frame against the baseline. Images are NaN outside the body.

    Attributes:
        change: [y, x], of log σ, or of log |γ| if the phase is estimated.
        ring_changes: [ring, y, x], the same at each of several rings; otherwise None.
        outline: (n, 2) in m, where it has moved to.
        electrode_centres: (M, 2) in m, or (M, 3) for a 3D model.
        miss: The share of the change of voltage that is unexplained.
        phase_change: [y, x] in radians if the phase is estimated; otherwise None.
        volume_change: [z, y, x], as `change`, in the imaged tissues of a 3D body without rings.
    """

    change: Array
    ring_changes: Array | None
    outline: Array
    electrode_centres: Array
    miss: Array
    phase_change: Array | None = None
    volume_change: Array | None = None


def check_trackable(case: Case) -> None:
    limits.check("electrodes to track with", case.electrodes.count, limits.TRACKED_ELECTRODES)


class Monitor:
    """Follows consecutive frames on one rank. Its noise comes from `recording`, if there is one.

    Attributes:
        display: Its pixels and curves.
        seen: How many frames it has imaged.
        local_miss: The `miss` of the latest frames, as changes against those around them.
    """

    def __init__(self, case: Case, baseline: Baseline, recording: Recording | None) -> None:
        check_trackable(case)
        self._case, self._baseline, self.seen = case, baseline, 0
        self.local_miss: Array = np.zeros(0)
        self._body, self._findings = baseline.body(shape_of(case, MPI.COMM_SELF))
        self.display, self._rest = Display.of(self._body.parameterisation), self._body.at_rest()
        self._ratios, frame = self._match(), baseline.frame
        is_floating = bool(np.all(np.count_nonzero(frame.patterns, axis=1) == 1))
        self._frame_test = FrameTest.like(frame.voltages, is_floating=is_floating)

        channels = self._ratios.channels
        changes = [self._ratios.changes(run) for run in self._sample(recording)]
        usual = self._body.problem(USUAL_CHANGE).linearise(self._rest).effects
        weights = Weights.of(self._ratios, changes, usual, baseline.noise_relative, baseline.miss)
        self._noise, self._std = weights.noise, weights.std
        self._findings.append(weights.finding)
        self._problem = self._body.problem(weights.size)
        self._directions = Directions.of(
            self._problem.linearise(self._rest), channels, self.display
        )
        self._imagers = lru_cache(16)(self._new_imager)
        self._losses = ElectrodeLosses.none(channels)
        _ = self._imager(self._losses.kept).matrix  # now, so that the first frame does not wait

    def _match(self) -> Ratios:
        """The channels that the baseline's fit kept, each set against the model's."""
        frame, linear = self._baseline.frame, self._body.problem(1.0).linearise(self._rest)
        channels = Channels.of(replace(frame, voltages=np.abs(frame.voltages)))
        channels = replace(channels, values=channels.operator @ self._rest.resistance)
        assert linear.field
        of_field = joined_rows(linear.field.effects, self._body.parameterisation.parts)
        reach = np.linalg.norm(channels.centred(channels.operator @ of_field), axis=1)
        measured = frame.voltages[channels.drives, channels.readings]
        return Ratios.of(channels, measured, reach, self._case.data.magnitudes)

    def _sample(self, recording: Recording | None) -> list[Array]:
        """The values of a few runs of frames, spread over the recording."""
        if recording is None:
            return []
        runs = min(_SAMPLE_RUNS, -(-len(recording) // _SAMPLE_FRAMES))
        starts = np.linspace(0, max(len(recording) - _SAMPLE_FRAMES, 0), runs).astype(int)
        found = (self.values(recording[k : k + _SAMPLE_FRAMES]) for k in starts.tolist())
        return [own for run in found if len(own := run[~np.isnan(run).all(1)])]

    @property
    def signal_noise(self) -> float:
        """What the noise of one frame does to the mean of its image."""
        pixels = int(self.display.inside[0].sum())
        weights = self._imager(self._losses.kept).matrix[:, :pixels].mean(1)
        return float(np.linalg.norm(weights * self._noise))

    @property
    def state(self) -> Array:
        """All that it remembers of the frames so far."""
        return np.r_[self.seen, self._losses.state]

    @state.setter
    def state(self, state: Array) -> None:
        self.seen, self._losses.state = int(state[0]), state[1:]

    def findings(self, recording: Recording | None = None) -> list[Finding]:
        """So far, with the times of `recording`."""

        def when(frame: int) -> str:
            number = f"frame {frame + 1 + (first_frame(recording) if recording else 0)}"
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

    def values(self, data: Recording | Measurements | Array) -> Array:
        """The channels of each frame, (frames, n), as `advance` takes them; NaN if it is lost."""
        voltages, channels = self._baseline.voltages_of(data), self._ratios.channels
        places = channels.drives * voltages.shape[2] + channels.readings
        values = np.take(voltages.reshape(len(voltages), -1), places, axis=1)
        tested = voltages if np.iscomplexobj(self._baseline.frame.voltages) else voltages.real
        values = np.where(self._frame_test.passes(tested)[:, None], values, np.nan)
        kind = self._ratios.baseline.dtype
        values = np.abs(values) if self._ratios.magnitudes and kind.kind != "c" else values
        return (values if kind.kind == "c" else values.real).astype(kind, copy=False)

    def _imager(self, kept: Array) -> Imager:
        return self._imagers(kept.tobytes())

    def _new_imager(self, kept: bytes) -> Imager:
        channels = self._ratios.channels
        return Imager(self._directions, channels, self._std, np.frombuffer(kept, dtype=bool))

    def advance(self, values: Array, comm: MPI.Comm = MPI.COMM_SELF) -> Change:
        """The changes of consecutive frames, along a first axis. The ranks share the refits."""
        changes = self._ratios.changes(values)
        is_missing = ~np.isfinite(changes)
        changes[is_missing] = 0
        real, count = changes.astype(np.float32), changes.shape[1]
        kept = np.tile(self._losses.kept, (len(real), 1))
        products = real @ self._imager(kept[0]).matrix
        exclude_faulty_channels(
            products, real, kept, is_missing, self._imager, self._losses, self.seen
        )
        rows, residuals = products[:, :-count], products[:, -count:]
        if self._case.series.method == "nonlinear":
            self._refit(rows, residuals, changes, kept, comm)
        images = self.display.images(rows)
        self.seen += len(real)

        # Noise is never explained, so it counts neither as a change nor against the fit.
        noise = kept @ (self._noise / self._std) ** 2
        size = np.einsum("tn,tn->t", real / self._std * kept, real / self._std)
        excess = np.maximum(np.einsum("tn,tn->t", residuals, residuals) - 1.5 * noise, 0)
        miss = np.where(kept.mean(1) >= LEAST_KEPT, np.sqrt(excess / (size + kept.sum(1) + 1)), 1.0)
        self.local_miss = miss
        if np.any(miss > UNTRUSTED):
            local = _miss_among_neighbours(real / self._std * kept, residuals, noise)
            self.local_miss = np.where(kept.mean(1) >= LEAST_KEPT, np.minimum(miss, local), 1.0)
        planes = images.shape[2] - len(self.display.z)
        rings = images[:, 0, 1:planes] if planes > 1 else None
        volume = images[:, 0, planes:] if len(self.display.z) else None
        phase = images[:, 1, 0] if images.shape[1] > 1 else None
        return Change(images[:, 0, 0], rings, *self.display.curves(rows), miss, phase, volume)

    def _refit(
        self, rows: Array, residuals: Array, changes: Array, kept: Array, comm: MPI.Comm
    ) -> None:
        pixels = rows[:, : self.display.pixels]
        large = np.flatnonzero(np.abs(pixels).max(1) > _LARGE_CHANGE)

        @entry_point
        def refit(frame: int) -> tuple[Array, Array] | None:
            return self._imager(kept[frame]).refitted(self._problem, self._rest, changes[frame])

        own = {}
        for frame in large[comm.rank :: comm.size].tolist():
            if found := refit(frame):
                own[frame] = self.display.rows(found[0][:, None])[0], found[1]
        for share in comm.allgather(own) if len(large) else ():
            for frame, (row, left) in share.items():
                rows[frame], residuals[frame, kept[frame]] = row, left

    def close(self) -> None:
        self._body.model.close()


def _miss_among_neighbours(changes: Array, residuals: Array, noise: Array) -> Array:
    """Both are (frames, n), in noise units. Next to a step, the frames on its own side count."""
    groups = np.array_split(np.arange(len(changes)), -(-len(changes) // _NEIGHBOURS))
    miss = np.ones(len(changes))
    for number, group in enumerate(groups):
        near = np.concatenate(groups[max(number - 1, 0) : number + 2])
        moved, left = (
            np.sum((each[near] - np.median(each[group], axis=0)) ** 2, axis=1)
            for each in (changes, residuals)
        )
        # A breath passes through the median, where any error is a large share of the change.
        moved = np.maximum(moved, 2 * np.median(moved[group - near[0]])) + changes.shape[1]
        miss[near] = np.minimum(
            miss[near], np.sqrt(np.maximum(left - 1.5 * noise[near], 0) / moved)
        )
    return miss
