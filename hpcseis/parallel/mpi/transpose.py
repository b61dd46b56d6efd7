"""The one way in which records move between ranks."""

from collections.abc import Iterator

import numpy as np

from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.stopwatch import spent


def transpose(world: World, records: np.ndarray, to: np.ndarray, round_bytes: int) -> Iterator[np.ndarray]:
    """Send `records[i]` to rank `to[i]` with Alltoallv, and yield what arrives, round by round.

    A rank receives its records by sender and then in the sender's order, however small the rounds are,
    and never more than `round_bytes` (or one record) at once. Counts and displacements are in records,
    so no message depends on a 32-bit byte count. Every rank must run the iterator to its end.
    """
    size = records.itemsize * int(np.prod(records.shape[1:]))
    limit = max(1, round_bytes // size)
    if world.size == 1:
        for start in range(0, len(records), limit):
            yield records[start : start + limit]
        return
    from mpi4py import MPI

    with spent("transposing"):
        in_order = bool((np.diff(to) >= 0).all())
        records = np.ascontiguousarray(records if in_order else records[np.argsort(to, kind="stable")])
        sending = np.bincount(to, minlength=world.size).astype(np.int64)
        receiving = _swap(world, sending)
        # Each receiver sees one stream. A round moves the next `limit` records of every stream.
        theirs = np.cumsum(receiving) - receiving
        mine = _swap(world, theirs)
        longest = world.reduce(int(receiving.sum()), max)
    first = np.cumsum(sending) - sending
    record = MPI.BYTE.Create_contiguous(size).Commit()
    try:
        for start in range(0, longest, limit):
            with spent("transposing"):
                skip, send = _window(start - mine, limit, sending)
                _, receive = _window(start - theirs, limit, receiving)
                arrived = np.empty((receive.sum(), *records.shape[1:]), records.dtype)
                outgoing = [_bytes(records), (send, first + skip), record]
                incoming = [_bytes(arrived), (receive, np.cumsum(receive) - receive), record]
                world.barrier()
                world.comm.Alltoallv(outgoing, incoming)
            yield arrived
    finally:
        record.Free()


def _swap(world: World, numbers: np.ndarray) -> np.ndarray:
    swapped = np.empty_like(numbers)
    world.barrier()
    world.comm.Alltoall(numbers, swapped)
    return swapped


def _window(start: np.ndarray, length: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the number of each run's records that lie in a window."""
    first = np.clip(start, 0, counts)
    return first, np.clip(start + length, 0, counts) - first


def _bytes(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(np.uint8)
