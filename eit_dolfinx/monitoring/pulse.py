"""Finding the heart's beat among the rhythms of a recording, by its image as well as its rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.signal import find_peaks, hilbert

from eit_dolfinx.support.arrays import Array, region_at

type Images = Callable[[Array], Array]  # from frames to their coarse images, (frames, y, x)

HEART_RATES = 38 / 60, 260 / 60  # Hz, from an athlete to a piglet
_WINDOW_SECONDS = 12.0
_MOST_WINDOWS = 40
_LEAST_BEATS = 4
_PROMINENCE = np.log(2.5)  # of a peak of the spectrum
_CLEAR = 5.0  # times the spectrum's floor
# The share of a rhythm's image that is unlike the breaths'. A harmonic of theirs needs more.
_UNLIKE, _UNLIKE_AT_HARMONIC = 0.12, 0.5
_HIGHEST_HARMONIC = 6.5  # higher ones of the breaths are too faint to pass for a pulse
_OPPOSED = 0.55  # of an image's peak, from which a spot of the other sign inside it is a heart
_INNER = 0.75  # radii; further out, spots are the electrodes' artefacts
_COMPACT = 0.14  # of the body, that a heart alone covers at half its height
PULSE_SIZE = 0.06  # of log σ; no pulse is larger
_OVERTONES = 1, 2, 3  # of a beat, that are taken out of the air's signal
_PHASES = np.radians([0, 30, -30, 60, -60, 90])  # of a rhythm, from that of its largest image
_SHOWN = 0.5  # of the strongest phase's peak, under which a phase may be noise


@dataclass(frozen=True, eq=False)
class Pulse:
    """`weights` turn a coarse image into a number that follows the heart, and ignores air."""

    frequency: float  # cycles a frame
    weights: Array

    def signal(self, images: Images, length: int) -> tuple[Array, Array]:
        """The beats with their harmonics, and their fundamental alone."""
        pieces = np.array_split(np.arange(length), -(-length // 2000))
        raw = np.concatenate([np.tensordot(images(own), self.weights, 2) for own in pieces])
        raw -= ndimage.gaussian_filter1d(raw, 0.5 / self.frequency, mode="reflect")
        offsets = fft.rfftfreq(2 * length) / self.frequency - 1
        narrow = fft.irfft(fft.rfft(raw, 2 * length) * np.exp(-((offsets / 0.2) ** 4)))[:length]
        return raw, narrow


def beating_part(signal: Array, fundamental: Array) -> tuple[Array, float]:
    """What follows a pulse and its overtones in a signal, with any lag, and the first's swing."""
    beat = hilbert(fundamental)
    waves = np.abs(beat) * np.exp(1j * np.outer(_OVERTONES, np.angle(beat)))
    waves = np.r_[waves.real, waves.imag]
    # Slow breaths are far larger, and would leak into a plain regression.
    shares = np.linalg.lstsq(np.diff(waves).T, np.diff(signal))[0]
    sizes = np.hypot(*np.split(shares, 2))
    is_beat = np.tile(sizes <= sizes[0], 2)  # what is stronger is a ventilator at that rate
    return is_beat * shares @ waves, float(np.sqrt(8) * sizes[0] * fundamental.std())


def body_coordinates(inside: Array) -> Array:
    """(2, y, x): to the left and to the front, in half-widths and half-depths from the middle."""
    places = np.indices(inside.shape)[::-1]
    low, high = places[:, inside].min(1), places[:, inside].max(1)
    return (places - (low + high)[:, None, None] / 2) / ((high - low + 1)[:, None, None] / 2)


def heart_in(image: Array, inside: Array) -> Array | None:
    """The heart's part of an image, if it is that of a heart with or without the lungs' blood."""
    left, front = body_coordinates(inside)
    image = image * np.sign(image.sum()) / np.abs(image).max()
    opposed = np.minimum(image, 0) * (np.hypot(left, front) < _INNER)
    if opposed.min() < -_OPPOSED:
        return -opposed * (opposed < 0.3 * opposed.min())
    peak = np.unravel_index(image.argmax(), image.shape)
    is_in_front = abs(left[peak]) < 0.3 and front[peak] > 0.15
    return image if is_in_front and np.sum(image > 0.5) < _COMPACT * inside.sum() else None


