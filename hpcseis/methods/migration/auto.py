"""`summation = "auto"`: the choice of the fastest sum within the accuracy, and the order of its work."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from hpcseis.execution.executor import Executor, Store
from hpcseis.execution.image import Image
from hpcseis.execution.sums import Sums
from hpcseis.methods.migration.adaptive.modes import StationMigrator
from hpcseis.methods.migration.driver import Migrating
from hpcseis.methods.migration.factorised.summation import Factorised
from hpcseis.methods.migration.factorised.zones import ERROR, Patches, Planner, Zone
from hpcseis.methods.migration.rate import Content, to_finer
from hpcseis.methods.migration.self_check import BINS, LIMIT, SelfCheck, sample_line

LEAST_WORK = 6e9  # contributions; a smaller sum takes seconds, and is not worth sorting and compiling for
LEAST_GAIN = 1.4  # that the estimate must promise, since it may be off by a third
PAIR_NOTE = 'direct sum, since adaptive = "pair" filters each trace anew for each bin'
_FILTERING, _SORTING = 30, 15  # costs of an input sample, in contributions
_FINER = 0.4  # of the error, in a zone that is summed again
_SORTING_SHARE, _CHECKING_SHARE = 0.04, 0.06  # of a sum's time


@dataclass(frozen=True)
class Choice:
    """How the traces of a survey are summed."""

    wanted: Migrating  # the direct sum on the image's own axis
    power: np.ndarray  # the spectrum of the traces
    traces: int

    @cached_property
    def content(self) -> Content:
        migrator = self.wanted.migrator
        dimensions, highest = migrator.settings.dimensions, migrator.image_axis.nyquist
        return Content.of(self.power, migrator.input_axis.interval, dimensions, highest)

    @cached_property
    def patches(self) -> Patches:
        """Its migrator sums at the rate that the band needs."""
        migrator = self.wanted.migrator
        axis = self.content.summing_axis(migrator.image_axis)
        return Patches(migrator.onto(migrator.canvas, axis), self.wanted.classes)

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.patches, self.content)

    @cached_property
    def _decision(self) -> tuple[list[Zone], str]:
        migrator = self.patches.migrator
        most = self.traces * migrator.canvas.bins * migrator.image_axis.samples
        if most < LEAST_WORK or self.traces * self.planner.direct_cost < LEAST_WORK:
            return [], "the job is small"
        if migrator.settings.dimensions == 2 and migrator.canvas.shape[1] > 1:
            return [], "the canvas of this line has several rows"
        zones = self.planner.zones()
        if LEAST_GAIN * self._cost(zones) < self._cost([]):
            return zones, ""
        return [], max(zones, key=lambda zone: zone.cost).why_direct or "it is about as fast"

    @property
    def zones(self) -> list[Zone]:
        """None, if the whole sum is direct."""
        return self._decision[0]

    def _cost(self, zones: list[Zone]) -> float:
        migrator = self.patches.migrator
        cells = migrator.bank.axis.samples
        if not zones:
            return _FILTERING * cells + sum(zone.direct_cost for zone in self.planner.direct_zones)
        beside = (2 * _FILTERING + BINS) * cells + _SORTING * migrator.input_axis.samples
        return beside + sum(zone.cost for zone in zones)

    @property
    def share_of_direct(self) -> float:
        """The work of summing, as a share of that of `summation = "direct"`."""
        share = self.patches.migrator.image_axis.samples / self.wanted.migrator.image_axis.samples
        if not self.zones:
            return share
        return share * self._cost(self.zones) / self._cost([])

    def lines(self, units: str) -> list[str]:
        """For the log and for `plan`."""
        axis, zones = self.patches.migrator.image_axis, self.zones
        lines = [f"direct sum, since {self._decision[1]}"] if not zones else []
        if axis != self.wanted.migrator.image_axis:
            top = f"{self.content.top:.0f} Hz"
            lines.append(f"summed every {1e3 * axis.interval:.3g} ms, since the traces end at {top}")
        for why, some in groupby(zones, lambda zone: zone.why_direct):
            first, last = (run := list(some))[0], run[-1]
            end = min(last.end, self.patches.migrator.input_axis.end)
            when = f"recorded times {max(first.start, 0):.2f} to {end:.2f} s"
            if why:
                lines.append(f"{when}: direct sum, since {why}")
            else:
                traces, spacing = _range([z.traces for z in run]), _range([z.spacing for z in run])
                lines.append(f"{when}: factorised, groups of {traces} traces, nodes {spacing} {units} apart")
        return lines


class AutoSum:
    """Makes the images of one migration step, and keeps what there is to say about them."""

    def __init__(
        self, choice: Choice, units: str = "m", log: Callable[[str], None] = lambda line: None
    ) -> None:
        self.choice, self.units, self.log = choice, units, log
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._begun_direct = False
        self._sorted: Store | None = None
        self._errors: dict[float, float] = {}  # of the zones that had to be summed more finely

    def sum(self, executor: Executor, name: str, traces: Store, work: Migrating, share: float) -> Image:
        """The image of `work`, on its own axis."""
        if work.adapted and not isinstance(work.adapted, StationMigrator):
            self._note(name, PAIR_NOTE)
            return executor.sum_image(name, traces, work, share)
        migrator, zones = self.choice.patches.migrator, self.choice.zones
        resampled = migrator.image_axis != work.migrator.image_axis
        # Only a direct sum is stored under the bare name. The step's later sums then follow suit.
        self._begun_direct = self._begun_direct or (bool(zones or resampled) and executor.begun(name))
        if self._begun_direct:
            self._note(name, "direct sum, since it was begun as one")
            return executor.sum_image(name, traces, work, share)
        for line in self.choice.lines(self.units):
            self._note(name, line)
        direct = work.with_migrator(migrator)
        if zones:
            image = self._factorised(executor, name, traces, direct, share)
        else:
            image = executor.sum_image(f"{name}.coarse" if resampled else name, traces, direct, share)
        if not resampled:
            return image

        def resample(bins: np.ndarray, _: Sums) -> np.ndarray:
            return to_finer(image.read_layers(bins), image.axis, work.shape.axis)

        fine = executor.map_image(f"{name}.resampled", work.shape, resample)[0]
        executor.discard(image)
        return fine

    def _factorised(
        self, executor: Executor, name: str, traces: Store, work: Migrating, share: float
    ) -> Image:
        choice, adapted = self.choice, work.adapted
        if self._sorted is None:
            self._sorted = executor.regroup("patches", traces, choice.patches.key, _SORTING_SHARE * share)
        line, bins = sample_line(work.migrator)
        few = replace(work.with_migrator(work.migrator.onto(line, work.migrator.image_axis)), classes=None)
        direct = executor.sum_image(f"{name}.check", self._sorted, few, _CHECKING_SHARE * share)
        share *= 1 - _SORTING_SHARE - _CHECKING_SHARE
        for attempt in ("factorised", "finer"):
            summation = Factorised(
                choice.patches,
                choice.planner.zones(self._errors) if self._errors else choice.zones,
                choice.content,
                layered=work.classes is not None,
                filter=adapted.operators.apply if isinstance(adapted, StationMigrator) else None,
            )
            image = executor.sum_image(f"{name}.{attempt}", self._sorted, summation, share)
            check = SelfCheck.of(executor, f"{name}.{attempt}.difference", image, bins, direct)
            self._note(name, str(check))
            if not check.failed:
                break
            if attempt == "finer" or not self._refine(summation.zones, check):
                self.warnings.append(
                    f'{check}, which is past {LIMIT:.1%}; for the exact image, set summation = "direct"'
                )
                break
            self._note(name, f"that is past {LIMIT:.1%}, so it is summed again, with finer zones there")
            executor.discard(image)
            share = 0.0
        return image

    def _refine(self, zones: list[Zone], check: SelfCheck) -> bool:
        """Tighten the zones that feed the failed windows. False if all of them are tight already."""
        stretch = 1 / max(math.cos(math.radians(self.choice.wanted.migrator.settings.max_dip)), 0.1)
        feeding = [
            zone.start
            for zone in zones
            if zone.factorised and zone.start not in self._errors
            if any(zone.end > start and zone.start < stretch * end for start, end in check.failed)
        ]
        self._errors |= dict.fromkeys(feeding, _FINER * ERROR)
        return bool(feeding)

    def _note(self, name: str, line: str) -> None:
        if line not in self.notes:
            self.notes.append(line)
            self.log(f"{name}: {line}")

    def close(self, executor: Executor) -> None:
        """Free the sorted copy of the traces, after the last sum."""
        if self._sorted is not None:
            executor.discard(self._sorted)


def _range(values: list[float]) -> str:
    low, high = f"{min(values):,.0f}", f"{max(values):,.0f}"
    return low if low == high else f"{low} to {high}"
