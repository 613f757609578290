"""Compiling forms once, into a cache that a killed or concurrent run cannot corrupt."""

import contextlib
import hashlib
import logging
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ffcx
import numpy as np
import ufl
from numpy.typing import DTypeLike

from eit_dolfinx.errors import EitError
from eit_dolfinx.parallel import on_root

_log = logging.getLogger("eit_dolfinx")


def compile_form(
    comm: MPI.Comm, form: ufl.Form, name: str, dtype: DTypeLike = np.float64
) -> dolfinx.fem.Form:
    """Collective. The compiled code depends on neither the mesh nor the electrode count."""
    options = dolfinx.jit.get_options()
    cache = Path(options.pop("cache_dir")) / "eit_dolfinx"
    identity = form.signature(), np.dtype(dtype).name, ffcx.__version__, sys.version, options
    folder = cache / hashlib.sha256(repr(identity).encode()).hexdigest()[:24]

    def fill_cache() -> None:
        # FFCx leaves a lock behind when it is killed, so it works in a folder of its own.
        if folder.exists():
            return
        _log.info("Compiling the %s; later runs reuse it.", name)
        try:
            cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                built = Path(scratch) / "form"
                dolfinx.jit.ffcx_jit(
                    MPI.COMM_SELF, form, {"scalar_type": dtype}, {"cache_dir": built}
                )
                with contextlib.suppress(OSError):  # another run was faster
                    built.rename(folder)
        except Exception as error:  # cffi and setuptools share no narrower base
            raise EitError(
                f"could not compile the {name}: {error}. It needs a C compiler, Python's "
                f"headers, and leave to write to {cache} (XDG_CACHE_HOME moves it)"
            ) from error

    on_root(comm, fill_cache)
    return dolfinx.fem.form(form, dtype=dtype, jit_options={"cache_dir": folder})
