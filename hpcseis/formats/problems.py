"""Faults in the input that do not stop a run, and errors that one rank finds for all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from hpcseis.errors import InputError
from hpcseis.survey.team import Team

T = TypeVar("T")


@dataclass(frozen=True)
class Problem:
    """What looks wrong or had to be inferred, and the setting that overrides it."""

    cause: str
    fix: str = ""

    def __str__(self) -> str:
        return f"{self.cause}. Fix: {self.fix}" if self.fix else self.cause


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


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
