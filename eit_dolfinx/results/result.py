"""What a reconstruction found, with what a user can do with it."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import InputError
from eit_dolfinx.results.folder import read_folder, write_folder
from eit_dolfinx.results.record import Record
from eit_dolfinx.results.sampling import sample_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage


class Result(Record):
    """An estimate with its uncertainty, in SI units. docs/results.md describes each attribute.

    The outline's centroid is the origin and electrode 1 keeps its starting polar angle; with a
    fixed outline the coordinates are the case's own.
    """

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<Result: {state} after {self.iterations} iterations, {self.verdict}, miss "
            f"{self.miss:.1%}, misfit {self.misfit:.3g}, {len(self.warnings)} warnings>"
        )

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        from eit_dolfinx.results.report.drawing import as_png
        from eit_dolfinx.results.report.overview import overview_figure

        return as_png(overview_figure(self), dpi=80)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result folder. Under MPI rank 0 writes, and the others return at once."""
        if self._mesh is not None:
            write_folder(self, Path(folder), overwrite=overwrite)

    def conductivity_at(self, points: ArrayLike) -> Array:
        """σ in S/m at points (..., 2) or (..., 3), interpolated in the image; NaN outside.

        Points without a height are taken in the plane of `conductivity`.
        """
        places = np.asarray(points, dtype=float)
        if places.shape[-1:] not in ((2,), (3,)):
            raise InputError(f"points must have the shape (..., 2) or (..., 3), not {places.shape}")
        if places.shape[-1] == 3 and self.z is not None and self.volume is not None:
            return np.exp(sample_grid((self.x, self.y, self.z), np.log(self.volume), places))
        return np.exp(sample_grid((self.x, self.y), np.log(self.conductivity), places[..., :2]))

    def plot(
        self, axes: "Axes | None" = None, show: str = "conductivity", **style: Any
    ) -> "AxesImage":
        """Draw an image with the outline and the electrodes. Returns it, for a colour bar.

        Args:
            axes: By default pyplot's current ones.
            show: "conductivity", "log_std", "segmentation", "iterates" for the outline after
                each iteration, or "phase" in degrees if that was estimated.
            style: For ``imshow``, such as ``cmap``, ``vmin`` or ``norm``.
        """
        from eit_dolfinx.results.report.drawing import draw_result

        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.gca()
        return draw_result(axes, self, show, **style)


def load_result(folder: str | PathLike[str]) -> Result:
    """Read a result folder."""
    return Result(**vars(read_folder(Path(folder))))
