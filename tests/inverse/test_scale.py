"""What keeps many electrodes and large meshes cheap, against the dense and exact ways."""

from dataclasses import replace

import numpy as np
import pytest
from dense import CASE, WORLD
from helpers import adjacent, on_two_ranks, relative_error
from solids import ball, solid_case, spiral

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.estimation import memory, setup
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.forward import solver
from eit_dolfinx.forward.model import measure
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.inverse import mesh_error
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.posterior import Posterior
from eit_dolfinx.inverse.sketch import LEFT_OUT

COUNT = 40
MANY = CASE.replace(
    electrodes={"count": COUNT, "width": 0.008},
    prior={"correlation_length": 0.02},
    solver={"conductivity_spacing": 0.006},
)


def both_ways(drives, turn):
    """The objective with all pairs and with a sketch, and the point for each."""
    domain, random = Domain.of(shape_of(MANY, WORLD), WORLD), np.random.default_rng(0)
    unknowns = setup.build_parameterisation(domain.shape, domain.background, is_complex=turn != 1)
    x = unknowns.homogeneous(0.3 * turn, np.full(COUNT, 0.02))
    problem = setup.build_problem(domain, unknowns, x)
    currents, other = 1e-3 * adjacent(COUNT)[drives], x.copy()
    unknowns.fields(other)[0][:] = 0.1 * np.sin(40 * domain.background.points[:, 0])
    voltages = measure(problem.restore(other).resistance, currents, adjacent(COUNT))
    voltages *= 1 + 0.01 * random.normal(size=voltages.shape)
    channels = Channels.of(eit.Measurements(currents, voltages, adjacent(COUNT)))
    std = 0.01 * np.abs(voltages).ravel() * (1 if turn == 1 else 1 + 1j)
    problems = problem, problem.sketched_for(Misfit(channels, std))
    return [(Objective(own, Misfit(channels, std)), own.restore(x)) for own in problems]


class TestOnAnyRanks:
    @pytest.mark.parametrize(
        ("drives", "turn"),
        [(slice(None), 1), (slice(0, None, 3), 1), (slice(0, None, 2), np.exp(0.2j))],
        ids=["all drives", "a third", "complex"],
    )
    def test_a_sketch_leaves_out_no_more_than_its_bound_and_narrows_no_error_bar(
        self, drives, turn
    ):
        dense, sketched = both_ways(drives, turn)
        whole, small = GaussNewton(*dense), GaussNewton(*sketched)
        assert len(small.curvature) < 0.95 * len(whole.curvature)
        assert len(small.linear.jacobians.pairs) <= (COUNT - 1) * len(range(COUNT)[drives])
        # The trace of the curvature is the mean χ² of draws from the prior.
        traces = [own.curvature.diagonal()[len(own.linear.free) :].sum() for own in (whole, small)]
        assert -0.1 < traces[0] - traces[1] < LEFT_OUT
        best, found = (whole.predicted_reduction(own.step()) for own in (whole, small))
        assert best - 1 < found <= best + 1e-6 and best > 1000
        exact, cheap = (
            Posterior(*own).of_field().bands["laplace"][:, 0] ** 0.5 for own in (dense, sketched)
        )
        assert (cheap / exact).min() > 0.995 and relative_error(cheap, exact) < 0.01


@pytest.mark.slow
def test_on_two_ranks():
    on_two_ranks(f"{__file__}::TestOnAnyRanks")


def test_a_run_that_cannot_fit_is_refused_before_its_first_iteration(small_data, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda _: 2**27)
    steps = []
    with pytest.raises(eit.EitError, match=r"would need about 0\.\d GB.*has 0.1 GB.*coarse"):
        eit.reconstruct(CASE.replace(electrodes={"count": 8}), small_data, progress=steps.append)
    assert not steps


def test_too_many_electrodes_to_track_are_refused():
    case = CASE.replace(electrodes={"count": 130, "width": 0.002})
    voltages = np.random.default_rng(0).normal(size=(3, 2, 130))
    with pytest.raises(eit.InputError, match="130 is beyond the limit of 128"):
        eit.track(case, eit.Recording(1e-3 * adjacent(130)[:2], voltages, adjacent(130)))


@pytest.mark.slow
def test_a_mesh_that_counts_as_large_gives_the_same_image_by_linear_elements(tmp_path, monkeypatch):
    case = solid_case(tmp_path, ball(100), 100 * spiral(12), 0.04, estimate={"geometry": False})
    case = case.replace(solver={"conductivity_spacing": 0.02}, data={"noise_relative": 0.003})

    def simulated(**keys):
        return eit.simulate(
            case, lambda x: 0.2 + 0.3 * (x[0] > 0.03), measurement_patterns=adjacent(12), **keys
        )

    data, direct = simulated(resolution="fine"), simulated()
    data = replace(
        data, voltages=data.voltages * np.random.default_rng(0).normal(1, 0.003, (12, 12))
    )
    expected = eit.reconstruct(case, data)
    for module in solver, mesh_error:
        monkeypatch.setattr(module, "TWO_LEVELS_FROM", 100)
    assert 0 < relative_error(simulated().voltages, direct.voltages) < 1e-6
    found = eit.reconstruct(case, data)
    said = ["linear-elements" in {f.code for f in own.findings} for own in (expected, found)]
    assert said == [False, True] and found.converged
    assert np.nanmean(np.abs(np.log(found.volume / expected.volume))) < 0.03


@pytest.mark.slow
def test_the_slides_of_a_dense_cap_fold_no_cell(tmp_path):
    case = solid_case(tmp_path, ball(100), 100 * spiral(400)[:40], 0.01)
    shape = shape_of(case.replace(solver={"resolution": "coarse"}), WORLD)
    gap, slides = shape.footprints.gaps[0].min(), shape.groups["slides"]
    with Domain.of(shape, WORLD) as domain:
        for slide in np.random.default_rng(0).uniform(-1, 1, (5, 80)):
            parameters = shape.parameters.copy()
            parameters[slides] = gap / 3 * slide
            assert domain.model.move(shape.with_parameters(parameters))
            assert domain.model.distortion < 2
