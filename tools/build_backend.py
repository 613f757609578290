"""Hatchling, with a hook that asks for the community wheel only where no DOLFINx is installed.

Hatchling's `prepare_metadata_*` are left out: they skip the hook, and uv would trust them.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

from hatchling.build import (
    build_editable,
    build_sdist,
    build_wheel,
    get_requires_for_build_editable,
)
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

__all__ = ["build_editable", "build_sdist", "build_wheel", "get_requires_for_build_editable"]

_WITH_WHEEL = "sys_platform == 'linux' and platform_machine == 'x86_64'"
_WITHOUT_WHEEL = "sys_platform != 'linux' or platform_machine != 'x86_64'"


class ChooseDolfinx(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        everywhere, own, wheel = (self.config[key] for key in ("everywhere", "own", "wheel"))
        if _ask_target():
            # Some builds of gmsh are unknown to pip, which would write its own over them.
            unknown = _ask_target("gmsh", *own).split()
            wanted = [e for e in everywhere + own if re.split(r"[^\w-]", e)[0] not in unknown]
        else:
            wanted = everywhere + [f"{each}; {_WITH_WHEEL}" for each in wheel]
            wanted += [f"{each}; {_WITHOUT_WHEEL}" for each in own]
        build_data["dependencies"] += wanted


def _ask_target(*arguments: str) -> str:
    """What own_dolfinx.py prints in the environment that is being installed into."""
    python, variables = _target()
    command = [python, Path(__file__).with_name("own_dolfinx.py"), *arguments]
    return subprocess.check_output(command, env=variables, text=True).strip()


def _target() -> tuple[str, dict[str, str]]:
    """Its Python and its variables.

    Installers hide both from a build, although the FEniCS container and Spack put DOLFINx on
    PYTHONPATH. Linux, the one system with a wheel to ask for, shows how they were started.
    """
    python, variables = sys.executable, dict(os.environ)
    with contextlib.suppress(OSError):
        installer = Path("/proc", str(os.getppid()))
        program, *arguments = os.fsdecode((installer / "cmdline").read_bytes()).split("\0")
        entries = os.fsdecode((installer / "environ").read_bytes()).split("\0")
        variables = dict(entry.split("=", 1) for entry in entries if "=" in entry[1:])
        if Path(program).name == "uv":
            python = _uv_target(arguments, variables, (installer / "cwd").resolve())
        elif "PIP_BUILD_TRACKER" in os.environ and Path(program).name.startswith("python"):
            is_relative = os.sep in program and not Path(program).is_absolute()
            program = str((installer / "cwd").resolve() / program) if is_relative else program
            python = shutil.which(program, path=variables.get("PATH")) or python
    return python, variables


def _uv_target(arguments: list[str], variables: dict[str, str], folder: Path) -> str:
    """The first environment, in uv's own order, that stands on the Python that uv builds with."""
    base = Path(sys.executable).resolve()
    words = [
        part for each in arguments for part in re.split(r"(?<=^--python)=|(?<=^-p)=?", each) if part
    ]
    named = [word for flag, word in pairwise(words) if flag in ("--python", "-p")]
    named += [variables.get("UV_PYTHON", "")]
    named += [shutil.which(each, path=variables.get("PATH")) or "" for each in named]
    if "--system" not in words and not variables.get("UV_SYSTEM_PYTHON"):
        named += [variables.get(name, "") for name in ("VIRTUAL_ENV", "CONDA_PREFIX")]
        named += [str(each / ".venv") for each in (folder, *folder.parents)]
    for place in (folder / each for each in named if each):
        python = place / "bin" / "python" if place.is_dir() else place
        if python.resolve() == base:
            return str(python)
    return str(base)
