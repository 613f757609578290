"""The public names, old and new."""

import pydoc
import typing

import numpy as np
import pytest
from helpers import HERE, python
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

import eit_dolfinx as eit
from eit_dolfinx.case.schema import Table, meanings


@pytest.mark.parametrize(
    ("program", "stored"),
    [
        ("first.py", "1"),
        pytest.param("second.py", "", marks=pytest.mark.slow),
        pytest.param("third.py", "", marks=pytest.mark.slow),
        pytest.param("fourth.py", "", marks=pytest.mark.slow),
    ],
)
def test_a_program_of_each_release_still_runs(tmp_path, program, stored):
    done = python(HERE / "released" / program, HERE / "formats" / stored, tmp_path)
    assert "ran to its end" in done.stdout, done.stderr


def test_every_key_and_attribute_says_what_it_means():
    kinds = [kind for name in eit.__all__ if isinstance(kind := getattr(eit, name), type)]
    for kind in {*kinds, *Table.tables()}:
        names = [*getattr(kind, "model_fields", ()), *getattr(kind, "__dataclass_fields__", ())]
        described = meanings(kind) | (meanings(eit.Measurements) if kind is eit.Recording else {})
        assert set(described) >= {name for name in names if name[0] != "_"}, kind
        assert set(described) <= set(names) or not names, kind


def test_help_shows_types_and_defaults():
    text = pydoc.render_doc(eit.Electrodes, renderer=pydoc.plaintext)
    assert (
        "spacing_tolerance: float = 0.02" in text
        and "(**values" not in text
        and "/, **values" not in text
    )
    assert "max_iterations: int = 150" in eit.Case.__doc__


def test_public_functions_return_public_types():
    public = [getattr(eit, name) for name in eit.__all__]
    for function in public:
        returned = None if isinstance(function, type) else typing.get_type_hints(function)["return"]
        for kind in returned, *typing.get_args(returned):
            assert not getattr(kind, "__module__", "").startswith("eit_dolfinx") or kind in public


def test_geometry_of_a_case_is_in_its_own_coordinates(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    np.savetxt(tmp_path / "rim.txt", [3, 1] + 0.1 * np.c_[np.cos(angles), np.sin(angles)])
    case = eit.Case(
        body={"outline": tmp_path / "rim.txt", "height": 0.2},
        electrodes={"count": 4, "width": 0.02, "height": 0.02, "direction": "clockwise"},
    )
    geometry = eit.case_geometry(case)
    assert np.allclose(np.hypot(*(geometry.outline - [3, 1]).T), 0.1, atol=1e-4)
    assert np.allclose(geometry.electrode_centres[:2], [[3, 1.1, 0.1], [3.1, 1, 0.1]], atol=1e-4)
    assert geometry.ring_outlines.shape == (1, *geometry.outline.shape)


def test_score_measures_a_known_error(chest, chest_result, tmp_path):
    own = {"outline": chest_result.outline, "electrode_centres": chest_result.electrode_centres}
    turned = {name: points @ [[0.6, 0.8], [-0.8, 0.6]] + 5 for name, points in own.items()}
    assert eit.score(chest_result, turned)["outline_error"] < 3e-4
    np.savez(tmp_path / "t.npz", **{name: 1.2 * points for name, points in own.items()})
    larger = eit.score(chest_result, tmp_path / "t.npz")
    assert larger["outline_error"] == pytest.approx(0.2 / 1.2, rel=0.08)
    assert larger["outline_coverage"] == 0
    flat = eit.score(chest_result, chest[0], 0.25)["image_error"]
    assert flat == pytest.approx(
        np.sqrt(np.nanmean(np.log(chest_result.conductivity / 0.25) ** 2)), rel=0.15
    )
    with pytest.raises(eit.InputError, match="lacks electrode_centres"):
        eit.score(chest_result, {"outline": own["outline"]})


def test_conductivity_at_points(chest_result):
    result = chest_result
    assert result.conductivity_at([result.x[60], result.y[90]]) == pytest.approx(
        result.conductivity[90, 60]
    )
    mesh = result.details.mesh
    assert np.allclose(result.conductivity_at(mesh.points), mesh.point_conductivity, rtol=0.06)
    assert np.isnan(result.conductivity_at(1.05 * result.outline)).all()
    with pytest.raises(eit.InputError, match="shape"):
        result.conductivity_at(np.zeros((2, 5)))


def test_result_draws_on_the_users_axes_and_in_a_notebook(chest_result):
    axes = Figure().subplots(1, 3)
    image = chest_result.plot(axes[0], vmin=0.1, vmax=1, cmap="viridis")
    assert image.axes is axes[0] and image.get_clim() == (0.1, 1)
    assert np.array_equal(image.get_array().filled(np.nan), chest_result.conductivity, True)
    assert [text.get_text() for text in axes[0].texts] == [str(k) for k in range(1, 17)]
    chest_result.plot(axes[1], "iterates")
    assert len(axes[1].lines) == chest_result.iterations + 1
    assert chest_result.plot(axes[2], "log_std", norm=Normalize(0, 2)).get_clim() == (0, 2)
    with pytest.raises(eit.InputError, match="choose one of"):
        chest_result.plot(axes[2], "sigma")
    assert chest_result._repr_png_().startswith(b"\x89PNG")


def test_warnings_and_notes_are_the_findings_messages(chest):
    case, data, _ = chest
    result = eit.reconstruct(case.replace(solver={"max_iterations": 1}), data)
    by_code = {finding.code: finding for finding in result.findings}
    assert by_code["not-converged"].message in result.warnings
    codes = "shape-derivative", "target-bends-outline", "noise"
    assert [by_code[code].message for code in codes] == result.notes
    assert by_code["noise"].level == "note"
    assert len(result.findings) == len(result.warnings) + len(result.notes)
