"""Extruded phantoms, each with a case that knows only a tape measure."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eit_dolfinx.body.extruded.outline import Outline
from eit_dolfinx.body.extruded.placement import place
from eit_dolfinx.case import Case
from eit_dolfinx.data.formats.protocols import Arrangement, skip_protocol
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.patterns import on_driven, pair_patterns
from eit_dolfinx.data.recording import Recording
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.workflows.simulate import simulate
from eit_dolfinx.workflows.truth import truth_of

_CHEST_CASE = """\
# A simulated chest. The case knows only what a tape measure tells, so it starts from a circle.
[body]
circumference = 0.92
height = 0.04

[electrodes]
count = 16
width = 0.022
direction = "clockwise"     # seen from above; electrode 1 is at the top
spacing_tolerance = 0.015   # how evenly the belt spaces them

[data]
file = "data.npz"
noise_relative = 0.005
noise_floor = 0.0002

[prior]
conductivity = "smooth"     # or "sharp"
"""
_TANK_CASE = """\
# A simulated tank of salt water with two rods. It is taken for round, but is a little oval.
[body]
circumference = 0.63
height = 0.05               # of the water, which the electrodes span

[electrodes]
count = 16
width = 0.012
direction = "clockwise"     # seen from above; electrode 1 is at the top

[data]
file = "voltages.csv"

[data.protocol]
current = 0.001
order = "rotating"          # each drive's measurements start next to it
"""
_RINGS_CASE = """\
# A simulated oval column with two rings of small electrodes. The case starts from a round one.
[body]
circumference = 0.63
height = 0.16

[electrodes]
count = 32                  # 1 to 16 on the lower ring, 17 to 32 on the upper
width = 0.018
height = 0.018
ring_heights = [0.05, 0.11]
direction = "counterclockwise"
spacing_tolerance = 0.015

[data]
file = "data.npz"
noise_relative = 0.005
noise_floor = 0.0001
"""
_BREATHING_CASE = """\
# A simulated torso with a belt, seen from the feet. It breathes 15 times a minute.
[body]
kind = "chest"
circumference = 0.92

[electrodes]
count = 16
width = 0.02
height = 0.02
direction = "clockwise"     # electrode 1 is on the breastbone, and 5 on the patient's left
spacing_tolerance = 0.015

[data]
file = "data.npz"
"""
_TISSUES_CASE = """\
# A simulated oval tank of salt water with two pieces of tissue and a rod, at four frequencies.
[body]
circumference = 0.75
height = 0.05

[electrodes]
count = 16
width = 0.018
direction = "counterclockwise"
spacing_tolerance = 0.015

