"""Positions in another frame than their surface: right, or warned of, and never mirrored."""

import re

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from solids import spiral

import eit_dolfinx as eit
from eit_dolfinx.body.solid.repair import closed_surface
from eit_dolfinx.body.solid.template import Template
from eit_dolfinx.data.formats.surface_file import write_stl
from eit_dolfinx.report import solid
from eit_dolfinx.workflows.inspect import inspect_case

LABELS = [f"E{k}" for k in range(1, 25)]
EARS_AND_NOSE = {"nasion": [0, 1, -0.3], "lpa": [-1, 0, -0.4], "rpa": [1, 0, -0.4]}


def on_head(directions, lopsided=1.0, long=1.0):
    """In mm, with the nose along y. Without `lopsided` it is its own mirror image in x."""
    x, y, z = (directions := directions / np.linalg.norm(directions, axis=1, keepdims=True)).T
    bumps = long * (0.12 * y * z + 0.06 * z**3 + 0.04 * y**3) + lopsided * (
        0.25 * x * y * z + 0.08 * x**3 + 0.06 * x * y
    )
    return directions * [76, 97, 88] * (1 + bumps)[:, None]


class Head:
    def __init__(self, folder, **form):
        self.folder, self.centres = folder, on_head(spiral(24, -0.2), **form)
        self.marks = on_head(np.array(list(EARS_AND_NOSE.values()), float), **form)
        self.corners = on_head(spiral(2000), **form), ConvexHull(spiral(2000)).simplices
        self.surface = closed_surface(*self.corners, 1e-3)

    def case(self, points, names=LABELS, header="label,x,y,z", registered=False, **keys):
        rows = (f"{a},{x:.2f},{y:.2f},{z:.2f}" for a, (x, y, z) in zip(names, points, strict=True))
        (self.folder / "cap.csv").write_text("\n".join([header, *rows, ""]))
        marks = dict(zip(EARS_AND_NOSE, self.marks.tolist(), strict=True)) if registered else None
        electrodes = {"count": 24, "width": 0.01, "shape": "round"}
        return eit.Case(
            body={"surface": self.folder / "head.stl", "file_unit": "mm", "landmarks": marks},
            electrodes=electrodes | {"positions": self.folder / "cap.csv"} | keys,
        )

    def read(self, *arguments, axes="", **keys):
        """The electrodes' largest error in mm, the warnings or the refusal, and the note."""
        try:
            template = Template.with_positions(self.case(*arguments, **keys), self.surface, axes)
        except eit.InputError as error:
            return np.inf, str(error), ""
        error = np.linalg.norm(1e3 * template.footprints.centres - self.centres, axis=1).max()
        return (
            error,
            "".join(f.message for f in template.findings[1:]),
            template.findings[0].message,
        )


def followed(points, advice):
    """As a user would; None if it gives no single motion."""
    if "would fit" not in advice or "two turns" in advice or "Moved by" in advice:
        return None
    advice = advice.split("would fit")[1]

    def triple(after):
        return re.search(rf"{after} \((.*?)\)", advice)[1].split(", ")

    if advice.startswith(" as"):
        columns = [points[:, "xyz".index(a[-1])] * (-1 if "-" in a else 1) for a in triple("as")]
        points = np.column_stack(columns)
    if "mirrored in x" in advice:
        points = points * [-1, 1, 1]
    if turn := re.search(r"turned by ([\d.]+)°", advice):
        vector = float(turn[1]) * np.array(triple("about"), float)
        points = Rotation.from_rotvec(vector, degrees=True).apply(points)
    return points + np.array(triple("shifted by"), float) if "shifted by" in advice else points


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_motion_order_and_extra_lines_give_the_right_electrodes_or_a_warning(tmp_path, seed):
    head, random, outcomes = Head(tmp_path), np.random.default_rng(seed), []
    for _ in range(40):
        small = Rotation.from_rotvec(random.normal(size=3) * random.choice([0.03, 0.1, 0.3]))
        axes = np.eye(3)[random.permutation(3)] * random.choice([1, -1], 3)
        turn = [np.eye(3), axes, small.as_matrix(), Rotation.random(None, random).as_matrix()]
        turn = turn[random.integers(4)] * [random.choice([1, 1, -1]), 1, 1]
        shift = random.normal(size=3) * random.choice([0, 0, 5, 15, 200])
        has_marks, is_shuffled = random.random(2) < 0.5
        labels, points = [*LABELS, "headshape"], np.r_[head.centres, [[9, 9, 90]]]
        if has_marks:
            labels, points = [*labels, "Nz", "LPA", "RPA"], np.r_[points, head.marks]
        keys = {"registered": has_marks and random.random() < 0.6}
        if is_shuffled and random.random() < 0.8:
            keys["labels"] = LABELS
            labels, points = [*labels, "spare"], np.r_[points, [[0, 0, 88]]]
        order = random.permutation(len(labels)) if is_shuffled else np.arange(len(labels))
        labels, points = np.array(labels)[order], (points @ turn + shift)[order]
        points += 0.2 * random.normal(size=points.shape)

        error, doubt, _ = head.read(points, labels, **keys)
        # A slide of twice the default position_tolerance is the fit's to find.
        assert error < 5.3 or doubt, (turn, shift)
        if keys["registered"] and np.linalg.det(turn) > 0 and "out of order" not in doubt:
            assert error < 2 and not doubt
        if (mended := followed(points, doubt)) is not None:
            assert ("swaps left and right" in doubt) == (np.linalg.det(turn) < 0), doubt
            assert head.read(mended, labels, **keys)[:2] == (pytest.approx(0, abs=4), ""), doubt
        outcomes.append("advised" if mended is not None else "warned" if doubt else "right")
    assert min(outcomes.count(each) for each in ("advised", "right")) >= 5


