"""Volume meshes from voxels."""

import numpy as np
import pytest
from voxels import voxel_case

import eit_dolfinx as eit


def test_cubes_that_meet_in_an_edge_give_a_result(tmp_path):
    labels = np.zeros((4, 4, 5), dtype=int)
    labels[:, :, :4] = labels[1, 1, 4] = labels[2, 2, 4] = 1
    case = voxel_case(tmp_path, labels, simulation={"noise_relative": 0.001, "conductivity": 0.3})
    result = eit.reconstruct(case, eit.simulate(case))
    assert result.converged and result.background_conductivity == pytest.approx(0.3, rel=0.05)


def test_a_tangled_file_is_refused_with_the_place(tmp_path):
    def moved(points):
        return points + [15, 0, 0] * (points == 20).all(1, keepdims=True)

    with pytest.raises(eit.InputError, match=r"body.msh: the mesh is tangled.* at \[0\.0[23]"):
        eit.simulate(voxel_case(tmp_path, np.ones((4, 4, 4), dtype=int), moved=moved))
