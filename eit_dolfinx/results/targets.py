"""The table of targets: each one's centre, volume and conductivity, with their error bars."""

from typing import Any

import numpy as np

from eit_dolfinx.body.target_form import CONDUCTIVITY
from eit_dolfinx.estimation.stages import Inference
from eit_dolfinx.support.arrays import Array

_STEP = 1e-6  # of a standard deviation
# Of the edge's width. The mesh does not follow an edge, and so shifts it by about this much.
_EDGE_ERROR = 0.15


def target_table(inference: Inference) -> list[dict[str, Any]]:
    """The strongest evidence first. For rank 0."""
    own, x = inference.fit.problem.parameterisation, inference.fit.point.x
    if not own.target_count:
        return []
    assert own.target_form
    form, body, covariance = own.target_form, inference.fit.point.shape, inference.covariance

    def described(moved: Array) -> Array:
        """A row for each target: x, y, z and the logarithms of its volume and its σ."""
        targets = own.target_rows(moved)
        volumes, centres, _ = form.moments(targets)
        if form.dimension == 2:
            middle = body.section_height if body.dimension == 2 else body.bounds[:, 2].mean()
            volumes, centres = body.height * volumes, np.c_[centres, np.full(len(centres), middle)]
        # The result's coordinates follow the outline, so its errors pass into each centre.
        centres = own.body(moved).alignment().outward(centres)
        return np.c_[centres, np.log(volumes), targets[:, CONDUCTIVITY]]

    values, entries = described(x), np.r_[own.shape, own.targets]
    entries = entries[covariance.diagonal()[entries] > 0]
    steps = _STEP * np.sqrt(covariance.diagonal()[entries])
    slopes = np.stack(
        [
            (described(x + step * (np.arange(len(x)) == entry)) - values) / step
            for entry, step in zip(entries, steps, strict=True)
        ],
        axis=-1,
    )
    variances = np.sum(slopes @ covariance[np.ix_(entries, entries)] * slopes, axis=-1)
    spreads, shift = form.moments(own.target_rows(x))[2], _EDGE_ERROR * form.edge
    variances[:, form.centre] += shift**2
    variances[:, 3] += (
        shift**2
        * np.sum(1 / np.linalg.eigvalsh(spreads), 1)
        * form.dimension
        / (form.dimension + 2)
    )
    if body.is_halved:  # one ring does not tell where along z
        variances[:, 2] = spreads[:, 2, 2]
    stds = np.sqrt(np.maximum(variances, 0))
    return [
        {
            "centre": values[k, :3].tolist(),
            "centre_std": stds[k, :3].tolist(),
            "volume": float(np.exp(values[k, 3])),
            "volume_std": float(np.exp(values[k, 3]) * stds[k, 3]),
            "conductivity": float(np.exp(values[k, 4])),
            "log_std": float(stds[k, 4]),
        }
        for k in np.argsort(-inference.target_evidence)
    ]
