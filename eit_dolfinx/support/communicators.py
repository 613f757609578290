"""A communicator of our own beside each of the user's, so that no message is taken for another."""

import gc
from contextlib import suppress
from functools import cache
from typing import cast

from mpi4py import MPI

from eit_dolfinx.support.errors import EitError

_RESERVE = 64  # several times what a mesh, its spaces and its solvers take


@cache
def _key() -> int:
    """Of the attribute that holds ours, and is False on ours. MPI frees it with the user's."""

    def free(comm: MPI.Comm, key: int, own: MPI.Comm | bool) -> None:
        if isinstance(own, MPI.Comm) and not MPI.Is_finalized():
            own.Free()

    return MPI.Comm.Create_keyval(delete_fn=free)


def own_communicator(comm: MPI.Comm) -> MPI.Comm:
    """One with the same ranks, and the same one each time. Collective."""
    if comm.size == 1 or comm.Get_attr(_key()) is False:
        return comm
    if comm.Get_attr(_key()) is None:
        own = comm.Dup()
        own.Set_attr(_key(), False)
        comm.Set_attr(_key(), own)
    return cast("MPI.Comm", comm.Get_attr(_key()))


def own_world() -> MPI.Comm | None:
    """Ours for all ranks, if they have made a call together. Not collective."""
    return cast("MPI.Comm | None", MPI.COMM_WORLD.Get_attr(_key()))


def check_communicators_left(comm: MPI.Comm) -> None:
    """MPICH has about 2000, and DOLFINx aborts the process when they run out. Collective."""
    if comm.allreduce(_has_reserve(), MPI.LAND):
        return
    gc.collect()
    if not comm.allreduce(_has_reserve(), MPI.LAND):
        raise EitError(
            "MPI has too few communicators left for another mesh. Each Model, Solution and "
            "Function that is kept holds those of its mesh: keep their voltages and arrays "
            "instead, or move one Model from body to body"
        )


def _has_reserve() -> bool:
    spare: list[MPI.Comm] = []
    with suppress(MPI.Exception):
        while len(spare) < _RESERVE:
            spare.append(MPI.COMM_SELF.Dup())
    for each in spare:
        each.Free()
    return len(spare) == _RESERVE
