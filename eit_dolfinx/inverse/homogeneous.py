"""The best constant conductivity and common contact impedance, unmoved by outliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_dolfinx.forward.conductivity import TissueConductivity
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.support.arrays import Array, robust_std
from eit_dolfinx.support.parallel import agreed

_CONTACT_LOG_STD = 2.0  # of log zσ about the typical value
_LINEAR_RANGE = 0.7  # of log zσ; beyond it the body is solved again
_LARGEST_PHASE = 0.9  # radians, of σ and of zσ; the full fit may go further
_INDEPENDENT_VALUES = 10  # the errors of a wrong shape are systematic, so all count as so few


@dataclass(frozen=True, eq=False)
class HomogeneousFit:
    """`error` is the median relative residual; `agreement` is 1 if all signs fit, and -1 if none.

    `conductivity` and `contacts` are complex if the channels are.
    """

    conductivity: complex
    contacts: Array
    error: float
    agreement: float


def compare(channels: Channels, predicted: Array) -> tuple[float, float]:
    """The median relative residual after the best positive scaling, and the agreement of signs."""
    values, predicted = (
        channels.less_ground(channels.values),
        channels.less_ground(predicted),
    )
    clear = np.abs(predicted) > 1e-3 * np.abs(predicted).max()
    ratios = values[clear] / predicted[clear]
    scale = _median_gain(ratios)
    return float(np.median(np.abs(ratios / scale - 1))), float(np.mean(np.sign(ratios.real)))


def _median_gain(ratios: Array) -> float:
    return float(np.median(np.abs(ratios[ratios != 0]))) if ratios.any() else 1.0


def rescaled_fit(
    channels: Channels, resistance: Array, conductivity: complex, contacts: Array
) -> HomogeneousFit:
    """The fit of an earlier frame, whose estimate had `resistance`, at this frame's scale."""
    values, predicted = (
        channels.less_ground(v) for v in (channels.values, channels.operator @ resistance)
    )
    gain = _median_gain(values[predicted != 0] / predicted[predicted != 0])
    return HomogeneousFit(
        conductivity / gain, contacts, *compare(channels, channels.operator @ resistance)
    )


class UnitBody:
    """The resistance vector of a body of 1 S/m as its contacts all scale alike. Collective.

    That is the first tissue's conductivity; the others keep the ratios that the case gives them.
    Dividing σ and multiplying z by one factor multiplies it by that, so one solve serves all σ.
    """

    def __init__(self, model: ForwardModel, contacts: Array) -> None:
        solution = model.solve(
            TissueConductivity.of(model.shape, model.shape.tissue_conductivities), contacts
        )
        self.contacts, self.resistance = contacts, model.resistance_vector(solution)
        self._slope = model.jacobians(solution, conductivity=False, shape=None).contacts.sum(1)

    def scaled(self, factor: float) -> tuple[Array, Array]:
        """With `factor` times the contacts, to first order; and its derivative by log `factor`."""
        return self.resistance + (factor - 1) * self._slope, factor * self._slope


def fit_homogeneous(
    model: ForwardModel, unit: UnitBody, channels: Channels, contacts: Array | None
) -> HomogeneousFit:
    """Reweighted Gauss-Newton in log σ and, unless `contacts` are known, log zσ. Collective.

    `unit` has the typical contacts. It is solved again only when they have moved far.
    """
    values, typical = channels.less_ground(channels.values), unit.contacts

    def sizes_of(predicted: Array) -> Array:
        sizes = np.abs(predicted)
        return np.hypot(sizes, np.median(sizes) + 1e-6 * sizes.max())

    predicted = channels.less_ground(channels.operator @ unit.resistance)
    clear = np.abs(predicted) > 0.5 * sizes_of(predicted)
    log_sigma, log_contact = -np.log(_median_gain(values[clear] / predicted[clear])), 0.0
    for _ in range(12):
        sigma = np.exp(log_sigma)
        z = typical * np.exp(log_contact) / sigma if contacts is None else contacts
        if agreed(model.comm, np.abs(np.log(z * sigma / unit.contacts)).max() > _LINEAR_RANGE):
            unit = UnitBody(model, z * sigma)
        factor = np.exp(np.log(z * sigma / unit.contacts).mean())
        resistance, by_contact = (part / sigma for part in unit.scaled(factor))
        predicted = channels.less_ground(channels.operator @ resistance)
        sizes = sizes_of(predicted)
        errors = np.abs(values - predicted) / sizes
        scatter = max(robust_std(errors), 0.02)
        std = sizes * np.sqrt(scatter**2 + errors**2 / 4)
        slopes = (
            np.c_[-resistance, by_contact] if contacts is None else np.c_[by_contact - resistance]
        )
        jacobian = channels.whiten(channels.operator @ slopes, std)
        stiffness = np.array([1e-6, _CONTACT_LOG_STD**-2])[: slopes.shape[1]]
        weight = _INDEPENDENT_VALUES / len(values)
        gradient = weight * channels.whiten(values - predicted, std) @ jacobian.conj()
        gradient -= stiffness * np.array([0, log_contact])[: len(gradient)]
        step = np.linalg.solve(weight * jacobian.T.conj() @ jacobian + np.diag(stiffness), gradient)
        step = np.r_[step, 0] / max(1, np.abs(step).max() / 1.5)
        if agreed(model.comm, abs(step[0]) < 0.01 and abs(step[1]) < 0.1):
            break
        log_sigma, log_contact = _passive(log_sigma + step[0]), _passive(log_contact + step[1])
    return HomogeneousFit(sigma, z, *compare(channels, channels.operator @ resistance))


def _passive(logarithm: Any) -> Any:
    if not np.iscomplexobj(logarithm):
        return logarithm
    return logarithm.real + 1j * np.clip(logarithm.imag, -_LARGEST_PHASE, _LARGEST_PHASE)
