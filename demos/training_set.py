"""A training set of random bodies, outlines and electrode errors, written to HDF5.

Run it under mpirun. Each rank has a model of its own, and each sample its own seed, so the file is
the same on any number of ranks. Run it again after a kill, and it continues.
"""

import argparse
import shutil
from pathlib import Path

from mpi4py import MPI

import h5py
import numpy as np

import eit_dolfinx as eit

CASE = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.02, "direction": "clockwise"},
    estimate={"modes": 4},
    solver={"dimension": 2},
)
PAIRS = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
PIXELS = np.array(np.meshgrid(*2 * [np.linspace(-0.12, 0.12, 64)])).reshape(2, -1)
BATCH = 25  # samples that are saved together


def sample(model: eit.Model, circle: np.ndarray, number: int) -> dict[str, np.ndarray]:
    random, shape = np.random.default_rng(number), circle.copy()
    orders = np.tile(np.arange(1, 5), 2)  # of the cosines and the sines, after the mean radius
    shape[model.shape_groups["fourier"]][1:] += random.uniform(-0.015, 0.015, 8) / (1 + orders**2)
    shape[model.shape_groups["start_angles"]] += random.uniform(-0.02, 0.02, 16)
    discs = random.uniform([-0.05, -0.05, 0.01, -1.5], [0.05, 0.05, 0.03, 1.5], (3, 4))

    def conductivity(x: np.ndarray) -> np.ndarray:
        logs = sum(log * (np.hypot(x[0] - a, x[1] - b) < radius) for a, b, radius, log in discs)
        return 0.2 * np.exp(logs)

    contacts = random.uniform(0.002, 0.01, 16)
    model.move(shape)
    return {
        "voltages": model.solve(conductivity, contacts).voltages,
        "conductivity": conductivity(PIXELS).reshape(64, 64).astype(np.float32),
        "shape": shape,
        "contact_impedances": contacts,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("out/training.h5"))
    options, world = parser.parse_args(), MPI.COMM_WORLD
    if world.bcast(options.out.exists()):
        parser.error(f"{options.out} is finished already")

    # A file gets its name only once it is whole, so a kill at any moment spoils nothing.
    folder = options.out.with_suffix(".parts")
    folder.mkdir(parents=True, exist_ok=True)
    batches = [range(options.samples)[k : k + BATCH] for k in range(0, options.samples, BATCH)]
    parts = {folder / f"{batch.start}-{batch.stop}.npz": batch for batch in batches}
    missing = world.bcast([path for path in parts if not path.exists()])
    with eit.Model(CASE, 1e-3 * PAIRS, PAIRS, comm=MPI.COMM_SELF) as model:
        circle = model.shape
        for path in missing[world.rank :: world.size]:
            samples = [sample(model, circle, number) for number in parts[path]]
            unfinished = folder / f"rank-{world.rank}.npz"
            np.savez(unfinished, **{name: [each[name] for each in samples] for name in samples[0]})
            unfinished.replace(path)
    world.barrier()
    if world.rank == 0:
        with h5py.File(folder / "all.h5", "w") as file:
            for path, batch in parts.items():
                for name, values in np.load(path).items():
                    size = options.samples, *values.shape[1:]
                    file.require_dataset(name, size, values.dtype)[batch.start : batch.stop] = (
                        values
                    )
        (folder / "all.h5").replace(options.out)
        shutil.rmtree(folder)
        print(f"Wrote {options.out}; {len(missing)} of its {len(parts)} batches were made now.")


if __name__ == "__main__":
    main()
