"""How code that knows nothing of MPI shares a job between ranks."""

from typing import Protocol, TypeVar

T = TypeVar("T")


class Team(Protocol):
    rank: int
    size: int

    def allgather(self, value: T) -> list[T]:
        """Every member's small summary, in rank order."""


class Alone:
    """A team of one."""

    rank = 0
    size = 1

    def allgather(self, value: T) -> list[T]:
        return [value]


ALONE = Alone()


def share(count: int, team: Team) -> range:
    """This member's even, unbroken part of `count` items."""
    return range(count * team.rank // team.size, count * (team.rank + 1) // team.size)
