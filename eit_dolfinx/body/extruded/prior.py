"""The prior on an outline and its electrodes: the paper's (5.5), and what a belt adds to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from eit_dolfinx.body.extruded.belt import TAPE_STD, Belt
from eit_dolfinx.body.extruded.gaps import excess, find_gaps
from eit_dolfinx.body.extruded.geometry import Geometry
from eit_dolfinx.body.extruded.measured_ring import MeasuredRing
from eit_dolfinx.body.extruded.outline import FULL_TURN
from eit_dolfinx.body.prior import Gap, Hyperparameters, ShapePosterior, ShapePrior
from eit_dolfinx.case import Case, algorithm_of, anatomy_of
from eit_dolfinx.support.arrays import Array

_TAPER_SHARE = 0.3  # of the outline's std, for the same mode of the taper
_CHEST_OVAL = 1.5  # factor on mode 2: chests are oval
_CHEST_ASYMMETRY = 0.4  # factor on the modes that tell left from right, as in those slices
_CHEST_SKEW = 0.2  # the same for mode 2, which turns the oval
_TURN_STD = 0.08  # radians, of a belt on a body that has axes of its own

# The movement in one breath.
MOVING_MODES = 8
_MOVING_OUTLINE_STD = 0.05  # radii, over j² for mode j
_MOVING_SPACING_STD = 0.003  # relative
_MOVING_TURN_STD = 1e-3  # radians; a turn changes no voltage


@dataclass(frozen=True, eq=False)
class BeltPrior(ShapePrior):
    """The Gaussians of (5.5) with the constraints of a `Belt`.

    Attributes:
        taut: The belt, with the gaps that the case declares.
        dimension: Of the model, if further gaps are sought; otherwise 0.
        is_taped: Whether a tape measure gave the body's scale.
    """

    taut: Belt
    dimension: int = 0
    is_taped: bool = False

    @cached_property
    def _belt(self) -> Belt:
        return replace(self.taut, gaps=self.hyperparameters.gaps)

    def learns(self, *, gaps_only: bool) -> bool:
        return bool(self.dimension) or super().learns(gaps_only=gaps_only)

    def constraints(self, parameters: Array) -> Array:
        return self._belt.residuals(self.taut.start.with_parameters(parameters))

    def constraint_jacobian(self, parameters: Array) -> Array:
        return self._belt.jacobian(self.taut.start.with_parameters(parameters))

    def updated(self, posterior: ShapePosterior, *, gaps_only: bool = False) -> Self:
        """Gaps come first: a bulge in their place would pass for roughness."""
        if not self.dimension:
            return super().updated(posterior, gaps_only=gaps_only)
        tried = self.hyperparameters.tried_gaps
        gaps, posterior = find_gaps(
            posterior, self._belt, self.taut.gaps, tried, self.dimension, self._roughness_cost
        )
        learnt = super().updated(posterior, gaps_only=gaps_only).hyperparameters
        return replace(self, hyperparameters=replace(learnt, gaps=gaps, tried_gaps=tried | gaps))

    def resumed(self, earlier: Hyperparameters) -> Self:
        """The belt is the same, so its gaps are not sought again."""
        known = replace(earlier, gaps=earlier.gaps | self.taut.gaps)
        return replace(self, hyperparameters=known, dimension=0)

    def with_gap_across(self, electrode: int) -> Self | None:
        learnt = self.hyperparameters
        sides = {electrode, int(np.argmax(self.taut.start.neighbours()[0] == electrode))}
        if not self.dimension or len(sides & learnt.gaps) != 1 or sides & self.taut.gaps:
            return None
        moved = replace(learnt, gaps=learnt.gaps ^ sides, tried_gaps=learnt.tried_gaps | sides)
        return replace(self, hyperparameters=moved)

    def found_gaps(self, parameters: Array) -> list[Gap]:
        start = self.taut.start
        spacings = start.with_parameters(parameters).spacings(start.neighbours())
        return [
            Gap(
                electrode,
                start.neighbours()[0][gap] if gap == electrode else gap,
                spacings[gap],
                np.exp(excess(np.log(spacings), start.rings, gap)),
            )
            for electrode, gap in enumerate(start.spacing_numbers)
            if gap in self.hyperparameters.gaps - self.taut.gaps
        ]

    def unseen_errors(self, parameters: Array) -> Array:
        """Voltages hardly show the scale, so the tape's error passes into the outline whole."""
        growth = TAPE_STD * self.is_taped * parameters
        growth[-self.taut.start.count :] = 0
        return growth[:, None]


