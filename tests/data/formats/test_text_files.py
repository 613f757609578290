"""Cases, tables and outlines as people save them."""

import numpy as np
import pytest
from helpers import SMALL_CASE

import eit_dolfinx as eit
from eit_dolfinx.body.extruded.placement import place
from eit_dolfinx.data.formats.outline_file import read_outline

ANGLES = np.linspace(0, 2 * np.pi, 60, endpoint=False)
OVAL = np.c_[0.12 * np.cos(ANGLES), 0.08 * np.sin(ANGLES)].round(5)
OUTLINE = "x,y\n" + "".join(f"{x},{y}\n" for x, y in OVAL)

ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: ("# Meßdaten, 20 °C\n" + text).replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}
LAYOUTS = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": lambda text: "".join(
        '"' + line.replace(",", '"|"').replace(".", ",").replace("|", ",") + '"\n'
        for line in text.splitlines()
    ).encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "spaces": lambda text: text.replace(",", "  ").encode(),
    "title": lambda text: ("Tank 3, May 2024\n,,\n" + text).encode(),
    "upper case": lambda text: text.upper().encode(),
    "trailing separators": lambda text: text.replace("\n", ",,\n").encode(),
    "minus signs": lambda text: text.replace(",-", ",\u2212").encode(),
}


@pytest.mark.parametrize("form", ENCODINGS | LAYOUTS)
def test_tables_survive_resaving(tmp_path, small_data, form):
    resave = (ENCODINGS | LAYOUTS)[form]
    (tmp_path / "outline.csv").write_bytes(resave(OUTLINE))
    assert np.array_equal(read_outline(tmp_path / "outline.csv")[0], OVAL)
    small_data.save(tmp_path / "long.csv")
    (tmp_path / "long.csv").write_bytes(resave((tmp_path / "long.csv").read_text()))
    assert np.array_equal(
        eit.load_measurements(tmp_path / "long.csv").voltages, small_data.voltages
    )


@pytest.mark.parametrize("form", ENCODINGS)
def test_cases_survive_resaving(small_case, form):
    clean = eit.load_case(small_case)
    small_case.write_bytes(
        ENCODINGS[form](SMALL_CASE.replace("[body]", "[Body]").replace("count =", "COUNT ="))
    )
    assert eit.load_case(small_case) == clean


def test_one_column_with_decimal_commas(tmp_path):
    values = np.geomspace(0.002, 0.2, 40).round(6)
    (tmp_path / "v.csv").write_text("".join(f"{value:.6f}\n" for value in values).replace(".", ","))
    data = eit.load_measurements(
        tmp_path / "v.csv", count=8, protocol={"current": 1, "order": "fixed", "column": 1}
    )
    assert np.array_equal(np.sort(data.voltages[np.isfinite(data.voltages)]), values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OUTLINE.replace("0.12,0.0\n", "0.12,O.0\n", 1), "line 2"),
        (OUTLINE.replace("0.12,0.0\n", "n/a,0.0\n", 1), "line 2"),
        (OUTLINE + "0.1\n", "line 62"),
        (OUTLINE + "total,3\n", "line 62"),
        (OUTLINE.replace(",", ";").replace("0.12", "0,12"), "mixed"),
        (OUTLINE.replace(".", ","), "comma|columns"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    (tmp_path / "outline.csv").write_text(text)
    with pytest.raises(eit.InputError, match=cause):
        read_outline(tmp_path / "outline.csv")


def placed(path, points, header="x,y"):
    np.savetxt(path, points, delimiter=",", header=header, comments="")
    return place(
        eit.Case(
            body={"outline": path, "height": 1},
            electrodes={"count": 8, "width": 0.01, "direction": "clockwise"},
        )
    )


def test_outline_may_run_either_way_close_itself_and_stand_anywhere(tmp_path):
    clean = placed(tmp_path / "o.csv", OVAL)
    assert np.allclose(clean.geometry.electrode_centres[0], [0, 0.08], atol=1e-4)
    for points, header in (
        (OVAL[::-1], "x,y"),
        (np.vstack([OVAL, OVAL[:1]]), ""),
        (1e3 * OVAL[:, ::-1], "Y (mm),X (mm)"),
    ):
        assert np.allclose(
            placed(tmp_path / "o.csv", points, header).geometry.parameters,
            clean.geometry.parameters,
        )
    far = placed(tmp_path / "o.csv", OVAL + [3, 1])
    assert np.allclose(far.pole, [3, 1]) and np.allclose(
        far.geometry.parameters, clean.geometry.parameters
    )
    near = placed(tmp_path / "o.csv", OVAL + [0.05, 0])
    assert abs(near.geometry.electrode_centres[0, 0] + near.pole[0]) < 1e-4


def test_outline_that_is_not_star_shaped_is_refused(tmp_path):
    with pytest.raises(eit.InputError, match="o.csv.*not star-shaped"):
        placed(tmp_path / "o.csv", [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("width", "widht", "unknown key electrodes.widht. Did you mean width"),
        ("[data]", "[dta]", "Did you mean data"),
        ("height = 0.05", "", "body.height is missing"),
        ('direction = "counterclockwise"', "", "mirror image"),
        ("height = 0.05", "height = 0.05\nradius = 1", "exactly one"),
        ("height = 0.05", "height = 0.05\ncount = 3", r"under \[electrodes\]"),
        ("0.05", "0,05", "with a point"),
        ("0.05", "nan", "finite"),
        ("0.05", "true", "not true or false"),
        ("count = 8", "count = 3", "electrodes.count = 3"),
        ("count = 8", "count = 80000", "beyond the limit"),
        ("width = 0.03", "width = 30", "do not fit"),
        ("width = 0.03", "width = 0.03\nheight = 0.06", "do not fit"),
        (
            "width = 0.03",
            "width = 0.03\nheight = 0.01\nring_heights = [0.02, 0.025]",
            "rings overlap",
        ),
        ("width = 0.03", "width = 0.03\ncontact_impedance = [1, 2]", "2 values for 8"),
        (
            "width = 0.03",
            "width = 0.03\nstart_angles_deg = [0, 5, 90, 135, 180, 225, 270, 315]",
            "1 and 2 touch",
        ),
        (
            "width = 0.03",
            "width = 0.03\nstart_angles_deg = [315, 270, 225, 180, 135, 90, 45, 0]",
            "other way",
        ),
        ("circumference = 0.62", "fourier = [0.1, 0.2, 0]", "must be positive"),
        ("count = 8", "count = 6", "has 8 electrodes"),
        ("[body]", "format_version = 2\n[body]", "newer"),
        ("[body]", "[solver]\nrefinement = 100\ndimension = 3\n[body]", "beyond the limit"),
    ],
)
def test_mistakes_in_a_case_are_named(small_case, old, new, cause):
    small_case.write_text(SMALL_CASE.replace(old, new))
    with pytest.raises(eit.InputError, match=cause):
        eit.reconstruct(eit.load_case(small_case))
