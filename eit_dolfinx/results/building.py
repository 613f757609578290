"""Turning what was inferred at one frequency into a `Result`."""

import platform
from dataclasses import asdict, dataclass, replace
from typing import Any

import dolfinx
import numpy as np
import petsc4py

from eit_dolfinx.arrays import Array, joined
from eit_dolfinx.case import Case
from eit_dolfinx.checks.fit import FIT_CHECKS, Run
from eit_dolfinx.checks.phase import PHASE_CHECKS, Phases
from eit_dolfinx.findings import Finding, messages
from eit_dolfinx.instrument.delay import Delay
from eit_dolfinx.instrument.misfit import reciprocity_error
from eit_dolfinx.inverse.joint import Fit
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.posterior import geometry_stds
from eit_dolfinx.measurements import Measurements
from eit_dolfinx.meshing.raw import RawMesh
from eit_dolfinx.problem.domain import Domain
from eit_dolfinx.problem.stages import Inference
from eit_dolfinx.restart import Restart
from eit_dolfinx.results.imaging import Alignment, Images, sample_images, without_delay
from eit_dolfinx.results.record import BaselineFrame, MeshImage, Sketch, VoltageTables
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.sections import OUTLINE_ANGLES, Section, section_of
from eit_dolfinx.results.spectra import Layer
from eit_dolfinx.runtime.parallel import from_root
from eit_dolfinx.verdict import verdict_of
from eit_dolfinx.version import VERSION


@dataclass(frozen=True, eq=False)
class _FoundGeometry:
    """The result's fields of these names."""

    outline: Array
    outline_std: Array
    electrode_centres: Array
    electrode_std: Array
    ring_outlines: Array | None
    spacings: Array | None


def build_layer(
    case: Case,
    domain: Domain,
    inference: Inference,
    journal: Journal,
    earlier: list[Finding],
    frame: Measurements,
) -> Layer:
    """`earlier` are the findings so far. Collective; only rank 0's result holds the mesh."""
    fit = inference.fit
    problem, geometry = fit.objective.problem, fit.point.geometry
    problem.place(geometry)
    mesh, alignment = (
        domain.finest_model(geometry).mesh.gather(),
        Alignment.of(case, domain, geometry),
    )

    def build() -> Layer:
        assert mesh is not None
        section = section_of(geometry or mesh, mesh.dimension)
        images = sample_images(inference, section, alignment, alignment.outward(mesh.points))
        found = _found_geometry(inference, section, alignment)
        spread = float(found.outline_std.mean()) / domain.size
        tables = _voltage_tables(fit)
        channels, screening, contacts = fit.channels, fit.screening, problem.layout.contact_parts
        contact_stds = np.sqrt(np.maximum(inference.covariance.diagonal()[contacts], 0))
        asymmetry = reciprocity_error(channels.subset(screening.kept))
        contact_phases = np.angle(problem.layout.contact_impedances(fit.point.x))
        contact_phases += images.delay.shift if images.delay else 0
        level = abs(images.background)
        run = Run(case, inference, journal, level, spread, tables.miss, asymmetry)
        findings = (
            earlier + _phase_findings(inference, images, contact_phases) + FIT_CHECKS.run(run)
        )
        result = Result(
            **images.as_fields(),
            **vars(found),
            converged=journal.state.outcome == "converged",
            iterations=len(journal.history),
            history=[asdict(iteration) for iteration in journal.history],
            misfit=fit.misfit,
            calibrated=channels.data.calibrated,
            contact_impedances=np.exp(fit.point.x[contacts[0]]),
            contact_log_std=contact_stds[0],
            noise_relative=fit.noise.relative,
            noise_floor=fit.noise.floor,
            reciprocity_error=asymmetry,
            bad_electrodes=[electrode + 1 for electrode in screening.electrodes],
            bad_values=(np.c_[channels.drives, channels.readings][screening.wild] + 1).tolist(),
            findings=findings,
            warnings=messages(findings, "warning"),
            notes=messages(findings, "note"),
            settings=_settings(case, inference),
            versions=_versions(),
            _restart=_restart(inference),
            _sketch=_sketch(case, domain, journal, section, alignment),
            _voltages=tables,
            _baseline=_baseline(frame),
            miss=tables.miss,
            verdict=verdict_of(findings, tables.miss),
        )
        return Layer(result, images, contact_phases, contact_stds[-1])

    layer = from_root(domain.model.comm, build)
    if mesh is None:
        return layer
    on_mesh = _mesh_image(inference, mesh, alignment, layer.images.delay)
    return replace(layer, result=replace(layer.result, _mesh=on_mesh))


