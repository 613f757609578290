"""The command line. Only this package prints and exits."""

from eit_dolfinx.cli.app import main

__all__ = ["main"]
