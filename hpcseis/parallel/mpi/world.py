"""The ranks of a run, and collective calls that cannot leave one of them waiting.

Every collective call starts with a vote: one small non-blocking sum. A rank that fails joins the next
vote with its failure, wherever the others are, so all end with the same error. Waiting for a vote
sleeps, where MPI would spin on a core that another rank may need.

Importing mpi4py starts MPI, which some sites forbid on login nodes. So it is imported only inside the
functions that several ranks run, and `World.alone()` does without it.
"""

import errno
import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import numpy as np

from hpcseis.errors import HpcseisError, Stopped
from hpcseis.parallel.mpi import segments, signals
from hpcseis.parallel.stopwatch import spent

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


class Vote(NamedTuple):
    """What one rank says, or the sum of what all said."""

    busy: float = 0  # still has work
    hungry: float = 0  # has finished its share, and would take more
    due: float = 0  # wants a checkpoint
    work: float = 0  # done since the shares were dealt
    stop: float = 0
    failed: float = 0


class World:
    """All ranks. Every method but `post`, `poll` and `leave_if_asked` is collective."""

    def __init__(self, comm: "MPI.Intracomm | None" = None) -> None:
        """By default the ranks that the launcher started."""
        self.comm = _start_mpi() if comm is None else comm
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self._ballot, self._count = np.zeros((2, len(Vote._fields)))
        self._pending: MPI.Request | None = None
        self._failure: HpcseisError | None = None
        self._agreed: HpcseisError | None = None

    @classmethod
    def alone(cls) -> "World":
        """This process by itself, without MPI."""
        return cls(cast("MPI.Intracomm", _OneProcess()))

    @property
    def leader(self) -> bool:
        return self.rank == 0

    @property
    def voting(self) -> bool:
        return self._pending is not None

    def post(self, vote: Vote) -> None:
        """Cast a vote without waiting for the others."""
        self._ballot[:] = vote._replace(stop=signals.requested.is_set(), failed=self._failure is not None)
        self._pending = self.comm.Iallreduce(self._ballot, self._count)

    def poll(self) -> Vote | None:
        """The outcome of the posted vote, if all have cast theirs."""
        assert self._pending is not None
        if not self._pending.Test():
            return None
        self._pending = None
        outcome = Vote(*self._count.tolist())
        if outcome.failed:
            failures = self.comm.allgather(self._failure)
            self._failure, self._agreed = None, next(each for each in failures if each is not None)
            raise self._agreed
        return outcome

    def wait(self) -> Vote:
        """The outcome of the posted vote."""
        with spent("waiting"):
            start = time.perf_counter()
            while (outcome := self.poll()) is None:
                time.sleep(min((time.perf_counter() - start) / 20, 0.005))
        return outcome

    def vote(self, vote: Vote = Vote()) -> Vote:  # noqa: B008 - a tuple
        self.post(vote)
        return self.wait()

    def barrier(self) -> None:
        self.vote()

    def stop_if_asked(self) -> None:
        """A place where stopping loses no work."""
        if self.vote().stop:
            raise stopped()

    def leave_if_asked(self) -> None:
        if signals.requested.is_set():
            raise Stopped("nothing was changed. Run the same command again to go on.")

    def allgather(self, value: T) -> list[T]:
        self.vote()
        return self.comm.allgather(value)

    def reduce(self, value: T, combine: Callable[[T, T], T]) -> T:
        """All ranks' small values, combined pairwise in a tree, on every rank."""
        self.vote()
        return cast(T, self.comm.allreduce(value, op=combine))

    def add_up(self, array: np.ndarray, round_bytes: int) -> None:
        """Sum a contiguous array over all ranks, in place. No rank carries more of it than another."""
        if self.size == 1:
            self.vote()
            return
        from mpi4py import MPI

        flat, step = array.reshape(-1), max(1, round_bytes // array.itemsize)
        for start in range(0, len(flat), step):
            self.vote()
            self.comm.Allreduce(MPI.IN_PLACE, flat[start : start + step])

    def on_leader(self, action: Callable[[], T]) -> T:
        """Let rank 0 alone do something, and give all ranks its small result."""
        result = action() if self.leader else None
        self.vote()
        return cast(T, self.comm.bcast(result))

    def broadcast(self, value: T) -> T:
        """Rank 0's value on every rank. Its arrays may be of any size, and are not copied on the way."""
        self.vote()
        if self.size == 1:
            return value
        from mpi4py.util import pkl5

        return cast(T, pkl5.Intracomm(self.comm).bcast(value))

    @contextmanager
    def together(self) -> Iterator[None]:
        """An exception on any rank inside this block leaves it on all ranks as the same HpcseisError."""
        try:
            yield
            self.barrier()
        except Exception as error:
            if error is self._agreed:
                raise
            self._failure = explain(error, self.rank)
            if self.voting:
                self.wait()
            self.vote()


class _OneProcess:
    """What World asks of an MPI communicator, for one rank. Values come back as copies, as MPI's do."""

    rank, size = 0, 1

    def Iallreduce(self, mine: np.ndarray, total: np.ndarray) -> "_OneProcess":
        total[:] = mine
        return self

    def Test(self) -> bool:
        return True

    def bcast(self, value: T) -> T:
        return cast(T, pickle.loads(pickle.dumps(value)))

    def allgather(self, value: T) -> list[T]:
        return [self.bcast(value)]

    def allreduce(self, value: T, op: object) -> T:
        return self.bcast(value)


def _start_mpi() -> "MPI.Intracomm":
    segments.remove_stale()
    from mpi4py import MPI

    MPI.COMM_WORLD.Barrier()
    segments.unlink_own()
    return MPI.COMM_WORLD


def stopped() -> Stopped:
    return Stopped("a checkpoint is on disk. Run the same command again to go on.")


def explain(error: Exception, rank: int) -> HpcseisError:
    """Any exception as one message. Only a fault of the program's own keeps its traceback."""
    if isinstance(error, HpcseisError):
        return error
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return HpcseisError(
            f"the disk is full ({error.strerror})",
            "free some space and run the same command again; the last checkpoint is intact",
            file=error.filename,
        )
    if isinstance(error, OSError) and error.strerror:
        return HpcseisError(error.strerror, "mend that and run the same command again", file=error.filename)
    if isinstance(error, MemoryError):
        return HpcseisError(
            f"rank {rank} ran out of memory", "lower run.memory_mb, or use fewer ranks per node"
        )
    trace = "".join(traceback.format_exception(error)).rstrip()
    return HpcseisError(f"internal error on rank {rank}\n{trace}", "please report this, with the job file")
