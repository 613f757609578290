"""Turning an estimate into a `Result`: its frame, images, uncertainties and warnings."""

import platform
from dataclasses import asdict, dataclass
from typing import Any

import dolfinx
import numpy as np
import petsc4py

from eit_dolfinx import __version__, verdicts
from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.domain import Domain
from eit_dolfinx.estimation import Estimate
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.geometry.outline import polar_angles
from eit_dolfinx.inverse.channels import asymmetry, reciprocity_error
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.posterior import geometry_stds
from eit_dolfinx.inverse.segmentation import background_level, segment
from eit_dolfinx.inverse.unknowns import LEVEL
from eit_dolfinx.meshing.raw import RawMesh
from eit_dolfinx.parallel import on_root
from eit_dolfinx.result import Result
from eit_dolfinx.sections import OUTLINE_ANGLES, Shape, shape_of_geometry, shape_of_mesh

_PIXELS = {2: 201, 3: 101}


@dataclass(frozen=True, eq=False)
class _Frame:
    """Takes the mesh's x and y to the result's: (point + shift) @ rotation."""

    shift: Array
    rotation: Array

    @classmethod
    def of(cls, case: Case, domain: Domain, geometry: Geometry | None) -> "_Frame":
        if not (geometry and domain.placement and case.estimates_outline):
            return cls(domain.pole, np.eye(2))
        centroid = geometry.outline.centroid()
        turn = domain.placement.first_angle - polar_angles(geometry.electrode_centres[0] - centroid)
        return cls(
            -centroid, np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        )

    def outward(self, points: Array) -> Array:
        return np.concatenate([(points[..., :2] + self.shift) @ self.rotation, points[..., 2:]], -1)

    def inward(self, points: Array) -> Array:
        return np.c_[points[:, :2] @ self.rotation.T - self.shift, points[:, 2:]]


def summarise(
    case: Case,
    domain: Domain,
    estimate: Estimate,
    journal: Journal,
    notes: list[str],
    warnings: list[str],
) -> Result:
    """Collective. Only rank 0's result holds the mesh, for writing."""
    comm, fit = domain.model.comm, estimate.fit
    fit.objective.problem.place(fit.point.geometry)
    mesh = domain.model.mesh.gather()
    built = on_root(comm, lambda: _build(case, domain, estimate, journal, mesh, notes, warnings))
    fields, whole = built or (None, {})
    fields = comm.bcast(fields)
    return Result(**fields | {"_details": fields["_details"] | whole})


def _build(
    case: Case,
    domain: Domain,
    estimate: Estimate,
    journal: Journal,
    mesh: RawMesh | None,
    notes: list[str],
    warnings: list[str],
) -> tuple[dict[str, Any], dict[str, Array]]:
    assert mesh is not None
    fit, covariance = estimate.fit, estimate.covariance
    problem, x, geometry = fit.objective.problem, fit.point.x, fit.point.geometry
    layout, frame = problem.layout, _Frame.of(case, domain, geometry)
    shape = shape_of_geometry(geometry, mesh.dimension) if geometry else shape_of_mesh(mesh)
    points = frame.outward(mesh.points)
    images = _images(estimate, shape, frame, points)
    typical = _background(estimate, images.get("volume", images["conductivity"]))

    outline_std, electrode_std = np.zeros(len(shape.outline)), np.zeros(layout.count)
    start_outline, iterates, ring_outlines = shape.outline + domain.pole, [], None
    if geometry and layout.start:
        outline_std, electrode_std = geometry_stds(
            geometry, covariance[layout.shape, layout.shape], OUTLINE_ANGLES
        )
        start_outline = _Frame.of(case, domain, layout.start).outward(
            layout.start.outline.points(OUTLINE_ANGLES)
        )
        steps = (layout.start.with_parameters(parameters) for parameters in journal.outlines)
        iterates = [
            _Frame.of(case, domain, step).outward(step.outline.points(OUTLINE_ANGLES[::3]))
            for step in steps
        ]
        if mesh.dimension == 3:
            ring_outlines = frame.outward(
                np.array([ring.points(OUTLINE_ANGLES) for ring in geometry.ring_outlines])
            )

    channels, verdict, misfit = (
        fit.channels,
        fit.verdict,
        fit.objective.misfit.mean_square(fit.point.resistance),
    )
    warnings = warnings + verdicts.convergence_warnings(journal)
    if estimate.calibration:
        warnings += verdicts.channel_warnings(estimate.calibration.fit, "In the reference frame: ")
    warnings += verdicts.channel_warnings(fit) + verdicts.contact_warnings(case, fit, typical)
    warnings += verdicts.fit_warnings(case, estimate, misfit) + verdicts.plane_warnings(estimate)
    warnings += verdicts.outline_warnings(case, outline_std, domain.size)
    stated = case.data.noise_relative is not None and case.data.noise_floor is not None
    origin = (
        "as stated"
        if stated
        else "the paper's"
        if case.solver.method == "paper"
        else "chosen from the data"
    )
    noise = (
        f"Noise ({origin}): {fit.noise.relative:.2%} of each voltage, with a floor of "
        f"{fit.noise.floor:.3%} of the largest."
    )
    if estimate.calibration and (gains := estimate.calibration.gains):
        worst = np.abs(gains.electrodes - 1).argmax()
        notes = [
            *notes,
            f"The reference frame shows unequal gains, which were allowed for; the largest is "
            f"{gains.electrodes[worst] - 1:+.1%}, at electrode {worst + 1}.",
        ]
    fields = {
        "converged": journal.state.outcome == "converged",
        "iterations": len(journal.history),
        "misfit": misfit,
        "outline": frame.outward(shape.outline),
        "outline_std": outline_std,
        "electrode_centres": frame.outward(shape.centres),
        "electrode_std": electrode_std,
        "contact_impedances": np.exp(x[layout.contacts]),
        "contact_log_std": np.sqrt(np.maximum(covariance.diagonal()[layout.contacts], 0)),
        "background_conductivity": typical,
        "noise_relative": fit.noise.relative,
        "noise_floor": fit.noise.floor,
        "reciprocity_error": reciprocity_error(channels.subset(verdict.kept)),
        "bad_electrodes": [electrode + 1 for electrode in verdict.electrodes],
        "bad_values": (np.c_[channels.drives, channels.readings][verdict.wild] + 1).tolist(),
        "warnings": warnings,
        "notes": [*notes, noise],
        "history": [asdict(iteration) for iteration in journal.history],
        "settings": case.model_dump(mode="json", exclude={"simulation"}),
        "versions": _versions(),
        "ring_outlines": ring_outlines,
        "_details": {
            "unknowns": x,
            "roughness": np.array(problem.prior.roughness),
            "meshed_for": problem.meshed_for,
            "start_outline": start_outline,
            "iterates": np.array(iterates),
            "arcs": frame.outward(shape.arcs),
            **_voltage_tables(estimate),
        },
    }
    whole = {
        "points": points,
        "cells": mesh.cells,
        "facets": mesh.facets,
        "facet_electrodes": mesh.electrodes,
        "point_conductivity": layout.conductivity(x).values(mesh.points),
        "point_log_std": layout.background.interpolation(mesh.points) @ estimate.log_std,
    }
    return fields | images, whole


