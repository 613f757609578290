"""Labelled points, and which of them are the data's electrodes, and which are landmarks."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding

ELECTRODE, LANDMARK, SHAPE_POINT = "electrode", "landmark", "head-shape point"
# As `_key` spells them. MNE's cardinal points have numbers.
_LANDMARKS = {
    "nasion": r"(fid|spm)?(nz|nas|nasion)|na|cardinal2",
    "lpa": r"(fid|spm)?(lpa|left(ear|preauricular)|lhj)|fidt9|left|cardinal1",
    "rpa": r"(fid|spm)?(rpa|right(ear|preauricular)|rhj)|fidt10|right|cardinal3",
    "inion": r"(fid)?(ini|inion)|fidiz",
}
_TYPES = {
    LANDMARK: r"fid|fiducial|landmark|cardinal",
    SHAPE_POINT: r"headshape(point)?|hsp?|extra|hpi[nlr]?|coil",
    ELECTRODE: r"(reference)?electrode|eeg|eog|ecg|emg|ref|gnd|misc",
}
_DIRECTIONS = {"R": (1, 0, 0), "A": (0, 1, 0), "S": (0, 0, 1), "L": (-1, 0, 0), "P": (0, -1, 0)}
_SEPARATORS, _LEADING_ZEROS = re.compile(r"[\s_:-]"), re.compile(r"(?<!\d)0+(?=\d)")
_ANY_LANDMARK = re.compile("|".join(f"(?P<{name}>{names})" for name, names in _LANDMARKS.items()))
_ANY_TYPE = re.compile("|".join(_TYPES.values()))
_LANDMARK_TYPE = re.compile(_TYPES[LANDMARK])
_SHAPE_POINT_NAME = re.compile(rf"({_TYPES[SHAPE_POINT]})\d*")


@lru_cache(maxsize=4096)
def _key(label: str) -> str:
    """Labels are the same whatever their case, spaces and leading zeros: EEG 001 is eeg1."""
    return _LEADING_ZEROS.sub("", _SEPARATORS.sub("", label.casefold()))


def _landmark_of(key: str) -> str | None:
    found = _ANY_LANDMARK.fullmatch(key)
    return found and found.lastgroup


def landmark_name(label: str) -> str:
    """The one name of a landmark that has many."""
    key = _key(label)
    return _landmark_of(key) or key


def is_type(cell: str) -> bool:
    return bool(_ANY_TYPE.fullmatch(_key(cell)))


def role_of(labels: list[str], types: list[str], *, has_header: bool) -> Array:
    """What each line is. `labels` of MNE's cardinal points are replaced by their names."""
    keys, roles = [_key(label) for label in labels], []
    landmarks = [_landmark_of(key) for key in keys]
    # Digitisers leave the points of the head's shape without labels, and write no header.
    has_labels = not has_header and sum(bool(key.strip("0123456789.")) for key in keys) > 3
    nasions = {key for key, landmark in zip(keys, landmarks, strict=True) if landmark == "nasion"}
    are_all_fiducials = all(key.startswith("fid") for key in keys)  # Slicer's word for any point
    for line, (key, kind) in enumerate(zip(keys, map(_key, types), strict=True)):
        if kind == "cardinal" and not landmarks[line]:
            labels[line] = landmark_name(kind + key)
        is_named = bool(landmarks[line]) or key.startswith("fid") > are_all_fiducials
        is_named &= not (key == "nz" and len(nasions) > 1)  # then it is that of the 10-10 system
        is_named &= bool(nasions) or key not in ("left", "right")  # which may be a tank's sides
        if is_named or _LANDMARK_TYPE.fullmatch(kind):
            roles.append(LANDMARK)
        elif _SHAPE_POINT_NAME.fullmatch(key) or _SHAPE_POINT_NAME.fullmatch(kind):
            roles.append(SHAPE_POINT)
        else:
            roles.append(SHAPE_POINT if has_labels and not key else ELECTRODE)
    return np.array(roles)


