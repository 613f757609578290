"""The evidence, the test of each channel and the gains, against dense formulas."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from helpers import adjacent, on_two_ranks, relative_error

import eit_dolfinx as eit
from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.forward.model import measure, resistance_matrices
from eit_dolfinx.instrument.bad_channels import leave_one_out, screen
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.gains import fit_gains
from eit_dolfinx.instrument.noise import Evidence, Noise, choose_noise
from eit_dolfinx.instrument.prior_predictive import PriorPredictive
from eit_dolfinx.support.parallel import owned_rows

WORLD = MPI.COMM_WORLD


def frame(count, patterns, noise=0.0, dtype=float, directions=9):
    """The channels of a body that is drawn from a prior predictive, and that distribution."""
    random, pairs = np.random.default_rng(2), count * (count - 1) // 2

    def drawn(*shape):
        return random.normal(size=(*shape, 1 + (dtype is complex))).view(dtype)[..., 0]

    mean, effects = drawn(pairs), 0.05 * drawn(pairs, directions)
    resistance = mean + effects @ random.normal(size=directions)
    voltages = measure(resistance, adjacent(count), patterns)
    voltages = voltages + noise * np.abs(voltages) * drawn(*voltages.shape)
    channels = Channels.of(eit.Measurements(adjacent(count), voltages, patterns))
    return channels, PriorPredictive(resistance, mean, effects, DrivenPairs.whole(count), WORLD)


class TestOnAnyRanks:
    @pytest.mark.parametrize("patterns", [adjacent(6), None], ids=["differences", "potentials"])
    def test_the_evidence_is_the_density_of_a_dense_gaussian(self, patterns):
        channels, expected = frame(6, patterns, 0.02)
        noise, scales = Noise(1.0, 0.1), np.array([0.003, 0.02, 0.4])
        effects = channels.operator @ expected.effects
        found = Evidence(channels, expected.effects_on(channels), expected, noise, scales).costs
        innovation = channels.values - channels.operator @ expected.prior_mean
        grounds, wide = channels.grounds, 1e4  # their prior is flat
        for scale, cost in zip(scales, found, strict=True):
            covariance = effects @ effects.T + np.diag((scale * noise.std(channels)) ** 2)
            covariance += wide * grounds @ grounds.T
            dense = np.linalg.slogdet(covariance)[1] - grounds.shape[1] * np.log(wide)
            dense += innovation @ np.linalg.solve(covariance, innovation)
            assert cost == pytest.approx(dense, abs=0.01)

    @pytest.mark.parametrize("dtype", [float, complex])
    def test_the_noise_that_is_chosen_is_the_one_that_was_added(self, dtype):
        channels, expected = frame(20, adjacent(20), 0.01, dtype)
        noise, misfit = choose_noise(channels, expected, None, None)
        for part in [noise, noise.imaginary][: len(channels.parts)]:
            assert part.relative == pytest.approx(0.01, rel=0.15)
        assert misfit.mean_square(expected.resistance) == pytest.approx(1, abs=0.2)

    def test_each_channel_is_predicted_as_if_it_were_really_left_out(self):
        random = np.random.default_rng(0)
        effects, values = random.normal(size=(11, 4)), random.normal(size=11)
        variances = np.exp(random.normal(size=11))
        rows = owned_rows(WORLD, 11)
        errors, spreads = leave_one_out(WORLD, effects[rows], values[rows], variances[rows])
        for k, own in enumerate(effects):
            others, weights = np.delete(effects, k, 0), 1 / np.delete(variances, k)
            covariance = np.linalg.inv(others.T * weights @ others + np.eye(4))
            mean = covariance @ others.T @ (weights * np.delete(values, k))
            assert errors[k] == pytest.approx(values[k] - own @ mean)
            assert spreads[k] == pytest.approx(own @ covariance @ own)

    def test_a_small_voltage_far_from_the_prior_mean_is_no_outlier(self):
        channels, expected = frame(20, adjacent(20), 0.002)
        wide = 30 * expected.effects
        far = replace(expected, effects=wide, prior_mean=expected.resistance + wide.sum(1) / 3)
        assert screen(channels, far, 0.004).kept.all()

    @pytest.mark.parametrize("error", [0.2, 0.2j])
    def test_screening_finds_the_one_wrong_value(self, error):
        channels, expected = frame(12, adjacent(12), 0.003, type(error))
        channels.values[17] += error * np.abs(channels.values).max()
        assert np.flatnonzero(~screen(channels, expected, 0.004).kept).tolist() == [17]

    def test_gains_are_those_that_the_device_had(self):
        sound, expected = frame(12, adjacent(12))
        assert fit_gains(frame(12, adjacent(12), 0.002)[0], expected) is None
        random = np.random.default_rng(3)
        voltmeters, sources = 1 + 0.01 * random.normal(size=(2, 12))
        potentials = adjacent(12) @ resistance_matrices(expected.resistance, 12)
        potentials += random.normal(size=(12, 1))
        voltages = sources[:, None] * potentials * voltmeters @ adjacent(12).T
        channels = Channels.of(eit.Measurements(adjacent(12), voltages, adjacent(12)))
        gains = fit_gains(channels, expected)
        found, true = (own / own.mean() - 1 for own in (gains.electrodes, voltmeters))
        assert relative_error(found, true) < 0.03
        corrected = gains.applied(channels)
        left = relative_error(corrected.operator @ expected.resistance, corrected.values)
        assert left < 0.05 * relative_error(sound.values, channels.values)


def test_on_two_ranks():
    on_two_ranks(f"{__file__}::TestOnAnyRanks")
