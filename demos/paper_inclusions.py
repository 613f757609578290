"""The paper's section 6.3: two inclusions of conductivity 10, whose places it does not give."""

import numpy as np
from paper_experiments import Experiment, run


def radius(phi: np.ndarray) -> np.ndarray:
    ellipse = 3 / np.hypot(1.5 * np.cos(phi), 2 * np.sin(phi))
    return ellipse + 0.75 * np.exp(-((phi - np.pi) ** 6)) + 0.6 * np.cos(phi) * np.sin(-2 * phi)


def conductivity(x: np.ndarray) -> np.ndarray:
    left = np.hypot(x[0] + 1.2, x[1] + 0.3) < 0.45
    right = np.hypot(x[0] - 0.8, x[1] + 0.5) < 0.4
    return np.where(left | right, 10.0, 1.0)


# The true outline reaches a radius of 3.04, just beyond the paper's background cylinder.
EXPERIMENT = Experiment(
    radius,
    height=0.5,
    start_radius=1.5,
    modes=15,
    outline_std=0.1,
    conductivity=conductivity,
    conductivity_std=1.5,
    background_radius=3.2,
)

if __name__ == "__main__":
    run(EXPERIMENT, __doc__)