def _phase_findings(inference: Inference, images: Images, contacts: Array) -> list[Finding]:
    if images.delay is None:
        return []
    own = inference.fit.objective.problem.layout.contact_parts[1]
    std = np.sqrt(max(inference.covariance[np.ix_(own, own)].mean(), 0))
    inside = np.isfinite(images.admittivity)
    image = np.angle(images.admittivity[inside]), images.log_std.imag[inside]
    return PHASE_CHECKS.run(Phases(images.delay, *image, float(contacts.mean()), std))


def _found_geometry(inference: Inference, section: Section, alignment: Alignment) -> _FoundGeometry:
    layout, geometry = inference.fit.objective.problem.layout, inference.fit.point.geometry
    outline_std, electrode_std, rings = np.zeros(len(section.outline)), np.zeros(layout.count), None
    spacings = None
    if geometry:
        covariance = inference.covariance[layout.shape, layout.shape]
        spacings = geometry.spacings(geometry.neighbours())[geometry.spacing_numbers]
        outline_std, electrode_std = geometry_stds(geometry, covariance, OUTLINE_ANGLES)
    if section.ring_outlines is not None:
        rings = alignment.outward(section.ring_outlines)
    outline, centres = alignment.outward(section.outline), alignment.outward(section.centres)
    return _FoundGeometry(outline, outline_std, centres, electrode_std, rings, spacings)


def _baseline(frame: Measurements) -> BaselineFrame:
    frequency = np.zeros(0) if frame.frequencies is None else frame.frequencies
    return BaselineFrame(frame.currents, frame.patterns, frame.voltages, frequency)


def _restart(inference: Inference) -> Restart:
    problem, point = inference.fit.objective.problem, inference.fit.point
    belt = inference.geometry_prior.belt
    return Restart(
        point.x,
        np.array(inference.geometry_prior.roughness),
        problem.model.meshed_parameters,
        resistance=point.resistance,
        gaps=np.array(sorted(belt.gaps if belt else ()), dtype=int),
        homogeneous=np.r_[inference.homogeneous.conductivity, inference.homogeneous.contacts],
    )


def _sketch(
    case: Case, domain: Domain, journal: Journal, section: Section, alignment: Alignment
) -> Sketch:
    """The start and the iterates are each aligned as a result would be."""
    start, arcs = domain.start, alignment.outward(section.arcs)
    if start is None:
        return Sketch(arcs, section.outline, np.zeros((0, 0, 2)))
    steps = [start, *map(start.with_parameters, journal.outlines)]
    outlines = np.array(
        [
            Alignment.of(case, domain, step).outward(step.outline.points(OUTLINE_ANGLES))
            for step in steps
        ]
    )
    return Sketch(arcs, outlines[0], outlines[1:, ::2])


def _mesh_image(
    inference: Inference, mesh: RawMesh, alignment: Alignment, delay: Delay | None
) -> MeshImage:
    layout = inference.fit.objective.problem.layout
    sigma = without_delay(layout.conductivity(inference.fit.point.x).values(mesh.points), delay)
    log_std = layout.background.interpolate(inference.log_std, mesh.points)
    return MeshImage(
        alignment.outward(mesh.points),
        mesh.cells,
        mesh.facets,
        mesh.electrodes,
        sigma.real,
        log_std.real,
        *((sigma[None], log_std[None]) if delay else ()),
    )


def _voltage_tables(fit: Fit) -> VoltageTables:
    channels = fit.channels
    fitted = channels.design @ fit.point.resistance
    measured = channels.values - channels.robust_ground(channels.values - fitted)
    misfit = fit.objective.misfit
    sound, std = misfit.channels, misfit.std
    return VoltageTables(
        channels.as_table(measured),
        channels.as_table(fitted),
        sound.as_table(std),
        sound.as_table(joined([part.std * part.asymmetry.residuals for part in misfit.parts])),
    )


def _settings(case: Case, inference: Inference) -> dict[str, Any]:
    """Hospitals name files after their patients; such a name is withheld."""
    settings = case.model_dump(mode="json", exclude={"simulation"})
    fits = {"file": inference.fit, "reference": inference.reference and inference.reference.fit}
    for key, fit in fits.items():
        origin = fit.channels.data._origin if fit else None
        if origin and origin.private_name and settings["data"][key]:
            settings["data"][key] = "(name withheld)"
    return settings


def _versions() -> dict[str, str]:
    import gmsh

    return {
        "eit-dolfinx": VERSION,
        "DOLFINx": dolfinx.__version__,
        "petsc4py": petsc4py.__version__,
        "gmsh": gmsh.__version__,
        "NumPy": np.__version__,
        "Python": platform.python_version(),
    }
