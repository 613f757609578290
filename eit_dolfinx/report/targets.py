"""The targets as people read them: in the terminal, in the report and in targets.csv."""

import csv
import math
from pathlib import Path
from typing import TYPE_CHECKING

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


def shows_targets(result: "Result") -> bool:
    """Whether its images are shapes, even if there are none."""
    is_sought = result.settings.get("prior", {}).get("conductivity") == "targets"
    return is_sought and all(finding.code != "not-shapes" for finding in result.findings)


def target_rows(result: "Result") -> list[dict[str, str]]:
    """Each value with one standard deviation."""
    axes = "xy" if result.volume is None else "xyz"
    unit, name = 1.0, "Conductivity (S/m)"
    if not result.calibrated:
        unit, name = result.background_conductivity, "Conductivity (relative)"
    rows = []
    for number, target in enumerate(result.targets, start=1):
        row = {"Target": str(number)}
        for axis, place, std in zip(axes, target["centre"], target["centre_std"], strict=False):
            row[f"{axis} (mm)"] = _with_error(1e3 * place, 1e3 * std)
        row["Volume (mL)"] = _with_error(1e6 * target["volume"], 1e6 * target["volume_std"])
        factor = f"×/÷ {math.exp(target['log_std']):.2f}" if target["log_std"] else "(given)"
        rows.append(row | {name: f"{target['conductivity'] / unit:.3g} {factor}"})
    return rows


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
        writer.writerow(_COLUMNS)
        for target in result.targets:
            rest = (target[name] for name in _COLUMNS[6:])
            writer.writerow([*target["centre"], *target["centre_std"], *rest])
