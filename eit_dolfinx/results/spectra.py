"""The admittivity of a result: an image for each frequency, and the spectra of its regions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eit_dolfinx.checks.verdict import reasons
from eit_dolfinx.results.details import MeshImage
from eit_dolfinx.results.images import Images
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.segmentation import find_regions
from eit_dolfinx.support.arrays import Array

_MISSING = complex(np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Layer:
    """What one frequency gave. `result` shows its conductivity only; the phases are in radians."""

    result: Result
    images: Images
    contact_phases: Array
    contact_phase_std: Array


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The layers from the lowest frequency up; None where no body could be fitted at all.

    Attributes:
        frequencies: In Hz. That of a single layer may be unknown.
        is_sound: Which layers the model fits. Only those decide the geometry and the regions.
    """

    frequencies: list[float | None]
    layers: list[Layer | None]
    is_sound: list[bool]

    def added_to(self, result: Result) -> Result:
        fitted = [layer.images for layer in self.layers if layer]
        grid, is_single = fitted[0], len(self.layers) == 1
        admittivity = self._stacked([images.admittivity for images in fitted])
        std = self._stacked([images.log_std for images in fitted])
        regions, mesh = self._region_map(), result.details.mesh

        def shaped(stack: Array) -> Array:
            return stack[0] if is_single else stack

        has_phase = any(images.delay for images in fitted)
        return replace(
            result,
            frequencies=None if is_single else np.array(self.frequencies),
            admittivity=shaped(grid.plane(admittivity)),
            admittivity_volume=shaped(admittivity) if len(grid.axes) == 3 else None,
            modulus_std=shaped(grid.plane(std.real)),
            phase_std=shaped(grid.plane(std.imag)) if has_phase else None,
            voltages=result.voltages if is_single else self._voltages(),
            region_map=grid.plane(regions),
            spectrum=list(map(_facts, self.frequencies, self.layers, self.is_sound)),
            regions=[
                _region(number, regions, grid, admittivity, std)
                for number in range(regions.max() + 1)
            ],
            details=replace(result.details, mesh=mesh and self._on_mesh(mesh, grid, regions)),
        )

    def _voltages(self) -> Array:
        each = (layer.result.voltages for layer in self.layers if layer)
        stack = self._stacked(tables := [table for table in each if table is not None])
        return stack if any(map(np.iscomplexobj, tables)) else stack.real

    def _stacked(self, arrays: list[Array]) -> Array:
        """From one array for each layer that was fitted."""
        stack = np.full((len(self.layers), *arrays[0].shape), _MISSING)
        stack[[layer is not None for layer in self.layers]] = arrays
        return np.where(np.isnan(stack), _MISSING, stack)

    def _on_mesh(self, mesh: MeshImage, grid: Images, regions: Array) -> MeshImage:
        meshes = [own for layer in self.layers if layer and (own := layer.result.details.mesh)]
        nearest = [
            np.rint((places - axis[0]) / (axis[1] - axis[0])).astype(int).clip(0, len(axis) - 1)
            for axis, places in zip(grid.axes, mesh.points.T, strict=True)
        ]
        return replace(
            mesh,
            point_regions=regions[tuple(nearest[::-1])],
            point_admittivity=self._stacked([own.point_admittivity[0] for own in meshes]),
            point_admittivity_std=self._stacked([own.point_admittivity_std[0] for own in meshes]),
        )

    def _region_map(self) -> Array:
        """What stands out from the background at any frequency, in modulus or in phase."""
        sound = [
            layer.images
            for layer, is_sound in zip(self.layers, self.is_sound, strict=True)
            if layer and is_sound
        ]
        heights = []
        for images in sound:
            contrast, std = np.log(images.contrast), images.log_std
            # A phase counts as much as a modulus that is as many standard deviations off.
            weight = np.nanmedian(std.real) / np.nanmedian(std.imag) if images.delay else 0
            heights.append(np.hypot(contrast.real, weight * contrast.imag))
        std = np.mean([images.cautious_std for images in sound], axis=0)
        return find_regions(np.max(heights, axis=0), std, sound[0].cell)


def _facts(frequency: float | None, layer: Layer | None, is_sound: bool) -> dict[str, Any]:
    facts = {"frequency": frequency, "sets_geometry": is_sound, "verdict": "unfit"}
    if layer is None:
        return facts
    result, delay = layer.result, layer.images.delay
    return facts | {
        "verdict": result.verdict if is_sound else "unfit",
        "codes": list(dict.fromkeys(finding.code for finding in reasons(result.findings))),
        "miss": result.miss,
        "misfit": result.misfit,
        "noise_relative": result.noise_relative,
        "background_conductivity": result.background_conductivity,
        "phase_offset_deg": delay and float(np.degrees(delay.offset)),
        "tissues": result.tissues,
        "contact_impedances": result.contact_impedances.tolist(),
        "contact_phases_deg": delay and np.degrees(layer.contact_phases).tolist(),
        "contact_phase_std_deg": delay and np.degrees(layer.contact_phase_std).tolist(),
    }


def _region(
    number: int, regions: Array, grid: Images, admittivity: Array, std: Array
) -> dict[str, Any]:
    """The medians over a region's pixels, at each frequency. Region 0 is the background."""
    inside = np.isfinite(grid.contrast)
    own = inside & (regions == number)
    own = own if own.any() else inside
    places = np.nonzero(own)[::-1]

    def medians(values: Array) -> list[float | None]:
        return [None if np.isnan(value) else float(value) for value in np.median(values, axis=1)]

    values, stds = admittivity[:, own], std[:, own]
    return {
        "number": number,
        "centre": [float(axis[at].mean()) for axis, at in zip(grid.axes, places, strict=True)],
        "share": float(own.sum() / inside.sum()),
        "conductivity": medians(values.real),
        "phase_deg": medians(np.angle(values, deg=True)),
        "modulus_std": medians(stds.real),
        "phase_std_deg": medians(np.degrees(stds.imag)),
    }
