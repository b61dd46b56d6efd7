"""Faults in the input that do not stop a run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """What looks wrong or had to be inferred, and the setting that overrides it."""

    cause: str
    fix: str = ""

    def __str__(self) -> str:
        return f"{self.cause}. Fix: {self.fix}" if self.fix else self.cause


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
