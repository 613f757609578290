"""What the three experiments of the paper's section 6 share: set-up, noise, runs and figures."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import eit_dolfinx as eit
from eit_dolfinx import scoring
from eit_dolfinx.geometry.outline import Outline, fourier_basis
from eit_dolfinx.io.result_folder import check_destination
from eit_dolfinx.parallel import on_root
from eit_dolfinx.pipeline.placement import place
from eit_dolfinx.report.figures import add_conductivity_bar, closed, draw_image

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
        angles = np.linspace(0, 2 * np.pi, 1024, endpoint=False)
        fourier = np.linalg.lstsq(fourier_basis(angles, 40), self.radius(angles))[0]
        outline = Outline(fourier)
        width = self.width or 0.4 * outline.circumference / COUNT
        while True:  # random angles can make electrodes overlap: draw again
            starts = EVEN_ANGLES + 0.1 * random.standard_normal(COUNT)
            if (
                outline.arc_length(starts, np.r_[starts[1:], starts[0] + 2 * np.pi]).min()
                > 1.05 * width
            ):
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
        truth = scoring.make_truth(place(true).geometry, self.conductivity)
        return true, self.measure(true, random), truth


def run(experiment: Experiment, description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()

    true, data, truth = experiment.draw(options.seed)
    cases = experiment.cases(true)
    on_root(
        COMM, lambda: [check_destination(options.out / name, options.overwrite) for name in cases]
    )
    results = {}
    for name, case in cases.items():
        results[name] = result = eit.reconstruct(case, data, progress=print)
        result.save(options.out / name, overwrite=options.overwrite)
        if COMM.rank == 0:
            print(
                f"{name}:",
                {key: round(value, 3) for key, value in scoring.score(result, truth).items()},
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
    for outline in result._details["start_outline"], *result._details["iterates"][:-1]:
        steps.plot(*closed(outline), "--", color="grey", linewidth=0.8)
    steps.plot(*closed(result.outline), color="tab:blue")
    steps.set_title("(a) The iterates")
    move = scoring.rigid_fit(result.electrode_centres, truth["electrode_centres"])
    comparison.plot(*closed(truth["outline"]), "r-", label="exact")
    comparison.plot(*truth["electrode_centres"].T, "ro")
    comparison.plot(*closed(move(result.outline)), "b--", label="retrieved")
    comparison.plot(*move(result.electrode_centres).T, "bx")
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
    scenes = {"(a) Phantom": truth} | {title: vars(results[name]) for name, title in titles.items()}
    for axes, (title, scene) in zip(panels, scenes.items(), strict=True):
        image = draw_image(axes, scene["x"], scene["y"], scene["conductivity"], **style)
        axes.plot(*closed(scene["outline"]), "k-", linewidth=0.8)
        axes.plot(*scene["electrode_centres"][:, :2].T, "k.")
        axes.set(title=title, xlim=(-3, 3), ylim=(-2.6, 2.6))
    add_conductivity_bar(figure, image, ax=list(panels), shrink=0.85)
    return figure
