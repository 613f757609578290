"""What a series can say only once all its frames are imaged."""

from typing import Any

import numpy as np

from eit_dolfinx.case import Case, anatomy_of
from eit_dolfinx.data.lost_frames import in_runs
from eit_dolfinx.data.recording import Recording, first_frame, frames_within
from eit_dolfinx.monitoring.breathing import Breathing, Frames
from eit_dolfinx.monitoring.monitor import Monitor
from eit_dolfinx.monitoring.remarks import remarks_on
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.series import stored_periods
from eit_dolfinx.results.series_writer import SeriesWriter
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import Finding, numbered, warning
from eit_dolfinx.support.limits import UNTRUSTED


def chosen_periods(case: Case, recording: Recording) -> list[tuple[int, int]] | None:
    """Those of series.periods, each as its first frame in `recording` and one past its last."""
    given = case.series.periods or ()
    return [frames_within(recording, *own, "series.periods has") for own in given] or None


def finish_series(
    writer: SeriesWriter,
    case: Case,
    monitor: Monitor,
    recording: Recording,
    baseline: Result,
    findings: list[Finding],
) -> None:
    """Add the breaths, the pulse and the periods, and what there is to say of them."""
    display, offset, times = monitor.display, first_frame(recording), np.asarray(recording.times)
    against_baseline, local = np.array(writer["baseline_miss"]), np.array(writer["local_miss"])
    frames = Frames(
        lambda name, own: writer[name][own],
        np.array(writer["signal"], dtype=float),
        local <= UNTRUSTED,
        times,
        recording.rate,
        monitor.signal_noise,
        display.x,
        display.y,
    )
    starts = [frame - offset for frame in recording.origin.file_starts] if recording.origin else []
    found = Breathing.of(frames, starts, chosen_periods(case, recording))

    # Breaths are changes within their period. Any other change is one against the baseline.
    miss, far = against_baseline.copy(), []
    for number, period in enumerate(found.periods):
        if period.tidal is not None:
            own = slice(period.first - 1, period.last)
            miss[own] = local[own]
            far += [number] * int(np.median(against_baseline[own]) > UNTRUSTED)

    def when(frame: int) -> str:
        return (
            f"{times[frame]:.1f} s" if np.isfinite(times[frame]) else f"frame {offset + frame + 1}"
        )

    findings = [*findings, *_on_trust(miss, offset, far)]
    findings += remarks_on(found, when, is_chest=anatomy_of(case).is_living)
    datasets: dict[str, Any] = {"time": times, "x": display.x, "y": display.y, "miss": miss}
    datasets |= {"z": display.z if len(display.z) else None, "tidal": found.tidal}
    datasets |= {"breaths": found.breaths + 1 if len(found.breaths) else None, "pulse": found.pulse}
    images, periods = stored_periods(found.periods)
    writer.finish(
        {name: array for name, array in (datasets | images).items() if array is not None},
        baseline.details.restart.stamp,
        {
            "findings": [vars(finding) for finding in findings],
            "shares": found.shares,
            "periods": periods,
            "breath_rate": found.breath_rate,
            "heart_rate": found.heart_rate,
        },
    )


def _on_trust(miss: Array, offset: int, far: list[int]) -> list[Finding]:
    """`far` are the periods whose change against the baseline is not explained."""
    findings, untrusted = [], np.flatnonzero(miss > UNTRUSTED)
    if len(untrusted):
        message = (
            f"{len(untrusted)} of {len(miss)} frames cannot be trusted: "
            f"{in_runs(offset + untrusted)}. Each is no measurement, or over {UNTRUSTED:.0%} of "
            "its change of voltage is unexplained (`miss`)."
        )
        findings.append(warning("untrusted-frames", message))
    if far:
        message = (
            f"Over {UNTRUSTED:.0%} of the change since the baseline is unexplained in period "
            f"{numbered(far)}. Its tidal image holds, but do not rely on its resting image."
        )
        findings.append(warning("resting-unexplained", message))
    return findings
