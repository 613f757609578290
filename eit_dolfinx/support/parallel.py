"""Keeping MPI ranks in step, also when one of them fails."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator

from mpi4py import MPI

import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.communicators import own_world
from eit_dolfinx.support.errors import EitError, OutOfMemoryError
from eit_dolfinx.support.findings import Finding, announce
from eit_dolfinx.support.progress import step

_FAILURE_TAG = 31_415
_PATIENCE_SECONDS = 5.0


@contextlib.contextmanager
def shared_errors(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what any rank raises in the block, which must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    portable = failure
    if isinstance(failure, MemoryError) and not isinstance(failure, EitError):
        portable = OutOfMemoryError.during(f"the work of rank {comm.rank}")
    elif failure is not None and not isinstance(failure, EitError):
        portable = EitError(f"rank {comm.rank}: {type(failure).__name__}: {failure}")
    for reported in comm.allgather(portable):
        if reported is not None:
            raise failure or reported


def attempted[T](comm: MPI.Comm, action: Callable[[], T]) -> T | None:
    """The value of a collective `action`, or None on every rank if it fails. Collective.

    A failure is still raised if the other ranks do not follow, for they then wait on this one.
    """
    watch, value, failure = comm.Dup(), None, None
    try:
        value = action()
    except Exception as error:
        failure = error
    has_failed = np.array(failure is not None)
    request = watch.Iallreduce(MPI.IN_PLACE, has_failed, MPI.LOR)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not request.Test():
        if failure and time.monotonic() > deadline:
            raise failure
        time.sleep(0.001)
    watch.Free()
    return None if has_failed else value


def on_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T | None:
    """Run `action` on rank 0, which alone gets its value. Collective."""
    with shared_errors(comm):
        return action() if comm.rank == 0 else None


def from_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0 and give every rank its value. Collective."""
    return comm.bcast(on_root(comm, action))


def agreed[T](comm: MPI.Comm, value: T) -> T:
    """Rank 0's `value`. Unlike processors round differently, and must not part ways. Collective."""
    if comm.size == 1:
        return value
    sent = comm.bcast(value if comm.rank == 0 else None)
    return value if comm.rank == 0 else sent


def working(
    comm: MPI.Comm, doing: str, *, long: bool = False
) -> contextlib.AbstractContextManager[None]:
    """A step of all ranks, whose progress rank 0 shows."""
    return step(doing, long=long) if comm.rank == 0 else contextlib.nullcontext()


def announce_once(comm: MPI.Comm, findings: Iterable[Finding]) -> None:
    if comm.rank == 0:
        announce(findings)


def total(comm: MPI.Comm, local: Array) -> Array:
    """The sum of an array over all ranks. Collective."""
    if comm.size == 1:
        return local
    summed = np.array(local, order="C")
    comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def gathered(comm: MPI.Comm, local: Array) -> Array:
    """All ranks' rows, in the order of the ranks. Collective."""
    return local if comm.size == 1 else np.concatenate(comm.allgather(local))


def exchanged(comm: MPI.Comm, parcels: list[Array]) -> list[Array]:
    """Send one to each rank, and get one from each. Collective."""
    return parcels if comm.size == 1 else comm.alltoall(parcels)


def bounds_of(comm: MPI.Comm, points: Array) -> Array:
    """The lowest and the highest corner of all ranks' points. Collective."""
    ends = np.array(comm.allgather([points.min(0, initial=np.inf), points.max(0, initial=-np.inf)]))
    return np.array([ends[:, 0].min(0), ends[:, 1].max(0)])


class RowSums:
    """Gives every rank the sum of all ranks' terms for their `rows` of an array of `count` rows.

    Only the terms travel, which is a fraction of what `total` would send. Collective.
    """

    def __init__(self, comm: MPI.Comm, rows: Array, count: int) -> None:
        self._comm, self._rows, self._count = comm, comm.allgather(rows), count

    def __call__(self, terms: Array) -> Array:
        sums, width = np.zeros((self._count, terms.shape[1])), terms.shape[1]
        for rank, rows in enumerate(self._rows):
            own = (
                np.ascontiguousarray(terms)
                if rank == self._comm.rank
                else np.empty((len(rows), width))
            )
            self._comm.Bcast(own, rank)
            sums[rows] = sums[rows] + own if rank else own
        return sums


def _row_offsets(comm: MPI.Comm, rows: int) -> Array:
    """Rank k owns rows offsets[k] to offsets[k + 1] of an evenly divided array."""
    return np.arange(comm.size + 1) * rows // comm.size


def owned_rows(comm: MPI.Comm, count: int) -> slice:
    return slice(*_row_offsets(comm, count)[comm.rank : comm.rank + 2])


def sum_to_owners(comm: MPI.Comm, rows: Array, values: Array, count: int) -> Array:
    """This rank's share of a (count, n) array, given each rank's terms for its sorted `rows`."""
    offsets = _row_offsets(comm, count)
    cuts = np.searchsorted(rows, offsets)
    owned = np.zeros((offsets[comm.rank + 1] - offsets[comm.rank], values.shape[1]), values.dtype)
    for shift in range(comm.size):
        target, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        part = slice(cuts[target], cuts[target + 1])
        indices, terms = rows[part], values[part]
        if shift:
            indices = comm.sendrecv(indices, target, source=source)
            sent, terms = (
                np.ascontiguousarray(terms),
                np.empty((len(indices), values.shape[1]), values.dtype),
            )
            comm.Sendrecv(sent, target, recvbuf=terms, source=source)
        owned[indices - offsets[comm.rank]] += terms
    return owned


def end_all_ranks(report: Callable[[], None], status: int) -> None:
    """Report a failure once. Returns if every rank failed; aborts the job if only some did."""
    world = own_world() or MPI.COMM_WORLD
    # Without a communicator of our own, a notice could be taken for one of the user's messages.
    others = [rank for rank in range(world.size) if rank != world.rank and own_world()]
    notices = [world.isend(None, rank, _FAILURE_TAG) for rank in others]
    failed = {world.rank}
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while len(failed) <= len(others) and time.monotonic() < deadline:
        for rank in others:
            if world.iprobe(rank, _FAILURE_TAG):
                world.recv(source=rank, tag=_FAILURE_TAG)
                failed.add(rank)
        time.sleep(0.01)
    if world.rank == min(failed):
        report()
        sys.stderr.flush()
    if len(failed) == world.size:
        MPI.Request.waitall(notices)
        return
    # The launcher drops output that it has not forwarded when the job is aborted.
    time.sleep(0.3 if world.rank == min(failed) else _PATIENCE_SECONDS)
    MPI.COMM_WORLD.Abort(status)
