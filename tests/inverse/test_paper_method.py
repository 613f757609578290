import numpy as np
import pytest
from helpers import bump

import eit_dolfinx as eit
from eit_dolfinx.inverse.paper_method import golden_section
from eit_dolfinx.workflows import score as scoring
from eit_dolfinx.workflows.truth import truth_of


def test_papers_two_stages():
    true = eit.Case(
        body={"fourier": [1.73, 0, 0.25, 0, 0], "height": 0.5},
        electrodes={
            "count": 12,
            "width": 0.35,
            "direction": "counterclockwise",
            "contact_impedance": 1,
        },
        simulation={"noise_relative": 0.003},
        solver={"method": "paper"},
    )

    def sigma(x):
        return 1 + 2 * bump(x, (0.8, 0.4), 0.35)

    data = eit.simulate(true, sigma, currents=np.eye(12)[0] - np.eye(12)[1:], resolution="fine")
    start, truth = (
        true.replace(body={"fourier": [1.8]}),
        truth_of(true, sigma),
    )
    joint, wrong = (
        eit.reconstruct(start, data),
        eit.reconstruct(start.replace(estimate={"geometry": False}), data),
    )
    assert list(dict.fromkeys(step["stage"] for step in joint.history)) == [
        "constant σ*",
        "stage one",
        "stage two",
    ]
    assert joint.converged and joint.misfit < 1.3 and np.nanmin(wrong.conductivity) > 0
    assert (
        scoring.score(joint, truth)["image_error"]
        < 0.5 * scoring.score(wrong, truth)["image_error"]
    )


@pytest.mark.parametrize("minimum", [0.02, 0.9])
def test_golden_section_finds_the_minimum_before_a_wall(minimum):
    found = golden_section(lambda t: (t - minimum) ** 2 if t < 1.1 else np.inf, 1.6)
    assert abs(found - minimum) < 0.2 * minimum
