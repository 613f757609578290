"""Follows the manual's pages as a reader would. As a script, it remakes docs/pictures."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs" / "tutorials"


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run(commands: str, folder: Path, code: str = "") -> str:
    """What the shell's `commands`, and then Python's `code`, print in `folder`."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = ""
    for command in ["sh", "-ec", commands], [sys.executable, "-c", code]:
        done = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=280,
        )
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        printed += done.stdout
    return printed


def follow(name: str, folder: Path) -> str:
    """Run a tutorial's code, and hold the case and the output that it shows to the real ones."""
    page = TUTORIALS / f"{name}.md"
    printed = run("".join(blocks(page, "sh")), folder, "\n".join(blocks(page, "python")))
    for case in blocks(page, "toml"):
        assert case in (folder / "case.toml").read_text(encoding="utf-8"), case
    for text in blocks(page, "text"):
        assert text in printed, printed
    return printed


def pictures(name: str, folder: Path) -> dict[str, Path]:
    """Those that a tutorial shows, each with the file that following it has made."""
    shown = re.findall(rf"pictures/({name}-(.*?))\)", (TUTORIALS / f"{name}.md").read_text("utf-8"))
    return {kept: next(folder.rglob(made)) for kept, made in shown}


def draw_readme(folder: Path) -> Path:
    demo = ROOT / "demos" / "held_or_estimated.py"
    run(f"eit-dolfinx example chest .; python '{demo}' case.toml truth.npz", folder)
    return folder / "held_or_estimated.png"


def _keep(made: Path, name: str) -> None:
    """With 256 colours, which makes the file a third of the size."""
    with Image.open(made) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
        small.save(ROOT / "docs" / "pictures" / name, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["readme", *sorted(page.stem for page in TUTORIALS.glob("*.md"))]:
        with tempfile.TemporaryDirectory() as scratch:
            if name == "readme":
                _keep(made := draw_readme(Path(scratch)), made.name)
                continue
            print(follow(name, Path(scratch)))
            for kept, made in pictures(name, Path(scratch)).items():
                _keep(made, kept)