def test_a_symmetric_head_is_advised_the_turn_and_not_the_reflection(tmp_path):
    head = Head(tmp_path, lopsided=0)
    _, doubt, _ = head.read(head.centres[:, [1, 0, 2]] * [1, -1, 1])
    assert "would fit as (-y, x, z)" in doubt and "too symmetric to confirm" in doubt


def test_two_turns_that_a_body_cannot_tell_apart_are_both_named(tmp_path):
    head = Head(tmp_path, lopsided=0, long=0)
    assert "two turns apart" in head.read(head.centres[:, [1, 0, 2]] * [1, -1, 1])[1]
    assert "states the axes RAS" in head.read(head.centres, header="label,r,a,s")[1]
    assert "symmetry leaves their frame open" in head.read(head.centres)[2]


def test_a_cap_tells_by_its_own_landmarks_that_it_is_mirrored(tmp_path):
    head, labels = Head(tmp_path, lopsided=0), [*LABELS, "Nasion", "LeftEar", "RightEar"]
    for registered in False, True:
        points = np.r_[head.centres, head.marks] * [-1, 1, 1]
        assert "left-handed" in head.read(points, labels, registered=registered)[1]


def test_stated_axes_are_converted(tmp_path):
    head = Head(tmp_path, lopsided=0, long=0)
    error, doubt, said = head.read(head.centres * [-1, -1, 1], header="label,r,a,s", axes="LPS")
    assert error < 0.5 and not doubt and "converted from RAS to the surface's LPS" in said


def test_the_distance_is_told_and_a_shift_is_warned_of(tmp_path):
    head = Head(tmp_path)
    _, doubt, said = head.read(head.centres + [0, 15, 0])
    assert re.search(r"by [5-8]\.\d mm in the median, and by 1[45]\.\d mm at most", said)
    assert followed(np.zeros((1, 3)), doubt)[0] == pytest.approx([0, -15, 0], abs=0.4)


@pytest.mark.parametrize("count", [8, 12, 24])
def test_honest_errors_and_thick_electrodes_raise_no_alarm(tmp_path, count):
    head, random = Head(tmp_path), np.random.default_rng(count)
    head.centres = head.centres[:: 24 // count]
    for scatter in 0.0, 0.5, 1.0, 2.0, 2.5:
        points = 1.03 * head.centres + scatter * random.normal(size=(count, 3))
        assert not head.read(points, LABELS[:count], count=count)[1]


def test_landmarks_settle_the_unit_and_are_checked(tmp_path):
    head, labels = Head(tmp_path), [*LABELS, "FidNz", "FidT9", "FidT10"]
    points = np.r_[head.centres, head.marks]
    error, doubt, said = head.read(points / 10, labels, registered=True)
    assert error < 0.5 and not doubt and "multiplied by 10" in said
    assert "0.5 times as far apart" in head.read(2 * points, labels, registered=True)[1]
    assert "no line for 'nasion'" in head.read(head.centres, registered=True)[1]


@pytest.mark.parametrize(("axes", "is_turned"), [("RAS", False), ("LPS", True)])
def test_landmarks_that_put_the_nasion_at_the_back_of_a_surface_are_named(
    tmp_path, axes, is_turned
):
    head, labels = Head(tmp_path), [*LABELS, "Nz", "LPA", "RPA"]
    doubt = head.read(np.r_[head.centres, head.marks], labels, registered=True, axes=axes)[1]
    assert ("RAS" in doubt and "LPS" in doubt) == is_turned


@pytest.mark.slow
def test_inspect_and_results_show_labels_and_landmarks(tmp_path):
    head, labels = Head(tmp_path), [r"$\bad$", *LABELS[1:], "Nz", "LPA", "RPA"]
    write_stl(*head.corners, tmp_path / "head.stl", "RAS")
    points = np.r_[head.centres, head.marks][:, [1, 2, 0]] + 300
    case = head.case(points, labels, registered=True).replace(
        solver={"resolution": "coarse"},
        estimate={"geometry": False},
        simulation={"noise_relative": 0.01},
    )
    found = inspect_case(case, tmp_path / "a.png")
    assert not found.warnings and "registered by 3 landmarks" in found.findings[0].message
    eit.reconstruct(case, eit.simulate(case)).save(tmp_path / "result")
    result = eit.load_result(tmp_path / "result")
    assert (tmp_path / "result/surface.png").exists()
    assert b"SPACE=RAS" in (tmp_path / "result/surface.stl").read_bytes()[:80]
    above = solid.surface_figure(result).axes[0]
    places = {text.get_text(): text.xy for text in above.texts}
    assert places["lpa"][0] < -0.05 < 0.05 < places["rpa"][0] and r"$\bad$" in places
