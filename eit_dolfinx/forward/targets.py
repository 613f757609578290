"""A conductivity with targets in it, on a mesh that does not follow their edges."""

from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.body.target_form import CONDUCTIVITY, TargetForm
from eit_dolfinx.forward.conductivity import NodalConductivity
from eit_dolfinx.support.arrays import Array

_REACH = 7.0  # widths of the edge, beyond which a target's share is under a millionth
_RIM_POINTS = 100
STEP = 1e-7  # of a target's parameters, for derivatives by them


def mixed(shares: Array, contrasts: Array) -> Array:
    """What such a share of a material with this log contrast adds to log σ.

    Current runs along an insulator's edge, where σ adds up, and across a conductor's, where 1/σ
    does. The power of the mean goes from the one to the other, so that no edge shifts.
    """
    contrasts = np.where(np.abs(contrasts) < 1e-30, 1e-30, contrasts)
    powers = -np.tanh(contrasts / 2)
    return np.log1p(shares * np.expm1(powers * contrasts)) / powers


@dataclass(frozen=True, eq=False)
class TargetConductivity(NodalConductivity):
    """The nodal conductivity, replaced within the imaged tissues by that of `targets`, (n, k)."""

    form: TargetForm = field(kw_only=True)
    targets: Array = field(kw_only=True)

    @cached_property
    def _known_slopes(self) -> WeakKeyDictionary[Sites, tuple[sparse.csr_array, Array]]:
        return WeakKeyDictionary()

    def _near(self, sites: Sites) -> list[Array]:
        """The sites that each target reaches."""
        form, margin = self.form, _REACH * self.form.edge
        points, is_imaged = sites.points[:, form.centre], form.body.is_imaged[sites.tissues]
        return [
            np.flatnonzero(
                is_imaged & ((points > rim.min(0) - margin) & (points < rim.max(0) + margin)).all(1)
            )
            for rim in form.rims(self.targets, _RIM_POINTS)
        ]

    def values(self, sites: Sites) -> Array:
        around = np.log(super().values(sites))
        logs = around.copy()
        for target, near in zip(self.targets, self._near(sites), strict=True):
            contrasts = target[CONDUCTIVITY] - around[near]
            logs[near] += mixed(self.form.shares(target, sites.points[near], contrasts), contrasts)
        return np.exp(logs)

    def _owners(self, sites: Sites) -> Array:
        """The target that each site lies in, or -1."""
        owners = np.full(len(sites.points), -1)
        for number, (target, near) in enumerate(zip(self.targets, self._near(sites), strict=True)):
            owners[near[self.form.depths(target, sites.points[near]) > 0]] = number
        return owners

    def shown(self, sites: Sites) -> Array:
        """Without the soft edge, which only serves the mesh."""
        own = np.exp(np.r_[self.targets[:, CONDUCTIVITY], np.nan])[owners := self._owners(sites)]
        return np.where(owners < 0, super().values(sites), own)

    def classes(self, sites: Sites) -> Array:
        """-1 in a target that conducts less than what it replaces, +1 in the others, else 0."""
        return np.sign(self.shown(sites) - super().values(sites))

    def slopes(self, sites: Sites) -> tuple[sparse.csr_array, Array]:
        """Of log σ at the sites: by the targets' parameters, and by the nodal log σ there."""
        if sites not in self._known_slopes:
            self._known_slopes[sites] = self._slopes(sites)
        return self._known_slopes[sites]

    def _slopes(self, sites: Sites) -> tuple[sparse.csr_array, Array]:
        around, count = np.log(super().values(sites)), self.form.count
        blocks, kept = [sparse.csr_array((len(around), 0))], np.ones(len(around))
        for target, near in zip(self.targets, self._near(sites), strict=True):
            moved = target + STEP * np.eye(count + 1, count, -1)
            contrasts = moved[:, CONDUCTIVITY, None] - around[near]
            added = mixed(self.form.shares(moved, sites.points[near], contrasts), contrasts)
            slopes = (added[1:] - added[0]) / STEP
            kept[near] -= slopes[CONDUCTIVITY]
            places = np.tile(near, count), np.arange(count).repeat(len(near))
            blocks.append(sparse.csr_array((slopes.ravel(), places), (len(around), count)))
        return sparse.hstack(blocks, "csr"), kept

    def gradients(self, sites: Sites) -> Array:
        by_targets, kept = self.slopes(sites)
        slopes = kept[:, None] * self.background.gradients(self.nodal, sites)
        # To move a site is to move every target the other way.
        shifts = np.tile(np.eye(self.form.count, self.form.dimension), (len(self.targets), 1))
        slopes[:, self.form.centre] -= by_targets @ shifts / self.form.body.size
        return slopes * self.values(sites)[:, None]

    def wall_slopes(self, mesh: ElectrodeMesh) -> Array:
        return self.slopes(mesh.sites)[1][:, None] * super().wall_slopes(mesh)

    def log_derivative(self, sites: Sites) -> sparse.csr_array:
        matrix = super().log_derivative(sites)
        matrix.data *= np.repeat(self.slopes(sites)[1], np.diff(matrix.indptr))
        return matrix
