"""A case's surfaces and electrodes, read and checked before any long work."""

from dataclasses import dataclass
from itertools import permutations, product
from pathlib import Path

import numpy as np

from eit_dolfinx.body.meshing.isolation import in_own_process
from eit_dolfinx.body.solid.footprints import Footprints
from eit_dolfinx.body.solid.remeshing import Fineness, Skin, remesh
from eit_dolfinx.body.solid.repair import closed_surface, in_words, nesting
from eit_dolfinx.body.solid.surface import RIDGE_DEG, Surface, joined_surfaces, parted_surfaces
from eit_dolfinx.body.solid.tidying import tidied, untangled
from eit_dolfinx.case import Case
from eit_dolfinx.data.formats.position_file import read_positions
from eit_dolfinx.data.formats.surface_file import read_surface
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError, InputError
from eit_dolfinx.support.files import naming
from eit_dolfinx.support.progress import step

# The surfaces are first covered with even triangles, so that no later step depends on the file's.
_EVEN_SIZE = 1 / 14  # radii. On a ball the triangles then lie 0.0004 radii inside.
_EVEN_DEVIATION = 0.002  # radii, where the surface bends more sharply
_EVEN_SMALLEST = 0.015  # radii; finer detail is smoothed away
_UNTANGLING = 0.025  # radii by which a vertex may move to undo a fold
_SECONDS = 120.0  # for that, which takes ten for the largest surface
_FAR = 0.25  # radii from the surface, beyond which one electrode is misplaced
_TYPICALLY_FAR = 0.1  # the same for the median one
_BETTER_FRAME = 3.0  # how many times nearer other axes must bring the electrodes to be blamed
_LEAST_GAP = 0.01  # of an electrode's width
_LEAST_WIDTH = 2e-3  # radii
_OVERHANG = 0.04  # of an electrode's width, by which its rim may pass an edge of the body


@dataclass(frozen=True, eq=False)
class Template:
    """Lengths in m.

    Attributes:
        surfaces: The body's, and then those of the tissues from the largest down.
        tissues: The name of what lies just inside each of them; none if the case names none.
        bounds: Of the body's surface as it was given.
        size: The radius of a ball of its volume.
        unit: Of the files.
    """

    surfaces: list[Surface]
    tissues: tuple[str, ...]
    footprints: Footprints
    bounds: Array
    size: float
    unit: float

    @classmethod
    def of(cls, case: Case, path: Path) -> "Template":
        unit = to_si(case.body.file_unit or "m", "m")
        body = _read(path, unit)
        footprints = placed_electrodes(case, body)
        inner = {name: own.surface for name, own in case.tissues.items() if own.surface}
        given = {name: _read(file, unit) for name, file in inner.items()}
        names = sorted(given, key=lambda name: -given[name].volume)
        paths = [path, *(inner[name] for name in names)]
        for name in names:
            if np.any(
                np.abs(given[name].bounds - body.bounds.mean(0))
                > 0.51 * np.ptp(body.bounds, axis=0)
            ):
                raise InputError(_outside(inner[name], path))
        with step("Preparing the surfaces"):
            surfaces = _evened([body, *(given[name] for name in names)], paths)
            surfaces = _apart(surfaces, paths, unit)
            _check_nested(surfaces, paths)
        rest = [name for name in case.tissues if name not in inner]
        return cls(surfaces, (*rest, *names), footprints, body.bounds, body.radius, unit)


def _read(path: Path, unit: float) -> Surface:
    with naming(path):
        return closed_surface(*read_surface(path), unit)


def _evened(surfaces: list[Surface], paths: list[Path]) -> list[Surface]:
    size, jobs = surfaces[0].radius, []
    for surface in surfaces:
        sizes = np.full(len(surface.points), _EVEN_SIZE * size)
        scale = min(size, 3 * surface.radius)  # a small tissue keeps its shape too
        fineness = Fineness(sizes, _EVEN_SMALLEST * scale, _EVEN_DEVIATION * scale, 1.8, RIDGE_DEG)
        jobs.append(
            (
                Skin(surface.points, surface.triangles, np.zeros(len(surface.triangles), int)),
                fineness,
            )
        )
    try:
        skins = in_own_process(remesh, jobs, seconds=_SECONDS)
    except EitError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}") from None
    evened = (
        Surface(true.closest(skin.points)[0], skin.triangles)
        for true, skin in zip(surfaces, skins, strict=True)
    )
    return [
        tidied(each, skin.labels, fineness.smallest * 2 / 3)[0]
        for each, skin, (_, fineness) in zip(evened, skins, jobs, strict=True)
    ]


def _outside(tissue: Path, body: Path) -> str:
    return (
        f"{tissue}: this surface reaches outside the body's, {body.name}. "
        "Is it in the same unit and frame?"
    )


