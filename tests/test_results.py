import json
import shutil
from dataclasses import fields, replace
from html.parser import HTMLParser

import numpy as np
import pytest
from support import HERE

import eit_dolfinx as eit
from eit_dolfinx.report import publishing

VERSION_1 = HERE / "formats" / "1"


def test_result_survives_saving_whole(chest_result, tmp_path):
    chest_result.save(tmp_path)
    loaded = eit.load_result(tmp_path)
    for field in fields(loaded):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(chest_result, field.name))


def test_failed_save_leaves_the_earlier_result(chest_result, tmp_path, monkeypatch):
    chest_result.save(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(publishing, "trust_figure", full_disk)
    with pytest.raises(eit.InputError, match="No space"):
        replace(chest_result, misfit=9.0, log_std=chest_result.log_std * 2).save(
            tmp_path, overwrite=True
        )
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_report_is_self_contained_and_users_text_stays_text(chest_result, tmp_path):
    hostile = "<script>alert('$x^$')</script><img src=x>"
    replace(
        chest_result, warnings=[hostile], notes=[hostile], settings={"data": {"file": hostile}}
    ).save(tmp_path)
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed((tmp_path / "report.html").read_text())
    assert texts.count(hostile) == 3 and not {"script", "link"} & {name for name, _ in tags}
    assert [dict(attributes)["src"][:14] for name, attributes in tags if name == "img"] == [
        "data:image/png"
    ] * 2


def test_without_opengl_the_missing_picture_is_named(tmp_path, small_case, monkeypatch, caplog):
    result = eit.reconstruct(
        eit.load_case(small_case).replace(solver={"dimension": 3, "resolution": "coarse"})
    )
    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", str(tmp_path / "none.json"))
    monkeypatch.delenv("DISPLAY", raising=False)
    result.save(tmp_path / "out")
    assert "volume.png is missing" in caplog.text
    assert "volume.png is missing" in (tmp_path / "out/report.html").read_text()
    assert eit.load_result(tmp_path / "out").volume.shape == (
        len(result.z),
        len(result.y),
        len(result.x),
    )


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


def test_every_public_name_exists():
    assert all(callable(getattr(eit, name)) for name in eit.__all__)
