"""The files of a result that are meant for people: pictures, the report and the VTU.

Each is made on its own, with its libraries imported there, so that one that fails costs no other.
"""

import contextlib
import errno
import logging
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path

from eit_dolfinx.errors import EitError
from eit_dolfinx.results.privacy import without_folders
from eit_dolfinx.results.record import Record
from eit_dolfinx.results.report.colours import ColourScale
from eit_dolfinx.runtime.home import settle_home
from eit_dolfinx.runtime.progress import step

VTU, OVERVIEW, VIEW, REPORT = "conductivity.vtu", "overview.png", "volume.png", "report.html"
PUBLISHED = VTU, OVERVIEW, VIEW, REPORT

_log = logging.getLogger("eit_dolfinx")
_VIEW_SECONDS = 300
_OPENGL_WORDS = "opengl", "egl", "osmesa", "x server"


def publish(record: Record, folder: Path) -> list[str]:
    """`folder` must hold details.npz already. Returns why any file or picture is missing."""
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
            cause = (
                str(error) if isinstance(error, EitError) else f"{type(error).__name__}: {error}"
            )
            missing.append(f"{name} is missing: {without_folders(cause)}. The numbers are saved.")
            _log.warning(missing[-1])

    with attempt(VTU):
        from eit_dolfinx.results.report.vtu import write_vtu

        write_vtu(record, folder / VTU)
    with attempt(OVERVIEW):
        from eit_dolfinx.results.report import drawing, overview

        pictures["overview"] = drawing.as_png(overview.overview_figure(record), dpi=110)
        (folder / OVERVIEW).write_bytes(pictures["overview"])
    if record.volume is not None:
        with attempt(VIEW):
            _draw_views(folder, ColourScale.of(record))
            pictures["volume"] = (folder / VIEW).read_bytes()
    with attempt("The figure of uncertainty and fit"):
        from eit_dolfinx.results.report import drawing, trust

        pictures["trust"] = drawing.as_png(trust.trust_figure(record), dpi=90)
    with attempt(REPORT):
        from eit_dolfinx.results.report.page import render_page

        page = render_page(record, pictures, missing)
        (folder / REPORT).write_text(page, encoding="utf-8", errors="replace")
    return missing


def _draw_views(folder: Path, scale: ColourScale) -> None:
    module = "eit_dolfinx.results.report.views"
    command = [sys.executable, "-P", "-m", module, str(folder), *map(str, astuple(scale))]
    done = subprocess.run(
        command, capture_output=True, text=True, errors="replace", timeout=_VIEW_SECONDS
    )
    if not done.returncode:
        return
    said = done.stderr.strip()
    if raised := re.search(r"^[\w.]+(Error|Exception)\b.*", said, re.MULTILINE):
        raise EitError(raised[0])
    if any(word in said.lower() for word in _OPENGL_WORDS):
        raise EitError("drawing off screen needs OpenGL (on Debian, libegl1 and libgl1-mesa-dri)")
    raise EitError(said.splitlines()[-1] if said else f"VTK ended with status {done.returncode}")
