"""The files of a result that are meant for people: pictures, the report and the VTU.

Each is made on its own, with its libraries imported there, so that one that fails costs no other.
"""

import contextlib
import errno
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from eit_dolfinx.report.targets import shows_targets, write_target_table
from eit_dolfinx.support.home import settle_home
from eit_dolfinx.support.privacy import without_folders
from eit_dolfinx.support.progress import step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eit_dolfinx.results.result import Result
    from eit_dolfinx.results.series import Series

VTU, OVERVIEW, VIEW, REPORT = "conductivity.vtu", "overview.png", "volume.png", "report.html"
ADMITTIVITY, SPECTRA, ANIMATION = "admittivity.png", "spectra.png", "series.gif"
STL, SURFACE = "surface.stl", "surface.png"
TIDAL, PERIODS, TABLE = "tidal.png", "periods.png", "periods.csv"
TARGETS = "targets.csv"
PUBLISHED = (
    TARGETS,
    TIDAL,
    PERIODS,
    TABLE,
    VTU,
    STL,
    SURFACE,
    OVERVIEW,
    VIEW,
    ADMITTIVITY,
    SPECTRA,
    REPORT,
    ANIMATION,
)

_log = logging.getLogger("eit_dolfinx")


def publish(result: "Result", folder: Path, series: "Series | None" = None) -> list[str]:
    """Returns why any file or picture is missing."""
    settle_home()
    missing: list[str] = []
    pictures: dict[str, bytes] = {}

    @contextlib.contextmanager
    def attempt(name: str) -> Iterator[None]:
        try:
            with step(f"Making {name}"):
                yield
        except Exception as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                raise  # the numbers would not fit either
            (folder / name).unlink(missing_ok=True)
            cause = f"{type(error).__name__}: {error}"
            missing.append(f"{name} is missing: {without_folders(cause)}. The numbers are saved.")
            _log.warning(missing[-1])

    def keep(name: str, figure: "Figure", dpi: float) -> None:
        """For the report, and as a file if it is one of those."""
        from eit_dolfinx.report.drawing import as_png

        content = pictures[name.removesuffix(".png")] = as_png(figure, dpi)
        if name in PUBLISHED:
            (folder / name).write_bytes(content)

    with attempt(VTU):
        from eit_dolfinx.report.vtu import write_vtu

        write_vtu(result, folder / VTU)
    if shows_targets(result):
        with attempt(TARGETS):
            write_target_table(result, folder / TARGETS)
    with attempt(OVERVIEW):
        from eit_dolfinx.report.overview import overview_figure

        keep(OVERVIEW, overview_figure(result), dpi=110)
    if surface := result.details.surface:
        with attempt(STL):
            from eit_dolfinx.data.formats.surface_file import write_stl

            points = surface.surface_points / surface.surface_unit
            write_stl(points, surface.surface_triangles, folder / STL, str(surface.surface_axes))
        with attempt(SURFACE):
            from eit_dolfinx.report.solid import surface_figure

            keep(SURFACE, surface_figure(result), dpi=100)
    elif result.volume is not None:
        with attempt(VIEW):
            from eit_dolfinx.report.volume import volume_figure

            keep(VIEW, volume_figure(result), dpi=105)
    if result.admittivity is not None:
        with attempt(ADMITTIVITY):
            from eit_dolfinx.report.admittivity import admittivity_figure

            keep(ADMITTIVITY, admittivity_figure(result), dpi=90)
    if result.frequencies is not None:
        with attempt(SPECTRA):
            from eit_dolfinx.report.admittivity import spectra_figure

            keep(SPECTRA, spectra_figure(result), dpi=105)
    with attempt("The figure of uncertainty and fit"):
        from eit_dolfinx.report.diagnostics import diagnostics_figure

        keep("trust", diagnostics_figure(result), dpi=90)
    playing = None
    if series is not None:
        with attempt("The player"):
            from eit_dolfinx.report import player

            playing = player.player_data(series)
            if series.volume_change is not None:
                keep("change", player.volume_figure(series), dpi=85)
            if series.phase_change is not None:
                keep("phase", player.phase_figure(series, result), dpi=85)
        with attempt(TIDAL):
            from eit_dolfinx.report import periods

            for name, image, title in (
                (TIDAL, series.tidal, "Tidal image: from breathing out to in"),
                ("pulse", series.pulse, "Pulse: from the heart's fullest to its emptiest"),
            ):
                if image is not None:
                    keep(name, periods.image_figure(series, result, image, title), dpi=85)
            if series.periods[1:]:
                keep(PERIODS, periods.periods_figure(series, result), dpi=85)
        with attempt(TABLE):
            from eit_dolfinx.report import periods

            if series.periods:
                periods.write_period_table(series, folder / TABLE)
        with attempt(ANIMATION):
            from eit_dolfinx.report import player

            (folder / ANIMATION).write_bytes(player.animation(series, result))
    with attempt(REPORT):
        from eit_dolfinx.report.page import render_page

        page = render_page(result, pictures, missing, playing, series)
        (folder / REPORT).write_text(page, encoding="utf-8", errors="replace")
    return missing
