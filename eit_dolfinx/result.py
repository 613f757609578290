"""What a reconstruction found."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from eit_dolfinx.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """An estimate with its uncertainty, in SI units. docs/results.md describes each attribute.

    Lengths are in the result's frame: the outline's centroid is the origin and electrode 1 keeps
    its starting polar angle; with a fixed outline it is the case's own frame.
    """

    converged: bool
    iterations: int
    misfit: float
    outline: Array
    outline_std: Array
    electrode_centres: Array
    electrode_std: Array
    contact_impedances: Array
    contact_log_std: Array
    background_conductivity: float
    noise_relative: float
    noise_floor: float
    reciprocity_error: float | None
    bad_electrodes: list[int]
    bad_values: list[list[int]]
    warnings: list[str]
    notes: list[str]
    history: list[dict[str, Any]] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    ring_outlines: Array | None

    x: Array
    y: Array
    conductivity: Array
    log_std: Array
    segmentation: Array
    z: Array | None = None
    volume: Array | None = None

    _details: dict[str, Array] = field(repr=False)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<Result: {state} after {self.iterations} iterations, misfit {self.misfit:.3g}, "
            f"{len(self.warnings)} warnings>"
        )

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result folder. Under MPI rank 0 writes, and the others return at once."""
        from eit_dolfinx.io.result_folder import save_result

        if "cells" in self._details:
            save_result(self, folder, overwrite=overwrite)
