"""What pip is asked to install in each kind of environment, and what a wrong one is told."""

import re
import subprocess
import sys
import sysconfig
import tarfile
import tomllib
import venv
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest
from helpers import ROOT, cli, python
from packaging.requirements import Requirement

import eit_dolfinx as eit

TABLES = tomllib.loads((ROOT / "pyproject.toml").read_text())
EVERYWHERE = TABLES["tool"]["hatch"]["build"]["targets"]["wheel"]["hooks"]["custom"]["everywhere"]
WHEEL, OWN = "dolfinx-solver-real", "fenics-dolfinx"
TOOLS = ":".join([str(ROOT / "tools"), *(p for p in sys.path if p.endswith("-packages"))])
# As pip does: it hides PYTHONPATH from a build, which it gives its tools in that place.
INSTALLER = """
import os, subprocess, sys
hidden = {"PYTHONPATH": sys.argv[1], "PIP_BUILD_TRACKER": "."}
build = f"import build_backend; build_backend.build_wheel({sys.argv[2]!r})"
subprocess.run([sys.executable, "-c", build], env=os.environ | hidden, check=True)
"""


def install(folder, *distributions, **modules):
    folder.mkdir(exist_ok=True)
    for name in distributions:
        (info := folder / f"{name.replace('-', '_')}-0.11.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 0.11.0\n")
    for name, source in modules.items():
        (folder / f"{name}.py").write_text(source)


def required(tmp_path, **platform):
    """The names that a wheel asks for, if it is built for the venv in `tmp_path`."""
    command = [tmp_path / "env/bin/python", "-c", INSTALLER, TOOLS, tmp_path]
    subprocess.run(command, cwd=ROOT, env={"PYTHONPATH": tmp_path / "extra"}, check=True)
    return named_by_wheel(tmp_path, **platform)


def named_by_wheel(tmp_path, **platform):
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"eit_dolfinx/forward/contraction.c", "eit_dolfinx/py.typed"} < {*wheel.namelist()}
        text = wheel.read(f"eit_dolfinx-{eit.__version__}.dist-info/METADATA")
    machine = {"sys_platform": "linux", "platform_machine": "x86_64", "extra": ""} | platform
    wanted = map(Requirement, message_from_bytes(text).get_all("Requires-Dist"))
    return {each.name for each in wanted if not each.marker or each.marker.evaluate(machine)}


@pytest.fixture
def packages(tmp_path):
    venv.create(tmp_path / "env", symlinks=True)
    return Path(sysconfig.get_path("purelib", "venv", {"base": tmp_path / "env"}))


def test_the_wheel_is_asked_for_only_where_it_exists(tmp_path, packages):
    others = {Requirement(each).name for each in EVERYWHERE}
    assert required(tmp_path) == others | {WHEEL}
    assert required(tmp_path, platform_machine="aarch64") == others | {OWN}
    install(packages, WHEEL, dolfinx="")  # as when we are upgraded
    assert required(tmp_path) == others | {WHEEL}
    assert required(tmp_path, sys_platform="darwin") == others | {OWN}


@pytest.mark.skipif(sys.platform != "linux", reason="only there could the wheel be chosen")
@pytest.mark.parametrize("is_on_pythonpath", [False, True], ids=["conda", "container"])
def test_an_environment_keeps_its_own_dolfinx_and_gmsh(tmp_path, packages, is_on_pythonpath):
    install(tmp_path / "extra" if is_on_pythonpath else packages, OWN, dolfinx="", gmsh="")
    assert required(tmp_path) & {OWN, WHEEL, "gmsh", "numpy"} == {OWN, "numpy"}


@pytest.mark.skipif(sys.platform != "linux", reason="only there could the wheel be chosen")
@pytest.mark.parametrize("flag", ["--python {}/bin/python", "--python={}", "-p {}"])
def test_uv_may_name_the_environment_by_a_flag(tmp_path, packages, flag):
    """A shell stands in for uv, which builds in an environment of its own."""
    install(packages, OWN, dolfinx="")
    venv.create(tmp_path / "builder", symlinks=True)
    build = f"import build_backend; build_backend.build_wheel('{tmp_path}')"
    script = f'PYTHONPATH={TOOLS} {tmp_path}/builder/bin/python -c "{build}"; exit $?'
    command = ["uv", "-c", script, *flag.format(tmp_path / "env").split()]
    subprocess.run(command, executable="/bin/sh", cwd=ROOT, env={}, check=True)
    assert named_by_wheel(tmp_path) & {OWN, WHEEL} == {OWN}


def test_an_sdist_tells_installers_to_ask_the_build_for_its_dependencies(tmp_path):
    """uv believes pyproject.toml first and PKG-INFO next, and would then bring no DOLFINx."""
    build = f"import build_backend; build_backend.build_sdist({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=ROOT, env={"PYTHONPATH": TOOLS}, check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        project, metadata = (
            archive.extractfile(f"eit_dolfinx-{eit.__version__}/{name}").read()
            for name in ("pyproject.toml", "PKG-INFO")
        )
    assert "dependencies" in tomllib.loads(project.decode())["project"]["dynamic"]
    assert "Requires-Dist" in message_from_bytes(metadata).get_all("Dynamic")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (
            '__version__ = "0.9.0"',
            "this is DOLFINx 0.9.0, but eit_dolfinx works with 0.10 and 0.11",
        ),
        ('__version__ = "0.12.0.dev0"', "this is DOLFINx 0.12.0.dev0"),
        ("import no_such_library", "DOLFINx cannot be loaded"),
    ],
)
def test_another_dolfinx_is_named(tmp_path, source, words):
    install(tmp_path, dolfinx=source)
    done = cli("example", "tank", tmp_path / "out", PYTHONPATH=str(tmp_path))
    assert done.returncode == 1 and words in done.stderr and "Traceback" not in done.stderr


def test_two_dolfinx_are_named_with_the_repair(tmp_path):
    install(tmp_path, OWN, WHEEL)
    done = python("-c", "import eit_dolfinx as eit; eit.Model", PYTHONPATH=str(tmp_path))
    assert "two DOLFINx" in done.stderr and f"pip uninstall {WHEEL}" in done.stderr


def test_the_citation_and_the_conda_environment_keep_up():
    assert f"\nversion: {eit.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    listed = set(re.findall(r"(?m)^  - ([\w-]+)", (ROOT / "environment.yml").read_text()))
    in_conda = {"gmsh": "python-gmsh", "matplotlib": "matplotlib-base", "mmgpy": "pip"}
    names = (Requirement(each).name for each in EVERYWHERE)
    assert {in_conda.get(name, name) for name in names} < listed
