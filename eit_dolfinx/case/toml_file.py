"""Reading a case from TOML."""

import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from eit_dolfinx.case import PATH_KEYS, Case
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import check_version, naming, read_text

FORMAT_VERSION = 1
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point"),
    (r"[“”„‘’]", "use straight quotation marks"),
    (r'"[^"]*\\', "write paths with / or in 'single quotes'"),
    (r"=\s*(True|False|TRUE|FALSE)", "write true or false in lower case"),
    (r"=\s*[-+]?[\d.]+\s*[a-df-zA-Zµ°%]", "write the number without a unit, in SI"),
    (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
    (r"=\s*[A-Za-z]", "put text in quotation marks"),
    (r"^[^=\[#]+$", "start titles and remarks with #"),
)


def load_case(path: str | PathLike[str]) -> Case:
    """Read a case file. Paths in it are taken relative to it."""
    path = Path(path)
    with naming(path):
        tables = _lower_case_keys(_parse(read_text(path)))
        check_version(tables.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
        for name, keys in PATH_KEYS.items():
            own = tables.get(name)
            for table in own.values() if name == "tissues" and isinstance(own, dict) else [own]:
                for key in keys:
                    if isinstance(table, dict) and key in table:
                        table[key] = _resolved(table[key], path.absolute().parent)
        return Case(**tables)


def _resolved(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_resolved(each, folder) for each in value]
    return _resolve(value, folder) if isinstance(value, str) else value


def _parse(text: str) -> dict[str, Any]:
    # Word processors put no-break spaces around keys and values; paths may hold them rightly.
    text = re.sub(r'("[^"\n]*")|\xa0', lambda match: match[1] or " ", text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: brackets are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        hint = next((f"; {remedy}" for pattern, remedy in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error} in {line.strip()[:80]!r}{hint}") from None


def _lower_case_keys(table: dict[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"{key} is given twice, in different letter case")
        is_ours = isinstance(value, dict) and key.lower() != "petsc_options"
        if is_ours and key.lower() == "tissues":  # their names are the user's
            lowered["tissues"] = {
                k: _lower_case_keys(v) if isinstance(v, dict) else v for k, v in value.items()
            }
        else:
            lowered[key.lower()] = _lower_case_keys(value) if is_ours else value
    return lowered


def _resolve(written: str, folder: Path) -> Path:
    if re.search(r"[\x00-\x1f]", written):
        raise InputError(f"the path {written!r} has a control character; write paths with /")
    return folder / Path(written.replace("\\", "/")).expanduser()
