"""Files of images that a device has made already. They hold no voltages, and are refused."""

import re

from eit_dolfinx.data.formats.contents import Contents
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.support.errors import InputError

_BINARY = {".bin": "a Dräger .bin file", ".zri": "a Sentec .zri file"}
# 32 x 32 pixels and six further signals, with this value outside the body.
_TIMPEL_COLUMNS, _TIMPEL_OUTSIDE = 1030, "-1000"


def _kind(source: Source) -> str | None:
    if not source.is_text:
        return _BINARY.get(source.suffix) if source.variables is None else None
    line = source.text[:100_000].lstrip().partition("\n")[0]
    is_timpel = len(re.findall(r"[^\s,;]+", line)) == _TIMPEL_COLUMNS and (
        _TIMPEL_OUTSIDE in line or not source.options.protocol
    )
    return "a Timpel export" if is_timpel else None


def recognises(source: Source) -> bool:
    return _kind(source) is not None


def read(source: Source) -> Contents:
    raise InputError(
        f"this looks like {_kind(source)}, which holds finished images and no voltages. Export "
        "the raw recording from the device; Dräger and Sentec call it .eit"
    )
