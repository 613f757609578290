"""What the three experiments of the paper's section 6 share: set-up, noise, runs and figures."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path as Polygon

import eit_dolfinx as eit

COUNT = 16
EVEN_ANGLES = 2 * np.pi * np.arange(COUNT) / COUNT
CURRENTS = np.eye(COUNT)[0] - np.eye(COUNT)[1:]
COMM = MPI.COMM_WORLD


@dataclass(frozen=True)
class Experiment:
    """`radius` is the true r(φ). Without a `conductivity`, σ = 1 is known: stage one suffices."""

    radius: Callable[[np.ndarray], np.ndarray]
    height: float
    start_radius: float
    modes: int
    outline_std: float
    width: float | None = None
    conductivity: Callable[[np.ndarray], np.ndarray] | None = None
    conductivity_std: float = 0.5
    background_radius: float = 3.0

    def true_case(self, random: np.random.Generator) -> eit.Case:
        angles = np.linspace(0, 2 * np.pi, 8193)
        radii = self.radius(angles[:-1])
        waves = np.fft.rfft(radii)[:41] / len(radii)
        fourier = np.r_[waves[0].real, 2 * waves[1:].real, -2 * waves[1:].imag]
        smooth = np.fft.irfft(waves, len(radii)) * len(radii)
        rim = np.r_[smooth, smooth[0]] * np.exp(1j * angles)
        arcs = np.r_[0, np.cumsum(np.abs(np.diff(rim)))]
        width = self.width or 0.4 * arcs[-1] / COUNT
        while True:  # random angles can make electrodes overlap: draw again
            starts = EVEN_ANGLES + 0.1 * random.standard_normal(COUNT)
            turns, rest = np.divmod(np.r_[starts, starts[0] + 2 * np.pi], 2 * np.pi)
            if np.diff(turns * arcs[-1] + np.interp(rest, angles, arcs)).min() > 1.05 * width:
                break
        return eit.Case(
            body={"fourier": fourier, "height": self.height},
            electrodes={
                "count": COUNT,
                "width": width,
                "direction": "counterclockwise",
                "start_angles_deg": np.degrees(starts),
                "contact_impedance": 1.0,
            },
            data={"noise_relative": 0.01, "noise_floor": 0.001},
            solver={"dimension": 3, "method": "paper"},
        )

    def measure(self, true: eit.Case, random: np.random.Generator) -> eit.Measurements:
        """On a finer mesh, with the noise of (6.1)."""
        finer = true.replace(solver={"refinement": 1.6})
        exact = eit.simulate(finer, self.conductivity or 1.0, currents=CURRENTS).voltages
        std = np.hypot(0.01 * exact, 0.001 * np.ptp(exact, axis=1, keepdims=True))
        return eit.Measurements(CURRENTS, exact + std * random.standard_normal(exact.shape))

    def cases(self, true: eit.Case) -> dict[str, eit.Case]:
        exact = true.replace(
            estimate={"geometry": False, "modes": self.modes},
            prior={
                "outline_std": self.outline_std,
                "outline_decay": 1,
                "angle_std_deg": 360 / COUNT,
            },
        )
        if self.conductivity:
            exact = exact.replace(
                prior={"conductivity_std": self.conductivity_std, "correlation_length": 0.5},
                solver={"background_radius": self.background_radius, "conductivity_spacing": 0.15},
            )
        else:
            exact = exact.replace(estimate={"conductivity": False}, prior={"conductivity_mean": 1})
        wrong = exact.replace(
            body={"fourier": [self.start_radius]},
            electrodes={"start_angles_deg": np.degrees(EVEN_ANGLES)},
        )
        joint = wrong.replace(estimate={"geometry": True})
        return {"joint": joint} | ({"exact": exact, "wrong": wrong} if self.conductivity else {})

    def draw(self, seed: int) -> tuple[eit.Case, eit.Measurements, dict[str, np.ndarray]]:
        """The true case, its data and its truth file's arrays."""
        random = np.random.default_rng(seed)
        true = self.true_case(random)
        return true, self.measure(true, random), self.truth(true)

    def truth(self, true: eit.Case) -> dict[str, np.ndarray]:
        geometry = eit.case_geometry(true)
        truth = {
            "outline": geometry.outline,
            "electrode_centres": geometry.electrode_centres[:, :2],
        }
        if self.conductivity is None:
            return truth
        axis = np.linspace(-1, 1, 161) * np.hypot(*geometry.outline.T).max()
        pixels = np.stack(np.meshgrid(axis, axis)).reshape(2, -1)
        inside = Polygon(geometry.outline).contains_points(pixels.T)
        image = np.where(inside, self.conductivity(pixels), np.nan).reshape(161, 161)
        return truth | {"x": axis, "y": axis, "conductivity": image}