[data]
file = "data.npz"
part = "complex"            # estimate the phase too
frequency = "all"           # or one, or a list, of 3e3, 15e3, 75e3 and 375e3
"""
_TORSO_HEIGHT, _DEEPENING = 0.4, 0.04
_DELAY_SECONDS = 2e-7
_NOISE = 0.002  # relative, where the case leaves it to be found
RING_INCLUSIONS = {(0.045, 0.015, 0.05): 1.0, (-0.04, -0.02, 0.11): 0.04}


def chest_conductivity(x: Array) -> Array:
    """Lungs, heart and spine in soft tissue."""
    sigma = np.full(x.shape[1], 0.35)
    organs = [  # centre, semi-axes, tilt, S/m
        ((-0.082, -0.004), (0.046, 0.068), -0.25, 0.11),
        ((0.086, -0.008), (0.041, 0.064), 0.25, 0.11),
        ((0.012, 0.044), (0.040, 0.034), 0.5, 0.7),
        ((0.0, -0.072), (0.016, 0.016), 0.0, 0.08),
    ]
    for (cx, cy), (a, b), tilt, value in organs:
        local = (x[0] - cx + 1j * (x[1] - cy)) * np.exp(-1j * tilt)
        sigma[np.hypot(local.real / a, local.imag / b) < 1] = value
    return sigma


def torso_conductivity(x: Array, breath: float = 0.0) -> Array:
    """The organs of the chest, tapering above and below the belt; `breath` runs from 0 to 1."""
    spread = np.maximum(1 - ((x[2] - _TORSO_HEIGHT / 2) / 0.14) ** 2, 1e-6) ** 0.25
    sigma = chest_conductivity(x[:2] / spread / [[1], [1 + _DEEPENING * breath]])
    return np.where(sigma == 0.11, 0.16 * 0.7**breath, sigma)


def tank_conductivity(x: Array) -> Array:
    """A plastic rod and a smaller metal one."""
    rods = np.hypot(x[0] + 0.045, x[1] - 0.015) < 0.025, np.hypot(x[0] - 0.04, x[1] + 0.025) < 0.018
    return np.select(rods, [0.01, 4.0], 0.2)


def rings_conductivity(x: Array) -> Array:
    """A conductive ball at the lower ring and a resistive one at the upper."""
    sigma = np.full(x.shape[1], 0.2)
    for centre, value in RING_INCLUSIONS.items():
        sigma[np.linalg.norm(x.T - centre, axis=1) < 0.026] = value
    return sigma


def tissues_admittivity(x: Array, frequency: float) -> Array:
    """Two Debye relaxations, which conduct better above their frequencies, and a resistive rod."""
    admittivity = np.full(x.shape[1], 0.15, dtype=complex)
    pieces = [  # centre, radius, S/m far below and far above, Hz between
        ((-0.058, 0.022), 0.032, 0.07, 0.3, 1e4),
        ((0.05, 0.036), 0.03, 0.12, 0.45, 1.2e5),
        ((0.012, -0.05), 0.027, 0.04, 0.04, 1.0),
    ]
    for centre, radius, low, high, knee in pieces:
        is_inside = np.hypot(x[0] - centre[0], x[1] - centre[1]) < radius
        admittivity[is_inside] = high + (low - high) / (1 + 1j * frequency / knee)
    return admittivity


@dataclass(frozen=True)
class Example:
    """A phantom and the case that images it. `fourier` is the true outline, up to its scale."""

    case_text: str
    fourier: tuple[float, ...]
    conductivity: Callable[..., Array]
    contact_impedance: float
    breathes: bool = False
    frequencies: tuple[float, ...] = ()

    @property
    def case(self) -> Case:
        return Case(**tomllib.loads(self.case_text))

    def simulate(self, *, seed: int = 0, taper: float = 0.0) -> tuple[Case, Any]:
        """The true case, and its noisy frame or recording from a finer mesh. Collective.

        Electrodes are misplaced by 1 % of their spacing. `taper` is the share by which the
        top is narrower than the bottom.
        """
        case, random = self.case, np.random.default_rng(seed)
        count, fourier = case.electrodes.count, np.array(self.fourier)
        fourier *= (case.body.circumference or 0) / Outline(fourier).circumference
        tapered = -taper / (2 - taper) * fourier if taper else None
        body = {"circumference": None, "fourier": fourier, "taper": tapered}
        true = case.replace(body=body | {"height": case.body.height or _TORSO_HEIGHT})
        geometry = place(true).geometry
        slips = 0.01 * 360 / geometry.rings.shape[1] * random.standard_normal(count)
        noise = case.data.model_dump(include={"noise_relative", "noise_floor"}, exclude_none=True)
        true = true.replace(
            electrodes={
                "start_angles_deg": np.degrees(geometry.start_angles) + slips,
                "contact_impedance": self.contact_impedance
                * np.exp(0.3 * random.standard_normal(count)),
            },
            simulation=(noise or {"noise_relative": _NOISE}) | {"seed": seed},
        )
        pairs = pair_patterns(count)
        if self.breathes:
            return true, self._breaths(true, pairs, random)
        if self.frequencies:
            return true, self._sweep(true, pairs, seed)
        if len(geometry.rings) > 1:
            within = np.kron(np.eye(len(geometry.rings)), pair_patterns(geometry.rings.shape[1]))
            pairs = np.vstack(
                [within, pair_patterns(count, geometry.rings.shape[1] - 1)[: count // 2]]
            )
        data = simulate(
            true,
            self.conductivity,
            currents=1e-3 * pairs,
            measurement_patterns=pairs,
            resolution="fine",
        )
        return true, data

    def files(self) -> dict[str, Callable[[Path], None]]:
        """The writer of each file, by its name. Collective."""
        true, data = self.simulate()
        is_flat = self.case.data.protocol is not None
        return {
            str(self.case.data.file): partial(_save_flat, data) if is_flat else data.save,
            "truth.npz": lambda path: np.savez_compressed(path, **self.truth(true)),
        }

    def truth(self, true: Case) -> dict[str, Any]:
        if self.frequencies:
            layers = [
                truth_of(true, partial(self.conductivity, frequency=f)) for f in self.frequencies
            ]
            images = [layer["admittivity"] for layer in layers]
            return layers[0] | {"frequencies": self.frequencies, "admittivity": images}
        # A truth file holds one section, which says nothing of a body that varies with height.
        return truth_of(true, self.conductivity if true.electrodes.height is None else None)

    def _sweep(self, true: Case, pairs: Array, seed: int) -> Measurements:
        """The contacts are capacitive, and the device delays the signal."""
        layers, count = [], len(self.frequencies)
        for k, frequency in enumerate(self.frequencies):
            contacts = np.array(true.electrodes.contact_impedance) * (1j * frequency / 1e4) ** -0.4
            frame = simulate(
                true.replace(simulation={"seed": seed * count + k}),
                partial(self.conductivity, frequency=frequency),
                measurement_patterns=pairs,
                contact_impedances=contacts,
                resolution="fine",
            )
            layers.append(frame.voltages * np.exp(-2j * np.pi * frequency * _DELAY_SECONDS))
        return replace(frame, voltages=np.array(layers), frequencies=np.array(self.frequencies))

    def _breaths(self, true: Case, pairs: Array, random: np.random.Generator) -> Recording:
        """Three states are solved, and the frames between them interpolated."""
        fourier, states = np.array(true.body.fourier), []
        deepening = np.zeros(len(fourier))
        deepening[[0, 2]] = _DEEPENING * fourier[0] * np.array([0.4, -0.45])
        rest, starts = Outline(fourier), np.radians(np.array(true.electrodes.start_angles_deg))
        shares = rest.arc_position(starts) / rest.circumference  # the belt stretches evenly
        for breath in 0, 0.5, 1:
            outline = Outline(fourier + breath * deepening)
            angles = np.degrees(outline.angle_at(shares * outline.circumference))
            case = true.replace(
                body={"fourier": outline.fourier},
                electrodes={"start_angles_deg": angles},
                solver={"refinement": 1.2},
                simulation={"noise_relative": 0},
            )
            sigma = partial(self.conductivity, breath=breath)
            states.append(simulate(case, sigma, measurement_patterns=pairs).voltages.ravel())
        times = np.arange(320) / 20
        depths = np.sin(np.pi * times / 4) ** 2
        voltages = np.vander(depths, 3) @ np.polyfit([0, 0.5, 1], states, 2)
        voltages *= 1 + _NOISE * random.standard_normal(voltages.shape)
        voltages[:, on_driven(pairs, pairs).ravel()] = np.nan
        return Recording(1e-3 * pairs, voltages.reshape(-1, *pairs.shape), pairs, times=times)


def _save_flat(data: Measurements, path: Path) -> None:
    """Adjacent pairs' voltages in one column, as most tanks' devices write them."""
    ring = Arrangement.of(skip_protocol(data.count, rotating=True, driven=False))
    np.savetxt(path, -data.voltages[ring.drives, ring.readings], fmt="%.6g")


_CHEST_OUTLINE = 1, 0, 0.185, 0, -0.012, 0, -0.012, 0, 0, -0.03, 0, 0.02, 0
EXTRUDED = {
    "tank": Example(_TANK_CASE, (1, 0, 0.07, 0, 0), tank_conductivity, 0.002),
    "chest": Example(_CHEST_CASE, _CHEST_OUTLINE, chest_conductivity, 0.003),
    "rings": Example(
        _RINGS_CASE,
        (1, 0, 0.1677, 0, 0.0211, 0, 0.0029, 0, 0, 0, 0, 0, 0),
        rings_conductivity,
        0.005,
    ),
    "breathing": Example(_BREATHING_CASE, _CHEST_OUTLINE, torso_conductivity, 0.003, breathes=True),
    "tissues": Example(
        _TISSUES_CASE,
        (1, 0, 0.13, 0.02, 0, 0, -0.025),
        tissues_admittivity,
        0.004,
        frequencies=(3e3, 15e3, 75e3, 375e3),
    ),
}
