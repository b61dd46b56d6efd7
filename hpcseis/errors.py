"""The ways in which a run ends early, each with its exit code."""

import warnings
from collections.abc import Iterable
from os import PathLike


def printable(text: str) -> str:
    """With escapes for whatever in a file's name could break a line or steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class HpcseisError(Exception):
    """A failure with a known cause, shown as one message without a traceback."""

    exit_code = 1

    def __init__(
        self, cause: str, fix: str = "", *, file: str | PathLike[str] | None = None, place: str = ""
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.fix = fix
        self.file = None if file is None else str(file)
        self.place = place

    def __str__(self) -> str:
        where = printable(", ".join(part for part in (self.file, self.place) if part))
        message = f"{where}: {self.cause}" if where else self.cause
        return f"{message}\nFix: {self.fix}" if self.fix else message

    @property
    def message(self) -> str:
        """As the command line shows it."""
        return f"error: {self}"

    def locate(self, file: str | PathLike[str] | None, place: str = "") -> "HpcseisError":
        """Say where the fault lies, unless the code that found it already knew."""
        if self.file is None and file is not None:
            self.file = str(file)
            self.place = ", ".join(part for part in (place, self.place) if part)
        return self


class InputError(HpcseisError, ValueError):
    """The job, one of its files or an argument is wrong."""

    exit_code = 2


class Stopped(HpcseisError):
    """The run was asked to stop, and its checkpoint is on disk."""

    exit_code = 75

    @property
    def message(self) -> str:
        return f"Stopped: {self.cause}"


class Damaged(HpcseisError):
    """A checkpoint file is cut short or fails its checksum."""


def warn(doubts: Iterable[str]) -> None:
    """Give the caller of a public function what a job would log as warnings."""
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
