"""Volume meshes from voxels."""

from mpi4py import MPI

import numpy as np
import pytest
from voxels import voxel_case

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of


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


def layers():
    """Slabs along z, with the tags 1 to 4."""
    return np.ones((4, 4, 1), dtype=int) * [1, 2, 3, 4]


def heights_of(shape):
    """The tissue in each slab."""
    return [
        shape.tissues[k]
        for k in shape.locate(np.c_[np.full((4, 2), 0.013), 0.005 + 0.01 * np.arange(4)])
    ]


def test_a_tissue_takes_a_list_of_volumes_and_none_silently(tmp_path):
    def shape_with(**groups):
        tissues = {name: {"conductivity": 1, "groups": own} for name, own in groups.items()}
        case = voxel_case(tmp_path, layers(), names={4: "Skin"}, tissues=tissues)
        return shape_of(case, MPI.COMM_SELF)

    shape = shape_with(brain=[1, 2], skull=["3"], scalp=["skin"])
    assert heights_of(shape) == ["brain", "brain", "skull", "scalp"]
    assert {finding.code for finding in shape.findings} == {"positions"}
    rest = shape_with(brain=[1, 2, 4], skull=None).findings[0]
    assert rest.level == "note" and rest.message.endswith("those of 3.")
    rest = shape_with(brain=[2], scalp=None).findings[0]
    assert rest.code == "unlisted-volumes" and "those of 1, 3, Skin" in rest.message
    for groups, cause in [
        ({"a": [1, 2], "b": [2, 3, 4]}, "2 is in both"),
        ({"a": [1, 7], "b": None}, "lacks 7 of tissues.a.groups"),
        ({"a": [1], "b": [2, 3]}, "Add Skin to a tissue's groups"),
    ]:
        with pytest.raises(eit.InputError, match=cause):
            shape_with(**groups)


@pytest.mark.parametrize("is_binary", [False, True])
def test_tissues_may_share_an_entity_in_msh_2(tmp_path, is_binary):
    tissues = {"low": {"conductivity": 1, "groups": [1, 3]}, "high": {"conductivity": 2}}
    case = voxel_case(tmp_path, layers(), entity=1, names={2: "high"}, tissues=tissues).replace(
        tissues=tissues | {"4": {"conductivity": 3}}
    )
    if is_binary:  # as meshio writes it
        nodes, cells = (
            np.loadtxt(
                case.body.mesh.read_text().split(f"${name}")[1].split("$")[0].split("\n")[2:]
            )
            for name in ("Nodes", "Elements")
        )
        packed = np.array([(row[0], row[1:]) for row in nodes], "<i4,(3,)<f8")
        block = np.r_[4, len(cells), 2, cells[:, [0, 3, 4, 5, 6, 7, 8]].ravel()].astype("<i4")
        case.body.mesh.write_bytes(
            b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n"
            b'$PhysicalNames\n1\n3 2 "high"\n$EndPhysicalNames\n'
            b"$Nodes\n%d\n%b\n$EndNodes\n$Elements\n%d\n%b\n$EndElements\n"
            % (len(nodes), packed.tobytes(), len(cells), block.tobytes())
        )
    assert heights_of(shape_of(case, MPI.COMM_SELF)) == ["low", "high", "low", "4"]
