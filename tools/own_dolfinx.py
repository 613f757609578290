"""Print where this Python has a DOLFINx of its own, if it has one. Any Python 3 can run it.

The community wheel does not count, since we may have installed it. With names as arguments, print
instead those that can be imported although pip knows nothing of them.
"""

import sys
from importlib import metadata, util


def is_known(distribution):
    return next(iter(metadata.distributions(name=distribution)), None) is not None


if names := sys.argv[1:]:
    modules = {name: name.replace("fenics-", "") for name in names}
    print(*(name for name in names if not is_known(name) and util.find_spec(modules[name])))
elif is_known("fenics-dolfinx") or not is_known("dolfinx-solver-real"):
    spec = util.find_spec("dolfinx")
    print(spec.origin or "" if spec else "")
