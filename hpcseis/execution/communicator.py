"""How code that knows nothing of MPI shares a job between ranks."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from hpcseis.errors import InputError

T = TypeVar("T")


class Team(Protocol):
    rank: int
    size: int

    def allgather(self, value: T) -> list[T]:
        """Every member's small summary, in rank order."""

    def leave_if_asked(self) -> None:
        """Raise Stopped if this member has been asked to stop. For long work that saves nothing."""


class Alone:
    """A team of one."""

    rank = 0
    size = 1

    def allgather(self, value: T) -> list[T]:
        return [value]

    def leave_if_asked(self) -> None:
        pass


ALONE = Alone()


def share(count: int, team: Team) -> range:
    """This member's even, unbroken part of `count` items."""
    return range(count * team.rank // team.size, count * (team.rank + 1) // team.size)


def together(team: Team, work: Callable[[], T]) -> T:
    """Do this member's work. If any member meets bad input, all raise the error of the lowest rank."""
    try:
        result = work()
    except InputError as error:
        raise next(found for found in team.allgather(error) if found) from None
    for failure in team.allgather(None):
        if failure:
            raise failure
    return result