def outline_prior(case: Case, start: Geometry, measured: MeasuredRing | None = None) -> ShapePrior:
    """The paper's method has no belt, and neither has a body that is held."""
    std, free = _gaussians(case, start)
    if not algorithm_of(case).knows_bodies or not free.any():
        return ShapePrior(std, free)
    belt, is_detail = _belt(case, start), np.zeros(len(free), dtype=bool)
    belt = replace(belt, measured=measured, gaps=frozenset()) if measured else belt
    if case.prior.outline_std is None:
        is_detail[: len(start.fourier)] = start.wave_numbers[: len(start.fourier)] > 2
    # Spacings that were all measured, and add up to the tape, leave no room for a gap.
    is_measured = measured or (case.electrodes.spacings and not case.electrodes.open_gaps)
    finds_gaps = case.electrodes.find_gaps and case.estimates_electrodes and not is_measured
    return BeltPrior(
        std,
        free,
        belt,
        dimension=finds_gaps * (case.solver.dimension or (3 if start.is_solid else 2)),
        is_taped=bool(case.body.circumference) and case.estimates_outline and not measured,
        hyperparameters=Hyperparameters(gaps=belt.gaps),
        detail=np.flatnonzero(is_detail & free),
    )


def breathing_prior(start: Geometry, scale: float) -> ShapePrior:
    """The low modes move, and the electrodes with them, as on a belt that hardly stretches."""
    waves, angles = start.wave_numbers, np.ones(start.count)
    std = scale * _MOVING_OUTLINE_STD * start.size / np.maximum(waves, 1) ** 2
    is_moving = (waves <= MOVING_MODES) & (np.arange(len(waves)) < len(start.fourier))
    belt = Belt(start, scale * _MOVING_SPACING_STD, floating=True, turn_std=_MOVING_TURN_STD)
    free = np.r_[is_moving, angles > 0]
    return BeltPrior(np.r_[std, angles], free, belt)


def _belt(case: Case, start: Geometry) -> Belt:
    gaps = frozenset(int(start.spacing_numbers[number - 1]) for number in case.electrodes.open_gaps)
    is_placed = bool(case.electrodes.spacings or case.electrodes.start_angles_deg)
    unknown_taper = case.estimate.taper and case.body.taper is None
    return Belt(
        start,
        case.electrodes.spacing_tolerance,
        floating=case.estimates_outline and case.estimates_electrodes,
        unknown_taper=unknown_taper,
        gaps=gaps,
        pitch_known=is_placed and bool(gaps) and not unknown_taper,
        calipers=case.calipers if case.estimates_outline else {},
        turn_std=_TURN_STD if case.has_own_axes else None,
        resists_dents=anatomy_of(case).is_rounded and case.estimates_outline,
    )


def _chest_factors(start: Geometry) -> Array:
    """Of each coefficient's width: a chest is oval or pear-shaped, and nearly symmetric."""
    waves = start.wave_numbers
    is_sine = np.concatenate(
        [np.arange(n) > n // 2 for n in (len(start.fourier), len(start.taper))]
    )
    # Mirrored in x, cosines of even and sines of odd waves stay as they are.
    is_symmetric = is_sine == (waves % 2 == 1)
    return np.select(
        [waves < 2, waves == 2],
        [1.0, np.where(is_symmetric, _CHEST_OVAL, _CHEST_SKEW)],
        np.where(is_symmetric, 1.0, _CHEST_ASYMMETRY),
    )


def _gaussians(case: Case, start: Geometry) -> tuple[Array, Array]:
    """Standard deviations of the geometry's parameters, as in (5.5), and which are free."""
    prior, algorithm = case.prior, algorithm_of(case)
    amplitude = prior.outline_std or algorithm.outline_std * start.size
    decay = prior.outline_decay or algorithm.outline_decay
    waves = start.wave_numbers
    is_taper = np.arange(len(waves)) >= len(start.fourier)
    outline_std = amplitude * np.maximum(waves, 1.0) ** -decay * np.where(is_taper, _TAPER_SHARE, 1)
    if anatomy_of(case).is_rounded and algorithm.knows_bodies:
        outline_std *= _chest_factors(start)
    outline_free = np.where(is_taper, case.estimate.taper, waves <= case.estimate.modes)
    # By default the belt places the electrodes, and their angles are next to free.
    angle_std = FULL_TURN / start.count if algorithm.angles_within_spacing else FULL_TURN
    if prior.angle_std_deg:
        angle_std = np.radians(prior.angle_std_deg)
    return (
        np.r_[outline_std, np.full(start.count, angle_std)],
        np.r_[
            outline_free & case.estimates_outline, np.full(start.count, case.estimates_electrodes)
        ],
    )
