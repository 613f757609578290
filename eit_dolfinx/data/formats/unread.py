"""Devices' files that are known but not read. They are refused by name, and not called damaged."""

from eit_dolfinx.data.formats.contents import Contents
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.support.errors import InputError

_SIGNATURES = {
    "a Dräger (Draeger) .get recording with a text header": b"---Draeger EIT-Software---",
    "a CareFusion Goe-MF II .eit recording": "<EIT_File>".encode("utf-16-le"),
}
_PLACES = 0, 200  # the last byte at which each may start


def _kind(source: Source) -> str | None:
    each = zip(_SIGNATURES.items(), _PLACES, strict=True)
    return next((kind for (kind, mark), last in each if 0 <= source.start.find(mark) <= last), None)


def recognises(source: Source) -> bool:
    return _kind(source) is not None


def read(source: Source) -> Contents:
    raise InputError(
        f"this is {_kind(source)}, which is not read. Load it with EIDORS's eidors_readdata, and "
        "save the voltages with their stimulation array as .mat"
    )
