"""The paper's section 6.1: the shape of a body whose conductivity is known, by stage one alone."""

import numpy as np
from paper_experiments import Experiment, run


def radius(phi: np.ndarray) -> np.ndarray:
    ellipse = 3.3 / np.hypot(2.2 * np.cos(phi), 1.5 * np.sin(phi))
    return ellipse + 1.1 * np.exp(-((phi - np.pi) ** 6)) + 0.88 * np.cos(phi) * np.sin(-2 * phi)


EXPERIMENT = Experiment(radius, height=1, start_radius=2.7, modes=15, outline_std=1, width=0.3)

if __name__ == "__main__":
    run(EXPERIMENT, __doc__)
