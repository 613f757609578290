"""Which column of a file of points is which axis, and which lines are landmarks."""

import numpy as np
import pytest
import pyvista

import eit_dolfinx as eit
from eit_dolfinx.data.formats.outline_file import read_outline
from eit_dolfinx.data.formats.position_file import read_points
from eit_dolfinx.data.formats.surface_file import stated_axes

RING = np.array([[0.21, 0.04], [0.03, 0.17], [-0.19, 0.05], [-0.12, -0.13], [0.11, -0.15]])
CAP = "".join(f"{{}} {k} {10 * k}.5 {k}.5 {80 - 15 * k}.5\n" for k in range(1, 6))


def written(folder, header, columns, name="a.csv", mark=","):
    lines = [mark.join(map(str, row)) for row in np.column_stack(columns)]
    (folder / name).write_text("\n".join([header, *lines, ""]))
    return folder / name


@pytest.mark.parametrize(
    "header",
    [
        "# columns: y, x",
        "y_coord,x_coord",
        "Northing,Easting",
        "posY,posX",
        "N,E",
        "Y (m),X (m)",
        "y.pos,x.pos",
    ],
)
def test_a_header_decides_the_order(tmp_path, header):
    path = written(tmp_path, header, RING.T[::-1])
    found = read_points(path, "m", dimension=2)
    assert np.allclose(found.points, RING) and not found.findings
    assert np.allclose(read_outline(path)[0], RING)


@pytest.mark.parametrize("names", ["y x", "y x z", "x z", "z x"])
def test_pygimlis_header_does_too(tmp_path, names):
    columns = {"x": RING[:, 0], "y": RING[:, 1], "z": RING[:, 1] * ("y" not in names)}
    path = written(tmp_path, f"5\n# {names}", [columns[n] for n in names.split()], "a.ohm", "\t")
    assert np.allclose(read_points(path, "m", dimension=2).points[:, :2], RING)


@pytest.mark.parametrize(
    "title",
    [
        "# columns: y, x",
        "// y x",
        "; northing easting",
        "# y x\n# measured on tree twelve",
        "Positions (y, x) of the nails",
        "y x\n(m) (m)",
    ],
)
def test_so_does_a_remark_that_lists_the_axes(tmp_path, title):
    path = written(tmp_path, title, RING.T[::-1], "a.txt", " ")
    found = read_points(path, "m", dimension=2)
    assert np.allclose(found.points, RING) and not found.findings
    assert np.allclose(read_outline(path)[0], RING)


def test_a_header_may_leave_out_the_labels(tmp_path):
    path = written(tmp_path, "y (cm),x (cm)", [list("ABCDE"), *100 * RING.T[::-1]])
    found = read_points(path, "m", dimension=2)
    assert np.allclose(found.points, RING) and found.labels.tolist() == list("ABCDE")


@pytest.mark.parametrize(
    ("title", "warns"), [("# first the y, and then the x", True), ("# x and y in m", False)]
)
def test_a_remark_in_prose_decides_nothing(tmp_path, title, warns):
    found = read_points(written(tmp_path, title, RING.T, "a.txt", " "), "m", dimension=2)
    assert np.allclose(found.points, RING) and bool(found.findings) == warns


def test_a_spreadsheets_error_in_the_first_line_is_no_remark(tmp_path):
    path = written(tmp_path, "point,y,x\n1,#DIV/0!,0.2", [range(2, 7), *RING.T])
    with pytest.raises(eit.InputError, match="line 2, column 2"):
        read_points(path, "m", dimension=2)


def test_an_outline_that_lost_a_column_is_refused(tmp_path):
    with pytest.raises(eit.InputError, match="only one coordinate"):
        read_outline(written(tmp_path, "number,y", [range(1, 6), RING[:, 1]]))


