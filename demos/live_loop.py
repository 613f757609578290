"""Image frames as they arrive. A recording stands in for the device.

Make one with `eit-dolfinx example breathing DIR`, and give DIR/case.toml.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import eit_dolfinx as eit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--baseline", type=int, default=80, help="frames to start from")
    parser.add_argument("--fast", action="store_true", help="do not wait for the frames' times")
    options = parser.parse_args()

    case = eit.load_case(options.case)
    device = eit.load_recording(case.data.file, count=case.electrodes.count, rate=case.data.rate)
    opening = device[: options.baseline]
    baseline = eit.reconstruct(case, opening.mean())
    tracker = eit.Tracker(baseline, opening)
    print(f"The baseline is {baseline.verdict}.")

    for frame in device[options.baseline :]:
        change = tracker.update(frame)
        air, depth = -np.nanmean(change.change), np.ptp(change.outline[:, 1])
        bar = "#" * int(np.clip(20 + 400 * air, 0, 40))
        print(f"{bar:<40} depth {1000 * depth:.1f} mm, miss {change.miss:.0%}")
        time.sleep(0 if options.fast else 1 / (device.rate or 20))


if __name__ == "__main__":
    main()
