"""Turning what was inferred at one frequency into a `Result`."""

import platform
from dataclasses import asdict, dataclass, replace
from typing import Any

import dolfinx
import gmsh
import numpy as np
import petsc4py

from eit_dolfinx.body.meshing.raw import RawMesh, Sites
from eit_dolfinx.body.section import Alignment, Section
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case
from eit_dolfinx.checks.fit import FIT_CHECKS, Run
from eit_dolfinx.checks.phase import PHASE_CHECKS, Phases
from eit_dolfinx.checks.targets import target_findings
from eit_dolfinx.checks.verdict import verdict_of
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.estimation.stages import Inference
from eit_dolfinx.instrument.delay import Delay
from eit_dolfinx.instrument.misfit import reciprocity_error
from eit_dolfinx.inverse.joint import Fit
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.results.budget import error_budget
from eit_dolfinx.results.details import (
    BaselineFrame,
    Curves,
    Details,
    MeshImage,
    Sight,
    VoltageTables,
)
from eit_dolfinx.results.images import Images, sample_images, without_delay
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.spectra import Layer
from eit_dolfinx.results.targets import target_table
from eit_dolfinx.support.arrays import Array, joined
from eit_dolfinx.support.findings import Finding, messages
from eit_dolfinx.support.parallel import from_root
from eit_dolfinx.support.version import VERSION


@dataclass(frozen=True, eq=False)
class Assessment:
    """What the checks find of an estimate, with the figures that they went by."""

    findings: list[Finding]
    tables: VoltageTables
    images: Images
    section: Section
    outline_std: Array
    electrode_std: Array
    proportions: list[float] | None
    reciprocity_error: float | None
    contact_phases: Array
    targets: list[dict[str, Any]]

    @classmethod
    def of(
        cls, inference: Inference, journal: Journal, nodes: Array, *, coarse: bool = False
    ) -> "Assessment":
        """With images that cover `nodes`; `coarse` ones serve the checks alone. For rank 0."""
        fit = inference.fit
        parameterisation, shape = fit.problem.parameterisation, fit.point.shape
        section, block, tables = shape.section(), parameterisation.shape, _voltage_tables(fit)
        images = sample_images(inference, shape.alignment().outward(nodes), coarse=coarse)
        stds = section.standard_deviations(inference.covariance[block, block])
        asymmetry = reciprocity_error(fit.channels.subset(fit.screening.kept))
        phases = np.angle(parameterisation.contact_impedances(fit.point.x))
        phases += images.delay.shift if images.delay else 0
        # What strong targets or a template's layers add to the band is no sign of a fault.
        none = 0 * inference.covariance
        bending, layers = (
            inference.covariances.get(own, none) for own in ("resolution", "template")
        )
        bent, band = (
            section.standard_deviations(own[block, block])[0].mean() / shape.size
            for own in (bending, inference.covariance - bending - layers)
        )
        proportions = None
        if shape.case.estimates_outline:
            rotation = shape.alignment().rotation
            proportions = section.proportions(inference.covariance[block, block], rotation)
        run = Run(
            shape.case,
            inference,
            journal,
            abs(images.background),
            band,
            bent,
            proportions,
            tables.miss,
            asymmetry,
        )
        targets = target_table(inference)
        findings = _phase_findings(inference, images, phases) + target_findings(inference, targets)
        findings += FIT_CHECKS.run(run)
        return cls(
            findings, tables, images, section, *stds, proportions, asymmetry, phases, targets
        )


