"""Folders for caches and settings where the user's home is missing or cannot be written."""

import atexit
import logging
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

_log = logging.getLogger("eit_dolfinx")


def _is_usable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK | os.X_OK)


def _folder(variable: str, under_home: str) -> Path:
    return Path(os.environ.get(variable) or Path(os.path.expanduser("~"), under_home))  # noqa: PTH111


def _is_readable_or_absent(folder: Path) -> bool:
    try:
        next(folder.iterdir(), None)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


@cache
def _scratch() -> str:
    folder = tempfile.mkdtemp(prefix="eit-dolfinx-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def settle_home() -> None:
    """Point DOLFINx, FFCx and Matplotlib away from a home that would make them fail.

    They read these variables when they are imported, so this must come first.
    """
    if not _is_readable_or_absent(_folder("XDG_CONFIG_HOME", ".config")):
        os.environ["XDG_CONFIG_HOME"] = _scratch()
    caches = _folder("XDG_CACHE_HOME", ".cache")
    if _is_usable(caches):
        return
    os.environ.setdefault("MPLCONFIGDIR", _scratch())
    # A filled cache serves even if it cannot be written.
    if not os.access(caches / "fenics" / "eit_dolfinx", os.R_OK | os.X_OK):
        variable = "XDG_CACHE_HOME" if os.environ.get("XDG_CACHE_HOME") else "HOME"
        os.environ["XDG_CACHE_HOME"] = _scratch()
        _log.warning(
            "The folder that %s names cannot be written, so each run compiles anew. Set "
            "XDG_CACHE_HOME to a folder that can.",
            variable,
        )
