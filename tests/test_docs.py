"""The manual's snippets run, and what it names exists."""

import importlib
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, SMALL_CASE, assert_is_a_picture, python
from tutorials import TUTORIALS, blocks, draw_readme, follow, pictures

import eit_dolfinx as eit
from eit_dolfinx.case.schema import Table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("name", ["tank", "model", "inverse", "paper"])
@pytest.mark.slow
def test_tutorial(tmp_path, name):
    """The tests of the example chest and head follow the other two."""
    follow(name, tmp_path)
    shown = pictures(name, tmp_path)
    assert shown
    for made in shown.values():
        assert_is_a_picture(made)


@pytest.mark.slow
def test_readme_shows_the_tanks_commands_and_the_demos_picture(tmp_path):
    lines = blocks(ROOT / "README.md", "sh")[1].splitlines()
    followed = "".join(blocks(TUTORIALS / "tank.md", "sh")).splitlines()
    assert [line.split("#")[0].strip() for line in lines] == followed
    assert_is_a_picture(draw_readme(tmp_path))


def test_taylor_test_of_the_models_page(capsys):
    exec(blocks(ROOT / "docs/model.md", "python")[0], {})
    assert capsys.readouterr().out.count(": 2.0") == 4


def test_ufl_of_the_tutorial_is_the_packages():
    source = (ROOT / "eit_dolfinx/forward/forms.py").read_text()
    quoted = "".join(blocks(TUTORIALS / "paper.md", "py")).splitlines()
    assert len(quoted) > 5 and all(f" {line}\n" in source for line in quoted)


@pytest.mark.parametrize(
    "text",
    [text for page in PAGES for text in blocks(page, "toml")],
    ids=lambda text: text.split()[0],
)
def test_case_fragments_are_valid(text):
    tables = tomllib.loads(text)
    case = eit.Case(**tomllib.loads(SMALL_CASE) | tables)
    assert list(case.tissues) == list(tables.pop("tissues", {}))
    assert all(getattr(case, name).model_fields_set == set(keys) for name, keys in tables.items())


def test_long_csv_sample(tmp_path):
    (tmp_path / "a.csv").write_text(blocks(ROOT / "docs/data.md", "text")[0])
    assert eit.load_measurements(tmp_path / "a.csv").voltages[0, 0] == pytest.approx(-9.4e-3)


def test_reference_has_every_key_name_and_code(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/_sphinx")
    parts = importlib.import_module("reference").PARTS
    keys, names, listed = ("\n".join(parts[name]()) for name in ("keys", "names", "codes"))
    assert all(f"| `{key}` |" in keys for table in Table.tables() for key in table.model_fields)
    assert sorted(re.findall(r"eit_dolfinx\.(\w+)", names)) == sorted(eit.__all__)
    calls = r'\b(?:warning|note)\(\s*"([a-z-]+)"(?: if .* else "([a-z-]+)")?'
    sources = "".join(path.read_text() for path in (ROOT / "eit_dolfinx").rglob("*.py"))
    given = {code for pair in re.findall(calls, sources) for code in pair if code}
    assert sorted(re.findall(r"(?m)^\| `([a-z-]+)` \|", listed)) == sorted(given)


def test_papers_map_names_real_code():
    entries = re.findall(
        r"`([\w/]+\.py)`: ((?:`[\w.]+`(?:, )?)+)", (ROOT / "docs/paper.md").read_text()
    )
    assert len(entries) > 12
    for path, names in entries:
        source = (ROOT / "eit_dolfinx" / path).read_text()
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", source), (path, name)


@pytest.mark.slow
def test_first_experiment_of_the_paper(tmp_path, monkeypatch):
    """The demo's own seed, and then five more on the equivalent and quicker 2D problem."""
    done = python(ROOT / "demos/paper_shape.py", "--out", tmp_path, ranks=2)
    assert done.returncode == 0 and (tmp_path / "figure.png").exists(), done.stderr
    runs = [(eit.load_result(tmp_path / "joint"), np.load(tmp_path / "truth.npz"))]
    monkeypatch.syspath_prepend(ROOT / "demos")
    experiment = importlib.import_module("paper_shape").EXPERIMENT
    for seed in range(1, 6):
        random = np.random.default_rng(seed)
        true = experiment.true_case(random).replace(solver={"dimension": 2})
        data = experiment.measure(true, random)
        runs.append((eit.reconstruct(experiment.cases(true)["joint"], data), true))
    errors = [eit.score(result, truth)["outline_error"] for result, truth in runs]
    for (result, truth), error in zip(runs, errors, strict=True):
        start = replace(result, outline=result.details.curves.start_outline)
        assert result.converged and result.misfit < 1.3
        assert error < 0.5 * eit.score(start, truth)["outline_error"]
    assert np.median(errors) < 0.1


def test_demos_import_public_names_only():
    for demo in (ROOT / "demos").glob("*.py"):
        source = demo.read_text()
        assert set(re.findall(r"(?:from|import) eit_dolfinx.*", source)) <= {
            "import eit_dolfinx as eit"
        }, demo.name
        assert set(re.findall(r"\beit\.(\w+)", source)) <= set(eit.__all__), demo.name
        assert not re.search(r"\._[a-z]", source), demo.name


def test_the_demo_of_make_prints_every_score(tmp_path, chest, chest_result):
    chest_result.save(tmp_path)
    np.savez(tmp_path / "truth.npz", **chest[2])
    done = python(ROOT / "demos/compare_with_truth.py", tmp_path, tmp_path / "truth.npz")
    assert done.returncode == 0, done.stderr
    assert [line.split()[0] for line in done.stdout.splitlines()] == list(
        eit.score(chest_result, chest[2])
    )
