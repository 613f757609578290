"""Hatchling, with a hook that asks for the community wheel only where no DOLFINx is installed.

Hatchling's `prepare_metadata_*` are left out: they skip the hook, and uv would trust them.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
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
        own, wheel = self.config["own"], self.config["wheel"]
        if not _ask_target():
            build_data["dependencies"] += [f"{each}; {_WITH_WHEEL}" for each in wheel]
            build_data["dependencies"] += [f"{each}; {_WITHOUT_WHEEL}" for each in own]
            return
        # Some builds of gmsh are unknown to pip, which would write its own over them.
        unknown, others = _ask_target("gmsh", *own).split(), self.metadata.core.dependencies
        others[:] = [each for each in others if re.split(r"[^\w-]", each)[0] not in unknown]
        build_data["dependencies"] += [each for each in own if each not in unknown]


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
        program = os.fsdecode((installer / "cmdline").read_bytes()).split("\0")[0]
        entries = os.fsdecode((installer / "environ").read_bytes()).split("\0")
        variables = dict(entry.split("=", 1) for entry in entries if "=" in entry[1:])
        if Path(program).name == "uv":
            python = _uv_target(variables)
        elif "PIP_BUILD_TRACKER" in os.environ and Path(program).name.startswith("python"):
            is_relative = os.sep in program and not Path(program).is_absolute()
            program = str((installer / "cwd").resolve() / program) if is_relative else program
            python = shutil.which(program, path=variables.get("PATH")) or python
    return python, variables


def _uv_target(variables: dict[str, str]) -> str:
    """The active venv if it stands on the Python that uv builds with, or else that Python."""
    base = Path(sys.executable).resolve()
    active = Path(variables.get("VIRTUAL_ENV", sys.base_prefix), "bin", "python")
    return str(active if active.resolve() == base else base)
