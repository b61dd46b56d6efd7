"""Faults in the input that do not stop a run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """What looks wrong or had to be inferred, and the setting that overrides it."""

    cause: str
    fix: str = ""
    # Names a way in which version 0.1 read this input otherwise, so that what it stored is not used.
    correction: str = ""
    step: str = ""  # the `op` that settles it, if the job has one

    def __str__(self) -> str:
        return f"{self.cause}. Fix: {self.fix}" if self.fix else self.cause


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
