import json

import numpy as np
import pytest

import eit_dolfinx as eit
from eit_dolfinx.data.formats.position_file import read_points

POINTS = np.array([[1.5, 2, 3], [4, -5, 6], [7, 8, 9.25], [-1, 0, 2]])


def lines(pattern):
    return "".join(pattern.format(*point, n=n) + "\n" for n, point in enumerate(POINTS, start=1))


LANDMARKS = "FidNz 0 90 -20\nFidT9 -70 0 -30\nFidT10 70 0 -30\n"
FCSV = (
    "# Markups fiducial file version = 5.2\n# CoordinateSystem = {}\n"
    "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
)


def centres(path):
    return read_points(path, "mm", count=4).electrodes(4).points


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
        ("headshape.sfp", LANDMARKS + lines("E{n} {} {} {}") + "headshape 1 2 3\n" * 2, 1e-3),
        ("numbers.sfp", LANDMARKS + lines("{n} {} {} {}"), 1e-3),
        ("spaces.sfp", LANDMARKS + lines("EEG 00{n} {} {} {}"), 1e-3),
        ("eeglab.xyz", lines("{n}\t{}\t{}\t{}\tE{n}") + "5\t0\t90\t-20\tNz\n", 1e-3),
        (
            "eeglab.ced",
            "Number\tlabels\ttheta\tradius\tX\tY\tZ\ttype\t\n"
            + lines("{n}\tC{n}\t18\t0.5\t{}\t{}\t{}\t\t")
            + "5\tbridge\t0\t0.6\t9\t0\t0\tFID\t\n",
            1e-3,
        ),
        (
            "ears.elc",
            "UnitPosition mm\nPositions\nNASION  : 0 9 0\nLeftEar:\t-7 0 0\n"
            + lines("E{n} :\t{}\t{}\t{}")
            + "Labels\nNASION LeftEar E1 E2 E3 E4\nNumberHeadShapePoints= 1\n"
            + "HeadShapePoints\n1 2 3\n",
            1e-3,
        ),
        (
            "spaces.elc",
            "Positions\n0 9 0\n" + lines("{} {} {}") + "Labels\nNz\n" + lines("EEG 00{n}"),
            1e-3,
        ),
        ("bids.tsv", "name\tx\ty\tz\n" + lines("C{n}\t{}\t{}\t{}") + "ECG\tn/a\tn/a\tn/a\n", 1e-3),
        ("count.pos", "4\n" + lines("{n}\tC{n}\t{}\t{}\t{}"), 1e-3),
        (
            "brainstorm.pos",
            "4\n"
            + lines("{n}\tC{n}\t{}\t{}\t{}")
            + "5\t\t1.5\t2\t3\nNA\t9\t0\t0\nHPI-N\t9\t0\t1\n",
            1e-3,
        ),
        ("mne.hpts", "cardinal 2 0 9 0\nhpi 1 1 1 1\n" + lines("eeg {n} {} {} {}"), 1e-3),
        ("simnibs.csv", lines("Electrode,{},{},{},E{n}") + "Fiducial,0,-8,0,Iz\n", 1e-3),
        (
            "egi.csd",
            "// MatLab  Sphere [degrees]  Cartesian\n// Label Theta Phi Radius X Y Z off sphere\n"
            + lines("  E{n} 37.7 -14.0 1.0 {} {} {} 0.0"),
            1e-3,
        ),
        ("polhemus.elp", "3 2\n%F .1 0 0\n" + lines("%S 400\n%N C{n}\n{} {} {}"), 1),
        ("slicer.fcsv", FCSV.format("LPS") + lines("{n},{},{},{},0,0,0,1,1,1,0,F-{n},,,2,0"), 1e-3),
    ],
)
def test_positions_are_read_as_people_save_them(tmp_path, name, text, unit):
    (tmp_path / name).write_text(text)
    assert centres(tmp_path / name) == pytest.approx(POINTS * unit)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("{},{}"), "found 2 columns"),
        ("theta,phi,r\n" + lines("{},{},{}"), "spherical"),
        ("2,0,0,1\n1,0,1,0\n3,1,0,0\n4,1,1,1\n", "out of order"),
        (lines("{},{},{}").replace("8.0", ""), "line 3 lacks"),
        (lines("E{n},{},{},{}").replace("E2", "E10").replace("E4", "E9"), "out of order"),
        (LANDMARKS + "E1 1 2 3\n", "lists 1 electrodes and 3 landmarks, but electrodes.count = 4"),
        (lines("E{n} {} {} {}").replace("8.0 ", "").replace("E1", "E1 5.5"), "line"),
    ],
)
def test_other_tables_are_refused(tmp_path, text, cause):
    (tmp_path / "cap.csv").write_text(text)
    with pytest.raises(eit.InputError, match=cause):
        centres(tmp_path / "cap.csv")