def _background(estimate: Estimate, image: Array) -> float:
    """The level that a reference frame settled, or else the image's commonest."""
    return (
        float(np.exp(estimate.fit.point.x[LEVEL]))
        if estimate.calibration
        else background_level(image)
    )


def _images(estimate: Estimate, shape: Shape, frame: _Frame, nodes: Array) -> dict[str, Array]:
    layout, d = estimate.fit.objective.problem.layout, nodes.shape[1]
    low, high = nodes.min(0), nodes.max(0)
    middle, half = (low + high) / 2, 1.01 * (high - low)[:2].max() / 2
    axes = {name: middle[k] + np.linspace(-half, half, _PIXELS[d]) for k, name in enumerate("xy")}
    if d == 3:
        # An odd number, so that one layer is at mid-height.
        layers = 2 * int(np.clip(12 * (high - low)[2] / half, 3, 30)) + 1
        axes["z"] = middle[2] + np.linspace(-0.5, 0.5, layers) * (high - low)[2] * (1 - 1e-9)
    grid = np.meshgrid(*reversed(axes.values()), indexing="ij")
    points = frame.inward(np.column_stack([axis.ravel() for axis in reversed(grid)]))
    inside = shape.contains(points)
    sigma, log_std = np.full((2, len(points)), np.nan)
    sigma[inside] = layout.conductivity(estimate.fit.point.x).values(points[inside])
    log_std[inside] = layout.background.interpolation(points[inside]) @ estimate.log_std
    sigma, log_std = sigma.reshape(grid[0].shape), log_std.reshape(grid[0].shape)
    level = _background(estimate, sigma)
    images = {
        "conductivity": sigma,
        "log_std": log_std,
        "segmentation": segment(np.log(sigma / level), log_std),
    }
    if d == 2:
        return axes | images
    return (
        axes | {name: image[len(image) // 2] for name, image in images.items()} | {"volume": sigma}
    )


def _voltage_tables(estimate: Estimate) -> dict[str, Array]:
    fit = estimate.fit
    channels, kept = fit.channels, fit.verdict.kept
    fitted = channels.design @ fit.point.resistance
    measured = channels.values - channels.robust_ground(channels.values - fitted)
    sound = channels.subset(kept)
    return {
        "measured": channels.as_table(measured),
        "fitted": channels.as_table(fitted),
        "noise_std": sound.as_table(fit.noise.std(sound)),
        "asymmetry": sound.as_table(asymmetry(sound, fit.noise.std(sound))),
    }


def _versions() -> dict[str, str]:
    import gmsh

    return {
        "eit-dolfinx": __version__,
        "DOLFINx": dolfinx.__version__,
        "petsc4py": petsc4py.__version__,
        "gmsh": gmsh.__version__,
        "NumPy": np.__version__,
        "Python": platform.python_version(),
    }
