"""The best constant conductivity and common contact impedance, unmoved by wild values."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.forward.conductivity import GivenConductivity
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.instrument.channels import Channels

# z σ / radius. Tanks of salt water lie near this value, and skin within a factor of ten.
TYPICAL_CONTACT = 0.01
_CONTACT_LOG_STD = 2.0


@dataclass(frozen=True, eq=False)
class HomogeneousFit:
    """`error` is the median relative miss; `agreement` is 1 if all signs fit, and -1 if none."""

    conductivity: float
    contacts: Array
    error: float
    agreement: float


def compare(channels: Channels, predicted: Array) -> tuple[float, float]:
    """The median relative miss after the best positive scaling, and the agreement of signs."""
    values, predicted = (
        channels.less_ground(channels.values),
        channels.less_ground(predicted),
    )
    clear = np.abs(predicted) > 1e-3 * np.abs(predicted).max()
    ratios = values[clear] / predicted[clear]
    scale = _median_gain(ratios)
    return float(np.median(np.abs(ratios / scale - 1))), float(np.mean(np.sign(ratios)))


def _median_gain(ratios: Array) -> float:
    return float(np.median(np.abs(ratios[ratios != 0]))) if ratios.any() else 1.0


def fit_homogeneous(
    model: ForwardModel, channels: Channels, size: float, contacts: Array | None
) -> HomogeneousFit:
    """Reweighted Gauss-Newton in log σ and, unless `contacts` are known, log zσ. Collective."""
    values = channels.less_ground(channels.values)
    log_sigma, log_contact = 0.0, 0.0
    for iteration in range(12):
        sigma = np.exp(log_sigma)
        common = np.full(channels.data.count, TYPICAL_CONTACT * size * np.exp(log_contact) / sigma)
        z = common if contacts is None or iteration == 0 else contacts
        solution = model.solve(GivenConductivity(sigma, size), z)
        resistance = model.resistance_vector(solution)
        by_contact = model.jacobians(solution, conductivity=False, shape=None).contacts.sum(1)
        predicted = channels.less_ground(channels.design @ resistance)
        sizes = np.hypot(predicted, np.median(np.abs(predicted)) + 1e-6 * np.abs(predicted).max())
        if iteration == 0:
            clear = np.abs(predicted) > 0.5 * sizes
            gain = _median_gain(values[clear] / predicted[clear])
            log_sigma = -np.log(gain)
            continue

        errors = (values - predicted) / sizes
        scatter = max(1.48 * np.median(np.abs(errors)), 0.02)
        std = sizes * np.sqrt(scatter**2 + errors**2 / 4)
        slopes = (
            np.c_[by_contact - resistance]
            if contacts is not None
            else np.c_[-resistance, by_contact]
        )
        jacobian = channels.whiten(channels.design @ slopes, std)
        stiffness = np.array([1e-6, _CONTACT_LOG_STD**-2])[: slopes.shape[1]]
        # Misses of a wrong shape are systematic: all channels together count as a few.
        weight = 10 / len(values)
        gradient = weight * channels.whiten(values - predicted, std) @ jacobian
        gradient -= stiffness * np.array([0, log_contact])[: len(gradient)]
        step = np.linalg.solve(weight * jacobian.T @ jacobian + np.diag(stiffness), gradient)
        step = np.r_[step, 0] / max(1, np.abs(step).max() / 1.5)
        if abs(step[0]) < 0.01 and abs(step[1]) < 0.1:
            break
        log_sigma, log_contact = log_sigma + step[0], log_contact + step[1]
    return HomogeneousFit(float(sigma), z, *compare(channels, channels.design @ resistance))
