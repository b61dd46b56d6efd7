"""`summation = "auto"`: the order of its work. Sort, sum, check, sum again if need be, and resample."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcseis.execution.executor import Executor, Store
from hpcseis.execution.image import Image
from hpcseis.execution.sums import Sums
from hpcseis.methods.migration.adaptive.modes import StationMigrator
from hpcseis.methods.migration.choice import SumChoice
from hpcseis.methods.migration.driver import Migrating
from hpcseis.methods.migration.factorised.summation import Factorised
from hpcseis.methods.migration.factorised.zones import Zone
from hpcseis.methods.migration.rate import resampled
from hpcseis.methods.migration.self_check import LIMIT, SelfCheck, sample_line

PAIR_NOTE = 'direct sum, since adaptive = "pair" filters each trace anew for each bin'
_FINER = 0.6  # of the spacing, in a zone that is summed again
_SORTING_SHARE, _CHECKING_SHARE = 0.04, 0.06  # of a sum's time


class AutoSum:
    """Makes the images of one migration step, and keeps what there is to say about them."""

    def __init__(
        self, choice: SumChoice, units: str = "m", log: Callable[[str], None] = lambda line: None
    ) -> None:
        self.choice, self.units, self.log = choice, units, log
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._begun_direct = False
        self._sorted: Store | None = None
        self._refined: list[Zone] = []  # after a failed check; the step's later sums start from them

    def sum(self, executor: Executor, name: str, traces: Store, work: Migrating, share: float) -> Image:
        """The image of `work`, on its own axis."""
        if work.adapted and not isinstance(work.adapted, StationMigrator):
            self._note(name, PAIR_NOTE)
            return executor.sum_image(name, traces, work, share)
        migrator, factorised = self.choice.migrator, self.choice.factorised
        own_axis = migrator.image_axis == work.shape.axis
        # Only a plain direct sum is stored under the bare name. The step's later sums then follow suit.
        self._begun_direct = self._begun_direct or (bool(factorised or not own_axis) and executor.begun(name))
        if self._begun_direct:
            self._note(name, "direct sum, since it was begun as one")
            return executor.sum_image(name, traces, work, share)
        for line in self.choice.lines(self.units):
            self._note(name, line)
        direct = work.with_migrator(migrator)
        if factorised:
            adapt = work.adapted.operators.apply if isinstance(work.adapted, StationMigrator) else None
            factorised = replace(factorised, layered=work.classes is not None, adapt=adapt)
            image = self._checked(executor, name, traces, factorised, direct, share)
        else:
            image = executor.sum_image(name if own_axis else f"{name}.coarse", traces, direct, share)
        if own_axis:
            return image

        def resample(bins: np.ndarray, _: Sums) -> np.ndarray:
            return resampled(image.read_layers(bins), image.axis, work.shape.axis)

        final = executor.map_image(f"{name}.resampled", work.shape, resample)[0]
        executor.discard(image)
        return final

    def _checked(
        self,
        executor: Executor,
        name: str,
        traces: Store,
        summation: Factorised,
        direct: Migrating,
        share: float,
    ) -> Image:
        """The factorised image, of which a few bins have been compared with their `direct` sum."""
        if self._sorted is None:
            self._sorted = executor.regroup("patches", traces, summation.patches.key, _SORTING_SHARE * share)
        line, bins = sample_line(direct.migrator)
        few = replace(direct.with_migrator(direct.migrator.onto(line)), classes=None)
        wanted = executor.sum_image(f"{name}.check", self._sorted, few, _CHECKING_SHARE * share)
        share *= 1 - _SORTING_SHARE - _CHECKING_SHARE
        for attempt in ("factorised", "finer"):
            summation = replace(summation, zones=self._refined or summation.zones)
            image = executor.sum_image(f"{name}.{attempt}", self._sorted, summation, share)
            check = SelfCheck.of(executor, f"{name}.{attempt}.difference", image, bins, wanted)
            self._note(name, str(check), again=True)
            if not check.failed:
                break
            if self._refined:
                fix = 'for the exact image, set summation = "direct"'
                self.warnings.append(f"{check}, which is past {LIMIT:.1%}; {fix}")
                break
            self._note(name, f"that is past {LIMIT:.1%}, so it is summed again, with closer nodes there")
            self._refined = [
                zone.finer(_FINER) if self._feeds(zone, check) else zone for zone in summation.zones
            ]
            executor.discard(image)
            share = 0.0
        return image

    def _feeds(self, zone: Zone, check: SelfCheck) -> bool:
        """Whether a zone is factorised, and adds to a window that has failed."""
        settings = self.choice.migrator.settings
        stretch = min(settings.stretch_limit, 3) / max(math.cos(math.radians(settings.max_dip)), 0.1)
        return zone.factorised and any(
            zone.end > top and zone.start < stretch * end for top, end in check.failed
        )

    def _note(self, name: str, line: str, again: bool = False) -> None:
        """What an earlier sum of the step has said is logged only with `again`."""
        if again or line not in self.notes:
            self.log(f"{name}: {line}")
        if line not in self.notes:
            self.notes.append(line)

    def close(self, executor: Executor) -> None:
        """Free the sorted copy of the traces, after the last sum."""
        if self._sorted is not None:
            executor.discard(self._sorted)
