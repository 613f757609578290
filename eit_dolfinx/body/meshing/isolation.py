"""Keeping a gmsh session that the user has open apart from ours.

gmsh has hundreds of options, all global, so setting some of them does not make a mesh independent
of the rest. If a session is open, the work is done by another process, which runs this module.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gmsh

from eit_dolfinx.support.errors import EitError


def with_own_gmsh[T](function: Callable[..., T], *arguments: Any) -> T:
    """Call a function of this package that opens gmsh sessions."""
    if not gmsh.isInitialized():
        return function(*arguments)
    with tempfile.TemporaryDirectory() as scratch:
        exchange = Path(scratch) / "call"
        exchange.write_bytes(pickle.dumps((function, arguments)))
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, exchange],
            capture_output=True,
            text=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        if done.returncode:
            raise EitError(f"gmsh failed in a process of its own: {done.stderr.strip()[-300:]}")
        answer = pickle.loads(exchange.read_bytes())
    if isinstance(answer, Exception):
        raise answer
    return answer


def _serve(exchange: Path) -> None:
    function, arguments = pickle.loads(exchange.read_bytes())
    try:
        answer = function(*arguments)
    except (EitError, OSError) as error:
        answer = error
    exchange.write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
