"""What a batch system or the user allows this process: memory and threads."""

import contextlib
import os
import resource
from pathlib import Path, PurePosixPath

# Those that each kind of pool reads, beside OMP_NUM_THREADS.
_THREAD_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
}
_MEMORY_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # of cgroups v2 and v1


def user_chose_threads(pool: str) -> bool:
    """Whether a variable that this kind of pool reads gives a number."""
    names = "OMP_NUM_THREADS", *_THREAD_VARIABLES.get(pool, ())
    counts = (os.environ.get(name, "").split(",")[0].strip() for name in names)
    return any(count.isdecimal() and int(count) > 0 for count in counts)


def shared_memory() -> float:
    """The bytes that the job's ranks on this node have together. Every cgroup above them counts."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    groups = ["0::/", "0:memory:/"]  # a container sees its own group as the root
    with contextlib.suppress(OSError):
        groups += Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines()
    for _, controllers, group in (line.split(":", 2) for line in groups):
        for kind in _MEMORY_FILES.keys() & controllers.split(","):
            for folder in PurePosixPath(group), *PurePosixPath(group).parents:
                path = Path("/sys/fs/cgroup", kind, *folder.parts[1:], _MEMORY_FILES[kind])
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int(path.read_text(encoding="ascii")))
    return min(limits)


def own_memory() -> float:
    """The bytes that this process may have, as `ulimit -v` sets them."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float("inf") if limit == resource.RLIM_INFINITY else limit
