"""Turning an estimate into a `Result`."""

import platform
from dataclasses import asdict
from typing import Any

import dolfinx
import numpy as np
import petsc4py

from eit_dolfinx import __version__
from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.inverse.channels import asymmetry, reciprocity_error
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.posterior import geometry_stds
from eit_dolfinx.meshing.raw import RawMesh
from eit_dolfinx.parallel import from_root
from eit_dolfinx.pipeline import verdicts
from eit_dolfinx.pipeline.domain import Domain
from eit_dolfinx.pipeline.estimation import Estimate
from eit_dolfinx.pipeline.imaging import ResultFrame, background_conductivity, sample_images
from eit_dolfinx.pipeline.sections import OUTLINE_ANGLES, Shape, shape_of_geometry, shape_of_mesh
from eit_dolfinx.result import Result


def summarise(
    case: Case,
    domain: Domain,
    estimate: Estimate,
    journal: Journal,
    notes: list[str],
    warnings: list[str],
) -> Result:
    """`notes` and `warnings` are those so far. Collective; only rank 0's result holds the mesh."""
    comm, fit = domain.model.comm, estimate.fit
    problem, geometry = fit.objective.problem, fit.point.geometry
    problem.place(geometry)
    mesh, frame = domain.model.mesh.gather(), ResultFrame.of(case, domain, geometry)

    def build() -> Result:
        assert mesh is not None
        shape = shape_of_geometry(geometry, mesh.dimension) if geometry else shape_of_mesh(mesh)
        images = sample_images(estimate, shape, frame, frame.outward(mesh.points))
        background = background_conductivity(estimate, images.get("volume", images["conductivity"]))
        fields = _geometry_fields(estimate, shape, frame) | _data_fields(estimate)
        fields.update(images)
        found = verdicts.run_warnings(case, estimate, journal, background)
        found += verdicts.outline_warnings(case, fields["outline_std"], domain.size)
        details = {
            "unknowns": fit.point.x,
            "roughness": np.array(problem.prior.roughness),
            "meshed_for": problem.meshed_for,
            "arcs": frame.outward(shape.arcs),
        }
        return Result(
            converged=journal.state.outcome == "converged",
            iterations=len(journal.history),
            history=[asdict(iteration) for iteration in journal.history],
            background_conductivity=background,
            warnings=warnings + found,
            notes=notes + verdicts.run_notes(case, estimate),
            settings=case.model_dump(mode="json", exclude={"simulation"}),
            versions=_versions(),
            _details=details
            | _earlier_outlines(case, domain, journal, shape)
            | _voltage_tables(estimate),
            **fields,
        )

    result = from_root(comm, build)
    if mesh is not None:
        result._details.update(_mesh_arrays(estimate, mesh, frame))
    return result


def _geometry_fields(estimate: Estimate, shape: Shape, frame: ResultFrame) -> dict[str, Any]:
    layout, geometry = estimate.fit.objective.problem.layout, estimate.fit.point.geometry
    stds, rings = (np.zeros(len(shape.outline)), np.zeros(layout.count)), None
    if geometry:
        stds = geometry_stds(
            geometry, estimate.covariance[layout.shape, layout.shape], OUTLINE_ANGLES
        )
        if shape.centres.shape[1] == 3:
            rings = np.array(
                [frame.outward(ring.points(OUTLINE_ANGLES)) for ring in geometry.ring_outlines]
            )
    return {
        "outline": frame.outward(shape.outline),
        "outline_std": stds[0],
        "electrode_centres": frame.outward(shape.centres),
        "electrode_std": stds[1],
        "ring_outlines": rings,
    }


def _data_fields(estimate: Estimate) -> dict[str, Any]:
    fit = estimate.fit
    channels, verdict, contacts = fit.channels, fit.verdict, fit.objective.problem.layout.contacts
    return {
        "misfit": fit.misfit,
        "contact_impedances": np.exp(fit.point.x[contacts]),
        "contact_log_std": np.sqrt(np.maximum(estimate.covariance.diagonal()[contacts], 0)),
        "noise_relative": fit.noise.relative,
        "noise_floor": fit.noise.floor,
        "reciprocity_error": reciprocity_error(channels.subset(verdict.kept)),
        "bad_electrodes": [electrode + 1 for electrode in verdict.electrodes],
        "bad_values": (np.c_[channels.drives, channels.readings][verdict.wild] + 1).tolist(),
    }


def _earlier_outlines(
    case: Case, domain: Domain, journal: Journal, shape: Shape
) -> dict[str, Array]:
    """The start and the iterates, each in its own result frame."""
    start = domain.start
    if start is None:
        return {"start_outline": shape.outline, "iterates": np.zeros((0, 0, 2))}
    steps = [start, *map(start.with_parameters, journal.outlines)]
    outlines = np.array(
        [
            ResultFrame.of(case, domain, step).outward(step.outline.points(OUTLINE_ANGLES))
            for step in steps
        ]
    )
    return {"start_outline": outlines[0], "iterates": outlines[1:, ::2]}


def _mesh_arrays(estimate: Estimate, mesh: RawMesh, frame: ResultFrame) -> dict[str, Array]:
    layout = estimate.fit.objective.problem.layout
    return {
        "points": frame.outward(mesh.points),
        "cells": mesh.cells,
        "facets": mesh.facets,
        "facet_electrodes": mesh.electrodes,
        "point_conductivity": layout.conductivity(estimate.fit.point.x).values(mesh.points),
        "point_log_std": layout.background.interpolation(mesh.points) @ estimate.log_std,
    }


def _voltage_tables(estimate: Estimate) -> dict[str, Array]:
    fit = estimate.fit
    channels, kept = fit.channels, fit.verdict.kept
    fitted = channels.design @ fit.point.resistance
    measured = channels.values - channels.robust_ground(channels.values - fitted)
    sound = channels.subset(kept)
    std = fit.noise.std(sound)
    return {
        "measured": channels.as_table(measured),
        "fitted": channels.as_table(fitted),
        "noise_std": sound.as_table(std),
        "asymmetry": sound.as_table(asymmetry(sound, std)),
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
