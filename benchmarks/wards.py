"""Breaths, rates and the left share of simulated wards, beside eitprocessing's detection.

Under mpirun the ranks share the wards. eitprocessing gets our images, with its defaults, and
rate limits that are wide enough for all wards.
"""

import argparse
import logging
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
from eitprocessing.features.breath_detection import BreathDetection
from eitprocessing.features.rate_detection import RateDetection

import eit_dolfinx as eit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from wards import CASE, HOLDS, faults_of, ward


def peer_is_right(series, own):
    """Its count, its breathing rate and its heart rate."""
    sequence = series.to_eitprocessing()
    signal = sequence.continuous_data["global_impedance_(raw)"]
    # It counts only breaths with a valley on either side, so it may lose one more at the ends.
    count = len(BreathDetection(minimum_duration=30 / own.breath_rate).find_breaths(signal).values)
    limits = {"min_respiratory_rate": 3 / 60, "max_respiratory_rate": 65 / 60}
    detection = RateDetection("adult", min_heart_rate=45 / 60, max_heart_rate=200 / 60, **limits)
    try:
        rates = 60 * np.array(
            detection.apply(sequence.eit_data["raw"], suppress_length_warnings=True)
        )
    except ValueError:
        rates = np.zeros(2)
    is_near = np.abs(rates / [own.breath_rate, own.heart_rate] - 1) <= 0.05
    return [abs(count + 1 - own.breaths) <= max(1, 0.05 * own.breaths), *is_near]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="seeds under 1000 served to tune")
    parser.add_argument("--wards", type=int, default=200)
    parser.add_argument("--event", choices=HOLDS, help="in place of the usual ones")
    options, world, rows = parser.parse_args(), MPI.COMM_WORLD, []
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for seed in range(options.first, options.first + options.wards)[world.rank :: world.size]:
        own = ward(seed, options.event)
        series = eit.track(CASE, own.recording, comm=MPI.COMM_SELF)
        if faults := faults_of(series, own):
            found = f"{series}, {series.breath_rate}, {series.heart_rate}"
            true = f"{own.breaths}, {own.breath_rate or 0:.1f}, {own.heart_rate:.0f}"
            print(f"{seed} {own.event}: {faults}, {series.verdict}; {found} for {true}", flush=True)
        bias = abs(series.shares["left"] - own.left) if series.shares else np.nan
        ours = [name not in faults for name in ("count", "breath rate", "heart rate", "left")]
        peer = peer_is_right(series, own) if own.breaths else [np.nan] * 3
        rows.append([*ours, *peer, series.verdict == "sound", bias])
    rows = np.vstack(world.allgather(rows))
    if world.rank == 0:
        is_right, is_sound = rows[:, :4].all(1), rows[:, 7] > 0
        print(f"count, two rates, left: {rows[:, :4].mean(0)}; all {is_right.mean():.1%}")
        print(f"eitprocessing: {rows[:, 4:7].mean(0)}; all {rows[:, 4:7].all(1).mean():.1%}")
        print(f"sound: {np.sum(is_sound & ~is_right)} wrong, {np.sum(is_sound & is_right)} right")
        print(
            f"left share against the air's: median and most {np.nanquantile(rows[:, 8], [0.5, 1])}"
        )


if __name__ == "__main__":
    main()
