"""The changes of the field that the voltages show, each of unit prior variance."""

from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import numpy as np

from eit_dolfinx.forward.model import Jacobians
from eit_dolfinx.inverse.parameterisation import Parameterisation
from eit_dolfinx.inverse.priors.fields import FieldPrior, ProjectedPrior
from eit_dolfinx.inverse.sketch import Sketch
from eit_dolfinx.support.arrays import Array, real_rows
from eit_dolfinx.support.linear_algebra import LowRank, product, symmetric_product
from eit_dolfinx.support.parallel import from_root, total

_LEAST_VARIANCE = 1e-13  # of the largest that the field gives a pair; far under any noise
_GROWTH = 1.4  # of a sketch that is too small
_MARGIN = 1.08  # on the combinations that were needed last time


@dataclass(frozen=True, eq=False)
class FieldDirections:
    """They are Γ Jᵀ Ω times the `preimage` of `root`. Without a sketch, Ω is the identity.

    Attributes:
        projected: The field's prior as Jᵀ Ω sees it.
        root: Of Ωᵀ J Γ Jᵀ Ω.
        effects: Of each direction, on the `real_rows` of the Jacobian's pairs.
    """

    projected: ProjectedPrior
    root: LowRank
    effects: Array

    @classmethod
    def of(
        cls,
        prior: FieldPrior,
        phase_width: float,
        parameterisation: Parameterisation,
        x: Array,
        jacobians: Jacobians,
        sketch: Sketch | None,
    ) -> "FieldDirections":
        """Collective."""
        comm, fields, nodes = prior.comm, parameterisation.fields(x), jacobians.nodes

        def project(terms: Array) -> ProjectedPrior:
            if unit := parameterisation.phase_unit:
                return prior.projected_complex(fields, nodes, terms, unit, phase_width)
            return prior.projected(fields[0], nodes, terms)

        if sketch is None:
            terms = jacobians.conductivity
            projected = project(terms.astype(np.result_type(terms, float), copy=False))
            root = _root(comm, projected.gram())
            return cls(projected, root, root.factor)

        terms, count = np.zeros((len(nodes), 0)), min(sketch.guess, sketch.most)
        while True:
            further = product(jacobians.conductivity, sketch.combinations(terms.shape[1], count))
            projected = project(terms := np.hstack([terms, further]))
            at_nodes = projected.at_nodes()
            is_complex = parameterisation.parts > 1
            local = (
                real_rows(terms.T @ at_nodes) if is_complex else symmetric_product(terms, at_nodes)
            )
            gram = total(comm, local)
            if needed := from_root(comm, partial(sketch.needed, gram, parameterisation.parts)):
                break
            count = min(int(_GROWTH * count), sketch.most)
        sketch.guess = int(_MARGIN * needed / parameterisation.parts)
        gram[:, needed:] = 0
        root = _root(comm, gram)
        at_nodes = root.coordinates(at_nodes).astype(jacobians.conductivity.dtype)
        return cls(projected, root, real_rows(total(comm, jacobians.conductivity.T @ at_nodes)))

    def along(self, amounts: Array) -> Array:
        """The fields that have these (directions, k) amounts of each. Collective."""
        return self.projected.times(self.root.preimage(amounts))


def _root(comm: MPI.Comm, gram: Array) -> LowRank:
    return from_root(comm, lambda: LowRank.of(gram, _LEAST_VARIANCE * gram.diagonal().max()))
