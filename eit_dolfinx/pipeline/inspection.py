"""What a data file or a case holds, and what looks wrong with it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.case import Case, Data
from eit_dolfinx.errors import InputError
from eit_dolfinx.inverse.channels import reciprocity_error
from eit_dolfinx.io.files import read_text
from eit_dolfinx.io.loading import load_case_data, load_case_reference
from eit_dolfinx.measurements import Measurements
from eit_dolfinx.parallel import entry_point
from eit_dolfinx.pipeline import diagnosis
from eit_dolfinx.pipeline.domain import Domain, open_domain
from eit_dolfinx.pipeline.preparation import Prepared, first_look, prepare
from eit_dolfinx.pipeline.sections import shape_of_geometry, shape_of_mesh

_LARGE_RECIPROCITY_ERROR = 0.1


@dataclass
class Findings:
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def is_case_file(path: Path) -> bool:
    if path.suffix.lower() == ".toml":
        return True
    try:
        return re.search(r"^\s*\[(body|electrodes)\]", read_text(path), re.I | re.M) is not None
    except (InputError, OSError):
        return False


def _describe(data: Measurements, options: Data) -> tuple[Findings, Prepared | None]:
    sizes, measured = np.abs(data.voltages), int(np.sum(~np.isnan(data.voltages)))
    currents = np.abs(data.currents).max(1)
    facts = data.source | {
        "electrodes": str(data.count),
        "current patterns": _patterns(data.currents),
        "measurement patterns": "electrode potentials"
        if data.measurement_patterns is None
        else _patterns(data.patterns),
        "currents": " to ".join(
            dict.fromkeys(f"{value:.4g}" for value in (currents.min(), currents.max()))
        )
        + " A",
        "voltages": f"{measured} measured, {data.voltages.size - measured} not; "
        f"{np.nanmin(sizes):.3g} to {np.nanmax(sizes):.3g} V in size",
    }
    if data.count > limits.RECONSTRUCTED_ELECTRODES:
        return Findings(facts, ["There are too many electrodes to reconstruct or check."]), None
    prepared = prepare(data, options)
    error, warnings = reciprocity_error(prepared.channels), list(prepared.warnings)
    facts["reciprocity error"] = (
        "not known: no redundant measurements" if error is None else f"{error:.2%}"
    )
    if prepared.notes:
        facts["imaged"] = " ".join(prepared.notes)
    if error is not None and error > _LARGE_RECIPROCITY_ERROR:
        warnings.append(
            f"The reciprocity error of {error:.0%} is large; good devices reach 1%. Suspect the "
            "measurement order, a loose electrode or a saturated channel."
        )
    return Findings(facts, warnings), prepared


def _patterns(rows: np.ndarray) -> str:
    if np.any(np.count_nonzero(rows, axis=1) != 2):
        return f"{len(rows)}, not all of them pairs"
    pairs = [f"{row.argmax() + 1}→{row.argmin() + 1}" for row in rows[:4]]
    return f"{len(rows)} pairs: {', '.join(pairs)}{', ...' * (len(rows) > 4)}"


@entry_point
def inspect_data(data: Measurements) -> Findings:
    """Without a case, the electrodes are taken to form one ring, in order."""
    findings, prepared = _describe(data, Data())
    if prepared and data.count >= 4:
        ring = diagnosis.ring_resistance(data.count)
        findings.warnings += diagnosis.convention_warnings(
            prepared.channels, ring, magnitudes=False
        )
    findings.warnings += diagnosis.current_warnings(data)
    return findings


@entry_point
def inspect_case(case: Case, picture: Path) -> Findings:
    """Not collective: the work is small, so one rank does it."""
    data = load_case_data(case) if case.data.file else None
    reference = load_case_reference(case)
    findings, prepared = _describe(data, case.data) if data else (Findings(), None)
    domain = open_domain(case, MPI.COMM_SELF)
    with domain.model as model:
        facts, warnings = findings.facts, findings.warnings
        facts["body"] = f"radius about {domain.size:.4g} m, height {domain.height:g} m"
        facts["model"] = (
            f"{model.mesh.dimension}D, {model.mesh.unknowns} unknowns, "
            f"{model.mesh.count} electrodes"
        )
        warnings += domain.placement.warnings if domain.placement else []
        if prepared:
            fit, found = first_look(case, domain, prepared.channels)
            facts["best homogeneous fit"] = (
                f"{fit.conductivity:.3g} S/m with contacts of {np.median(fit.contacts):.2g} Ω·m²; "
                f"it misses a typical voltage by {fit.error:.1%}"
            )
            warnings += found
        else:
            warnings += diagnosis.size_warnings(domain.size)
        if reference:
            empty = prepare(reference, case.data)
            fit, found = first_look(case, domain, empty.channels)
            facts["reference"] = (
                f"{reference.source['format']}; {fit.conductivity:.3g} S/m, "
                f"missed by {fit.error:.1%}"
            )
            warnings += [f"In the reference frame: {message}" for message in empty.warnings + found]
        facts["picture"] = _draw(domain, picture)
    return findings


def _draw(domain: Domain, path: Path) -> str:
    from eit_dolfinx.report.figures import electrode_figure

    mesh = domain.model.mesh.gather()
    assert mesh is not None
    shape = shape_of_geometry(domain.start, mesh.dimension) if domain.start else shape_of_mesh(mesh)
    centres = shape.centres + np.r_[domain.pole, 0][: mesh.dimension]
    try:
        electrode_figure(shape.outline + domain.pole, shape.arcs + domain.pole, centres).savefig(
            path, dpi=110
        )
    except (OSError, ValueError) as error:
        return f"not written ({error}); choose a place with --picture"
    return str(path)
