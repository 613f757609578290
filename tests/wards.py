"""Simulated recordings of a ward: irregular breaths, a wandering pulse, and one event."""

from dataclasses import dataclass
from functools import cache
from itertools import product

from mpi4py import MPI

import numpy as np

import eit_dolfinx as eit

PAIRS = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
CASE = eit.Case(
    body={"circumference": 0.9, "height": 0.1},
    electrodes={"count": 16, "width": 0.02, "direction": "clockwise"},
)
EVENTS = "none", "sigh", "manoeuvre", "step", "disconnection", "bolus", "apnoea", "turned down"
HOLDS = "held breath", "long apnoea"  # after no breath, and after a few; the lungs' pulse lags
_POWERS = np.array([p for p in product(range(4), repeat=3) if sum(p) <= 3 and p[2] < 3])


def _terms(changes):
    return np.prod(changes[:, None] ** _POWERS, axis=2)


@cache
def body(seed):
    """From the changes of log σ in the left lung, the right one and the heart, to the voltages.

    They are cubics in those, through solves on a finer mesh than the one that inverts them.
    """
    random = np.random.default_rng(seed)
    oval, apart, forward = random.uniform([0.008, 0.06, 0.04], [0.02, 0.07, 0.06])
    true = CASE.replace(body={"circumference": None, "fourier": [0.141, 0, oval, 0, 0]})

    def solved(left, right, heart):
        def conductivity(x):
            lungs = [
                np.hypot((x[0] - side) / 0.04, (x[1] + 0.01) / 0.07) < 1 for side in (apart, -apart)
            ]
            is_heart = np.hypot(x[0] - 0.008, x[1] - forward) < 0.028
            levels = [0.5 * np.exp(heart), 0.15 * np.exp(left), 0.15 * np.exp(right)]
            return np.select([is_heart, *lungs], levels, 0.3)

        return model.solve(conductivity, 0.01).voltages.ravel()

    grid = np.array(list(product(*2 * [np.linspace(-1.6, 0.6, 4)], [-0.1, 0.2, 0.5])))
    true = true.replace(solver={"dimension": 2, "refinement": 1.3})
    with eit.Model(true, 1e-3 * PAIRS, PAIRS, comm=MPI.COMM_SELF) as model:
        fitted = np.linalg.lstsq(_terms(grid), np.array([solved(*own) for own in grid]))[0]
    is_driven = np.abs(PAIRS) @ np.abs(PAIRS).T > 0
    return lambda changes: np.where(
        is_driven, np.nan, (_terms(changes) @ fitted).reshape(-1, 16, 16)
    )


@dataclass
class Ward:
    """`ends` are the voltages of a clean breath out and in; `left` is the share of its air."""

    recording: eit.Recording
    event: str
    breaths: int
    breath_rate: float | None
    heart_rate: float
    left: float
    ends: np.ndarray