def between_axes(source: str, target: str) -> Array:
    """The matrix that takes rows of coordinates from axes such as "RAS" to others."""
    first, second = (np.array([_DIRECTIONS[axis] for axis in own]) for own in (source, target))
    return first @ second.T


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelledPoints:
    """The lines of a file of positions.

    Attributes:
        points: (n, 2) or (n, 3) in m; NaN for a channel that has no place.
        labels, numbers: Empty and NaN where a line has none.
        roles: `ELECTRODE`, `LANDMARK` or `SHAPE_POINT`.
        axes: Where x, y and z point, such as "RAS", if the file states that.
        unit: The one that the file was read in.
    """

    points: Array
    labels: Array
    roles: Array
    numbers: Array
    axes: str
    unit: str
    is_unit_stated: bool
    findings: tuple[Finding, ...] = ()

    def __getitem__(self, lines: Array | list[int]) -> "LabelledPoints":
        names = "points", "labels", "roles", "numbers"
        return replace(self, **{name: getattr(self, name)[lines] for name in names})

    def with_landmarks(self, labels: list[str], points: Array) -> "LabelledPoints":
        return replace(
            self,
            points=np.vstack([self.points, points]),
            labels=np.r_[self.labels, labels],
            roles=np.r_[self.roles, [LANDMARK] * len(labels)],
            numbers=np.r_[self.numbers, np.full(len(labels), np.nan)],
        )

    @property
    def _is_placed(self) -> Array:
        return np.isfinite(self.points).all(1)

    def landmarks(self, also: Iterable[str] = ()) -> dict[str, Array]:
        """By `landmark_name`, with the points of those labels. Repeats are averaged."""
        names = np.array([landmark_name(label) for label in self.labels])
        is_landmark = self.roles == LANDMARK
        is_landmark |= np.isin(names, [landmark_name(each) for each in also]) & ~np.isin(
            names, names[is_landmark]
        )
        is_landmark &= self._is_placed
        return {
            str(name): self.points[is_landmark & (names == name)].mean(0)
            for name in dict.fromkeys(names[is_landmark])
        }

    def electrodes(
        self, count: int, labels: Sequence[str | int] | None = None, landmarks: Iterable[str] = ()
    ) -> "LabelledPoints":
        """In the order of the data's channels: that of `labels`, or else the file's.

        Args:
            landmarks: Labels of further landmarks.
        """
        if labels:
            return self[self._lines_of([str(label) for label in labels])]
        named = set(map(_key, landmarks))
        is_named = np.array([bool(named) and _key(label) in named for label in self.labels], bool)
        roles = np.where(is_named & (self.roles == ELECTRODE), LANDMARK, self.roles)
        roles = np.where(self._is_placed, roles, "line without a place")
        chosen = self[roles == ELECTRODE]
        if (found := len(chosen.points)) != count:
            others = zip(*np.unique(roles[roles != ELECTRODE], return_counts=True), strict=True)
            beside = "".join(f" and {_counted(number, role)}" for role, number in others)
            remedy = ". Name those of the data as electrodes.labels"
            raise InputError(
                f"it lists {found} electrodes{beside}, but electrodes.count = {count}"
                + remedy * bool(found > count and chosen.labels.any())
            )
        chosen.check_order()
        return chosen

    def _lines_of(self, labels: list[str]) -> list[int]:
        if not any(self.labels):
            raise InputError("its lines have no labels; add them, or drop electrodes.labels")
        keys, lines = np.array([_key(label) for label in self.labels]), []
        for label in labels:
            is_same = self.labels == label if label in self.labels else keys == _key(label)
            own = np.flatnonzero(is_same & (self.roles == ELECTRODE))
            if not is_same.any():
                nearest = difflib.get_close_matches(label, self.labels.tolist(), 3, 0.5)
                among = ", ".join(nearest or self.labels[:3])
                raise InputError(f"it has no line {label!r} of electrodes.labels; it has {among}")
            if not len(own):
                role = self.roles[is_same][0]
                raise InputError(
                    f"{label!r} of electrodes.labels is a {role}. If an electrode lies there, "
                    "give it a line with another label"
                )
            if len(own) > 1 or own[0] in lines:
                raise InputError(f"the label {label!r} stands twice, here or in electrodes.labels")
            if not self._is_placed[own[0]]:
                raise InputError(f"{label!r} of electrodes.labels has no position")
            lines.append(int(own[0]))
        return lines

    def check_order(self) -> None:
        """Refuse lines whose own numbers say that they are not in the channels' order."""
        parts = [re.fullmatch(r"(.*?)(\d+)", label) for label in self.labels]
        natural = [(part[1], int(part[2])) for part in parts if part]
        is_as_text = len(natural) == len(parts) and list(self.labels) == sorted(self.labels)
        countings = [self.numbers]
        if len(natural) == len(parts) and len({prefix for prefix, _ in natural}) == 1:
            countings.append(np.array([number for _, number in natural]))
        is_shuffled = any(
            np.any(np.diff(each) < 0) and np.all(np.diff(np.sort(each)) == 1) for each in countings
        )
        if is_shuffled or (is_as_text and natural != sorted(natural)):
            raise InputError(
                f"its electrodes are numbered out of order ({', '.join(self.labels[:4])}, ...). "
                "Sort the lines by that number, or give the channels' order as electrodes.labels"
            )


def _counted(number: int, role: str) -> str:
    return f"{number} " + re.sub(r"(landmark|point|line)", r"\1" + "s" * bool(number > 1), role)