def heart_at_any_phase(images: Array, inside: Array) -> Array | None:
    """Likewise, of (n, y, x) images of one rhythm. The lungs' blood lags, and hides it at some."""
    _, sizes, shapes = np.linalg.svd(images[:, inside], full_matrices=False)
    if len(sizes) < 2:
        return heart_in(images[0], inside)
    phases = np.zeros((len(_PHASES), *inside.shape))
    phases[:, inside] = np.c_[np.cos(_PHASES), np.sin(_PHASES)] * sizes[:2] @ shapes[:2]
    peaks = np.abs(phases).max((1, 2))
    hearts = (heart_in(image, inside) for image in phases[peaks > _SHOWN * peaks.max()])
    return next((heart for heart in hearts if heart is not None), None)


def find_pulse(
    images: Images, length: int, rate: float, inside: Array, breaths: tuple[float, Array] | None
) -> Pulse | None:
    """`rate` is in Hz. `breaths` are the frequency and the image of any breathing."""
    window = min(length, round(_WINDOW_SECONDS * rate))
    if window < 2 * _LEAST_BEATS:
        return None
    is_inner = inside & (np.hypot(*body_coordinates(inside)) < _INNER)
    if not is_inner.any():
        return None
    slowest = HEART_RATES[0] / rate
    lowest = max(slowest, _LEAST_BEATS / window)
    frequencies = fft.rfftfreq(4 * window)
    is_near = (frequencies > 0.7 * slowest) & (frequencies < 1.3 * HEART_RATES[1] / rate)
    if is_near.sum() < 3:
        return None
    frequencies, waves = frequencies[is_near], _waves(images, length, window, is_near, inside)
    lungs = np.zeros(inside.sum()) if breaths is None else _unit(breaths[1][inside])
    # What looks like air is taken out first, so that no harmonic of the breaths hides the beat.
    power = np.mean(np.abs(waves) ** 2, axis=1).sum(1)
    unlike = np.maximum(power - np.mean(np.abs(waves @ lungs) ** 2, axis=1), 1e-30)
    # In a short recording a slow beat cannot be counted, and its harmonics must not stand in.
    uncounted = unlike[(frequencies >= slowest) & (frequencies < lowest)].max(initial=0)
    floor = max(_CLEAR * np.quantile(unlike, 0.2), uncounted)
    peaks = find_peaks(np.log(unlike), prominence=_PROMINENCE)[0]
    for peak in peaks[np.argsort(-unlike[peaks])].tolist():
        frequency = _centre(frequencies, unlike, peak)
        if not (unlike[peak] > floor and lowest <= frequency <= HEART_RATES[1] / rate):
            continue
        image = np.zeros(inside.shape)
        own = np.r_[waves[peak].real, waves[peak].imag]
        image[inside] = np.linalg.svd(own, full_matrices=False)[2][0]
        heart = heart_in(image, inside)
        if breaths is None:
            phases = np.zeros((len(own), *inside.shape))
            phases[:, inside] = own
            heart = heart_at_any_phase(phases, inside)
            return None if heart is None else Pulse(frequency, heart)
        order = frequency / breaths[0]
        is_harmonic = abs(order - max(round(order), 1)) * breaths[0] < 1 / window + 0.02 * frequency
        if is_harmonic and order < 1.5 and np.abs(breaths[1]).max() > PULSE_SIZE:
            continue  # lungs that fill unevenly
        is_suspect = is_harmonic and order < _HIGHEST_HARMONIC and heart is None
        image[inside] -= (image[inside] @ lungs) * lungs
        if np.sum(image**2) > (_UNLIKE_AT_HARMONIC if is_suspect else _UNLIKE):
            inner = image[is_inner]
            return Pulse(frequency, image * np.sign(inner[np.abs(inner).argmax()]))
    return None


def _waves(images: Images, length: int, window: int, is_kept: Array, inside: Array) -> Array:
    """(frequencies, windows, pixels). A window that an event fills counts no more than others."""
    count = min(int(np.ceil(2 * length / window)) - 1, _MOST_WINDOWS)
    taper, found = np.hanning(window + 2)[1:-1, None], []
    for first in np.linspace(0, length - window, count).astype(int).tolist():
        own = images(np.arange(first, first + window))[:, inside]
        found.append(fft.rfft((own - own.mean(0)) * taper, 4 * window, axis=0)[is_kept])
    sizes = np.linalg.norm(found, axis=(1, 2)) + 1e-30
    return np.stack(found, axis=1) * np.minimum(np.median(sizes) / sizes, 1)[:, None]


def _centre(frequencies: Array, power: Array, peak: int) -> float:
    """Of the peak, down to a third of its height; a rate that wanders has no sharp top."""
    own = region_at(peak, power > power[peak] / 3)
    own &= np.abs(frequencies / frequencies[peak] - 1) < 0.1
    return float(np.average(frequencies[own], weights=power[own]))


def _unit(vector: Array) -> Array:
    return vector / max(np.linalg.norm(vector), 1e-30)
