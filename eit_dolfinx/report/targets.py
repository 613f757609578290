"""The targets as people read them: in the terminal, in the report and in targets.csv."""

import csv
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result

_COLUMNS = (
    *(f"centre_{axis}" for axis in "xyz"),
    *(f"centre_std_{axis}" for axis in "xyz"),
    "volume",
    "volume_std",
    "conductivity",
    "log_std",
)
_RANGES = "volume", "conductivity"


def shows_targets(result: "Result") -> bool:
    """Whether its images are shapes, even if there are none."""
    is_sought = result.settings.get("prior", {}).get("conductivity") == "targets"
    return is_sought and all(finding.code != "not-shapes" for finding in result.findings)


def target_rows(result: "Result") -> list[dict[str, str]]:
    """Each place with one standard deviation, and the rest with their ranges."""
    axes = "xy" if result.volume is None else "xyz"
    unit, name = 1.0, "Conductivity (S/m)"
    if not result.calibrated:
        unit, name = result.background_conductivity, "Conductivity (relative)"
    rows = []
    for number, target in enumerate(result.targets, start=1):
        row = {"Target": str(number)}
        for axis, place, std in zip(axes, target["centre"], target["centre_std"], strict=False):
            row[f"{axis} (mm)"] = _with_error(1e3 * place, 1e3 * std)
        row["Volume (mL)"] = _with_range(target, "volume", 1e-6)
        rows.append(row | {name: _with_range(target, "conductivity", unit)})
    return rows


def _with_range(target: dict[str, Any], name: str, unit: float) -> str:
    value, (least, most) = target[name] / unit, _range(target, name)
    if least == most:
        return f"{value:.3g} (given)"
    ends = [
        np.format_float_positional(end / unit, 3, fractional=False, trim="-")
        for end in (target[name], least, most)
    ]
    words = "at most {2}" if not least else "at least {1}" if most == math.inf else "{1} to {2}"
    return f"{{0}} ({words})".format(*ends)


def _range(target: dict[str, Any], name: str) -> tuple[float, float]:
    """An older result has only standard deviations."""
    spread = target["log_std"] if name == "conductivity" else target["volume_std"] / target[name]
    least, most = target.get(f"{name}_range") or target[name] * np.exp([-2 * spread, 2 * spread])
    return least, most or math.inf


def _with_error(value: float, std: float) -> str:
    digits = max(1 - math.floor(math.log10(std)), 0) if std > 0 else 1
    return f"{value:z.{digits}f} ± {std:.{digits}f}"


def target_text(result: "Result") -> str:
    rows = target_rows(result)
    if not rows:
        return "No target stands out from the noise."
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def write_target_table(result: "Result", path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(
            [*_COLUMNS, *(f"{name}_{end}" for name in _RANGES for end in ("low", "high"))]
        )
        for target in result.targets:
            ends = (end for name in _RANGES for end in _range(target, name))
            rest = (target[name] for name in _COLUMNS[6:])
            writer.writerow([*target["centre"], *target["centre_std"], *rest, *ends])
