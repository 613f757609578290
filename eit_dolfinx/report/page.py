"""report.html."""

import base64
import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from eit_dolfinx.checks.verdict import headline, series_headline
from eit_dolfinx.report.periods import period_rows
from eit_dolfinx.report.quantities import has_phase, is_chest
from eit_dolfinx.report.targets import shows_targets, target_rows
from eit_dolfinx.support.findings import hertz

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result
    from eit_dolfinx.results.series import Series


def _flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    rows: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            rows |= _flattened(value, f"{prefix}{key}.")
        elif value not in (None, []):
            rows[prefix + key] = str(value).lower() if isinstance(value, bool) else value
    return rows


def render_page(
    result: "Result",
    pictures: dict[str, bytes],
    missing: list[str],
    player: dict[str, Any] | None,
    series: "Series | None",
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eit_dolfinx", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    script = Path(__file__).with_name("player.js").read_text(encoding="utf-8") if player else ""
    sides = np.linalg.norm(result.outline - np.roll(result.outline, 1, axis=0), axis=1)
    return environment.get_template("report.html").render(
        result=result,
        pictures={name: base64.b64encode(content).decode() for name, content in pictures.items()},
        missing=missing,
        player=player,
        series=series,
        series_headline=series and series_headline(result.findings, series.miss),
        periods=period_rows(series) if series else [],
        targets=target_rows(result) if shows_targets(result) else None,
        script=script,
        # The page may run this one script, and nothing that a user's text could smuggle in.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        hertz=hertz,
        headline=headline(result.verdict, result.findings, result.miss),
        has_phase=has_phase(result),
        is_chest=is_chest(result),
        circumference=sides.sum(),
        extent=np.ptp(result.outline, axis=0),
        settings=_flattened(result.settings),
        contact_factors=np.exp(result.contact_log_std),
    )
