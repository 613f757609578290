"""One ring of short electrodes on a tall body: the 3D model, and how far the 2D one is off."""

from mpi4py import MPI

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.body.extruded.placement import place
from eit_dolfinx.data.patterns import pair_patterns
from eit_dolfinx.workflows.examples import EXAMPLES
from eit_dolfinx.workflows.score import score
from eit_dolfinx.workflows.truth import truth_of

BACKGROUND = 0.2


def conductivity(x):
    ball = np.linalg.norm(x.T - [0.045, 0.015, 0.2], axis=1) < 0.03
    return np.where(ball, 1.0, BACKGROUND)


def main():
    belt = {"count": 16, "width": 0.018, "direction": "clockwise", "spacing_tolerance": 0.015}
    noise = {"noise_relative": 0.005, "noise_floor": 0.0001}
    true = eit.Case(
        body={"fourier": 0.0974 * np.array(EXAMPLES["rings"].fourier), "height": 0.4},
        electrodes=belt | {"height": 0.018, "contact_impedance": 0.005},
        simulation=noise,
    )
    geometry = place(true).geometry
    data = eit.simulate(
        true, conductivity, measurement_patterns=pair_patterns(16), resolution="fine"
    )
    solid = eit.Case(
        body={"circumference": geometry.outline.circumference, "height": 0.4},
        electrodes=belt | {"height": 0.018},
        data=noise,
    )
    cases = {
        "3D": solid,
        "2D, as tall as the body": solid.replace(electrodes={"height": None}),
        "2D, as tall as the electrodes": solid.replace(body={"height": 0.018}),
    }
    for name, case in cases.items():
        result = eit.reconstruct(case, data)
        if MPI.COMM_WORLD.rank == 0:
            scores = score(result, truth_of(true, conductivity))
            figures = "  ".join(f"{key} {value:.3f}" for key, value in scores.items())
            level = result.background_conductivity / BACKGROUND
            print(f"{name}: {figures}  background {level:.2f} times the true  {result}", flush=True)


if __name__ == "__main__":
    main()