def _apart(surfaces: list[Surface], paths: list[Path], unit: float) -> list[Surface]:
    """Small folds are smoothed out. Surfaces that cross in earnest are refused."""
    whole, owners = joined_surfaces(surfaces)
    whole, pairs, places = untangled(whole, _UNTANGLING * surfaces[0].radius, np.zeros(0, int))
    if len(pairs):
        first, second = np.sort(owners[pairs[0]])
        other = "itself" if first == second else paths[first].name
        raise InputError(
            f"{paths[second]}: the surface crosses {other} near {in_words(places[0] / unit)}. "
            "Surfaces must be nested or apart, with room between them"
        )
    return parted_surfaces(whole, surfaces)


def _check_nested(surfaces: list[Surface], paths: list[Path]) -> None:
    pieces = [surfaces[0].piece(number) for number in range(surfaces[0].pieces.max() + 1)]
    if (apart := np.sum(~nesting(pieces).any(0))) > 1:
        raise InputError(
            f"{paths[0]}: the surface falls into {apart} bodies; keep the one with the electrodes"
        )
    for number, (surface, path) in enumerate(zip(surfaces[1:], paths[1:], strict=True), start=1):
        for earlier, other in zip(surfaces[:number], paths, strict=False):
            probes = surface.points[:: -(-len(surface.points) // 200)]
            distances = np.linalg.norm(earlier.closest(probes)[0] - probes, axis=1)
            if np.mean(distances < _EVEN_DEVIATION * surfaces[0].radius) > 0.02:
                raise InputError(
                    f"{path}: the surface touches {other.name}; leave room between them"
                )
        if not surfaces[0].contains(surface.points).all():
            raise InputError(_outside(path, paths[0]))


def placed_electrodes(case: Case, surface: Surface) -> Footprints:
    """Those of electrodes.positions, projected onto the surface."""
    electrodes = case.electrodes
    assert electrodes.positions and electrodes.width
    with naming(electrodes.positions):
        given = read_positions(electrodes.positions, electrodes.count, case.body.file_unit or "m")
        _check_near(given, surface)
    sides = np.array([electrodes.width, electrodes.height or electrodes.width])
    if sides.max() > 2 * surface.radius or sides.min() < _LEAST_WIDTH * surface.radius:
        raise InputError(
            f"electrodes of {sides[0]:g} by {sides[1]:g} m do not suit a body of radius "
            f"{surface.radius:.3g} m. Keys are in m, and body.file_unit gives the unit of the files"
        )
    footprints = Footprints.on(surface, given, sides, electrodes.shape == "round")
    gaps, nearest = footprints.gaps
    if gaps.min() < _LEAST_GAP * sides.min():
        first, second = sorted([gaps.argmin(), nearest[gaps.argmin()]])
        distance = np.linalg.norm(footprints.centres[first] - footprints.centres[second])
        raise InputError(
            f"electrodes {first + 1} and {second + 1} touch or overlap: their centres are "
            f"{distance:.3g} m apart. Check electrodes.positions and electrodes.width"
        )
    if (overhangs := footprints.overhangs(surface)).max() > _OVERHANG * sides.min():
        raise InputError(
            f"electrode {overhangs.argmax() + 1} does not fit where it lies: it hangs over an edge "
            "or a sharp bend of the surface. Check its position and size"
        )
    return footprints


def _check_near(points: Array, surface: Surface) -> None:
    def distances(points: Array) -> Array:
        return np.linalg.norm(surface.closest(points)[0] - points, axis=1) / surface.radius

    off = distances(points)
    if (typical := np.median(off)) > _TYPICALLY_FAR / 3:
        factors = [10.0**power for power in (-3, -2, -1, 1, 2, 3)]
        turns = [
            np.eye(3)[list(order)] * signs
            for order in permutations(range(3))
            for signs in product((1, -1), repeat=3)
        ]
        others = np.vstack(
            [*(factor * points for factor in factors), *(points @ turn for turn in turns)]
        )
        medians = np.median(distances(others).reshape(-1, len(points)), axis=1)
        if (best := medians.argmin()) < len(factors) and medians[best] < min(
            _TYPICALLY_FAR, typical
        ):
            raise InputError(
                "the electrodes are in another unit than the surface: they fit it if they are "
                f"multiplied by {factors[best]:g}"
            )
        if medians[best] < min(typical / _BETTER_FRAME, _TYPICALLY_FAR / 3):
            turn = turns[best - len(factors)]
            axes = ", ".join(
                "-" * int(column.sum() < 0) + "xyz"[np.abs(column).argmax()] for column in turn.T
            )
            raise InputError(
                "the electrodes are in another frame than the surface: they lie "
                f"{typical * surface.radius:.2g} m off it, and would fit as ({axes}). "
                "Register them to the surface first"
            )
    if typical > _TYPICALLY_FAR:
        raise InputError(
            f"the electrodes lie {typical * surface.radius:.2g} m off the surface, whose radius is "
            f"{surface.radius:.2g} m. They must be in its unit and frame; register them to it first"
        )
    if off.max() > _FAR:
        raise InputError(
            f"electrode {off.argmax() + 1} lies {off.max() * surface.radius:.2g} m off the surface"
        )
