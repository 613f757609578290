"""What the patterns cannot tell, however good the voltages are."""

from collections.abc import Iterator

import numpy as np

from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.inverse.probes import Probes
from eit_dolfinx.support.findings import Finding, warning

_ALIKE = 0.98  # the cosine between the effects of two places that are twins
_APART = 0.8  # radii between them, at least
_SHARE_OF_TWINS = 0.25  # of the body, from which the patterns are ambiguous
_MEND = "Record with other patterns, such as drives and measurements between neighbours."


def protocol_findings(misfit: Misfit, probes: Probes) -> Iterator[Finding]:
    effects = misfit.whitened(probes.effects, probes.pairs)
    effects /= np.maximum(np.linalg.norm(effects, axis=0), 1e-300)
    alike, others = np.nonzero(effects.T @ effects > _ALIKE)
    is_far = np.linalg.norm(probes.places[alike] - probes.places[others], axis=1) > _APART
    twins = np.isin(np.arange(len(probes.places)), alike[is_far])
    independent, count = (
        (misfit.freedom - misfit.asymmetry.redundancy) // len(misfit.parts),
        misfit.channels.data.count,
    )
    faults = []
    if twins.mean() > _SHARE_OF_TWINS:
        faults.append(
            f"cannot tell places apart: {twins.mean():.0%} of the body has a distant twin that "
            "changes the voltages in the same way, so a target may show twice or in the wrong place"
        )
    if independent < 2 * count:
        faults.append(
            f"cannot check the geometry: they give {independent} independent values, and the "
            f"electrodes alone have {2 * count} coordinates"
        )
    if faults:
        yield warning(
            "ambiguous-protocol", f"These patterns {'. They also '.join(faults)}. {_MEND}"
        )
