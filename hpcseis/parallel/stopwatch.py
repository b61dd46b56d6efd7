"""Where this rank's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager


class Stopwatch:
    """Charges every second to exactly one activity: the innermost one that is open."""

    def __init__(self) -> None:
        self._open = ["computing"]
        self._since = time.perf_counter()
        self._seconds: dict[str, float] = defaultdict(float)

    def _charge(self) -> None:
        now = time.perf_counter()
        self._seconds[self._open[-1]] += now - self._since
        self._since = now

    @contextmanager
    def __call__(self, activity: str) -> Iterator[None]:
        self._charge()
        self._open.append(activity)
        try:
            yield
        finally:
            self._charge()
            self._open.pop()

    def part(self, name: str) -> AbstractContextManager[None]:
        """A part of the open activity that is worth a line of its own."""
        return self(f"{self._open[-1]}: {name}")

    def take(self) -> dict[str, float]:
        """The seconds by activity since the last call."""
        self._charge()
        seconds, self._seconds = self._seconds, defaultdict(float)
        return dict(seconds)


spent = Stopwatch()
