"""Seeded tanks with one kind of target, simulated on meshes that follow the targets' edges.

Nothing here uses the package's own outlines, meshes or shapes of targets.
"""

from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np
from dolfinx.io.gmsh import model_to_mesh

import eit_dolfinx as eit

CONVEX = "disc", "ellipse", "bar", "crack", "ball", "rod"
PLANAR = "disc", "ellipse", "bar", "crack", "crescent", "ring", "pair"
MATERIALS = "mild", "insulating", "conducting"
RADIUS, WIDTH, WATER, CONTACT = 0.14, 0.025, 0.1, 0.005
TURN = np.exp(2j * np.pi * np.arange(48) / 48)


@dataclass
class Tank:
    """`truth` is for `eit.score`. `volume` is that of all its targets, in m³."""

    case: eit.Case
    data: eit.Measurements
    truth: dict
    volume: float
    conductivity: float


def random_tank(family, material, seed):
    names = *PLANAR, "ball", "rod"
    random = np.random.default_rng([names.index(family), MATERIALS.index(material), seed])
    mild = random.uniform(1.5, 3) ** random.choice([-1, 1])
    sigma = WATER * {"mild": mild, "insulating": 1e-4, "conducting": 1e4}[material]
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    case, truth, volume = (plane if family in PLANAR else column)(family, random)
    d, count = gmsh.model.getDimension(), case.electrodes.count
    meshed = model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=d)
    gmsh.finalize()
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(meshed.mesh, ("DG", 0)))
    field.x.array[:] = WATER
    field.x.array[meshed.cell_tags.find(2)] = sigma
    pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    height = case.body.height if d == 2 else None
    with eit.Model.from_mesh(meshed.mesh, meshed.facet_tags, height, 1e-3 * pairs, pairs) as model:
        exact = model.solve(field, CONTACT).voltages
    noise = random.choice([0.001, 0.003]) * np.hypot(exact, 0.01 * np.abs(exact).max())
    data = eit.Measurements(1e-3 * pairs, random.normal(exact, noise), pairs)
    return Tank(case, data, truth, volume, sigma)


def loops_of(family, random):
    """Each target as its rim and any hole, in complex numbers and in radii of the tank."""
    size, ratio = random.uniform(0.1, 0.25), random.uniform(2, 5) ** 0.5
    box, arc = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]), np.exp(1j * np.linspace(1, 5.28, 32))

    def stretched(points, along, across):
        return along * points.real + 1j * across * points.imag

    return {
        "disc": [[size * TURN]],
        "ellipse": [[size * stretched(TURN, ratio, 1 / ratio)]],
        "bar": [[0.85 * size * stretched(box, ratio, 1 / ratio)]],
        "crack": [[stretched(box, 0.1 + 1.2 * size, 0.008)]],
        "crescent": [[(0.15 + size) * np.r_[arc, 0.65 * arc[::-1]]]],
        "ring": [[(0.15 + size) * TURN, 0.7 * (0.15 + size) * TURN]],
        "pair": [[0.75 * size * (TURN + side * 1.25)] for side in (-1, 1)],
    }[family]


def area(loop):
    return abs(np.sum(loop.conj() * np.roll(loop, -1)).imag) / 2


