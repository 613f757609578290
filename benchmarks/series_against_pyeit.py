"""Images of change on the simulated torsos, beside pyEIT's JAC and GREIT at their best weights.

pyEIT's round pictures are stretched onto the true outline. Rates are on one core, after set-up,
for 64 x 64 pixels.
"""

import argparse
import logging
import os
import warnings
from pathlib import Path

import numpy as np
import pyeit.eit.protocol
import pyeit.mesh
from against_pyeit import best_time
from pyeit.eit.greit import GREIT
from pyeit.eit.jac import JAC
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

import eit_dolfinx as eit
from eit_dolfinx.monitoring.monitor import Monitor
from eit_dolfinx.workflows.live import baseline_of
from eit_dolfinx.workflows.score import rigid_fit

PIXELS = 64
LUNG_CHANGE = np.log(0.09 / 0.14)


def quality(images, truth):
    """Of (40, pixels) images: the correlation with the lungs, and movement's artefact."""
    lungs = truth["lungs"][np.isfinite(truth["conductivity"])]
    full, moved = (np.nan_to_num(images[k : k + 10].mean(0)) for k in (10, 20))
    return np.corrcoef(full, -1.0 * lungs)[0, 1], np.linalg.norm(moved) / np.linalg.norm(full)


def true_pixels(truth):
    return np.stack(np.meshgrid(truth["x"], truth["y"]), -1)[np.isfinite(truth["conductivity"])]


def recovered_share(images, truth):
    """Of the true change, in the half of the lungs that is furthest from their rims."""
    depths = distance_transform_edt(truth["lungs"])[np.isfinite(truth["conductivity"])]
    inner = depths > np.median(depths[depths > 0])
    return np.nanmean(images[:, inner]) / LUNG_CHANGE


def ours(case, recording, truth):
    baseline = eit.reconstruct(case, recording[:10].mean())
    places = rigid_fit(truth["electrode_centres"], baseline.electrode_centres)(true_pixels(truth))
    tracker = eit.Tracker(baseline, recording)
    refitting = eit.Tracker(baseline, recording, case=case.replace(series={"method": "nonlinear"}))

    def imaged(by, frames):
        changes = np.array([by.update(frame).change for frame in frames])
        return RegularGridInterpolator((by.x, by.y), changes.T, bounds_error=False)(places).T

    shares = (recovered_share(imaged(by, recording[10:13]), truth) for by in (tracker, refitting))
    print("share of the lungs' change: linear {:.0%}, nonlinear {:.0%}".format(*shares))
    images = imaged(tracker, recording)
    monitor, frame = Monitor(case, baseline_of(baseline), recording), recording[12]
    batch = monitor.values(recording)[np.arange(500) % len(recording)]
    rate = 500 / best_time(lambda: monitor.advance(batch), 10)
    return quality(images, truth), rate, best_time(lambda: tracker.update(frame), 200)


def on_disc(truth):
    """The true pixels and electrodes, stretched along rays onto the unit disc."""
    middle = truth["outline"].mean(0)
    rim, pixels, centres = (
        (points[:, :2] - middle) @ [1, 1j]
        for points in (truth["outline"], true_pixels(truth), truth["electrode_centres"])
    )
    pixels /= np.interp(np.angle(pixels), np.angle(rim), np.abs(rim), period=2 * np.pi)
    return pixels, centres / np.abs(centres)


def theirs(kind, recording, truth):
    count, measured = recording.count, np.isfinite(recording.voltages[0])
    mesh = pyeit.mesh.create(count, h0=0.055)
    drives, readings = (
        np.c_[p.argmax(1), p.argmin(1)] for p in (recording.currents, recording.patterns)
    )
    pairs = np.array([readings[row] for row in measured])
    protocol = pyeit.eit.protocol.PyEITProtocol(drives, pairs, measured.ravel())
    pixels, true = on_disc(truth)
    own = mesh.node[mesh.el_pos, :2] @ [1, 1j]
    if abs(np.vdot(true.conj(), own)) > abs(np.vdot(true, own)):
        pixels, true = pixels.conj(), true.conj()
    pixels *= np.exp(1j * np.angle(np.vdot(true, own)))
    values = recording.voltages[:, measured]
    changes = (values / values[:10].mean(0) - 1).T

    solver, found = (JAC if kind == "JAC" else GREIT)(mesh, protocol), []
    for weight in np.geomspace(1e-5, 1, 6).tolist():
        if kind == "JAC":
            solver.setup(p=0.5, lamb=weight, method="kotre", jac_normalized=True)
            places = mesh.elem_centers[:, :2]
        else:
            solver.setup(p=0.5, lamb=weight, n=PIXELS, jac_normalized=True)
            places = np.c_[solver.xg.ravel(), solver.yg.ravel()]
        nearest = KDTree(places).query(np.c_[pixels.real, pixels.imag])[1]
        signs = np.sign(solver.v0.real)[:, None]
        found.append(quality(-(solver.H @ (signs * changes)).real[nearest].T, truth))
    # Its `solve` takes one frame; JAC's triangles are then put on the pixels.
    grid = np.random.default_rng(0).integers(len(places), size=PIXELS**2) if kind == "JAC" else ...
    seconds = best_time(lambda: solver.solve(values[12], values[0], normalize=True)[grid], 200)
    return max(found), 1 / seconds, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with cases/")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    threadpool_limits(1)
    for folder in sorted(options.data.glob("cases/torso_*")):
        case, truth = eit.load_case(folder / "case.toml"), dict(np.load(folder / "truth.npz"))
        recording = eit.load_recording(folder / "recording.npz")
        runs = {"this package": ours(case, recording, truth)}
        runs |= {kind: theirs(kind, recording, truth) for kind in ("JAC", "GREIT")}
        for name, ((correlation, artefact), rate, seconds) in runs.items():
            print(
                f"{folder.name}, {name}: correlation {correlation:.2f}, artefact {artefact:.2f}, "
                f"{rate:.0f} frames a second, one frame {1e3 * seconds:.2f} ms",
                flush=True,
            )


if __name__ == "__main__":
    main()
