"""The command line, a module for each command. Only this package prints and exits.

Commands import the solver when they run, so that `--help` answers at once.
"""

from eit_dolfinx.cli.app import main

__all__ = ["main"]