def plane(family, random, count=16, height=0.07):
    """Half of the tanks are round, and the others up to 15 % oval."""
    oval = 1 + random.choice([0, 1]) * random.uniform(0, 0.07)
    angles = np.linspace(0, 2 * np.pi, 4001)
    wall = RADIUS * (oval * np.cos(angles) + 1j * np.sin(angles) / oval)
    along = np.r_[0, np.cumsum(np.abs(np.diff(wall)))]
    tape, targets = along[-1], loops_of(family, random)
    reach = max(np.abs(rim).max() for rim, *_ in targets)
    centre = (0.85 / oval - reach) * random.uniform() ** 0.5 * random.choice(TURN)
    turn = random.choice(TURN)

    def on_wall(lengths):
        return np.interp(lengths % tape, along, wall)

    geo = gmsh.model.geo

    def loop(corners, size):
        points = [geo.addPoint(z.real, z.imag, 0, size * RADIUS) for z in corners]
        lines = [geo.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
        return geo.addCurveLoop(lines), lines

    ends = np.linspace(0, 1, 17)
    graded = (1 - np.cos(np.pi * ends[:-1])) / 2
    steps = np.r_[WIDTH * graded, WIDTH + (tape / count - WIDTH) * graded] - WIDTH / 2
    middles = tape * np.arange(count) / count
    outer, lines = loop(on_wall((middles[:, None] + steps).ravel()), 0.05)
    inner = [[loop(RADIUS * (centre + turn * own), 0.012)[0] for own in each] for each in targets]
    water = [geo.addPlaneSurface([outer, *(rim for rim, *_ in inner)])]
    water += [geo.addPlaneSurface(holes) for _, *holes in inner if holes]
    solid = [geo.addPlaneSurface(each) for each in inner]
    geo.synchronize()
    for tag, surfaces in enumerate([water, solid], start=1):
        gmsh.model.addPhysicalGroup(2, surfaces, tag)
    for number, own in enumerate(np.reshape(lines, (count, 2, -1))[:, 0], start=1):
        gmsh.model.addPhysicalGroup(1, own, number)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 1)
    gmsh.model.mesh.generate(2)
    case = eit.Case(
        body={"circumference": tape, "height": height},
        electrodes={"count": count, "width": WIDTH, "direction": "counterclockwise"},
    )
    points = {"outline": wall[:-1:8], "electrode_centres": on_wall(middles)}
    truth = {name: np.c_[own.real, own.imag] for name, own in points.items()}
    areas = [area(rim) - sum(map(area, holes)) for rim, *holes in targets]
    return case, truth, sum(areas) * RADIUS**2 * height


def column(family, random, height=0.2, rings=(0.07, 0.13)):
    """A round tank with two rings of 16 square electrodes. A rod reaches from floor to surface."""
    occ, place = gmsh.model.occ, RADIUS * random.uniform(0.2, 0.6) * random.choice(TURN)
    tank, radius = occ.addCylinder(0, 0, 0, 0, 0, height, RADIUS), random.uniform(0.012, 0.024)
    if family == "ball":
        target = occ.addSphere(
            place.real, place.imag, random.uniform(*rings), radius := 1.4 * radius
        )
    else:
        target = occ.addCylinder(place.real, place.imag, 0, 0, 0, height, radius)
    volume, centres, patches = occ.getMass(3, target), [], []
    for level in rings:
        for angle in 2 * np.pi * (np.arange(16) + 0.5) / 16:
            arc = occ.addCircle(
                0, 0, level - WIDTH / 2, RADIUS, -1, *angle + WIDTH / RADIUS * np.array([-0.5, 0.5])
            )
            patches.append(occ.extrude([(1, arc)], 0, 0, WIDTH)[1])
            centres.append([RADIUS * np.cos(angle), RADIUS * np.sin(angle), level])
    _, (whole, solid, *electrodes) = occ.fragment([(3, tank), (3, target)], patches)
    occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in set(whole) - set(solid)], 1)
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in solid], 2)
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 0.0045)
    for number, own in enumerate(electrodes, start=1):
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in own], number)
    for key, value in ("Max", 0.022), ("FromCurvature", 14), ("ExtendFromBoundary", 0):
        gmsh.option.setNumber(f"Mesh.MeshSize{key}", value)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.optimize("Netgen")
    gmsh.model.mesh.setOrder(2)
    gmsh.model.mesh.optimize("HighOrderElastic")
    electrodes = {"count": 32, "width": WIDTH, "height": WIDTH, "ring_heights": rings}
    case = eit.Case(
        body={"circumference": 2 * np.pi * RADIUS, "height": height},
        electrodes=electrodes | {"direction": "counterclockwise"},
    )
    outline = RADIUS * np.exp(2j * np.pi * np.arange(500) / 500)
    truth = {"outline": np.c_[outline.real, outline.imag], "electrode_centres": np.array(centres)}
    return case, truth, volume