@pytest.mark.parametrize(
    ("name", "text", "axes"),
    [
        ("a.fcsv", FCSV.format(0) + lines("a{n},{},{},{},0,0,0,1,1,1,0,F-{n},,"), "RAS"),
        ("a.fcsv", FCSV.format(1) + lines("a{n},{},{},{},0,0,0,1,1,1,0,F-{n},,"), "LPS"),
        ("a.csv", "label,r,a,s\n" + lines("F-{n},{},{},{}"), "RAS"),
        ("a.csv", "label,x,y,z\n" + lines("F-{n},{},{},{}"), ""),
        (
            "a.mrk.json",
            json.dumps(
                {
                    "markups": [
                        {
                            "coordinateSystem": "LPS",
                            "controlPoints": [
                                {"label": f"F-{n}", "position": point}
                                for n, point in enumerate(POINTS.tolist(), 1)
                            ],
                        }
                    ]
                }
            ),
            "LPS",
        ),
    ],
)
def test_stated_axes_are_read(tmp_path, name, text, axes):
    (tmp_path / name).write_text(text)
    found = read_points(tmp_path / name, "mm")
    assert found.axes == axes and list(found.labels) == ["F-1", "F-2", "F-3", "F-4"]
    assert found.points == pytest.approx(POINTS / 1000)


def test_bids_has_its_unit_axes_and_landmarks_beside_the_table(tmp_path):
    table = tmp_path / "sub-1_electrodes.tsv"
    table.write_text("name\tx\ty\tz\n" + lines("C{n}\t{}\t{}\t{}"))
    sidecar = {"EEGCoordinateSystem": "CTF", "EEGCoordinateUnits": "cm"}
    sidecar["AnatomicalLandmarkCoordinates"] = {"NAS": [9, 0, 0], "LPA": [0, 7, 0]}
    (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps(sidecar))
    found = read_points(table, "mm")
    assert found.axes == "ALS" and found.landmarks()["lpa"] == pytest.approx([0, 0.07, 0])
    assert found.electrodes(4).points == pytest.approx(POINTS / 100)


def test_labels_choose_and_order_the_lines(tmp_path):
    (tmp_path / "a.sfp").write_text(LANDMARKS + lines("EEG00{n} {} {} {}") + "A 1 1 1\nA 2 2 2\n")
    found = read_points(tmp_path / "a.sfp", "m")
    assert found.electrodes(2, ["eeg 4", "EEG001"]).points == pytest.approx(POINTS[[3, 0]])
    for labels, cause in [
        (["EEG05"], "no line 'EEG05'.*it has EEG00"),
        (["FidNz"], "is a landmark"),
        (["A"], "stands twice"),
        (["EEG001", "EEG1"], "stands twice"),
        (None, "6 electrodes and 3 landmarks.*electrodes.labels"),
    ]:
        with pytest.raises(eit.InputError, match=cause):
            found.electrodes(4, labels)
