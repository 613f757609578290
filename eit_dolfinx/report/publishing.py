"""The files of a result that are meant for people: pictures, the report and the VTU."""

import base64
import io
import logging
import subprocess
import sys
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from eit_dolfinx.report.figures import colour_range, overview_figure, trust_figure
from eit_dolfinx.report.vtu import write_vtu
from eit_dolfinx.result import Result

_log = logging.getLogger("eit_dolfinx")
_VIEW_SECONDS = 300


def write_pictures(result: Result, folder: Path) -> list[str]:
    """`folder` must hold details.npz already. Returns why any picture is missing."""
    write_vtu(result, folder / "conductivity.vtu")
    overview_figure(result).savefig(folder / "overview.png", dpi=110)
    missing = _draw_views(result, folder) if result.volume is not None else []
    trust = io.BytesIO()
    trust_figure(result).savefig(trust, format="png", dpi=90)
    pictures = {path.stem: path.read_bytes() for path in folder.glob("*.png")} | {
        "trust": trust.getvalue()
    }
    (folder / "report.html").write_text(
        _render(result, pictures, missing), encoding="utf-8", errors="replace"
    )
    return missing


def _draw_views(result: Result, folder: Path) -> list[str]:
    assert result.volume is not None
    limits = map(str, colour_range(result.background_conductivity, result.volume))
    command = [sys.executable, "-P", "-m", "eit_dolfinx.report.views", str(folder), *limits]
    try:
        drawn = subprocess.run(command, capture_output=True, timeout=_VIEW_SECONDS).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        drawn = False
    if drawn:
        return []
    (folder / "volume.png").unlink(missing_ok=True)
    reason = (
        "volume.png is missing: PyVista could not draw off screen, which needs OpenGL (on Debian, "
        "libegl1 and libgl1-mesa-dri). conductivity.vtu holds the same data."
    )
    _log.warning(reason)
    return [reason]


def _flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    rows: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            rows |= _flattened(value, f"{prefix}{key}.")
        elif value not in (None, []):
            rows[prefix + key] = str(value).lower() if isinstance(value, bool) else value
    return rows


def _render(result: Result, pictures: dict[str, bytes], missing: list[str]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eit_dolfinx", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    sides = np.linalg.norm(result.outline - np.roll(result.outline, 1, axis=0), axis=1)
    return environment.get_template("report.html").render(
        result=result,
        pictures={name: base64.b64encode(content).decode() for name, content in pictures.items()},
        missing=missing,
        circumference=sides.sum(),
        extent=np.ptp(result.outline, axis=0),
        settings=_flattened(result.settings),
        contact_factors=np.exp(result.contact_log_std),
    )
