"""Where a result's uncertainty comes from, and what would lessen it."""

from typing import Any

import numpy as np

from eit_dolfinx.body.section import Section
from eit_dolfinx.case import anatomy_of
from eit_dolfinx.checks.body import outline_remedies
from eit_dolfinx.estimation.stages import Inference

_CAUSES = {
    "laplace": "The noise, and what the voltages leave to the priors",
    "tape": "The tape measure",
    "reference": "The noise of the reference frame",
    "resolution": "The form of strong targets, which the image cannot resolve",
    "edges": "Edges, which the image blurs",
    "wall": "Layers under the skin that vary round the body, or are anisotropic",
    "template": "Tissues whose thickness differs from the template's",
    "device": "The device's unequal gains",
    "mesh": "The targets' edges, which the mesh does not follow",
    "model": "Errors of the model or the device that look like small targets",
}


def error_budget(
    inference: Inference, section: Section, log_stds: dict[str, float]
) -> list[dict[str, Any]]:
    """Each source's standard deviations, as root mean squares. They add in squares."""
    of_shape, rows = inference.fit.problem.parameterisation.shape, []
    for source, log_std in log_stds.items():
        stds = section.standard_deviations(inference.covariances[source][of_shape, of_shape])
        outline, electrodes = (float(np.sqrt(np.mean(each**2))) for each in stds)
        row = {"source": source, "cause": _CAUSES[source], "remedy": _remedy(inference, source)}
        rows.append(row | {"outline_std": outline, "electrode_std": electrodes, "log_std": log_std})
    return rows


def _remedy(inference: Inference, source: str) -> str:
    body, ways = inference.fit.point.shape, []
    case, is_free = body.case, inference.fit.problem.moves_mesh
    if source in ("laplace", "resolution", "device", "model") and not (
        inference.reference or anatomy_of(case).is_living or body.tissues
    ):
        ways.append("a frame of the homogeneous body, as data.reference")
    if source in ("laplace", "resolution", "wall", "template", "tape") and is_free:
        ways += outline_remedies(body)
    if source == "laplace" and inference.smooth and not case.prior.target_conductivities:
        ways.append("the targets' material, as prior.target_conductivities")
    others = {
        "reference": "a reference that is the mean of more frames",
        "template": "this body's own surfaces, from a scan",
        "edges": "more electrodes, or less noise",
        "mesh": 'solver.resolution = "fine"',
    }
    return "; ".join(filter(None, [*ways, others.get(source)]))
