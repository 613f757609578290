"""A true 3D body: two rings of 16 small electrodes on an oval column, from a round start."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np

import eit_dolfinx as eit

# The column's outline at mid-height, 0.63 m round, and each ball's centre and conductivity.
OVAL = 0.09730 * np.array([1, 0, 0.1677, 0, 0.0211, 0, 0.0029, 0, 0, 0, 0, 0, 0])
BALLS = {(0.045, 0.015, 0.05): 1.0, (-0.04, -0.02, 0.11): 0.04}
NOISE = {"noise_relative": 0.005, "noise_floor": 0.0001}
CASE = eit.Case(
    body={"circumference": 0.63, "height": 0.16},
    electrodes={
        "count": 32,
        "width": 0.018,
        "height": 0.018,
        "ring_heights": [0.05, 0.11],
        "direction": "counterclockwise",
        "spacing_tolerance": 0.015,
    },
    data=NOISE,
)


def conductivity(x: np.ndarray) -> np.ndarray:
    sigma = np.full(x.shape[1], 0.2)
    for centre, value in BALLS.items():
        sigma[np.linalg.norm(x.T - centre, axis=1) < 0.026] = value
    return sigma


def true_case(seed: int, taper: float) -> eit.Case:
    """With unequal contacts, and electrodes misplaced by 1 % of their spacing."""
    random = np.random.default_rng(seed)
    tapered = -taper / (2 - taper) * OVAL if taper else None
    even = CASE.replace(body={"circumference": None, "fourier": OVAL, "taper": tapered})
    centres = eit.case_geometry(even).electrode_centres
    # An electrode starts half its width before its centre, along the outline.
    along = np.roll(centres.reshape(2, 16, 3), -1, 1) - np.roll(centres.reshape(2, 16, 3), 1, 1)
    starts = centres - 0.009 * (along / np.linalg.norm(along, axis=2)[..., None]).reshape(32, 3)
    angles = np.degrees(np.arctan2(starts[:, 1], starts[:, 0]))
    return even.replace(
        electrodes={
            "start_angles_deg": angles + 0.01 * 22.5 * random.standard_normal(32),
            "contact_impedance": 0.005 * np.exp(0.3 * random.standard_normal(32)),
        },
        simulation=NOISE | {"seed": seed},
    )


def measure(true: eit.Case) -> eit.Measurements:
    """Between neighbours in each ring, and from one ring to the other."""
    neighbours = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
    pairs = np.vstack([np.kron(np.eye(2), neighbours), np.hstack([np.eye(16), -np.eye(16)])])
    return eit.simulate(
        true, conductivity, currents=1e-3 * pairs, measurement_patterns=pairs, resolution="fine"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/rings"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--taper", type=float, default=0.0, help="0.15: the top is 15 %% narrower")
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()

    if (options.out / "result.json").exists() and not options.overwrite:
        parser.error(f"{options.out} holds a result already; give --overwrite to replace it")
    true = true_case(options.seed, options.taper)
    case = CASE.replace(estimate={"taper": options.taper != 0})
    result = eit.reconstruct(case, measure(true), progress=print)
    result.save(options.out, overwrite=options.overwrite)
    if MPI.COMM_WORLD.rank:
        return

    print(f"outline error at the worse ring: {eit.score(result, true)['ring_outline_error']:.4f}")
    for (centre, sigma), pick in zip(BALLS.items(), (np.nanargmax, np.nanargmin), strict=True):
        k, j, i = np.unravel_index(pick(result.volume), result.volume.shape)
        peak = f"({result.x[i]:.3f}, {result.y[j]:.3f}, {result.z[k]:.3f})"
        print(f"{sigma:g} S/m at {centre}: found {result.volume[k, j, i]:.2f} S/m at {peak}")
    print(f"See {options.out}/report.html")


if __name__ == "__main__":
    main()
