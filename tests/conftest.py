import os
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL_CASE, adjacent
from hypothesis import settings

import eit_dolfinx as eit
from eit_dolfinx.workflows.examples import EXAMPLES
from eit_dolfinx.workflows.truth import truth_of

# Open MPI refuses by default to run as root, and with more ranks than cores.
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
os.environ.setdefault("OMPI_MCA_hwloc_base_binding_policy", "none")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder with data/ and cases/: measurements that are not ours to distribute."""
    folder = os.environ.get("EIT_DOLFINX_DATA")
    if not folder or not (Path(folder) / "data").is_dir():
        pytest.skip("needs real data: set EIT_DOLFINX_DATA to the folder with data/ and cases/")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def chest():
    """The example's case, its data from the fine mesh, and the truth."""
    example = EXAMPLES["chest"]
    true, data = example.simulate()
    return example.case, data, truth_of(true, example.conductivity)


@pytest.fixture(scope="session")
def chest_result(chest):
    return eit.reconstruct(*chest[:2])


@pytest.fixture(scope="session")
def small_data():
    true = eit.Case(
        body={"fourier": [0.0975, 0, 0.012, 0, 0], "height": 0.05},
        electrodes={"count": 8, "width": 0.03, "direction": "counterclockwise"},
        simulation={"noise_relative": 0.005, "noise_floor": 0.0002},
    )
    return eit.simulate(
        true,
        lambda x: np.where(np.hypot(x[0] - 0.04, x[1]) < 0.03, 0.9, 0.2),
        measurement_patterns=adjacent(8),
        resolution="fine",
    )


@pytest.fixture
def small_case(tmp_path, small_data):
    """The path of a quick case, beside its data."""
    small_data.save(tmp_path / "data.npz")
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    return tmp_path / "case.toml"
