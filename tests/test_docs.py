"""The manual's snippets run, and what it names exists."""

import importlib
import re
import shlex
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, SMALL_CASE, cli, python

import eit_dolfinx as eit
from eit_dolfinx.case.schema import Table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_readme_runs(tmp_path):
    readme = ROOT / "README.md"
    assert cli("example", "breathing", tmp_path).returncode == 0
    (tmp_path / "case.toml").write_text(blocks(readme, "toml")[0])
    for line in blocks(readme, "sh")[1].splitlines():
        assert cli(*shlex.split(line, comments=True)[1:], cwd=tmp_path).returncode == 0
    for page in readme, ROOT / "docs/series.md":
        assert python("-c", blocks(page, "python")[0], cwd=tmp_path).returncode == 0
    scores = python(ROOT / "demos/compare_with_truth.py", "result", "truth.npz", cwd=tmp_path)
    assert float(scores.stdout.split()[1]) < 0.025


def test_python_pages_run(tmp_path):
    exec(blocks(ROOT / "docs/model.md", "python")[0], {})
    done = python("-c", "\n".join(blocks(ROOT / "docs/usage.md", "python")), cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.count(": 2.0") == 4, done.stderr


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


def test_every_key_and_public_name_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    keys = {key for table in Table.__subclasses__() if table.table for key in table.model_fields}
    assert not [
        name for name in keys | set(eit.__all__) if not re.search(rf"`{name}`|\b{name} =", manual)
    ]


def test_papers_map_names_real_code():
    entries = re.findall(
        r"`([\w/]+\.py)`: ((?:`[\w.]+`(?:, )?)+)", (ROOT / "docs/paper.md").read_text()
    )
    assert len(entries) > 12
    for path, names in entries:
        source = (ROOT / "eit_dolfinx" / path).read_text()
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", source), (path, name)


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
