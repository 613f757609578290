"""The table of targets: each one's centre, volume and conductivity, with their error bars."""

from typing import Any

import numpy as np

from eit_dolfinx.body.target_form import CONDUCTIVITY
from eit_dolfinx.estimation.stages import Inference
from eit_dolfinx.results.ranges import ranges_of
from eit_dolfinx.support.arrays import Array

_STEP = 1e-6  # of a standard deviation


def target_table(inference: Inference) -> list[dict[str, Any]]:
    """The strongest evidence first. For rank 0."""
    unknowns, x = inference.fit.problem.parameterisation, inference.fit.point.x
    if not unknowns.target_count:
        return []
    assert unknowns.target_form
    form, body, covariance = unknowns.target_form, inference.fit.point.shape, inference.covariance

    def described(moved: Array) -> Array:
        """A row for each target: x, y, z and the logarithm of its volume."""
        targets = unknowns.target_rows(moved)
        volumes, centres, _ = form.moments(targets)
        if form.dimension == 2:
            middle = body.section_height if body.dimension == 2 else body.bounds[:, 2].mean()
            volumes, centres = body.height * volumes, np.c_[centres, np.full(len(centres), middle)]
        # The result's coordinates follow the outline, so its errors pass into each centre.
        centres = unknowns.body(moved).alignment().outward(centres)
        return np.c_[centres, np.log(volumes)]

    values, entries = described(x), np.r_[unknowns.shape, unknowns.targets]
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
    if body.is_halved:  # one ring does not tell where along z
        variances[:, 2] = form.moments(unknowns.target_rows(x))[2][:, 2, 2]
    stds = np.sqrt(np.maximum(variances, 0))
    level, table = float(unknowns.tissue_levels(x)[body.is_imaged.argmax()]), []
    for k in np.argsort(-inference.target_evidence):
        entries, volume = unknowns.target_rows(np.arange(len(x)))[k], float(np.exp(values[k, 3]))
        found = ranges_of(form, x[entries], covariance[np.ix_(entries, entries)], level)
        least, most = np.exp(level + found.log_contrast).tolist()
        table.append(
            {
                "centre": values[k, :3].tolist(),
                "centre_std": stds[k, :3].tolist(),
                "volume": volume,
                "volume_std": volume * found.volume_deviation,
                "volume_range": (volume * found.volume).tolist(),
                "conductivity": float(np.exp(x[entries[CONDUCTIVITY]])),
                "log_std": found.log_deviation,
                "conductivity_range": [least, most if most < np.inf else None],
            }
        )
    return table