def ward(seed, event=None):
    random, event = np.random.default_rng(seed), event or EVENTS[seed % len(EVENTS)]
    is_oscillated = random.uniform() < 0.1 and event not in HOLDS
    breath_rate = (
        random.uniform(240, 900) if is_oscillated else np.exp(random.uniform(*np.log([4, 60])))
    )
    heart_rate = random.uniform(50 if is_oscillated else max(50, 2 * breath_rate), 190)
    rate = (
        50.0 if is_oscillated else random.choice([13.0, 20.0, 30.0] if breath_rate > 12 else [13.0])
    )
    depth = random.uniform(0.03, 0.08) if is_oscillated else random.uniform(0.08, 0.25)
    left, jitter = random.uniform(0.1, 0.9), 0 if is_oscillated else random.uniform(0, 0.2)
    count = int(breath_rate / 4) if is_oscillated else random.integers(12, 24)
    lengths = 60 / breath_rate * np.exp(jitter * random.standard_normal(count))
    sizes = depth * np.exp(jitter * random.standard_normal(count))
    at, is_ordinary = random.integers(count // 3, 2 * count // 3), np.ones(count, dtype=bool)
    if event in ("sigh", "manoeuvre", "disconnection", "bolus", "apnoea"):
        is_ordinary[at] = False
        lengths[at] = 1.3 * lengths[at] if event == "sigh" else max(12, 3.5 * lengths[at])
        sizes[at] = depth * {"sigh": 4, "manoeuvre": 5, "disconnection": -2}.get(event, 0)
    is_ordinary[at] &= event != "step"  # which takes place during that breath
    sizes[at:] *= 0.4 if event == "turned down" else 1
    if event in HOLDS:
        count = 1 if event == "held breath" else random.integers(4, 8)
        lengths, sizes, is_ordinary = lengths[:count], sizes[:count], is_ordinary[:count]
        lengths[-1] = random.uniform(6, 20) if count == 1 else random.uniform(30, 90)
        sizes[-1], is_ordinary[-1], at = 0, False, 0

    ends = np.r_[0, lengths.cumsum()] + 0.2 * lengths[0]
    times = np.arange(0, ends[-1] + 0.2 * lengths[-1], 1 / rate)
    number, phase = np.divmod(np.interp(times, ends, np.arange(count + 1)), 1)
    number, inspired = (
        np.minimum(number.astype(int), count - 1),
        0.5 if is_oscillated else random.uniform(0.3, 0.45),
    )
    emptied = 1 if is_oscillated else 0.9  # then a pause
    air = (
        sizes[number]
        * (1 - np.cos(np.interp(phase, [0, inspired, emptied], [0, np.pi, 2 * np.pi])))
        / 2
    )
    parts = np.where((number == at) & (event == "manoeuvre"), 0.5, left)
    changes = -2 * air[:, None] * np.c_[parts, 1 - parts, 0 * parts]
    within = np.interp(times, ends[at : at + 2], [0, 1])
    if event == "step":
        changes += within[:, None] * depth * np.r_[random.uniform(-3, 2, 2) + [0, -1], 0]
    if event == "bolus":
        heart, lungs = (np.exp(-(((within - peak) / 0.13) ** 2)) for peak in (0.33, 0.55))
        changes += np.c_[0.1 * lungs, 0.2 * lungs, 0.4 * heart]
    beats = 2 * np.pi * np.cumsum(heart_rate / 60 * (1 + 0.03 * np.sin(times / 2)) / rate)
    size, in_lungs = random.uniform(0.015, 0.04), -random.uniform(0.1, 0.6)
    lag = random.uniform(0.3, 1.8) if event in HOLDS else 0
    phases = beats[:, None] - [lag, lag, 0]
    changes += size * (np.sin(phases) + 0.3 * np.sin(2 * phases + 1)) * [in_lungs, in_lungs, 1]

    voltages = body(seed % 5)(changes)
    voltages *= 1 + random.uniform(2e-4, 1e-3) * random.standard_normal(voltages.shape)
    return Ward(
        eit.Recording(1e-3 * PAIRS, voltages, PAIRS, times=times),
        event,
        int(is_ordinary.sum()),
        60 / lengths[is_ordinary].mean() if is_ordinary.any() else None,
        heart_rate,
        left,
        body(seed % 5)(-2 * depth * np.array([[0, 0, 0], [left, 1 - left, 0]])),
    )


def left_share(series, own):
    """That of the image of a clean breath, which a perfect analysis of the series would give."""
    tracker = eit.Tracker(series.baseline, own.recording)
    empty, full = (tracker.update(frame).change for frame in own.ends)
    air = np.nan_to_num(empty - full)
    air *= air > 0.1 * air.max()
    spanned = tracker.x[np.isfinite(empty).any(0)]
    return air[:, tracker.x > (spanned[0] + spanned[-1]) / 2].sum() / air.sum()


def faults_of(series, own):
    """Which of the count, the two rates and the left share are out of their bounds."""

    def is_near(found, true):
        return found is not None and abs(found / true - 1) <= 0.05

    count = 0 if series.breaths is None else len(series.breaths)
    if not own.breaths:
        return ["count"] * bool(count) + ["heart rate"] * (
            not is_near(series.heart_rate, own.heart_rate)
        )
    checks = {
        "count": abs(count - own.breaths) <= max(1, 0.05 * own.breaths),
        "breath rate": is_near(series.breath_rate, own.breath_rate),
        "heart rate": is_near(series.heart_rate, own.heart_rate),
        "left": series.shares and abs(series.shares["left"] - left_share(series, own)) <= 0.04,
    }
    return [name for name, holds in checks.items() if not holds]
