"""What several figures, and the VTU, derive from a result."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eit_dolfinx.case.presets import ANATOMIES
from eit_dolfinx.data.units import susceptance_per_permittivity
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import hertz

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result


_SEEN = 0.1, 0.25  # shares of the prior's variance: up to the first a picture is faded out in full
_REACH = 0.1, 0.5  # radii beyond the outermost rings, between which a picture fades out


class Differences(NamedTuple):
    span: str
    log_conductivity: Array
    phase_deg: Array


def target_centres(result: "Result") -> Array:
    return np.reshape([target["centre"] for target in result.targets], (-1, 3))


def is_chest(result: "Result") -> bool:
    """Whether it has a front, and is drawn as seen from the feet."""
    return ANATOMIES[result.settings.get("body", {}).get("kind", "any")].has_front


def unseen(result: "Result") -> Array:
    """For each voxel, 1 where the volume shows only the prior, and 0 where the data has a say."""
    assert result.volume is not None and result.z is not None
    seen, veil = result.details.sight.seen, np.zeros(result.volume.shape)
    if seen.size:
        veil = np.nan_to_num(np.interp(seen, _SEEN, (1, 0)))
    keys = result.settings["electrodes"]
    tall = keys.get("width") if keys.get("shape") == "round" else keys.get("height")
    if result.ring_outlines is not None and tall:
        # Rings sense what lies beyond them, but cannot tell at which height.
        heights, radius = result.electrode_centres[:, 2], np.ptp(result.outline, axis=0).mean() / 2
        beyond = np.maximum(heights.min() - result.z, result.z - heights.max()) - tall / 2
        veil = np.maximum(veil, np.interp(beyond / radius, _REACH, (0, 1))[:, None, None])
    return np.where(np.isnan(result.volume), 0, veil)


def is_mirrored(result: "Result") -> bool:
    return any(finding.code == "mirror-image" for finding in result.findings)


def has_phase(result: "Result") -> bool:
    return result.phase_std is not None


def by_frequency(result: "Result", name: str = "admittivity") -> Array:
    """One of the admittivity's images as [f, y, x], also if there is one frequency."""
    return getattr(result, name).reshape(-1, *result.conductivity.shape)


def sound_layers(result: "Result") -> Array:
    """The admittivity at the frequencies that the model fits."""
    return by_frequency(result)[[facts["sets_geometry"] for facts in result.spectrum or ()]]


def lowest_layer(result: "Result") -> int:
    """The one that `conductivity` shows: the first that has an image."""
    return next((k for k, facts in enumerate(result.spectrum or ()) if "miss" in facts), 0)


def permittivity(result: "Result", admittivity: Array, layer: int) -> Array | None:
    """Relative to vacuum; None unless the frequency and the voltages' scale are known."""
    frequency = result.spectrum and result.spectrum[layer]["frequency"]
    if not (frequency and result.calibrated):
        return None
    return admittivity.imag / susceptance_per_permittivity(frequency)


def differences(result: "Result", layers: Array) -> Differences | None:
    """From the lowest frequency that the model fits to the highest, if those are two."""
    spectrum = result.spectrum or []
    sound = [layer for layer, facts in enumerate(spectrum) if facts["sets_geometry"]]
    if len(sound) < 2:
        return None
    low, high = layers[sound[0]], layers[sound[-1]]
    span = " to ".join(hertz(spectrum[sound[end]]["frequency"]) for end in (0, -1))
    phase = np.angle(high, deg=True) - np.angle(low, deg=True)
    return Differences(f"From {span}", np.log(high.real / low.real), phase)
