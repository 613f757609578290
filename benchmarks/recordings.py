"""Time and memory of long recordings: opening an hour, and tracking ten times the frames."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from against_commit import ROOT, run

import eit_dolfinx as eit

sys.path.insert(0, str(ROOT / "tests"))
from devices import swisstom_frames, swisstom_header  # noqa: E402

OPEN = """
import sys, time, eit_dolfinx as eit
eit.load_recording
began = time.perf_counter()
recording = eit.load_recording(sys.argv[1])
opened = time.perf_counter()
recording.mean()
print(f"{len(recording)} frames: opened in {opened - began:.2f} s,", end=" ")
print(f"averaged in {time.perf_counter() - opened:.2f} s,", end=" ")
"""
TRACK = """
import sys, numpy as np, eit_dolfinx as eit
case = eit.load_case(sys.argv[1] + "/case.toml")
eit.track(case, eit.load_recording(sys.argv[2]), out=sys.argv[1] + "/out", overwrite=True)
"""


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, random = Path(name), np.random.default_rng(0)
        counts = random.integers(1000, 9000, (3000, 32, 32)) * (1 + 0j)
        for minutes in 6, 60:
            with (folder / "long.eit").open("wb") as file:
                file.write(swisstom_header(3))
                for minute in range(minutes):
                    file.write(swisstom_frames(3, counts, 60 * minute + np.arange(3000) / 50))
            _, memory, said = run(ROOT, "-c", OPEN, folder / "long.eit")
            print(
                f"{said}{memory:.0f} MB; {(folder / 'long.eit').stat().st_size / 1e6:.0f} MB on "
                "disk"
            )

        run(ROOT, "-m", "eit_dolfinx", "example", "breathing", folder)
        breaths = eit.load_recording(folder / "data.npz")
        for frames in 10_000, 100_000:
            voltages = np.resize(breaths.voltages, (frames, 16, 16))
            times = np.arange(frames) / breaths.rate
            long = eit.Recording(breaths.currents, voltages, breaths.patterns, times=times)
            long.save(folder / "long.npz", overwrite=True)
            del long, voltages
            seconds, memory, _ = run(ROOT, "-c", TRACK, folder, folder / "long.npz")
            report = (folder / "out/report.html").stat().st_size / 1e6
            print(
                f"track, {frames} frames: {seconds:.0f} s, {memory:.0f} MB; report {report:.1f} MB"
            )


if __name__ == "__main__":
    main()
