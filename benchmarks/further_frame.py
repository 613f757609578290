"""Seconds for a further frame of the example chest. It runs under the code of any release."""

import timeit

import numpy as np

import eit_dolfinx as eit

try:
    from eit_dolfinx.workflows.examples import EXAMPLES
except ImportError:  # where the releases e8f1f54 and f319cf1 have it
    from eit_dolfinx.examples import EXAMPLES


def further_frame():
    chest = EXAMPLES["chest"]
    true, data = chest.simulate()
    first = eit.reconstruct(chest.case, data)

    def inhaled(x):
        sigma = chest.conductivity(x)
        return np.where(sigma == 0.11, 0.8 * sigma, sigma)

    later = eit.simulate(
        true.replace(simulation={"seed": 1}),
        inhaled,
        measurement_patterns=data.patterns,
        resolution="fine",
    )
    return min(
        timeit.repeat(lambda: eit.reconstruct(chest.case, later, start=first), number=1, repeat=7)
    )


if __name__ == "__main__":
    print(further_frame())
