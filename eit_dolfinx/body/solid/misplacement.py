"""Judging whether a cap is in its surface's frame. Left for right is the worst that can happen."""

import numpy as np

from eit_dolfinx.body.solid.motion_search import RESOLVED, Motion, search_motions
from eit_dolfinx.body.solid.registration import Cap
from eit_dolfinx.body.solid.surface import Surface
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, note, warning

# In radii.
_FAR = 0.25  # from the surface, beyond which one electrode is misplaced
_TYPICALLY_FAR = 0.1  # the same for the median one
_DOUBTFUL = 0.05  # for the median one, unless landmarks vouch for the frame
_NEAR = _TYPICALLY_FAR / 3  # up to which nothing is refused
_THICKNESS = 0.05  # of electrodes and hair, by which all points may stand off alike
_HARMLESS_MOVE = 0.02  # of the electrodes; with landmarks twice this, which is their own error
_OTHER_PLACE = 0.3  # from which two motions are different answers

_SWAPS_SIDES = (
    "That is a reflection, which swaps left and right: apply it only if you know that the two "
    "files have axes of opposite handedness."
)
_LEFT_HANDED = (
    "By its own landmarks the cap lies under the head. Either the file's axes are left-handed, or "
    "LPA and RPA are exchanged in it. Find out which, since mending the wrong one swaps left and "
    "right."
)
_REGISTER = "Register them by body.landmarks, and check left and right in the picture of `inspect`."


def judge_frame(cap: Cap, surface: Surface) -> list[Finding]:
    """How far the points are from the surface, and any doubt. What is far off is refused."""
    points, radius = cap.electrodes.points, surface.radius
    nearest, triangles = surface.closest(points)
    off = np.linalg.norm(points - nearest, axis=1)
    typical = float(np.median(off))
    if typical > _NEAR * radius:
        _check_unit(points, surface, typical)
    heights = np.copysign(off, ((points - nearest) * surface.normals[triangles]).sum(1))
    stand_off = np.clip(heights.mean(), 0, _THICKNESS * radius)
    distance = float(np.sqrt(np.mean((heights - stand_off) ** 2)))

    motions = search_motions(points, surface)
    better = _better_motion(cap, motions, distance, radius)
    lie = f"{_mm(typical)} off the surface"
    advice = (
        _advice(cap, better, motions, radius) if better else _REGISTER * (not cap.is_registered)
    )
    advice = f"{_LEFT_HANDED} {advice}".strip() if cap.is_left_handed else advice
    if typical > _NEAR * radius and better and not better.fitted:
        raise InputError(
            f"the electrodes are in another frame than the surface: they lie {lie}. {advice}"
        )
    if typical > _TYPICALLY_FAR * radius:
        raise InputError(
            f"the electrodes lie {lie}, whose radius is {_mm(radius)}. They must be in its unit "
            f"and frame. {advice or 'Are lpa and rpa exchanged in body.landmarks?'}"
        )
    if off.max() > _FAR * radius:
        words = f"electrode {off.argmax() + 1} lies {off.max():.2g} m off the surface"
        raise InputError(f"{words}. {advice}" if better or cap.is_left_handed else words)

    labels = cap.electrodes.labels
    named = f" ({labels[0]}, {labels[1]}, ... {labels[-1]})" if any(labels) else ""
    words = (
        f"The electrodes{named} were {cap.steps}moved onto the surface by {_mm(typical)} in the "
        f"median, and by {_mm(off.max())} at most."
    )
    twin = None if cap.is_registered else _twin(points, motions[0], motions, radius)
    doubt = ""
    if better or cap.is_left_handed or (typical > _DOUBTFUL * radius and not cap.is_registered):
        doubt = f"The electrodes lie {lie}, and may be in another frame. {advice}"
    elif twin and cap.is_frame_open:
        doubt = (
            f"The positions' file states the axes {cap.electrodes.axes}, but the surface's states "
            f"none, and the body is too symmetric to tell: they also fit {_words(cap, twin)}. "
            f"They were taken as they are. {_REGISTER}"
        )
    elif twin:
        words += f" They also fit {_words(cap, twin)}: symmetry leaves their frame open."
    return [note("positions", words), *[warning("misplaced-positions", doubt)] * bool(doubt)]


