"""Bringing the electrodes' positions into the surface's frame, by landmarks or by stated axes."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.body.solid.surface import Surface
from eit_dolfinx.case import Case
from eit_dolfinx.data.formats.position_file import read_points
from eit_dolfinx.data.points import LabelledPoints, between_axes, landmark_name
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, warning

_OFF_SURFACE = 0.25  # radii, beyond which a landmark is not of this surface
_UNLIKE = 0.2  # of the landmarks' spread; those of two adults differ by half of it at most
_CLEARLY_BELOW = 0.1  # of the distance between the ears


@dataclass(frozen=True, eq=False, kw_only=True)
class Cap:
    """The data's electrodes in the surface's frame, not yet on the surface. Lengths in m.

    Attributes:
        landmarks: The case's, or else the file's own.
        is_left_handed: By the file's own landmarks; None if it lacks the three of a head.
        is_registered: Whether landmarks settled the frame.
        is_frame_open: Whether the file states its axes, but the surface does not.
        steps: What was done to the file's coordinates, for people.
    """

    electrodes: LabelledPoints
    landmarks: dict[str, Array]
    is_left_handed: bool | None
    is_registered: bool = False
    is_frame_open: bool = False
    steps: str = ""

    @classmethod
    def of(cls, case: Case, surface: Surface, axes: str) -> "Cap":
        """`axes` are those that the surface's file states."""
        keys, marks = case.electrodes, case_landmarks(case, surface)
        assert keys.positions
        lines = read_points(keys.positions, case.body.file_unit or "m", count=keys.count)
        own, electrodes = lines.landmarks(marks), lines.electrodes(keys.count, keys.labels, marks)
        cap = cls(
            electrodes=electrodes, landmarks=own, is_left_handed=_is_left_handed(own, electrodes)
        )
        if marks:
            return cap.registered(marks)
        if not (lines.axes and axes) or lines.axes == axes:
            return replace(cap, is_frame_open=bool(lines.axes and not axes))
        turn = between_axes(lines.axes, axes)
        return replace(
            cap,
            electrodes=replace(electrodes, points=electrodes.points @ turn),
            landmarks={name: point @ turn for name, point in own.items()},
            steps=f"converted from {lines.axes} to the surface's {axes}, and ",
        )

    def registered(self, marks: dict[str, Array]) -> "Cap":
        """By the rigid motion that takes its own landmarks nearest to these."""
        if lacking := [name for name in marks if landmark_name(name) not in self.landmarks]:
            raise InputError(
                f"it has no line for {lacking[0]!r} of body.landmarks; its landmarks are: "
                f"{', '.join(self.landmarks) or 'none'}"
            )
        own = np.array([self.landmarks[landmark_name(name)] for name in marks])
        aims = np.array(list(marks.values()))
        source, target = own - own.mean(0), aims - aims.mean(0)
        ratio = np.linalg.norm(target) / max(float(np.linalg.norm(source)), 1e-300)
        scale = 1.0 if self.electrodes.is_unit_stated else 10.0 ** round(np.log10(ratio))
        left, _, right = np.linalg.svd(source.T @ target)
        turn = scale * left * [1, 1, np.linalg.det(left @ right)] @ right
        if (off := np.linalg.norm(source @ turn - target)) > _UNLIKE * np.linalg.norm(target):
            raise InputError(
                "no rigid motion takes its landmarks onto body.landmarks, which lie "
                f"{ratio:.3g} times as far apart. Check their names and the units"
            )
        points = (self.electrodes.points - own.mean(0)) @ turn + aims.mean(0)
        scaled = f"multiplied by {scale:g}, as the landmarks show their unit to be, " * (scale != 1)
        return replace(
            self,
            electrodes=replace(self.electrodes, points=points),
            landmarks=marks,
            is_registered=True,
            steps=f"{scaled}registered by {len(marks)} landmarks, which agree to "
            f"{1e3 * off / np.sqrt(len(marks)):.1f} mm, and ",
        )


def case_landmarks(case: Case, surface: Surface) -> dict[str, Array]:
    unit = to_si(case.body.file_unit or "m", "m")
    marks = {name: unit * np.array(point) for name, point in (case.body.landmarks or {}).items()}
    for name, point in marks.items():
        off = np.linalg.norm(surface.closest(point[None])[0] - point)
        if off > _OFF_SURFACE * surface.radius:
            raise InputError(
                f"body.landmarks: {name} lies {off:.2g} m off the surface. They are points of the "
                "surface, in its frame and in body.file_unit"
            )
    return marks


def turned_landmarks(cap: Cap, axes: str) -> list[Finding]:
    """A head is so nearly symmetric that landmarks in the wrong axes also lie on it."""
    marks = {landmark_name(name): point for name, point in cap.landmarks.items()}
    if not (axes and {"nasion", "lpa", "rpa"} <= marks.keys()):
        return []
    forward = (2 * marks["nasion"] - marks["lpa"] - marks["rpa"]) @ between_axes(axes, "RAS")
    if forward[1] > -np.linalg.norm(forward) / 2:
        return []
    source = "body.landmarks" if cap.is_registered else "the positions"
    message = (
        f"The surface's file says that its axes are {axes}, and by those the nasion of {source} is "
        f"at the back. They are probably in {'RAS' if axes == 'LPS' else 'LPS'}, which turns the "
        "cap by 180°: Slicer shows RAS, and saves LPS. If so, change the signs of their x and y."
    )
    return [warning("misplaced-positions", message)]


def _is_left_handed(landmarks: dict[str, Array], electrodes: LabelledPoints) -> bool | None:
    """A cap lies above the plane of the nasion and the ears."""
    if not {"nasion", "lpa", "rpa"} <= set(landmarks):
        return None
    across = landmarks["rpa"] - landmarks["lpa"]
    up = np.cross(across, landmarks["nasion"] - landmarks["lpa"])
    height = (electrodes.points.mean(0) - landmarks["lpa"]) @ up
    is_clear = abs(height) > _CLEARLY_BELOW * np.linalg.norm(up) * np.linalg.norm(across)
    return bool(height < 0) if is_clear else None
