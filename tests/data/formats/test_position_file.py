import numpy as np
import pytest

import eit_dolfinx as eit
from eit_dolfinx.data.formats.position_file import read_positions

POINTS = np.array([[1.5, 2, 3], [4, -5, 6], [7, 8, 9.25], [-1, 0, 2]])


def lines(pattern):
    return "".join(pattern.format(*point, n=n) + "\n" for n, point in enumerate(POINTS, start=1))


@pytest.mark.parametrize(
    ("name", "text", "unit"),
    [
        ("bare.txt", lines("{} {} {}"), 1e-3),
        ("numbered.csv", lines("{n},{},{},{}"), 1e-3),
        ("turned.csv", "z;name;x;y\n" + lines("{2};E{n};{0};{1}").replace(".", ","), 1e-3),
        ("stated.csv", "x (cm),y (cm),z (cm)\n" + lines("{},{},{}"), 1e-2),
        ("cap.sfp", "FidNz\t0\t9\t0\nFidT9\t-7\t0\t0\n" + lines("E{n}\t{}\t{}\t{}"), 1e-3),
        (
            "cap.elc",
            "# ASA\nUnitPosition\tcm\nNumberPositions=\t5\nPositions\n0 9 0\n"
            + lines("{} {} {}")
            + "Labels\nNz\nFp1\nFp2\nC3\nC4\n",
            1e-2,
        ),
    ],
)
def test_positions_are_read_as_people_save_them(tmp_path, name, text, unit):
    (tmp_path / name).write_text(text)
    assert read_positions(tmp_path / name, 4, "mm") == pytest.approx(POINTS * unit)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("{},{}"), "found 2 columns"),
        ("theta,phi,r\n" + lines("{},{},{}"), "spherical"),
        ("2,0,0,1\n1,0,1,0\n3,1,0,0\n4,1,1,1\n", "out of order"),
        (lines("{},{},{}").replace("8.0", ""), "line 3 lacks"),
    ],
)
def test_other_tables_are_refused(tmp_path, text, cause):
    (tmp_path / "cap.csv").write_text(text)
    with pytest.raises(eit.InputError, match=cause):
        read_positions(tmp_path / "cap.csv", 4, "mm")
