"""The paper's section 6.2: an ellipse with a smooth conductivity, which the paper does not give."""

import numpy as np
from paper_experiments import Experiment, run


def radius(phi: np.ndarray) -> np.ndarray:
    return 1 / np.hypot(np.cos(phi) / 2, np.sin(phi) / 1.5)


def conductivity(x: np.ndarray) -> np.ndarray:
    hill = np.exp(-((x[0] - 0.8) ** 2 + (x[1] - 0.4) ** 2) / 0.35)
    dip = np.exp(-((x[0] + 0.8) ** 2 + (x[1] + 0.3) ** 2) / 0.35)
    return 1 + 2 * hill - 0.7 * dip


EXPERIMENT = Experiment(
    radius, height=0.5, start_radius=2, modes=7, outline_std=0.1, conductivity=conductivity
)

if __name__ == "__main__":
    run(EXPERIMENT, __doc__)
