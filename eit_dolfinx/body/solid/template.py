"""A case's surfaces and electrodes, read and checked before any long work."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from eit_dolfinx.body.meshing.isolation import in_own_process
from eit_dolfinx.body.solid.footprints import Footprints
from eit_dolfinx.body.solid.misplacement import judge_frame
from eit_dolfinx.body.solid.registration import Cap, case_landmarks, turned_landmarks
from eit_dolfinx.body.solid.remeshing import Fineness, Skin, remesh
from eit_dolfinx.body.solid.repair import closed_surface, in_words
from eit_dolfinx.body.solid.shells import outer_walls, touches, wall_findings
from eit_dolfinx.body.solid.surface import RIDGE_DEG, Surface, joined_surfaces, parted_surfaces
from eit_dolfinx.body.solid.tidying import tidied, untangled
from eit_dolfinx.case import Case
from eit_dolfinx.data.formats.surface_file import read_surface, stated_axes
from eit_dolfinx.data.points import between_axes
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError, InputError
from eit_dolfinx.support.files import naming
from eit_dolfinx.support.findings import Finding, messages
from eit_dolfinx.support.progress import step

# The surfaces are first covered with even triangles, so that no later step depends on the file's.
_EVEN_SIZE = 1 / 14  # radii. On a ball the triangles then lie 0.0004 radii inside.
_EVEN_DEVIATION = 0.002  # radii, where the surface bends more sharply
_EVEN_SMALLEST = 0.015  # radii; finer detail is smoothed away
_UNTANGLING = 0.025  # radii by which a vertex may move to undo a fold
_SECONDS = 120.0  # for that, which takes ten for the largest surface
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
        axes: Those that the surface's file states, such as "LPS".
        labels: Of the electrodes, if they have any.
        landmarks: Points of the surface, by name.
    """

    surfaces: list[Surface]
    tissues: tuple[str, ...]
    footprints: Footprints
    bounds: Array
    size: float
    unit: float
    axes: str = ""
    labels: tuple[str, ...] = ()
    landmarks: dict[str, Array] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()

    @classmethod
    def bare(cls, case: Case, surface: Surface, footprints: Footprints) -> "Template":
        """With the one surface of the body."""
        return cls(
            surfaces=[surface],
            tissues=tuple(case.tissues),
            footprints=footprints,
            bounds=surface.bounds,
            size=surface.radius,
            unit=to_si(case.body.file_unit or "m", "m"),
            landmarks=case_landmarks(case, surface),
            findings=tuple(wall_findings(surface)),
        )

    @classmethod
    def with_positions(cls, case: Case, surface: Surface, axes: str = "") -> "Template":
        """`bare`, with electrodes.positions projected onto a surface that states those `axes`."""
        assert case.electrodes.positions
        try:
            with naming(case.electrodes.positions):
                cap = Cap.of(case, surface, axes)
                findings = [
                    *cap.electrodes.findings,
                    *judge_frame(cap, surface),
                    *turned_landmarks(cap, axes),
                ]
            footprints = _footprints(case, surface, cap.electrodes.points, findings)
        except InputError as error:
            causes = "".join(f". {finding.message}" for finding in wall_findings(surface))
            raise InputError(f"{str(error).rstrip('.')}{causes}") from None
        bare, labels = cls.bare(case, surface, footprints), cap.electrodes.labels.tolist()
        return replace(
            bare,
            labels=tuple(labels) if any(labels) else (),
            landmarks=cap.landmarks,
            axes=axes,
            findings=(*bare.findings, *findings),
        )

    @classmethod
    def of(cls, case: Case, path: Path) -> "Template":
        unit = to_si(case.body.file_unit or "m", "m")
        inner = {name: own.surface for name, own in case.tissues.items() if own.surface}
        with naming(path):
            files, axes = [path, *inner.values()], stated_axes(path)
        body, *others = outer_walls([_read(file, unit, axes) for file in files], files)
        bare, given = cls.with_positions(case, body, axes), dict(zip(inner, others, strict=True))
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
        return replace(bare, surfaces=surfaces, tissues=(*rest, *names))


def _read(path: Path, unit: float, axes: str) -> Surface:
    """In these axes, if it states its own."""
    with naming(path):
        surface, own = closed_surface(*read_surface(path), unit), stated_axes(path)
    return surface.moved(surface.points @ between_axes(own, axes)) if own and axes else surface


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
    for number, (surface, path) in enumerate(zip(surfaces[1:], paths[1:], strict=True), start=1):
        for earlier, other in zip(surfaces[:number], paths, strict=False):
            probes = surface.points[:: -(-len(surface.points) // 200)]
            distances = np.linalg.norm(earlier.closest(probes)[0] - probes, axis=1)
            if np.mean(distances < _EVEN_DEVIATION * surfaces[0].radius) > 0.02:
                raise InputError(touches(path, other))
        if not surfaces[0].contains(surface.points).all():
            raise InputError(_outside(path, paths[0]))


def _footprints(case: Case, surface: Surface, given: Array, findings: list[Finding]) -> Footprints:
    electrodes, doubts = case.electrodes, "".join(f". {m}" for m in messages(findings, "warning"))
    assert electrodes.width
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
            f"{distance:.3g} m apart. Check electrodes.positions and electrodes.width{doubts}"
        )
    if (overhangs := footprints.overhangs(surface)).max() > _OVERHANG * sides.min():
        raise InputError(
            f"electrode {overhangs.argmax() + 1} does not fit where it lies: it hangs over an edge "
            f"or a sharp bend of the surface. Check its position and size{doubts}"
        )
    return footprints
