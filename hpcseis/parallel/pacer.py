"""The loop that every long piece of work runs in: work, even out, checkpoint, stop."""

import time
from collections.abc import Callable, Iterator
from typing import Protocol

from hpcseis.parallel.mpi.world import Vote, World, stopped
from hpcseis.parallel.stopwatch import spent

_PULSE = 0.02  # seconds between a busy rank's looks at the vote
_SHORTEST_DEAL = 0.25  # seconds before shares may be dealt again


class Work(Protocol):
    def deal(self) -> Iterator[float]:
        """Do this rank's share of what is left, yielding the part of the whole that each small unit was.

        It makes no collective call, and may be dropped at any yield.
        """

    def compare_notes(self) -> float:
        """Tell each other what is done, and return that part of the whole. Collective."""

    def save(self) -> None:
        """Write a checkpoint. Collective."""


class Pacer:
    """Decides, alike on all ranks, when to checkpoint and when to stop.

    `report(done, safe)` hears how far the present piece of work is, and whether that much is on disk.
    """

    def __init__(self, world: World, interval: float) -> None:
        self.world = world
        self.interval = interval
        self._saved = time.monotonic()

    @property
    def due(self) -> bool:
        return self.world.leader and time.monotonic() - self._saved >= self.interval

    def checkpoint(self, save: Callable[[], None], stop: bool = False) -> None:
        with spent("checkpoints"):
            save()
        self._saved = time.monotonic()
        if stop:
            raise stopped()

    def run(self, work: Work, report: Callable[[float, bool], None]) -> None:
        """Return when all is done. The last of it is not yet saved."""
        done = work.compare_notes()
        while True:
            outcome = self._until_interrupted(work.deal(), done, report)
            done = work.compare_notes()
            if not outcome.busy:
                return
            if outcome.stop or outcome.due:
                self.checkpoint(work.save)
                report(done, True)
            if outcome.stop:
                raise stopped()

    def _until_interrupted(
        self, units: Iterator[float], before: float, report: Callable[[float, bool], None]
    ) -> Vote:
        """Ranks vote without waiting while they work, so they drift freely yet act on the same outcome."""
        world = self.world
        busy, had_work, done = True, False, 0.0
        dealt = looked = time.monotonic()
        while True:
            if busy:
                part = next(units, None)
                busy, had_work, done = part is not None, had_work or part is not None, done + (part or 0)
                if busy and time.monotonic() - looked < _PULSE:
                    continue
            looked = time.monotonic()
            if not world.voting:
                hungry = had_work and not busy and looked - dealt > _SHORTEST_DEAL
                world.post(Vote(busy, hungry, self.due, done))
            if outcome := (world.poll() if busy else world.wait()):
                report(before + outcome.work, False)
                if outcome.stop or outcome.due or outcome.hungry or not outcome.busy:
                    return outcome