def _mm(length: float) -> str:
    return f"{1e3 * length:.1f} mm"


def _apart(first: Array, second: Array) -> float:
    return float(np.sqrt(np.mean(np.sum((first - second) ** 2, axis=1))))


def _check_unit(points: Array, surface: Surface, typical: float) -> None:
    for factor in 10.0 ** np.array([-3, -2, -1, 1, 2, 3]):
        off = np.linalg.norm(surface.closest(factor * points)[0] - factor * points, axis=1)
        if np.median(off) < min(_TYPICALLY_FAR * surface.radius, typical):
            raise InputError(
                "the electrodes are in another unit than the surface: they fit it if they are "
                f"multiplied by {factor:g}"
            )


def _better_motion(
    cap: Cap, motions: list[Motion], distance: float, radius: float
) -> Motion | None:
    """The simplest that fits far better; a reflection only if no turn fits about as well."""
    points = cap.electrodes.points
    if cap.is_left_handed is not None and not cap.is_registered:
        motions = [each for each in motions if each.is_reflection == cap.is_left_handed]
    better = [each for each in motions if each.is_far_better_than(distance, len(points))]
    if not better or distance < RESOLVED * radius:
        return None
    best = min(better, key=lambda motion: motion.distance)
    equals = [each for each in better if each.fits_as_well_as(best, radius)]
    chosen = min(equals, key=lambda motion: motion.is_reflection)
    harmless = _HARMLESS_MOVE * radius * (1 + cap.is_registered)
    return chosen if _apart(chosen(points), points) > harmless else None


def _twin(
    points: Array, motion: Motion, motions: list[Motion], radius: float, *, mirrored: bool = False
) -> Motion | None:
    """Another one, as simple, that fits as well and puts the electrodes elsewhere."""
    for other in motions:
        is_alike = other.fitted <= motion.fitted and other.fits_as_well_as(motion, radius)
        is_wanted = is_alike and (other.is_reflection != motion.is_reflection) == mirrored
        if is_wanted and _apart(other(points), motion(points)) > _OTHER_PLACE * radius:
            return other
    return None


def _words(cap: Cap, motion: Motion) -> str:
    return motion.in_words(cap.electrodes.unit, to_si(cap.electrodes.unit, "m"))


def _advice(cap: Cap, motion: Motion, motions: list[Motion], radius: float) -> str:
    points, within = cap.electrodes.points, _mm(motion.distance)
    if cap.is_registered and motion.is_reflection:
        cause = "Are lpa and rpa exchanged in body.landmarks, or is the surface a mirror image?"
        return "" if cap.is_left_handed else cause
    if cap.is_registered:
        return (
            f"Moved by {_mm(_apart(motion(points), points))} from where the landmarks put them, "
            f"they would fit to {within}. Check the places and the names of the landmarks."
        )
    if twin := _twin(points, motion, motions, radius):
        return (
            f"The body is too symmetric to tell two turns apart, which give different sides: they "
            f"would fit {_words(cap, motion)}, and as well {_words(cap, twin)}. "
            f"{_SWAPS_SIDES + ' ' if motion.is_reflection else ''}{_REGISTER}"
        )
    they = "Once converted, they" if cap.steps else "They"
    sentences = [f"{they} would fit {_words(cap, motion)}, to {within}."]
    if motion.is_reflection:
        sentences.append(_SWAPS_SIDES)
    elif cap.is_left_handed is None and _twin(points, motion, motions, radius, mirrored=True):
        sentences.append(
            "That keeps their handedness, which this body is too symmetric to confirm."
        )
    return " ".join([*sentences, _REGISTER])