def test_a_header_that_is_not_understood_is_named(tmp_path, caplog):
    path = written(tmp_path, "across,along", RING.T)
    assert "'across' for x, 'along' for y" in read_outline(path)[1][0].message
    electrodes = {"count": 5, "width": 0.02, "positions": path}
    eit.case_geometry(eit.Case(body={"height": 0.1}, electrodes=electrodes))
    assert "'across' for x" in caplog.text


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("number,x", "only the coordinate x"),
        ("a,b", "only one coordinate"),
        ("lat,lon", "spherical"),
    ],
)
def test_too_few_or_curved_coordinates_are_refused(tmp_path, header, words):
    with pytest.raises(eit.InputError, match=words):
        read_points(written(tmp_path, header, [range(1, 6), RING[:, 0]]), "m", dimension=2)


@pytest.mark.parametrize("remark", ["", "# <category> <identifier> <x/mm> <y/mm> <z/mm>\n"])
@pytest.mark.parametrize("kind", ["cardinal", "fiducial"])
@pytest.mark.parametrize("names", ["123", ("lpa", "nasion", "rpa")])
def test_mnes_cardinal_points_are_the_landmarks(tmp_path, remark, kind, names):
    places = "-76.0 0.0 0.0", "0.0 96.0 0.0", "76.0 0.0 0.0"
    marks = "".join(f"{kind} {name} {at}\n" for name, at in zip(names, places, strict=True))
    (tmp_path / "a.hpts").write_text(remark + marks + CAP.format(*["eeg"] * 5))
    found = read_points(tmp_path / "a.hpts", "mm")
    assert np.allclose(found.landmarks()["nasion"], [0, 0.096, 0])
    assert list(found.landmarks()) == ["lpa", "nasion", "rpa"] and found.electrodes(5)


def test_spms_landmarks_are_no_electrodes(tmp_path):
    marks = "spmnas 0.0 96.0 0.0\nspmlpa -76.0 0.0 0.0\nspmrpa 76.0 0.0 0.0\n"
    (tmp_path / "a.sfp").write_text(marks + CAP.replace("{} ", "E"))
    found = read_points(tmp_path / "a.sfp", "mm")
    assert list(found.landmarks()) == ["nasion", "lpa", "rpa"]
    with pytest.raises(eit.InputError, match="5 electrodes and 3 landmarks"):
        found.electrodes(8)


@pytest.mark.parametrize(
    ("name", "first", "line"),
    [
        ("a.elp", "", "EEG Fp{} -72.0 -7{}.0 9{}.5\n"),
        ("a.elp", "", "EEG\tFp{}\t-72,0\t-7{},0\t9{},5\n"),
        ("a.elp", "POL EOG 0.0 0.0 0.0\n", "EEG Fp{} -72.0 -7{}.0 9{}.5\n"),
        ("a.elp", "", "Fp{} -72.0 -7{}.0\n"),
        ("a.txt", "Site Theta Phi Radius\n", "Fp{}\t-72.0\t-7{}.0\t9{}.5\n"),
        ("a.sph", "", "{} -72.0 -7{}.0 Fp{}\n"),
    ],
)
def test_angles_are_not_read_as_places(tmp_path, name, first, line):
    (tmp_path / name).write_text(first + "".join(line.format(k, k, k) for k in range(5)))
    with pytest.raises(eit.InputError, match="spherical"):
        read_points(tmp_path / name, "mm")


@pytest.mark.parametrize("axes", ["LPS", "RAS", ""])
def test_a_vtp_states_its_axes_as_field_data(tmp_path, axes):
    surface = pyvista.Sphere()
    if axes:
        surface.field_data["SPACE"] = [axes]
    surface.save(tmp_path / "a.vtp")
    assert stated_axes(tmp_path / "a.vtp") == axes


def test_a_scanners_many_points_are_told_from_the_electrodes(tmp_path):
    shape = "".join(f"headshape{k} {k % 97}.5 {k % 89}.5 {k % 83}.5\n" for k in range(30_000))
    (tmp_path / "a.sfp").write_text(CAP.replace("{} ", "E") + shape)
    assert read_points(tmp_path / "a.sfp", "mm").electrodes(5).labels[-1] == "E5"
