"""A fit with a given set of targets, and what its residuals say of that set."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.body.target_form import CONDUCTIVITY, TargetForm
from eit_dolfinx.inverse.joint import Fit
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.priors.fields import FieldPrior
from eit_dolfinx.inverse.priors.targets import CLEARANCE, Room, gaussians
from eit_dolfinx.support.arrays import Array, robust_std
from eit_dolfinx.support.linear_algebra import product
from eit_dolfinx.support.parallel import agreed, total

BUMP_WIDTH = {2: 0.06, 3: 0.11}  # radii, of the Gaussians with which the body is scanned
_BUMP_SPACING = 1.8  # widths
_BUMP_STD = 10.0  # of a bump's height in log σ; a usual target acts like one of this height
_BUMPS_AT_A_TIME = 256
_OUTWEIGHS = 10.0  # times the share in Φ of a neighbour
# Times the field's `unevenness`. A lumpy body's extremes are at three of its standard deviations,
# of which the estimate shows little more than half.
_STANDS_OUT = 5.0
_FAINTEST = 0.06  # of log σ, that a picture shows
_PRICE, _DEAREST = 20.0, 35.0


def price(inflation: float) -> float:
    """-2 log of the odds against one more target, under noise that is so far from white.

    Such noise has heavy tails too: a real device's worst error looks like a target of five standard
    deviations.
    """
    return min(_PRICE * inflation, _DEAREST)


@dataclass(frozen=True, eq=False)
class Setting:
    """What all candidates share.

    Attributes:
        level: The logarithm of the conductivity round the targets.
        known: Those of the conductivities that targets may have; none if they are estimated.
    """

    room: Room
    level: float
    known: Array

    @property
    def form(self) -> TargetForm:
        return self.room.form

    @cached_property
    def places(self) -> Array:
        """Those of the bumps, (n, dimension)."""
        grid, d = self.room.grid, self.form.dimension
        width = BUMP_WIDTH[d] * self.form.body.size
        stride = round(_BUMP_SPACING * width / grid.spacing[0])
        points = grid.points.reshape(*grid.shape, d)[(slice(None, None, stride),) * d]
        points = points.reshape(-1, d).copy()
        if self.form.may_be_tall:
            is_single, ends = self.form.body.ring_count == 1, self.form.body.bounds[:, 2]
            points[:, 2] = self.form.ring_height if is_single else np.clip(points[:, 2], *ends)
        points = np.unique(points, axis=0)
        return points[self.room.depths(points) > width]

    def with_targets(self, fit: Fit, targets: Array) -> "Candidate | None":
        """`fit` with these in place of its own; None if they give no body. Collective."""
        problem, old = fit.problem, fit.problem.parameterisation.targets
        means, stds = gaussians(self.form, targets := agreed(problem.comm, targets), self.level)
        targets = np.where(stds > 0, targets, means)
        stds[:, CONDUCTIVITY] *= not len(self.known)

        def spliced(whole: Array, own: Array) -> Array:
            return np.r_[whole[: old.start], own.ravel(), whole[old.stop :]]

        before, after, prior = slice(old.start), slice(old.stop, None), problem.prior
        whitening = np.diag(1 / np.where(stds > 0, stds, 1).ravel())
        prior = replace(
            prior,
            parameterisation=replace(
                problem.parameterisation, target_form=self.form, target_count=len(targets)
            ),
            others_free=spliced(prior.others_free, stds > 0),
            centre=spliced(prior.centre, means),
            whitening=block_diag(
                prior.whitening[before, before], whitening, prior.whitening[after, after]
            ),
            room=self.room,
        )
        problem = replace(problem, prior=prior)
        problem.place(fit.point)
        point = problem.evaluate(spliced(fit.point.x, targets))
        if point is None:
            return None
        objective = Objective(problem, fit.objective.misfit)
        return Candidate(self, replace(fit, objective=objective, point=point))


@dataclass(frozen=True, eq=False)
class Candidate:
    """Its properties are collective, and the same on all ranks."""

    setting: Setting
    fit: Fit

    @property
    def targets(self) -> Array:
        return self.fit.problem.parameterisation.target_rows(self.fit.point.x)

    def with_targets(self, targets: Array) -> "Candidate | None":
        return self.setting.with_targets(self.fit, targets)

    def under(self, prior: FieldPrior) -> "Candidate":
        return Candidate(self.setting, self.fit.under(replace(self.fit.problem, field_prior=prior)))

    @cached_property
    def model(self) -> GaussNewton:
        return GaussNewton(self.fit.objective, self.fit.point)

    @cached_property
    def value(self) -> float:
        return agreed(self.fit.problem.comm, self.fit.objective.value(self.fit.point))

    @cached_property
    def log_volume(self) -> float:
        return agreed(self.fit.problem.comm, self.model.log_volume())

    @cached_property
    def _scan(self) -> tuple[Array, Array]:
        """`GaussNewton.tested` for a bump of log σ at each of the setting's places."""
        problem, jacobians = self.fit.problem, self.model.linear.jacobians
        form, background = self.setting.form, problem.parameterisation.background
        nodes = background.points[jacobians.nodes % background.lattice.size, form.centre]
        is_imaged = form.body.is_imaged[background.layer_of(jacobians.nodes)]
        width, places = BUMP_WIDTH[form.dimension] * form.body.size, self.setting.places
        effects = [np.zeros((len(jacobians.pairs), 0))]
        for own in np.array_split(places, len(places) // _BUMPS_AT_A_TIME + 1):
            squares = sum((a[:, None] - b) ** 2 for a, b in zip(nodes.T, own.T, strict=True))
            bumps = is_imaged[:, None] * np.exp(-np.minimum(squares / width**2, 60) / 2)
            effects.append(total(problem.comm, product(jacobians.conductivity.T, bumps)))
        return agreed(problem.comm, self.model.tested(np.hstack(effects)))

    @cached_property
    def clear(self) -> Array:
        """How far each of the setting's places is from the wall and from all targets, in m."""
        places, room = self.setting.places, self.setting.room
        depths = self.setting.form.depths(self.targets, places).max(0, initial=-np.inf)
        return np.minimum(room.depths(places), -depths)

    @cached_property
    def _field(self) -> tuple[Array, Array]:
        """The places beside the targets, and the field there."""
        unknowns, body = self.fit.problem.parameterisation, self.setting.form.body
        places = body.lifted(self.setting.places[self.clear > 0])
        sites = Sites(places, np.full(len(places), body.is_imaged.argmax()))
        return places, unknowns.background.interpolate(unknowns.field(self.fit.point.x), sites)

    @property
    def unevenness(self) -> float:
        """The standard deviation of the field beside the targets."""
        return float(field.std()) if len(field := self._field[1]) else np.inf

    @property
    def unlisted(self) -> list[tuple[Array, float]]:
        """The place and the contrast of the field's peak, if that stands out from the rest."""
        places, field = self._field
        if not len(field):
            return []
        field = field - np.median(field)
        peak = np.abs(field).argmax()
        stands_out = abs(field[peak]) > max(_STANDS_OUT * robust_std(field), _FAINTEST)
        return [(places[peak], float(np.exp(field[peak])))] * bool(stands_out)

    @cached_property
    def bumps(self) -> tuple[Array, Array]:
        """The likeliest height of each bump, and how far it would lower Φ."""
        pulls, curvatures = self._scan
        heights = -pulls / (curvatures + _BUMP_STD**-2)
        return heights, -pulls * heights

    @cached_property
    def scatter(self) -> float:
        """How many times as much as white noise the residuals look like targets, by their variance.

        A model's errors are smooth, and pull at bumps all over the body. A target that is missing
        pulls at a few, and so leaves the median alone.
        """
        pulls, curvatures = (each[self.clear > 0] for each in self._scan)
        squares = pulls**2 / np.maximum(curvatures, 1e-300)
        usual = float(np.median(squares)) / chdtri(1, 0.5) if len(squares) else 1.0
        return agreed(self.fit.problem.comm, max(usual, 1.0))

    @cached_property
    def excess(self) -> float:
        """Of the reciprocity error over the noise. Errors as large keep reciprocity."""
        asymmetry = self.fit.objective.misfit.asymmetry
        ratio = asymmetry.unexplained / asymmetry.redundancy if asymmetry.redundancy else 1.0
        return agreed(self.fit.problem.comm, max(ratio, 1.0))

    @property
    def inflation(self) -> float:
        """The factor on the noise's variance under which targets are judged."""
        return self.scatter * self.excess

    @cached_property
    def _losses(self) -> Array:
        """For each target: how far Φ would rise without it, and `log_volume` fall. Linearised."""
        problem, point, rows = self.fit.problem, self.fit.point, []
        parameterisation, pairs = problem.parameterisation, self.model.linear.jacobians.pairs
        # A singular prior has fewer directions than parameters; the targets' come after those.
        free = problem.free[-self.model.linear.parameter_root.shape[1] :]
        owners = (free - parameterisation.targets.start) // self.setting.form.count
        for number in range(len(self.targets)):
            rest = self.with_targets(np.delete(self.targets, number, axis=0))
            assert rest
            change = pairs.restricted(rest.fit.point.resistance - point.resistance)
            own = np.flatnonzero(owners == number)
            pull, curvature = self.model.tested(change[:, None], without=own)
            saved = problem.prior_energy(point.x) - rest.fit.problem.prior_energy(rest.fit.point.x)
            simpler = self.log_volume - self.model.log_volume(without=own)
            rows.append([2 * pull[0] + curvature[0] - saved, simpler])
        return agreed(problem.comm, np.reshape(rows, (-1, 2)))

    @cached_property
    def satellites(self) -> Array:
        """Which targets touch a far stronger one. They correct its shape, and are no objects."""
        gaps = self.setting.room.gaps(self.targets).min(-1, initial=np.inf)
        is_pressed = (gaps < CLEARANCE * self.setting.form.body.size) & ~np.eye(
            len(gaps), dtype=bool
        )
        if not agreed(self.fit.problem.comm, is_pressed.any()):
            return np.zeros(len(gaps), dtype=bool)
        losses = self._losses[:, 0]
        is_outweighed = is_pressed & (losses > _OUTWEIGHS * losses[:, None])
        return agreed(self.fit.problem.comm, is_outweighed.any(1))

    @cached_property
    def lumps(self) -> Array:
        """Which targets stand out from no imaged tissue, and may only be the field's extremes."""
        levels = self.fit.problem.parameterisation.tissue_levels(self.fit.point.x)
        levels = levels[self.setting.form.body.is_imaged]
        contrasts = np.abs(self.targets[:, CONDUCTIVITY, None] - levels).max(1)
        return agreed(self.fit.problem.comm, contrasts < _STANDS_OUT * self.unevenness)

    @property
    def spurious(self) -> Array:
        """Which targets are no objects of their own, whatever their evidence."""
        return self.satellites | self.lumps

    def prices(self, inflation: float) -> Array:
        """What each target costs in -2 log evidence: Occam's factor, and its `price`."""
        return self._losses[:, 1] + price(inflation)

    def evidence(self, inflation: float) -> Array:
        """2 log of each target's odds against there being none in its place."""
        return self._losses[:, 0] / inflation - self.prices(inflation)
