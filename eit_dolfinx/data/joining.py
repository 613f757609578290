"""One recording from the recordings of several files."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.data.frame_array import FrameArray
from eit_dolfinx.data.measurements import Patterned
from eit_dolfinx.data.recording import Recording
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_SAME_PATTERN = 0.01  # of a pattern's largest entry; the same for frequencies


def _differ(own: Array, theirs: Array) -> bool:
    return own.shape != theirs.shape or bool(np.any(np.abs(own - theirs) > _SAME_PATTERN))


def differing_patterns(data: Patterned, other: Patterned) -> str | None:
    """Which kind differs, if one does. The currents may differ in size."""
    drives = (each.currents / np.abs(each.currents).max(1, keepdims=True) for each in (data, other))
    if _differ(*drives):
        return "drives"
    return "measurement patterns" if _differ(data.patterns, other.patterns) else None


def check_same_protocol(data: Patterned, name: str, other: Patterned, other_name: str) -> None:
    own, theirs = (
        np.log([] if each.frequencies is None else each.frequencies) for each in (data, other)
    )
    is_unstated = {len(own), len(theirs)} == {0, 1}  # a file need not state its only frequency
    aspect = differing_patterns(data, other)
    if not (aspect or is_unstated) and _differ(own, theirs):
        aspect = "frequencies"
    if not aspect and data.calibrated != other.calibrated:
        aspect = "calibration"
    if aspect:
        raise InputError(f"{name} differs from {other_name} in its {aspect}")


def joined_recordings(parts: list[Recording], names: list[str]) -> Recording:
    """In this order. A file whose clock starts anew follows the one before at its usual step."""
    first, times = parts[0], [parts[0].times]
    for before, part, name in zip(parts, parts[1:], names[1:], strict=False):
        check_same_protocol(part, name, first, names[0])
        end, rate = times[-1][-1], before.rate or part.rate or np.nan
        times.append(part.times + (0 if part.times[0] > end else end + 1 / rate - part.times[0]))
    ends = np.cumsum([len(part) for part in parts])
    kind = np.result_type(*(part.voltages.dtype for part in parts))

    def read(start: int, stop: int) -> Array:
        pieces = [
            part.voltages[max(start - end + len(part), 0) : stop - end + len(part)]
            for part, end in zip(parts, ends.tolist(), strict=True)
            if start < end and stop > end - len(part)
        ]
        return np.concatenate(pieces, dtype=kind)

    origins = [part.origin for part in parts if part.origin]
    findings = tuple(
        replace(finding, message=f"In file {number}: {finding.message}")
        for number, origin in enumerate(origins, start=1)
        for finding in origin.findings
    )
    is_private = any(origin.private_name for origin in origins)
    stds = [part.voltage_std for part in parts if part.voltage_std is not None]
    return replace(
        first,
        voltage_std=np.concatenate(stds) if len(stds) == len(parts) else None,
        voltages=FrameArray(int(ends[-1]), read),  # type: ignore[arg-type]
        times=np.concatenate(times),
        drive_currents=np.vstack([part.drive_currents for part in parts]),
        source=first.source | {"frames": f"{ends[-1]} in {len(parts)} files"},
        origin=replace(
            origins[0],
            findings=findings,
            private_name=is_private,
            file_starts=tuple(ends[:-1].tolist()),
        ),
    )
