"""How code that knows nothing of MPI shares a job between ranks."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from hpcseis.errors import InputError

T = TypeVar("T")


class Communicator(Protocol):
    rank: int
    size: int

    def allgather(self, value: T) -> list[T]:
        """Every rank's small summary, in rank order."""

    def broadcast(self, value: T) -> T:
        """Rank 0's value, which may be large."""

    def leave_if_asked(self) -> None:
        """Raise Stopped if this rank has been asked to stop. For long work that saves nothing."""


class Alone:
    """One process, without MPI."""

    rank = 0
    size = 1

    def allgather(self, value: T) -> list[T]:
        return [value]

    def broadcast(self, value: T) -> T:
        return value

    def leave_if_asked(self) -> None:
        pass


ALONE = Alone()


def own_range(count: int, ranks: Communicator) -> range:
    """This rank's even, unbroken part of `count` items."""
    return range(count * ranks.rank // ranks.size, count * (ranks.rank + 1) // ranks.size)


def together(ranks: Communicator, work: Callable[[], T]) -> T:
    """Do this rank's work. If any rank meets bad input, all raise the error of the lowest rank."""
    try:
        result = work()
    except InputError as error:
        raise next(found for found in ranks.allgather(error) if found) from None
    for failure in ranks.allgather(None):
        if failure:
            raise failure
    return result
