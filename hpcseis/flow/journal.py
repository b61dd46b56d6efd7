"""What a run tells the outside: the log, the progress bar and the status file. Only rank 0 speaks."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from itertools import count
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from hpcseis import __version__
from hpcseis.errors import HpcseisError, Stopped
from hpcseis.flow.state import LOG, JobStatus
from hpcseis.parallel.stopwatch import spent

if TYPE_CHECKING:
    from rich.progress import Progress

LINE_SECONDS = 30.0  # between progress lines in a batch log
_SLACK = 1e-3  # of the job: two runs may count the same checkpoint a little differently


@contextmanager
def compiling_shown(log: Callable[[str], None]) -> Iterator[None]:
    """Show the progress of a first run: a line for each kernel that this process compiles."""
    logger, numbers = logging.getLogger("hpcseis.compiling"), count(1)

    def show(record: logging.LogRecord) -> bool:
        log(f"compiling kernel {next(numbers)}, for this run and all later ones: {record.getMessage()}")
        return False  # it goes no further

    logger.setLevel(logging.INFO)
    logger.addFilter(show)
    try:
        yield
    finally:
        logger.removeFilter(show)


class Journal:
    def __init__(self, output: Path, speaks: bool) -> None:
        self.output, self.speaks = output, speaks
        self.state = JobStatus()
        self._bar: Progress | None = None
        self._shown, self._watching = 0.0, ExitStack()
        self._last_line = time.monotonic()
        self._origin = (time.monotonic(), 0.0)  # the speed is measured from this time and share

    def __enter__(self) -> "Journal":
        if self.speaks and sys.stdout.isatty() and sys.stderr.isatty():  # Open MPI always fakes the first
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

            name, left = TextColumn("{task.description}", markup=False), TextColumn("{task.fields[left]}")
            self._bar = Progress(name, BarColumn(), TaskProgressColumn(), left, transient=True)
            self._bar.add_task("starting", total=1.0, left="")
            self._bar.start()
        self.log(f"hpcseis {__version__}")
        self._watching.enter_context(compiling_shown(self.log))
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._watching.close()
        if self._bar:
            self._bar.stop()
        if isinstance(error, HpcseisError):
            outcome = "stopped" if isinstance(error, Stopped) else "failed"
            self._record(f"{outcome}: {error}")
            if self.state.state == "running":
                self.state.state, self.state.message = outcome, str(error)
                with suppress(OSError, HpcseisError):  # the failure may be a full disk, or a lost lock
                    self.save()

    def start(self, state: JobStatus) -> None:
        self.state, self._shown = state, state.done
        self._origin = (time.monotonic(), state.done)
        self.save()

    def log(self, line: str) -> None:
        self._record(line)
        if self._bar:
            self._bar.console.print(line, markup=False, highlight=False, soft_wrap=True)
        elif self.speaks:
            with suppress(OSError):  # a closed pipe is no reason to lose a job
                print(f"{time.strftime('%H:%M:%S')} {line}".encode(errors="replace").decode(), flush=True)

    def _record(self, line: str) -> None:
        if self.speaks:
            with suppress(OSError), (self.output / LOG).open("a", encoding="utf-8", errors="replace") as file:
                file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {line}\n")

    def progress(self, done: float, safe: bool, last: bool = False) -> None:
        """`done` is a share of the whole job, and `safe` if it is on disk.

        Going over finished work never moves it back. The `last` checkpoint does, if a later one was lost.
        """
        now = time.monotonic()
        self._shown = max(self._shown, done)
        if (safe and done > self.state.done) or (last and done < self.state.done - _SLACK):
            self.state.done = done
            self.save()
        gained, elapsed = self._shown - self._origin[1], now - self._origin[0]
        left = ""
        if gained > 0.002 and elapsed > 2:
            left = f"about {timedelta(seconds=round(elapsed / gained * (1 - self._shown)))} left"
        if self._bar:
            self._bar.update(
                self._bar.task_ids[0], completed=self._shown, description=self.state.step, left=left
            )
        elif now - self._last_line > LINE_SECONDS:
            self._last_line = now
            self.log(", ".join(filter(None, [f"{self._shown:.0%} done", f"in {self.state.step}", left])))

    def save(self) -> None:
        for activity, seconds in spent.take().items():
            self.state.seconds[activity] = self.state.seconds.get(activity, 0.0) + seconds
        if self.speaks:
            self.state.updated = time.strftime("%Y-%m-%d %H:%M:%S")
            with spent("checkpoints"):
                self.state.write(self.output)
