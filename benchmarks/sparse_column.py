"""The share of the finite elements in a fit, with 96 electrodes and only 500 measured values."""

import time
from collections import Counter

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.forward.model import ForwardModel

COUNT, DRIVES, READINGS = 96, 50, 10  # the last for each drive
WORK = {"__init__": "meshes", "remesh": "meshes", "solve": "solves", "jacobians": "Jacobians"}


def column():
    """Six rings of 16; each drive is read by some of the pairs that it does not touch."""
    electrodes = {"count": COUNT, "width": 0.012, "height": 0.012, "direction": "clockwise"}
    true = eit.Case(
        body={"fourier": [0.0997, 0, 0.008, 0, 0], "height": 0.4},
        electrodes=electrodes | {"ring_heights": np.linspace(0.075, 0.325, 6).tolist()},
        simulation={"noise_relative": 0.005},
    )
    numbers, random = np.arange(COUNT), np.random.default_rng(0)
    pairs = np.eye(COUNT) - np.eye(COUNT)[numbers // 16 * 16 + (numbers + 1) % 16]
    drives = np.linspace(0, COUNT - 1, DRIVES).astype(int)
    data = eit.simulate(
        true.replace(solver={"refinement": 1.2}),
        lambda x: np.where(np.linalg.norm(x.T - [0.04, 0, 0.2], axis=1) < 0.04, 0.03, 0.2),
        currents=1e-3 * pairs[drives],
        measurement_patterns=pairs,
    )
    for voltages, drive in zip(data.voltages, drives, strict=True):
        near = (np.abs(numbers // 16 - drive // 16) < 2) & (
            np.abs(pairs) @ np.abs(pairs[drive]) == 0
        )
        voltages[~np.isin(numbers, random.choice(numbers[near], READINGS, replace=False))] = np.nan
    return true.replace(body={"fourier": None, "circumference": 0.63}), data


def timed(method, label, seconds):
    def counted(*arguments, **keys):
        began = time.perf_counter()
        found = method(*arguments, **keys)
        seconds[label] += time.perf_counter() - began
        return found

    return counted


if __name__ == "__main__":
    (case, data), parts = column(), Counter()
    for name, label in WORK.items():
        setattr(ForwardModel, name, timed(getattr(ForwardModel, name), label, parts))
    began = time.perf_counter()
    print(eit.reconstruct(case, data))
    whole = time.perf_counter() - began
    print(*(f"{label} {seconds:.1f} s" for label, seconds in parts.items()), sep=", ")
    print(f"the whole fit {whole:.1f} s, {whole / parts.total():.2f} times those")
