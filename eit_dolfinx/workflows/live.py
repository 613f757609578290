"""Imaging frames one at a time, as they arrive."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.case import Case
from eit_dolfinx.data.lost_frames import lost_frames
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.recording import Recording
from eit_dolfinx.monitoring.baseline import Baseline
from eit_dolfinx.monitoring.monitor import Change, Monitor
from eit_dolfinx.results.result import Result
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding


class Tracker:
    """Turns frames into images of change. Not collective: any rank that has one works alone.

    Args:
        result: The baseline's reconstruction, from `reconstruct` or `load_result`.
        recording: Frames to take the noise and the size of the changes from.
        case: For its [series] table. A loaded result needs it if the body came from a file.

    Attributes:
        x: The pixels' centres in m, in the result's coordinates.
        y: Likewise.
        z: The heights of the layers of `volume_change`; None if there is none.
    """

    @entry_point
    def __init__(
        self, result: Result, recording: Recording | None = None, *, case: Case | None = None
    ) -> None:
        if not isinstance(result, Result):
            raise InputError(f"Tracker needs a Result, not {type(result).__name__}")
        self._monitor = Monitor(case or Case(**result.settings), baseline_of(result), recording)
        self._lost: list[int] = []
        self.x, self.y = self._monitor.display.x, self._monitor.display.y
        self.z = self._monitor.display.z if len(self._monitor.display.z) else None

    @property
    def findings(self) -> list[Finding]:
        """So far; lost frames and an electrode that has come off are among them."""
        lost = [lost_frames(np.array(self._lost))] if self._lost else []
        return self._monitor.findings() + lost

    def update(self, frame: Measurements | Array) -> Change:
        """One frame in, as `Measurements` or as its (P, Q) voltages; its change out."""
        if np.isnan(values := self._monitor.values(frame)).all():
            self._lost.append(self._monitor.seen)
        found = self._monitor.advance(values)
        return replace(
            found, **{name: own[0] for name, own in vars(found).items() if own is not None}
        )


def baseline_of(result: Result) -> Baseline:
    given, tables = result.details.baseline, result.details.voltages
    if not given.frame_voltages.size:
        raise InputError("this result does not hold its frame; reconstruct the baseline again")
    used = np.where(np.isfinite(tables.noise_std), given.frame_voltages, np.nan)
    order = result.settings["electrodes"].get("order")
    return Baseline(
        frame=Measurements(given.frame_currents, used, given.frame_patterns),
        order=np.array(order or range(1, len(result.electrode_centres) + 1)),
        frequency=float(np.max(given.frame_frequency, initial=0)),
        unknowns=result.details.restart.unknowns,
        layout=result.details.restart.layout,
        background_conductivity=result.background_conductivity,
        noise_relative=result.noise_relative,
        miss=result.miss,
        converged=result.converged,
    )