def build_layer(
    domain: Domain,
    inference: Inference,
    journal: Journal,
    earlier: list[Finding],
    frame: Measurements,
) -> Layer:
    """Sample and check an estimate. Collective; only rank 0's result holds the mesh.

    Args:
        earlier: The findings so far.
        frame: As it was given.
    """
    fit, case, shape = inference.fit, domain.shape.case, inference.fit.point.shape
    mesh, alignment = domain.finest_model(fit.problem.model, shape).mesh.gather(), shape.alignment()
    mesh = mesh.mirrored() if mesh and shape.is_halved else mesh

    def build() -> Layer:
        assert mesh is not None
        found = Assessment.of(inference, journal, mesh.points)
        findings = earlier + found.findings
        section, images, tables = found.section, found.images, found.tables
        channels, screening = fit.channels, fit.screening
        contacts = fit.problem.parameterisation.contact_parts
        contact_stds = np.sqrt(np.maximum(inference.covariance.diagonal()[contacts], 0))
        outlines, rings = iterates(domain.shape, journal), section.ring_outlines
        curves = Curves(alignment.outward(section.arcs), outlines[0], outlines[1:, ::2])
        block = fit.problem.parameterisation.shape
        surface = shape.moved_surface(inference.covariance[block, block])
        result = Result(
            **images.as_fields(),
            outline=alignment.outward(section.outline),
            width_over_depth=found.proportions,
            outline_std=found.outline_std,
            electrode_centres=alignment.outward(section.centres),
            electrode_std=found.electrode_std,
            ring_outlines=None if rings is None else alignment.outward(rings),
            spacings=section.spacings,
            tissues=dict(zip(shape.tissues, images.levels.real.tolist(), strict=False)) or None,
            targets=found.targets,
            error_budget=error_budget(inference, section, images.stds),
            converged=journal.converged,
            iterations=len(journal.history),
            history=[asdict(iteration) for iteration in journal.history],
            misfit=fit.misfit,
            voltages=inference.voltages(fit.point.resistance),
            calibrated=channels.data.calibrated,
            contact_impedances=np.exp(fit.point.x[contacts[0]]),
            contact_log_std=contact_stds[0],
            noise_relative=fit.noise.relative,
            noise_floor=fit.noise.floor,
            reciprocity_error=found.reciprocity_error,
            bad_electrodes=[electrode + 1 for electrode in screening.electrodes],
            bad_values=(np.c_[channels.drives, channels.readings][screening.outliers] + 1).tolist(),
            findings=findings,
            warnings=messages(findings, "warning"),
            notes=messages(findings, "note"),
            settings=_settings(case, inference),
            versions=_versions(),
            details=Details(
                inference.restart, _baseline(frame), curves, tables, surface, Sight(images.seen)
            ),
            miss=tables.miss,
            verdict=verdict_of(findings, tables.miss),
        )
        return Layer(result, images, found.contact_phases, contact_stds[-1])

    layer = from_root(domain.model.comm, build)
    if mesh is None:
        return layer
    on_mesh = _mesh_image(inference, mesh, alignment, layer.images.delay)
    details = replace(layer.result.details, mesh=on_mesh)
    return replace(layer, result=replace(layer.result, details=details))


def _phase_findings(inference: Inference, images: Images, contacts: Array) -> list[Finding]:
    if images.delay is None:
        return []
    own = inference.fit.problem.parameterisation.contact_parts[1]
    std = np.sqrt(max(inference.covariance[np.ix_(own, own)].mean(), 0))
    inside = np.isfinite(images.admittivity)
    image = np.angle(images.admittivity[inside]), images.log_std.imag[inside]
    return PHASE_CHECKS.run(Phases(images.delay, *image, float(contacts.mean()), std))


def _baseline(frame: Measurements) -> BaselineFrame:
    frequency = np.zeros(0) if frame.frequencies is None else frame.frequencies
    return BaselineFrame(frame.currents, frame.patterns, frame.voltages, frequency)


def iterates(start: Shape, journal: Journal) -> Array:
    """The outline at the start and after each step, each aligned as a result would be."""
    steps = [start, *map(start.with_parameters, journal.outlines)]
    return np.array([step.alignment().outward(step.outline()) for step in steps])


def _mesh_image(
    inference: Inference, mesh: RawMesh, alignment: Alignment, delay: Delay | None
) -> MeshImage:
    parameterisation = inference.fit.problem.parameterisation
    mesh, tissues = mesh.parted()
    point = inference.fit.point
    sites, x = Sites(mesh.points, tissues, point.shape.depths(mesh.points)), point.x
    sigma = without_delay(parameterisation.conductivity(x).shown(sites), delay)
    log_std = inference.log_std(sites)
    return MeshImage(
        alignment.outward(mesh.points),
        mesh.cells,
        mesh.facets,
        mesh.electrodes,
        sigma.real,
        log_std.real,
        sigma[None],
        log_std[None],
        point_tissues=tissues,
    )


def _voltage_tables(fit: Fit) -> VoltageTables:
    channels = fit.channels
    fitted = channels.operator @ fit.point.resistance
    if channels.is_voltage_driven:
        fitted = channels.centred(fitted)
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
        origin = fit.channels.data.origin if fit else None
        if origin and origin.private_name and settings["data"][key]:
            settings["data"][key] = "(name withheld)"
            if key == "file" and isinstance(settings["series"]["baseline"], str):
                settings["series"]["baseline"] = "(name withheld)"
    return settings


def _versions() -> dict[str, str]:
    return {
        "eit-dolfinx": VERSION,
        "DOLFINx": dolfinx.__version__,
        "petsc4py": petsc4py.__version__,
        "gmsh": gmsh.__version__,
        "NumPy": np.__version__,
        "Python": platform.python_version(),
    }