def run(experiment: Experiment, description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()

    true, data, truth = experiment.draw(options.seed)
    cases = experiment.cases(true)
    if (options.out / "joint/result.json").exists() and not options.overwrite:
        parser.error(f"{options.out} holds a result already; give --overwrite to replace it")
    results = {}
    for name, case in cases.items():
        results[name] = result = eit.reconstruct(case, data, progress=print)
        result.save(options.out / name, overwrite=options.overwrite)
        if COMM.rank == 0:
            print(
                f"{name}:",
                {key: round(value, 3) for key, value in eit.score(result, truth).items()},
            )
    if COMM.rank == 0:
        np.savez_compressed(options.out / "truth.npz", **truth)
        figure = (
            four_panels(truth, results)
            if experiment.conductivity
            else iterates(truth, results["joint"])
        )
        figure.savefig(options.out / "figure.png", dpi=110)


def iterates(truth: dict[str, np.ndarray], result: eit.Result) -> Figure:
    """The paper's figure 6.1."""
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    steps, comparison = figure.subplots(1, 2, subplot_kw={"aspect": "equal"})
    result.plot(steps, "iterates")
    steps.set_title("(a) The iterates")
    # Voltages cannot tell where a body stands, so it is shifted and turned onto the true one.
    found, true = (
        points[:, :2] @ [1, 1j] for points in (result.electrode_centres, truth["electrode_centres"])
    )
    turn = np.exp(1j * np.angle(np.vdot(found - found.mean(), true - true.mean())))
    outline, centres = (
        (z - found.mean()) * turn + true.mean() for z in (result.outline @ [1, 1j], found)
    )
    comparison.fill(*truth["outline"].T, fill=False, color="red", label="exact")
    comparison.plot(true.real, true.imag, "ro")
    comparison.fill(
        outline.real, outline.imag, fill=False, color="blue", ls="--", label="retrieved"
    )
    comparison.plot(centres.real, centres.imag, "bx")
    comparison.set_title("(b) Reconstructed geometry")
    comparison.legend(loc="center")
    return figure


def four_panels(truth: dict[str, np.ndarray], results: dict[str, eit.Result]) -> Figure:
    """The paper's figures 6.2 and 6.3, at mid-height and on the phantom's colour scale."""
    figure = Figure(figsize=(10, 8.4), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    low, high = np.nanmin(truth["conductivity"]), np.nanmax(truth["conductivity"])
    style = {"norm": "log", "vmin": low / 1.5, "vmax": high, "cmap": "viridis"}
    titles = {
        "wrong": "(b) Incorrect geometry",
        "exact": "(c) Correct geometry",
        "joint": "(d) Simultaneous retrieval",
    }
    image = panels[0].pcolormesh(truth["x"], truth["y"], truth["conductivity"], **style)
    panels[0].fill(*truth["outline"].T, fill=False, linewidth=0.8)
    panels[0].plot(*truth["electrode_centres"].T, "k.")
    for axes, name in zip(panels[1:], titles, strict=True):
        results[name].plot(axes, **style)
    for axes, title in zip(panels, ["(a) Phantom", *titles.values()], strict=True):
        axes.set(title=title, xlim=(-3.4, 3.4), ylim=(-3, 3), aspect="equal")
    figure.colorbar(image, ax=list(panels), shrink=0.85, label="conductivity (S/m)")
    return figure
