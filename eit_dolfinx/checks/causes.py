"""The most likely cause of a poor fit, tested by fitting again where that can be done."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case, anatomy_of
from eit_dolfinx.checks.body import height_advice
from eit_dolfinx.checks.unmeasured import is_all_alike
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.patterns import on_driven
from eit_dolfinx.estimation.given import Given
from eit_dolfinx.support.codes import MISREADINGS

_NAMING_A_CAUSE = (
    *MISREADINGS,
    "misplaced-positions",
    "thin-wall",
    "unlisted-volumes",
    "impossible-phase",
    "conductive-core",
    "absurd-size",
    "large-phase",
    "not-converged",
)
_UNEVEN = 0.1  # the spacings' tolerance for electrodes that are put on one by one
_LOOSER = 4.0  # times a stated tolerance
_GOOD_RECIPROCITY = 0.01  # good devices stay under it
FREE_GEOMETRY: dict[str, dict[str, object]] = {
    "estimate": {"geometry": None, "outline": True, "electrodes": True}
}


@dataclass(frozen=True, eq=False)
class _Suspect:
    cause: str
    remedy: str
    keys: dict[str, dict[str, object]]
    dropped: Sequence[str] = ()


def likely_cause(
    shape: Shape,
    data: Measurements,
    codes: list[str],
    reciprocity_error: float,
    miss: float,
    fits_well: Callable[[Case, Sequence[str]], bool],
    given: Given,
    *,
    has_reference: bool = False,
) -> str:
    """A cause and its remedy in words, or that none was found.

    Args:
        codes: Of the run's warnings.
        fits_well: Repeats the run with another case, and without these arguments.
    """
    case = shape.case
    if named := [code for code in _NAMING_A_CAUSE if code in codes]:
        return f'The likely cause is that of the warning "{named[0]}"; mend that first.'
    if is_all_alike(data.voltages):
        return (
            "All voltages are nearly alike, as they are when current runs round an insulating core "
            "in a thin conducting layer, which no image can show. A saturated device does that too."
        )
    for suspect in *_given_suspects(given), *_suspects(shape, data):
        if fits_well(case.replace(**suspect.keys), suspect.dropped):
            return (
                f"The cause seems to be {suspect.cause}: a trial fits well if you {suspect.remedy}."
            )
    if reciprocity_error > max(_GOOD_RECIPROCITY, 0.3 * miss):
        remedy = "Give a frame of the homogeneous body as data.reference"
        if anatomy_of(case).is_living or has_reference:
            remedy = "Check the electrodes' contact, and record again"
        return f"The likely cause is the device, whose values also break reciprocity. {remedy}."
    hint = "Compare the electrodes' size, places and order with the case."
    return f"No cause was found. {hint}{height_advice(shape)}"


def _given_suspects(given: Given) -> Iterator[_Suspect]:
    if maps := given.among("prior_mean", "prior_std"):
        yield _Suspect("the guess of the conductivity", "drop prior_mean and prior_std", {}, maps)
    for name in given.among("field", "shape", "contacts"):
        yield _Suspect(f"your prior on the {name}", f"drop the argument {name}", {}, [name])


def _suspects(shape: Shape, data: Measurements) -> Iterator[_Suspect]:
    case = shape.case
    if case.prior.conductivity != "smooth":
        also = " and drop prior.target_conductivities" if case.prior.target_conductivities else ""
        yield _Suspect(
            f'the prior "{case.prior.conductivity}", which does not suit this body',
            f'set prior.conductivity = "smooth"{also}',
            {"prior": {"conductivity": "smooth", "target_conductivities": None}},
        )
    is_driven = on_driven(data.currents, data.patterns) & ~np.isnan(data.voltages)
    if 0 < is_driven.sum() < 0.5 * np.sum(~np.isnan(data.voltages)):
        yield _Suspect(
            "the voltages on driven electrodes",
            "set data.drop_driven = true",
            {"data": {"drop_driven": True}},
        )
    if shape.can_reshape and not (case.estimates_outline and case.estimates_electrodes):
        yield _Suspect(
            "the geometry, which was held fixed",
            "drop geometry, outline and electrodes from [estimate]",
            FREE_GEOMETRY,
        )
    elif case.electrodes.position_tolerance:
        wider = float(f"{_LOOSER * case.electrodes.position_tolerance:.2g}")
        yield _Suspect(
            "positions that are further off than was stated",
            f"set electrodes.position_tolerance = {wider}",
            {"electrodes": {"position_tolerance": wider}},
        )
    elif shape.has_belt and case.electrodes.spacing_tolerance < _UNEVEN / 2:
        yield _Suspect(
            "unevenly spaced electrodes",
            f"set electrodes.spacing_tolerance = {_UNEVEN}",
            {"electrodes": {"spacing_tolerance": _UNEVEN}},
        )
    if shape.has_rings and not case.data.drop_neighbours:
        yield _Suspect(
            "the large voltages next to the drive, on which some devices saturate",
            "set data.drop_neighbours = 1",
            {"data": {"drop_neighbours": 1}},
        )
    if case.data.noise_relative is not None or case.data.noise_floor is not None:
        yield _Suspect(
            "more noise than was stated",
            "drop data.noise_relative and data.noise_floor",
            {"data": {"noise_relative": None, "noise_floor": None}},
        )
    if case.data.noise:
        yield _Suspect(
            "more noise than was stated",
            "drop data.noise, or in Python the argument noise",
            {"data": {"noise": None}},
        )
