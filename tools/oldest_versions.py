"""Print pip constraints that hold each dependency at its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

tables = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
hook = tables["tool"]["hatch"]["build"]["targets"]["wheel"]["hooks"]["custom"]
for requirement in hook["everywhere"] + hook["wheel"]:
    if bound := re.match(r"([\w-]+)>=([\w.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
