import json
import shutil
import sys
import tomllib
from dataclasses import asdict, replace
from html.parser import HTMLParser

import numpy as np
import pytest
import pyvista
from helpers import HERE, SMALL_CASE, assert_is_a_picture

import eit_dolfinx as eit
from eit_dolfinx.report import diagnostics, overview
from eit_dolfinx.report.drawing import as_png

VERSION_1 = HERE / "formats" / "1"


def test_result_survives_saving_whole(chest_result, tmp_path):
    chest_result.save(tmp_path)
    loaded = eit.load_result(tmp_path)
    np.testing.assert_equal(asdict(loaded), asdict(chest_result))


def test_failed_save_leaves_the_earlier_result(chest_result, tmp_path, monkeypatch):
    chest_result.save(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(diagnostics, "diagnostics_figure", full_disk)
    with pytest.raises(eit.InputError, match="No space"):
        replace(chest_result, misfit=9.0, log_std=chest_result.log_std * 2).save(
            tmp_path, overwrite=True
        )
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_report_is_self_contained_and_users_text_stays_text(chest_result, tmp_path):
    hostile = "<script>alert('$x^$')</script><img src=x>"
    replace(
        chest_result, warnings=[hostile], notes=[hostile], settings={"data": {"variable": hostile}}
    ).save(tmp_path)
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed((tmp_path / "report.html").read_text())
    assert texts.count(hostile) == 3 and not {"script", "link"} & {name for name, _ in tags}
    assert [dict(attributes)["src"][:14] for name, attributes in tags if name == "img"] == [
        "data:image/png"
    ] * 2


def test_numbers_are_saved_when_a_picture_fails(chest_result, tmp_path, monkeypatch, caplog):
    chest_result.save(tmp_path)

    def broken(_):
        raise AttributeError("no such keyword")

    monkeypatch.setattr(overview, "overview_figure", broken)
    replace(chest_result, misfit=9.0).save(tmp_path, overwrite=True)
    assert eit.load_result(tmp_path).misfit == 9 and not (tmp_path / "overview.png").exists()
    for text in caplog.text, (tmp_path / "report.html").read_text():
        assert "overview.png is missing: AttributeError: no such keyword" in text


@pytest.fixture(scope="module")
def solid_result(small_data):
    case = eit.Case(**tomllib.loads(SMALL_CASE))
    return eit.reconstruct(
        case.replace(solver={"dimension": 3, "resolution": "coarse"}), small_data
    )


def test_failed_view_gives_its_real_cause(solid_result, tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "contourpy", None)
    monkeypatch.delitem(sys.modules, "eit_dolfinx.report.volume", raising=False)
    monkeypatch.delattr("eit_dolfinx.report.volume", raising=False)
    solid_result.save(tmp_path)
    for text in caplog.text, (tmp_path / "report.html").read_text():
        assert "volume.png is missing: ModuleNotFoundError: import of contourpy" in text
    assert eit.load_result(tmp_path).volume.shape == solid_result.volume.shape


def test_solid_is_drawn_and_its_cells_have_positive_volumes(solid_result, tmp_path):
    solid_result.save(tmp_path)
    assert_is_a_picture(tmp_path / "volume.png")
    assert (tmp_path / "report.html").read_text().count("<img") == 3
    volumes = pyvista.read(tmp_path / "conductivity.vtu").compute_cell_sizes()["Volume"]
    x, y = solid_result.outline.T
    area = (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(0.05 * area, rel=3e-3)


def test_no_folder_of_the_user_is_written(small_case, tmp_path_factory):
    folder, out = small_case.parent, tmp_path_factory.mktemp("out")
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    np.savetxt(folder / "rim.txt", 0.1 * np.c_[np.cos(angles), np.sin(angles)])
    case = eit.load_case(small_case).replace(
        body={"circumference": None, "outline": folder / "rim.txt"},
        solver={"petsc_options": {"unused_log": f"ascii:{folder}/my logs/ksp.txt"}},
    )
    eit.reconstruct(case).save(out)
    for file in out.iterdir():
        assert folder.name.encode() not in file.read_bytes(), file.name
    loaded = eit.load_result(out)
    assert loaded.settings["data"]["file"] == "data.npz"
    assert eit.reconstruct(case, start=loaded).converged


@pytest.mark.filterwarnings("error")
def test_characters_that_the_font_lacks_raise_no_warning(chest_result, tmp_path):
    replace(chest_result, warnings=["It misses the points of 水槽.txt"]).save(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["missing_pictures"] == []
    assert "水槽" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_files_of_format_version_1_open(tmp_path):
    case = eit.load_case(VERSION_1 / "case.toml")
    stored = np.load(VERSION_1 / "data.npz")["voltages"]
    for name in "data.npz", "data.csv", "data.mat":
        assert np.array_equal(eit.load_measurements(VERSION_1 / name).voltages, stored)
    result = eit.load_result(VERSION_1 / "result")
    assert (
        result.outline.tolist()
        == json.loads((VERSION_1 / "result/result.json").read_text())["outline"]
    )
    result.save(tmp_path / "again")

    steps = []
    resumed = eit.reconstruct(
        case, checkpoint=shutil.copy(VERSION_1 / "checkpoint.npz", tmp_path), progress=steps.append
    )
    assert steps[0].number == 3 and np.abs(resumed.outline - result.outline).max() < 1e-3
    assert eit.reconstruct(case, start=result).converged


def test_newer_or_mixed_result_is_refused(tmp_path):
    folder = shutil.copytree(VERSION_1 / "result", tmp_path / "result")
    summary = json.loads((folder / "result.json").read_text())
    for change, cause in ({"format_version": 2}, "newer"), ({"stamp": "0"}, "another run"):
        (folder / "result.json").write_text(json.dumps(summary | change))
        with pytest.raises(eit.InputError, match=cause):
            eit.load_result(folder)


def test_a_colour_bars_label_clears_its_longest_tick(chest_result):
    faint = replace(
        chest_result,
        conductivity=chest_result.conductivity / 77,
        background_conductivity=chest_result.background_conductivity / 77,
    )
    as_png(figure := overview.overview_figure(faint), figure.dpi)
    (bar,) = (axes.yaxis for axes in figure.axes if axes.yaxis.get_label_position() == "right")
    assert max(len(tick.get_text()) for tick in bar.get_ticklabels()) >= 7
    ends = [tick.get_window_extent().x1 for tick in bar.get_ticklabels()]
    assert max(ends) < bar.label.get_window_extent().x0
