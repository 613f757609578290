"""Undoing what C libraries do to the user's process when they start."""

import contextlib
import ctypes
import locale
import os
import signal
from collections.abc import Iterator

_LIBC = ctypes.CDLL(None)
_LIBC.getenv.restype = ctypes.c_char_p
_ACTION_BYTES = 512  # more than a `struct sigaction` has on any system
_SEARCH_PATHS = b"PATH", b"PYTHONPATH"


@contextlib.contextmanager
def signals_kept() -> Iterator[None]:
    """PETSc, gmsh and MPI's transports each take over signals, even one that `nohup` ignores.

    Python's own `signal` neither sees that, nor works outside the main thread.
    """
    actions = {}
    for number in range(1, signal.SIGRTMIN if hasattr(signal, "SIGRTMIN") else signal.NSIG):
        action = ctypes.create_string_buffer(_ACTION_BYTES)
        if not _LIBC.sigaction(number, None, action):
            actions[number] = action
    try:
        yield
    finally:
        for number, action in actions.items():
            _LIBC.sigaction(number, action, None)


@contextlib.contextmanager
def settings_kept() -> Iterator[None]:
    """gmsh sets the locale, and lengthens the search paths each time that it starts."""
    language = locale.setlocale(locale.LC_ALL)
    paths = {name: _LIBC.getenv(name) for name in _SEARCH_PATHS}
    try:
        yield
    finally:
        locale.setlocale(locale.LC_ALL, language)
        for name, value in paths.items():
            if value is None:
                os.unsetenv(name)
            else:
                os.putenv(name, value)
