"""The stage that finds the targets: each change to their set must raise the evidence."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.body.target_form import TargetForm
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.inverse.joint import (
    Fit,
    improve,
    in_rounds,
    on_fine_mesh,
    reconsidered,
    with_lower_noise,
)
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.levenberg_marquardt import Tolerance, minimise
from eit_dolfinx.inverse.objective import GaussNewton, Objective
from eit_dolfinx.inverse.priors.fields import FieldPrior
from eit_dolfinx.inverse.priors.targets import Room
from eit_dolfinx.inverse.problem import Problem
from eit_dolfinx.inverse.targets import proposals
from eit_dolfinx.inverse.targets.candidate import Candidate, Setting, price
from eit_dolfinx.inverse.targets.proposals import Proposal
from eit_dolfinx.support.arrays import Array, commonest
from eit_dolfinx.support.parallel import agreed, from_root, total, working

type Materials = Sequence[str | float]

_STAGE = "targets"
_EDGE = 0.8  # times the distance between quadrature points, which then always sample it
_EXTREME = np.log(1e3)  # the contrast of an insulator and of a conductor; more changes nothing
_TRIAL_ITERATIONS = 8
_TRIAL_TOLERANCE = Tolerance(2.0, 1e-3)  # a tenth of a target's price
_MARGIN = 50.0  # of -2 log evidence, by which the smooth image may be ahead
# Of log σ beside the targets. Real tanks leave up to 0.06, a head 0.1, and foam or a tree more.
_UNEVEN = 0.12
_WIDER = 2.0  # times the faint field, where the errors of the model call for more
_NARROWER = 0.4  # the same, where they are small
_CHANGES = 20  # at most
_SAME_PLACE = 0.1  # radii, within which a move is not tried twice


class _Image(NamedTuple):
    """What the shapes compete with: the smooth fit's weights, prior, Φ and Occam's factor."""

    misfit: Misfit
    prior: FieldPrior | None
    value: float
    log_volume: float


def find_targets(
    smooth: Fit, journal: Journal, faint: Callable[[float], FieldPrior], materials: Materials
) -> Candidate | None:
    """From the fit of a `smooth` image; None if that describes the body better. Collective.

    Args:
        faint: Gives the prior of the field beside the targets, so many times as wide as usual.
        materials: "insulating", "conducting" or S/m; none if the conductivities are estimated.
    """
    model = GaussNewton(smooth.objective, smooth.point)
    rival = _Image(
        smooth.objective.misfit,
        smooth.problem.field_prior,
        *agreed(smooth.problem.comm, (model.value, model.log_volume())),
    )
    del model
    smooth.point.linearisations.clear()
    problem = replace(smooth.problem, field_prior=(usual := faint(1.0)))
    setting, first, x = _start(problem, smooth, materials)
    objective = Objective(problem, smooth.objective.misfit)
    fit = replace(smooth, objective=objective, point=problem.restore(x))
    candidate = setting.with_targets(fit, first) or setting.with_targets(fit, first[:0])
    assert candidate
    return _Search(journal, rival, usual, faint(_WIDER), faint(_NARROWER)).run(candidate)


def _start(problem: Problem, image: Fit, materials: Materials) -> tuple[Setting, Array, Array]:
    """The setting, the first targets, and the other unknowns with the imaged fields flat."""
    comm, parameterisation, body = problem.comm, problem.parameterisation, image.point.shape
    problem.place(image.point)
    form = TargetForm(parameterisation.start, _EDGE * _point_spacing(problem))
    room, x = Room.of(comm, form, body), image.point.x.copy()

    def read_image() -> tuple[Array, Array]:
        points = body.lifted(room.grid.points)
        is_open = (room.nodal > 0) & (
            np.abs(points - body.room.mean(0)) <= np.ptp(body.room, axis=0) / 2
        ).all(1)
        tissues = np.full(len(points), body.is_imaged.argmax())
        if body.is_imaged.sum() > 1:
            tissues[is_open] = body.locate(points[is_open])
        is_open &= (tissues != OUTSIDE) & body.is_imaged[tissues]
        values = np.zeros(len(points))
        values[is_open] = parameterisation.background.interpolate(
            parameterisation.field(x), Sites(points[is_open], tissues[is_open])
        )
        levels = np.zeros(len(body.is_imaged))
        for tissue in np.unique(tissues[is_open]):
            levels[tissue] = commonest(values[is_open & (tissues == tissue)])
        return np.where(is_open, values - levels[tissues], 0), levels

    contrasts, levels = from_root(comm, read_image)
    parameterisation.field(x).reshape(len(levels), -1)[body.is_imaged] = 0
    if parameterisation.tissue_parts.size:
        x[parameterisation.tissue_parts[0]] += levels
    elif problem.prior.free[parameterisation.levels[0]]:
        x[parameterisation.levels] += levels
    level = float(parameterisation.tissue_levels(x)[body.is_imaged.argmax()])
    named = {"insulating": level - _EXTREME, "conducting": level + _EXTREME}
    known = [named[each] if isinstance(each, str) else np.log(each) for each in materials]
    setting = Setting(room, level, np.array(known))
    return setting, proposals.from_image(setting, contrasts), x


def _point_spacing(problem: Problem) -> float:
    """Of the quadrature points in the imaged tissues, averaged over their volume."""
    mesh = problem.model.mesh
    weights = mesh.cell_maps.weights[problem.parameterisation.start.is_imaged[mesh.sites.tissues]]
    sums = total(problem.comm, np.array([weights @ weights ** (1 / mesh.dimension), weights.sum()]))
    # Rounded, so that the order of the ranks' sums does not show.
    return float(f"{sums[0] / sums[1]:.3g}")


@dataclass
class _Search:
    """Changes the set of targets, until every move has been tried on the last set and has lost."""

    journal: Journal
    image: _Image
    usual: FieldPrior
    wider: FieldPrior
    narrower: FieldPrior
    _tried: list[Proposal] = field(default_factory=list)

    def run(self, candidate: Candidate) -> Candidate | None:
        candidate = self._reweighed(self._settled(candidate))
        for _ in range(_CHANGES):
            if self.journal.state.outcome == "running":
                break
            with working(candidate.fit.problem.comm, "Trying other sets of targets"):
                better = self._better(candidate)
            if better is None:
                break
            self._tried.clear()
            candidate = self._reweighed(self._settled(better))
        else:
            candidate = Candidate(candidate.setting, replace(candidate.fit, has_settled=False))
        is_even = agreed(candidate.fit.problem.comm, candidate.unevenness < _UNEVEN)
        return candidate if is_even and self._describes(candidate) else None

    def _describes(self, candidate: Candidate) -> bool:
        """Whether it has nearly the image's evidence, under the same weights.

        Precise voltages favour a wide field even in plain water, for the model's errors alone. So
        a set also does if it fits to the noise in an even background.
        """
        fit, image = candidate.fit, self.image
        model = candidate.model
        if fit.objective.misfit is not image.misfit:
            model = GaussNewton(Objective(fit.problem, image.misfit), fit.point)
        loss = model.value - model.predicted_reduction(model.step()) - image.value
        loss = min(loss, loss / candidate.inflation)
        is_likely = loss + model.log_volume() - image.log_volume < _MARGIN
        is_even = (
            candidate.unevenness < _UNEVEN and image.misfit.mean_square(fit.point.resistance) < 1
        )
        return agreed(fit.problem.comm, bool(is_even or is_likely))

    def _reweighed(self, candidate: Candidate) -> Candidate:
        """A smooth image cannot fit strong targets, and blames the data for what is left."""
        if not len(candidate.targets) or self.journal.exhausted or not self._describes(candidate):
            return candidate
        fit = with_lower_noise(reconsidered(candidate.fit, self.image.prior))
        return (
            candidate if fit is candidate.fit else self._settled(Candidate(candidate.setting, fit))
        )

    def _settled(self, candidate: Candidate) -> Candidate:
        fit = improve(candidate.fit, self.journal, _STAGE)
        return Candidate(candidate.setting, in_rounds(fit, on_fine_mesh, self.journal, _STAGE))

    def _better(self, candidate: Candidate) -> Candidate | None:
        for moves in (
            partial(proposals.deaths, inflation=candidate.excess),
            proposals.merges,
            proposals.exchanges,
            proposals.births,
            proposals.splits,
        ):
            if found := self._first_won(candidate, moves(candidate)):
                return found
        # Targets that are in doubt go last, since one that is missing casts doubt on all.
        if self._describes(candidate):
            doubted = list(proposals.deaths(candidate, candidate.inflation))
            if doubted and (
                found := self._widened(candidate) or self._first_won(candidate, doubted)
            ):
                return found
        if candidate.spurious.any():
            return candidate.with_targets(candidate.targets[~candidate.spurious])
        if candidate.fit.problem.field_prior is not self.usual:
            return None
        if (found := self._likelier(self.narrower, candidate)) or not candidate.unlisted:
            return found
        # The field may be wide for the sake of one faint target, and not for the model's errors.
        births = agreed(candidate.fit.problem.comm, list(proposals.births(candidate, 0.0)))
        return self._won(candidate, births[0], self.narrower) if births else None

    def _first_won(self, candidate: Candidate, moves: Iterable[Proposal]) -> Candidate | None:
        near, comm = _SAME_PLACE * candidate.setting.form.body.size, candidate.fit.problem.comm
        for proposal in agreed(comm, list(moves)):
            places = [old.place for old in self._tried if old.move == proposal.move]
            if any(np.linalg.norm(place - proposal.place) < near for place in places):
                continue
            self._tried.append(proposal)
            if found := self._won(candidate, proposal):
                return found
        return None

    def _widened(self, candidate: Candidate) -> Candidate | None:
        """With the `wider` field, if that has more evidence and clears a target of doubt.

        Errors that look like a field are then fitted as one. To divide all gains by their
        inflation is cruder, and loses real targets.
        """
        new = None
        if candidate.scatter > 1 and candidate.fit.problem.field_prior is self.usual:
            new = self._likelier(self.wider, candidate)
        is_doubted = candidate.evidence(candidate.inflation) < 0
        return new if new and new.evidence(new.inflation)[is_doubted].max() > 0 else None

    def _likelier(self, prior: FieldPrior, candidate: Candidate) -> Candidate | None:
        """With this prior on the field, if that has more evidence."""
        new, fit = candidate.under(prior), candidate.fit
        least = new.value - new.model.predicted_reduction(new.model.step())
        is_likelier = least + new.log_volume < candidate.value + candidate.log_volume
        return new if agreed(fit.problem.comm, is_likelier) else None

    def _won(
        self, old: Candidate, proposal: Proposal, prior: FieldPrior | None = None
    ) -> Candidate | None:
        """The proposal's fit under any other `prior`, if it has more evidence."""
        mesh_error = old.fit.problem.mesh_error
        offset = mesh_error.offset if mesh_error else None
        new = (old.under(prior) if prior else old).with_targets(proposal.targets)
        if new is None:
            return None
        added = len(new.targets) - len(old.targets)
        trial = Journal(_TRIAL_ITERATIONS)
        point = minimise(new.fit.objective, new.fit.point, trial, _STAGE, _TRIAL_TOLERANCE)
        new = Candidate(new.setting, replace(new.fit, point=point))
        inflation = (new if added > 0 else old).inflation  # the larger set tells the noise
        cost = new.log_volume - old.log_volume + added * price(inflation)
        is_likelier = (old.value - new.value) / inflation > cost
        if is_likelier and not (added > 0 and new.spurious.sum() > old.spurious.sum()):
            return new
        if mesh_error:  # a trial that made a new mesh has measured its own
            mesh_error.offset = offset
        old.fit.problem.place(old.fit.point)
        return None
