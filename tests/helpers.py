"""What several test modules share."""

import json
import os
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.forward.model import ForwardModel

HERE = Path(__file__).parent
ROOT = HERE.parent
STAR = [1.5, 0, 0.2, 0, 0, -0.05, 0, 0, 0.1, 0, 0]
SMALL_CASE = """\
[body]
circumference = 0.62
height = 0.05

[electrodes]
count = 8
width = 0.03
direction = "counterclockwise"

[data]
file = "data.npz"
noise_relative = 0.005
noise_floor = 0.0002
"""


def model_of(case, comm=MPI.COMM_SELF):
    """The internal forward model."""
    return ForwardModel(comm, shape_of(case, comm))


def relative_error(found, expected):
    return np.linalg.norm(np.subtract(found, expected)) / np.linalg.norm(expected)


def adjacent(count):
    return np.eye(count) - np.roll(np.eye(count), 1, axis=1)


def bump(x, centre, width):
    return np.exp(-((x[: len(centre)].T - centre) ** 2).sum(1) / width)


def star_conductivity(x):
    return 1 + 2 * bump(x, (0.5, -0.3), 0.15)


def complex_conductivity(x):
    return star_conductivity(x) + 1j * (0.2 + 0.5 * bump(x, (-0.4, 0.4), 0.2))


_REFERENCES = {
    "disk16": ([1.0], 1.0, {}),
    "star16": (STAR, star_conductivity, {}),
    "star16_complex": (STAR, complex_conductivity, {}),
    "cyl3d": (
        [1.0],
        lambda x: 1 + bump(x, (0.3, 0, 0.7), 0.1),
        {"height": 0.2, "ring_heights": [0.25, 0.75]},
    ),
}


def reference(name):
    """The case, the conductivity, further arguments of `simulate`, and EIDORS's potentials."""
    stored = json.loads((HERE / "reference" / f"{name}.json").read_text())
    contacts, potentials = (
        np.array(v["real"]) + 1j * np.array(v["imag"]) if isinstance(v, dict) else np.array(v)
        for v in (stored["contact_impedances"], stored["potentials"])
    )
    fourier, conductivity, patches = _REFERENCES[name]
    case = eit.Case(
        body={"fourier": fourier, "height": 1},
        electrodes=patches
        | {
            "count": 16,
            "width": stored["description"]["w"],
            "direction": "counterclockwise",
            "start_angles_deg": np.degrees(stored["electrode_start_angles"]),
        },
    )
    arguments = {"currents": np.array(stored["currents"]), "contact_impedances": contacts}
    return case, conductivity, arguments, potentials


def command(*arguments, ranks=0):
    """The words that run Python with these arguments, under mpirun if `ranks` is given."""
    mpirun = Path(sys.executable).parent / "mpirun"
    launcher = [mpirun if mpirun.exists() else "mpirun", "-n", ranks] if ranks else []
    return [str(word) for word in (*launcher, sys.executable, *arguments)]


def python(*arguments, ranks=0, cwd=None, **environment):
    return subprocess.run(
        command(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=280,
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(HERE)} | environment,
        stdin=subprocess.DEVNULL,
    )


def on_two_ranks(tests):
    done = python("-m", "pytest", "-qx", "-p", "no:cacheprovider", tests, ranks=2)
    assert done.returncode == 0, done.stdout + done.stderr


def cli(*arguments, **options):
    return python("-m", "eit_dolfinx", *arguments, **options)


def value_at(result, x, y, image="conductivity"):
    return getattr(result, image)[np.abs(result.y - y).argmin(), np.abs(result.x - x).argmin()]


def assert_function_shows_the_volume(result):
    """`to_dolfinx` has at its nodes what the sampled volume has there."""
    function = result.to_dolfinx()
    places = function.function_space.tabulate_dof_coordinates()
    axes = result.z, result.y, result.x
    voxels = [
        np.abs(own[:, None] - axis).argmin(1)
        for own, axis in zip(places.T[::-1], axes, strict=True)
    ]
    sampled = result.volume[tuple(voxels)]
    inside = np.isfinite(sampled)
    errors = np.abs(np.log(function.x.array[inside] / sampled[inside]))
    shuffled = np.abs(
        np.log(np.random.default_rng(0).permutation(function.x.array[inside]) / sampled[inside])
    )
    assert inside.mean() > 0.3 and np.median(errors) < 0.25 * np.median(shuffled)


def assert_is_a_picture(path):
    """With red and blue in it, as every image of a body with targets has."""
    from matplotlib.image import imread

    red, _, blue = np.moveaxis(imread(path)[..., :3], -1, 0)
    assert np.mean(red > blue + 0.2) > 1e-3 and np.mean(blue > red + 0.2) > 1e-3


def codes(found, level="warning"):
    return {finding.code for finding in found.findings if finding.level == level}


def largest_log_ratio(found, expected):
    inside = np.isfinite(found + expected)
    return np.abs(np.log(found[inside] / expected[inside])).max()
