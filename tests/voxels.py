"""Small meshes of 10 mm cubes, as segmented scans give them."""

import itertools

import numpy as np

import eit_dolfinx as eit


def voxel_case(folder, labels, entity=None, names=None, moved=None, **tables):
    """Each cube of a label above 0 is six tetrahedra in that physical volume, in MSH 2.2."""
    sizes, cells = np.add(labels.shape, 1), []
    points = 10 * np.indices(sizes).reshape(3, -1).T
    for cube, axes in itertools.product(np.argwhere(labels), itertools.permutations(range(3))):
        walk = cube + np.cumsum([[0, 0, 0], *np.eye(3, dtype=int)[list(axes)]], axis=0)
        label = labels[tuple(cube)]
        cells.append([4, 2, label, entity or label, *np.ravel_multi_index(walk.T, sizes) + 1])
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    if names:
        lines = (f'3 {tag} "{name}"' for tag, name in names.items())
        text += "\n".join(["$PhysicalNames", str(len(names)), *lines, "$EndPhysicalNames\n"])
    for name, rows in ("Nodes", moved(points) if moved else points), ("Elements", cells):
        lines = (" ".join(map(str, [k, *row])) for k, row in enumerate(rows, start=1))
        text += "\n".join([f"${name}", str(len(rows)), *lines, f"$End{name}\n"])
    (folder / "body.msh").write_text(text)
    (folder / "electrodes.csv").write_text("0,20,20\n40,20,20\n20,0,20\n20,40,20\n")
    electrodes = {"count": 4, "positions": folder / "electrodes.csv", "width": 0.008}
    return eit.Case(
        body={"mesh": folder / "body.msh", "file_unit": "mm"},
        electrodes=electrodes | {"shape": "round", "contact_impedance": 0.01},
        **tables,
    )
