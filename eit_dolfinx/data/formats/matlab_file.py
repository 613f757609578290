"""Loading a MATLAB file, v5 or v7.3, after checking how large it unpacks."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import parsing

_HEADER_BYTES, _COMPRESSED = 128, 15


def read_variables(path: Path) -> dict[str, Any]:
    # These are slow to import, and other formats do without them.
    import h5py
    from pymatreader import read_mat

    with parsing("MATLAB file"):
        unpacked = _hdf5_bytes(path) if h5py.is_hdf5(path) else _version_5_bytes(path)
        limits.check("unpacked bytes", unpacked, limits.UNPACKED_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about function handles and objects, which are unused
            variables = read_mat(str(path))
    return {name: value for name, value in variables.items() if not name.startswith(("__", "#"))}


def _version_5_bytes(path: Path) -> int:
    unpacked, length = 0, path.stat().st_size
    with path.open("rb") as stream:
        tag = struct.Struct("<II" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        while head := stream.read(tag.size):
            kind, size = tag.unpack(head)
            end = stream.tell() + size
            if end > length:
                raise InputError("the MATLAB file is cut short")
            if kind == _COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(stream.read(1024), tag.size))
            unpacked += size
            stream.seek(end)
    return unpacked


def _hdf5_bytes(path: Path) -> int:
    import h5py

    sizes = []
    with h5py.File(path, "r", locking=False) as file:

        def measure(name: str, link: object) -> bool | None:
            """Returns True, which ends the walk, at anything that points to another file."""
            if not isinstance(link, h5py.HardLink):
                return True
            if isinstance(item := file[name], h5py.Dataset):
                sizes.append(item.nbytes)
                return bool(item.external or item.is_virtual) or None
            return None

        if file.visititems_links(measure):
            raise InputError("it links to data outside itself, which MATLAB's own files never do")
    return sum(sizes)
