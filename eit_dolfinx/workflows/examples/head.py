"""A layered head with a bleed, and a template that is some millimetres off it."""

import tempfile
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import ConvexHull

from eit_dolfinx.case.toml_file import load_case
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.patterns import on_driven, pair_patterns
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.workflows.simulate import simulate
from eit_dolfinx.workflows.truth import truth_of

_CASE = """\
# A simulated head with a bleed. The surfaces and the electrodes here are those of a template, and
# are some millimetres off. x points to the nose, y to the left and z up.
[body]
surface = "scalp.stl"
file_unit = "mm"

[electrodes]
count = {count}
width = {width:.2g}
shape = "round"
positions = "electrodes.csv"
position_tolerance = {slip:.2g}   # how far each may have slid

[tissues.scalp]              # no surface: the rest of the body
conductivity = 0.35          # where its level starts

[tissues.skull]
surface = "skull.stl"
conductivity = 0.02

[tissues.brain]
surface = "brain.stl"
conductivity = 0.25
imaged = true                # targets are sought here

[data]
file = "data.npz"
"""
_SEMI_AXES = np.array([97.0, 78.0, 92.0])  # mm
_DEPTHS = {"scalp": 0.0, "skull": 6.5, "brain": 12.5}  # mm under the skin, at the top of the head
_BASE = 2.2  # times that depth more at the base of the skull
_LOWEST_ELECTRODE = -0.2  # the z of its direction
_VERTICES = 2500
_BLEED = np.array([-0.022, 0.03, 0.035]), 0.02, 0.7  # centre and radius in m, and S/m


def spiral(count: int, lowest: float = -1.0) -> Array:
    """Directions that cover the sphere evenly above the height `lowest`."""
    z = 1 - (1 - lowest) * (np.arange(count) + 0.5) / count
    around = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    return np.c_[around.real, around.imag, z]


@dataclass(frozen=True)
class Head:
    """`seed` draws the person who differs from the template."""

    seed: int = 0
    bleeds: bool = True
    count: int = 32

    breathes: ClassVar[bool] = False

    @property
    def _slip(self) -> float:
        """In m. The electrodes of a denser cap are smaller, and slide less."""
        return 0.004 * (32 / self.count) ** 0.4

    @property
    def case_text(self) -> str:
        return _CASE.format(count=self.count, width=3 * self._slip, slip=self._slip)

    def files(self) -> dict[str, Callable[[Path], None]]:
        """The writer of each file, by its name. Collective."""
        data, truth = self.simulate()
        arrays: dict[str, Any] = truth
        return {
            **self._body(None),
            "data.npz": data.save,
            "truth.npz": partial(np.savez_compressed, **arrays),
        }

    def _body(self, random: np.random.Generator | None) -> dict[str, Callable[[Path], None]]:
        """The template's files, or with `random` those of a person."""
        from eit_dolfinx.data.formats.surface_file import write_stl  # loads VTK

        def drawn(*shape: int) -> Array:
            return random.standard_normal(shape) if random else np.zeros(shape)

        axes, bumps = _SEMI_AXES * (1 + 0.03 * drawn(3)), 0.006 * drawn(3, 3, 3)
        layers = 1 + 0.12 * drawn(4)
        slips = 1e3 * self._slip / _SEMI_AXES.mean() * drawn(self.count, 3)

        def places(directions: Array, depth: float) -> Array:
            x, _, z = directions.T
            radii = 1 / np.linalg.norm(directions / axes, axis=1)
            radii *= 1 + 0.04 * x * z - 0.05 * np.minimum(z, 0) ** 2  # a forehead, and a flat base
            radii *= 1 + np.einsum("abc,pa,pb,pc->p", bumps, *[directions] * 3)
            thickness = layers[0] + directions @ (layers[1:] - 1) + _BASE * np.minimum(z, 0) ** 2
            return directions * (radii - depth * thickness)[:, None]

        directions, electrodes = spiral(_VERTICES), spiral(self.count, _LOWEST_ELECTRODE) + slips
        triangles = ConvexHull(directions).simplices
        is_turned = np.linalg.det(directions[triangles]) < 0
        triangles[is_turned] = triangles[is_turned, ::-1]
        centres = places(electrodes / np.linalg.norm(electrodes, axis=1, keepdims=True), 0)
        save = partial(
            np.savetxt, X=centres, fmt="%.1f", delimiter=",", header="x,y,z", comments=""
        )
        return {"electrodes.csv": save} | {
            f"{name}.stl": partial(write_stl, places(directions, depth), triangles)
            for name, depth in _DEPTHS.items()
        }

    def simulate(self) -> tuple[Measurements, dict[str, Array]]:
        """Four-pole voltages of the person on a finer mesh, and the truth. Collective."""
        random, (centre, radius, blood) = np.random.default_rng(self.seed), _BLEED
        levels = {
            name: own["conductivity"] * np.exp(0.15 * random.standard_normal())
            for name, own in tomllib.loads(self.case_text)["tissues"].items()
        }

        def brain(x: Array) -> Array:
            is_blood = self.bleeds & (np.linalg.norm(x.T - centre, axis=1) < radius)
            return np.where(is_blood, blood, levels["brain"])

        # Electrodes 8 and 13 further on are neighbours on the spiral, and 4 further on far away.
        drives, pairs = pair_patterns(self.count, 3), pair_patterns(self.count, 7)
        with tempfile.TemporaryDirectory() as name:
            (Path(name) / "case.toml").write_text(self.case_text, encoding="utf-8")
            for file, write in self._body(random).items():
                write(Path(name) / file)
            true = load_case(Path(name) / "case.toml").replace(
                solver={"refinement": 1.25}, simulation={"noise_relative": 0.001, "seed": self.seed}
            )
            tissues = levels | {"brain": brain}
            data = simulate(true, tissues, currents=1e-3 * drives, measurement_patterns=pairs)
            truth = truth_of(true, tissues)
        data.voltages[on_driven(drives, pairs)] = np.nan
        return data, truth | {"bleed_centre": centre}
