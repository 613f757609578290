"""The sharp prior on the conductivity field."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.forward.linear_solver import CHOLESKY, LinearSolver
from eit_dolfinx.inverse.priors.fields import FieldPrior, ProjectedPrior
from eit_dolfinx.inverse.priors.precision import PrecisionPrior
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import gathered, owned_rows, sum_to_owners, total

# docs/method.md says on which data these were chosen.
_EDGE_WEIGHT = 50.0  # w: χ² for each radius of edge with a jump of 1 in log σ
_KNEE = 4.5  # k: the slope, in log σ a radius, from which total variation levels off
_FLAT_SLOPE = 0.1  # ε: in the same unit; it keeps the energy differentiable
_VALUE_WEIGHT = 12.0  # p: χ² for each square radius that is 1 off the level
_FLAT_VALUE = 0.05  # δ: in log σ; as ε
_FAINT_WEIGHT = 150.0  # q: as p, for faint values beside a reference frame
_FAINT = 0.3  # c: in log σ, from where that term levels off
_WIDEST_STRIP = 150  # nodes; from here on a sparse solver is faster than dense strips


class SharpPrior(FieldPrior):
    """Total variation that levels off for steep slopes, so that jumps keep their height.

    With lengths in units of the body's `size` and t = √(|∇s|² + ε²), the energy is
    `weight` ∫ w k log(k + t) + p √(s² + δ²) dx, up to a constant. The second term draws what the
    data leaves open to the background level. With `sparse_targets` that is known to be most of the
    body, and a third, q c log(c + |s|), prefers a small strong target to a wide faint one.

    The mean squares of `companions`, (k, nodes), add to ε² and δ², so that an edge or a target
    costs less where they have one.
    """

    is_gaussian = False

    def __init__(
        self,
        comm: MPI.Comm,
        background: BackgroundMesh,
        size: float,
        weight: float,
        *,
        sparse_targets: bool = False,
        companions: Array | None = None,
    ) -> None:
        super().__init__(comm, background)
        self._rows = owned_rows(comm, background.size)
        self._slopes = size * background.differences()
        self._edges_at_nodes = (self._slopes != 0).T.astype(float) / 2
        self._weight = weight * np.prod(background.spacing / size)
        self._faint_weight = _FAINT_WEIGHT * sparse_targets
        self._solver: LinearSolver | None = None
        others = np.zeros((background.size, 1)) if companions is None else companions.T
        self._flat_slope = np.sqrt(_FLAT_SLOPE**2 + self._square_slopes(others).mean(1))
        self._flat_value = np.sqrt(_FLAT_VALUE**2 + (others**2).mean(1))

    def _square_slopes(self, field: Array) -> Array:
        return self._edges_at_nodes @ (self._slopes @ field) ** 2

    def _steepness(self, field: Array) -> Array:
        return np.sqrt(self._square_slopes(field) + self._flat_slope**2)

    def energy(self, field: Array) -> float:
        edges = _KNEE * np.log((_KNEE + self._steepness(field)) / (_KNEE + self._flat_slope))
        sizes = np.hypot(field, self._flat_value)
        faint = _FAINT * np.log((_FAINT + sizes) / (_FAINT + self._flat_value))
        values = _VALUE_WEIGHT * (sizes - self._flat_value) + self._faint_weight * faint
        return float(self._weight * np.sum(_EDGE_WEIGHT * edges + values))

    def energy_gradient(self, coordinates: Array) -> Array:
        return 2 * self._precision(coordinates) @ coordinates

    def _precision(self, field: Array) -> sparse.csr_array:
        """Of the Gaussian of zero mean that has the same gradient at `field`."""
        steepness = self._steepness(field)
        on_edges = self._edges_at_nodes.T @ (_EDGE_WEIGHT * _KNEE / (_KNEE + steepness) / steepness)
        sizes = np.hypot(field, self._flat_value)
        pulls = _VALUE_WEIGHT + self._faint_weight * _FAINT / (_FAINT + sizes)
        on_nodes = sparse.diags_array(pulls / sizes, format="csr")
        precision = self._slopes.T @ sparse.diags_array(on_edges) @ self._slopes
        return (self._weight / 2 * (precision + on_nodes)).tocsr()

    def projected(self, field: Array, nodes: Array, terms: Array) -> ProjectedPrior:
        precision = self._precision(field)
        if self.background.size // self.background.shape[0] > _WIDEST_STRIP:
            return self._projected_sparse(precision[self._rows], nodes, terms)
        return PrecisionPrior(self.comm, self.background, precision).projected(field, nodes, terms)

    def _projected_sparse(
        self, precision: sparse.csr_array, nodes: Array, terms: Array
    ) -> ProjectedPrior:
        owned = sum_to_owners(self.comm, nodes, terms, self.background.size)
        solved = self._factor(precision.sorted_indices()).solve(owned).solutions
        return ProjectedPrior(
            gram=lambda: total(self.comm, owned.T @ solved),
            times=lambda weights: gathered(self.comm, solved @ weights),
            at_nodes=lambda: gathered(self.comm, solved)[nodes],
        )

    def _factor(self, rows: sparse.csr_array) -> LinearSolver:
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        if self._solver is None:
            matrix = PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=csr, comm=self.comm)
            # MUMPS gathers the right-hand sides on one rank, so it gets a few at a time.
            self._solver = LinearSolver(
                matrix, "eit_prior_", {**CHOLESKY, "ksp_matsolve_batch_size": 64}
            )
        else:
            self._solver.matrix.setValuesCSR(*csr)
            self._solver.matrix.assemble()
        self._solver.matrix.setOption(PETSc.Mat.Option.SPD, True)
        return self._solver

    def close(self) -> None:
        if self._solver:
            self._solver.close()
            self._solver = None
