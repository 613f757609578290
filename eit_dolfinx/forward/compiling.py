"""Compiling once, into a cache that a killed or concurrent run cannot corrupt."""

import contextlib
import hashlib
import logging
import os
import platform
import re
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ffcx
import ffcx.naming
import numpy as np
import ufl
from numpy.typing import DTypeLike
from ufl.core.expr import Expr

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError
from eit_dolfinx.support.parallel import from_root, shared_errors

_log = logging.getLogger("eit_dolfinx")
_CONTENTS = "contents.txt"
_COMPILER_VARIABLES = "CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED"  # which setuptools reads


def compile_form(
    comm: MPI.Comm, form: ufl.Form, name: str, dtype: DTypeLike = np.float64
) -> dolfinx.fem.Form:
    """Collective. The compiled code depends on neither the mesh nor the electrode count."""
    folder = _compiled(comm, form, form.signature(), name, dtype)
    return dolfinx.fem.form(form, dtype=dtype, jit_options={"cache_dir": folder})


def compile_expression(
    comm: MPI.Comm, expression: Expr, points: Array, name: str, dtype: DTypeLike = np.float64
) -> dolfinx.fem.Expression:
    """To be evaluated at these points of the reference cell or facet. Collective."""
    signature = ffcx.naming.compute_signature([(expression, points)], "")
    folder = _compiled(comm, (expression, points), signature, name, dtype)
    return dolfinx.fem.Expression(
        expression, points, comm, jit_options={"cache_dir": folder}, dtype=dtype
    )


def _compiled(comm: MPI.Comm, source: object, signature: str, name: str, dtype: DTypeLike) -> Path:
    """The folder in which DOLFINx finds the compiled code of a form or an expression."""
    options = dolfinx.jit.get_options()
    del options["cache_dir"]

    def build(folder: Path) -> None:
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": dtype}, {"cache_dir": folder})

    identity = signature, np.dtype(dtype).name, ffcx.__version__, sys.version, options
    return cached_build(comm, name, (*identity, ffcx.get_options()), build)


def cached_build(
    comm: MPI.Comm, name: str, identity: object, build: Callable[[Path], None]
) -> Path:
    """The folder that `build` has filled, now or in an earlier run. Collective."""
    cache = Path(dolfinx.jit.get_options()["cache_dir"]) / "eit_dolfinx"
    folder = (
        cache / hashlib.sha256(repr((identity, _toolchain(identity))).encode()).hexdigest()[:24]
    )

    def fill() -> Path:
        if _is_whole(folder):
            return folder
        if comm.rank == 0:
            _log.info("Compiling the %s; later runs reuse it.", name)
        try:
            cache.mkdir(parents=True, exist_ok=True)
            # FFCx leaves a lock behind when it is killed, so it works in a folder of its own.
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                built = Path(scratch) / "built"
                built.mkdir()
                build(built)
                (built / _CONTENTS).write_text(_listing(built))
                if not _is_whole(folder):
                    shutil.rmtree(folder, ignore_errors=True)
                with contextlib.suppress(OSError):  # another run was faster
                    built.rename(folder)
            if not _is_whole(folder):
                raise OSError("its damaged copy cannot be replaced")
        except Exception as error:  # cffi and setuptools share no narrower base
            raise EitError(
                f"could not compile the {name}: {error}. It needs a C compiler, Python's "
                f"headers, and leave to write to {cache} (XDG_CACHE_HOME moves it)"
            ) from error
        return folder

    # Rank 0 goes first. The others compile only if they do not share its cache.
    from_root(comm, fill)
    with shared_errors(comm):
        return fill()


def _toolchain(identity: object) -> tuple[object, ...]:
    """What else decides whether compiled code runs here. A cache may serve unlike machines."""
    variables = [os.environ.get(name, "") for name in _COMPILER_VARIABLES]
    variables += sysconfig.get_config_vars("CFLAGS", "SOABI")  # FFCx names its modules by these
    is_native = "=native" in repr((identity, variables))
    system = sysconfig.get_platform(), platform.libc_ver()
    return variables, system, _processor() if is_native else ""


def _processor() -> str:
    """Its model and instruction sets; where the system does not tell them, the machine's name."""
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
        return repr(re.findall(r"(?m)^(?:model name|flags|Features|CPU part)\s*:.*", first))
    return platform.node()


def _listing(folder: Path) -> str:
    files = sorted(file for file in folder.iterdir() if file.is_file() and file.name != _CONTENTS)
    return "".join(f"{file.name} {file.stat().st_size}\n" for file in files)


def _is_whole(folder: Path) -> bool:
    """Cleaners of scratch space delete single files, and full disks cut them short."""
    try:
        return (folder / _CONTENTS).read_text(errors="replace") == _listing(folder) != ""
    except OSError:
        return False
