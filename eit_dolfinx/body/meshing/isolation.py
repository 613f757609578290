"""Running a mesher in a process of its own, which runs this module.

A mesher may crash or never return on a user's surface. And gmsh has hundreds of options, all
global, so a session that the user has open would change our meshes.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from eit_dolfinx.support.errors import EitError


def with_own_gmsh[T](function: Callable[..., T], *arguments: Any) -> T:
    """Call a function of this package that opens gmsh sessions."""
    import gmsh  # which the processes for Mmg do without

    return in_own_process(function, *arguments) if gmsh.isInitialized() else function(*arguments)


def in_own_process[T](
    function: Callable[..., T], *arguments: Any, seconds: float | None = None
) -> T:
    """Call a function of this package. A crash, or a call of over `seconds`, is an `EitError`."""
    remedy = "Look for spikes, folds and very thin parts in the surfaces"
    folders = [entry for entry in sys.path if isinstance(entry, str)]  # imports ignore any other
    with tempfile.TemporaryDirectory() as scratch:
        exchange = Path(scratch) / "call"
        exchange.write_bytes(pickle.dumps((function, arguments)))
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-m", __name__, exchange],
                capture_output=True,
                text=True,
                errors="replace",
                env=os.environ | {"PYTHONPATH": os.pathsep.join(folders)},
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            raise EitError(f"the mesher was stopped after {seconds:.0f} s. {remedy}") from None
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2][-300:] or f"status {done.returncode}"
            raise EitError(f"the mesher failed ({cause}). {remedy}")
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
