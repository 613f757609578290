"""Work that libraries do on import, and that no command needs. Each is a twentieth of a short run.

A program that imports the package keeps its libraries as they are.
"""

import contextlib
import importlib.util
import sys


def put_off_unused_numpy() -> None:
    """SciPy asks for every part of NumPy."""
    import numpy

    for name in "f2py", "testing":
        spec = None if name in vars(numpy) else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def skip_matplotlib_help() -> None:
    """Matplotlib writes a table of keywords into the docstring of each of its classes."""
    with contextlib.suppress(Exception):  # the figures will name the cause
        import matplotlib.artist

        matplotlib.artist.kwdoc = lambda artist: ""
