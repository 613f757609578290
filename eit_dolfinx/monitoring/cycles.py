"""The rises and falls of a signal, whatever their rate, and which of them are of the usual size."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.signal import find_peaks
from scipy.special import ndtri

from eit_dolfinx.support.arrays import Array

_LEAST_NOISES = 7.0  # standard deviations; noise alone rises by so many once in a million frames
_FELT = 0.3  # of the strongest band of periods; the signal is smoothed up to the first such band
# Of a band's size over time. The high ones see a few breaths beside a long apnoea.
_QUANTILES = np.array([0.7, 0.9, 0.98])
_PASSING = 3.0  # times what the first one sees, from which they count
_SCORES = ndtri((1 + _QUANTILES) / 2) / ndtri(0.85)
_LEAST_OF_ALL = 0.15  # of the recording's usual size; a rise under it is a ripple
_LEAST_OF_NEAR = 0.3  # likewise of its neighbours'
_NEIGHBOURS = 9
_LEVEL = 0.04  # of a rise, within which the signal still counts as at rest


@dataclass(frozen=True, eq=False)
class Cycles:
    """Each is a rise from its frame `starts` to `tops`, and the fall after it.

    Attributes:
        smooth: The signal without its noise.
        widths: In frames, at half height.
        usual: The size of the rises around each.
    """

    smooth: Array
    starts: Array
    tops: Array
    rises: Array
    falls: Array
    widths: Array
    usual: Array

    def __len__(self) -> int:
        return len(self.tops)

    @classmethod
    def of(cls, signal: Array, noise: float, longest: float, least: float = 0.0) -> "Cycles":
        """`longest` is the slowest period, in frames, and `least` the smallest rise that counts."""
        width = _smoothing(signal, noise, longest)
        smooth = ndimage.gaussian_filter1d(signal, width, mode="nearest") if width else signal
        least = max(least, _LEAST_NOISES * noise / np.sqrt(max(3.5 * width, 1)), 1e-12)
        tops, sizes, widths = _peaks(smooth, least, longest)
        if len(tops):
            # By the time that they take, so that neither many ripples nor a few giants decide.
            weights = np.sqrt(sizes) * widths
            weights = np.minimum(weights, np.sort(weights)[-3:][0 if len(tops) > 3 else -1])
            order = np.argsort(sizes)
            typical = sizes[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]
            is_kept = sizes > _LEAST_OF_ALL * typical
            tops, sizes, widths = tops[is_kept], sizes[is_kept], widths[is_kept]
            is_kept = sizes > _LEAST_OF_NEAR * among_neighbours(sizes, 60)
            tops, widths = tops[is_kept], widths[is_kept]
        edges = np.r_[0, tops, len(smooth) - 1].tolist()
        lows = np.array([smooth[a : b + 1].min() for a, b in zip(edges, edges[1:], strict=False)])
        starts = np.zeros(len(tops), dtype=int)
        for k, (before, top) in enumerate(zip(edges, tops.tolist(), strict=False)):
            # What happened long before the rise, in a pause, is no part of it.
            first = max(before, top - int(3 * widths[k]) - 1)
            own = smooth[first:top]
            starts[k] = (
                first + np.flatnonzero(own <= own.min() + _LEVEL * (smooth[top] - own.min()))[-1]
            )
        rises, falls = smooth[tops] - smooth[starts], smooth[tops] - lows[1:]
        return cls(smooth, starts, tops, rises, falls, widths, among_neighbours(rises))


def among_neighbours(values: Array, percentile: float = 50) -> Array:
    """Along the first axis. A median keeps a lasting change sharp, and ignores a passing one."""
    if len(values) <= _NEIGHBOURS:
        return np.broadcast_to(
            np.percentile(values, percentile, axis=0) if len(values) else 0, values.shape
        )
    return ndimage.percentile_filter(values, percentile, _NEIGHBOURS, mode="mirror", axes=[0])


def _smoothing(signal: Array, noise: float, longest: float) -> float:
    """The width of a Gaussian, in frames, that leaves the fastest rhythm of any weight."""
    widths = 0.5 * 2.0 ** np.arange(max(int(np.log2(max(min(longest, len(signal)) / 3, 1))), 1))
    blurred = [signal, *(ndimage.gaussian_filter1d(signal, 2 * w, mode="nearest") for w in widths)]
    bands = np.abs(np.diff(blurred, axis=0))
    sizes = np.quantile(bands, _QUANTILES, axis=1)
    sizes = np.sqrt(np.maximum(sizes**2 - (_SCORES[:, None] * noise) ** 2 / (2 * widths), 0))
    strongest = sizes.max(1)
    is_telling = strongest > _PASSING * strongest[0]
    is_telling[0] = strongest[0] > 0 or not is_telling.any()
    first = int(np.argmax(sizes >= _FELT * strongest[:, None], axis=1)[is_telling].min())
    return float(widths[first]) if first else 0.0


def _peaks(smooth: Array, least: float, longest: float) -> tuple[Array, Array, Array]:
    """Those that the signal falls from again, with their prominences and widths."""
    reach = int(min(8 * longest, 2 * len(smooth))) + 3
    tilted = smooth + 1e-6 * least * np.linspace(0, 1, len(smooth))  # so that no top is flat
    tops, found = find_peaks(tilted, prominence=least, width=0, wlen=reach)
    sizes, widths = found["prominences"], found["widths"]
    if len(tops) > 1 and smooth[tops[-1] :].argmin() + tops[-1] >= len(smooth) - 2:
        # The signal ends while it falls, so the last one is known by its rise.
        sizes[-1] = smooth[tops[-1]] - smooth[tops[-2] : tops[-1]].min()
        widths[-1] = max(widths[-1], widths[-2])
    return tops, sizes, widths
