"""Migration as the engine sees it: a sum of blocks of traces into tiles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcseis.methods.migration.adaptive.modes import Summer
from hpcseis.methods.migration.fold import FoldMap
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.parallel.imaging.store import ImageShape
from hpcseis.parallel.sums import Sums
from hpcseis.parallel.trace_store import TraceSource
from hpcseis.steps.stage import Stage
from hpcseis.survey.offset_classes import OffsetClasses
from hpcseis.survey.traces import Traces

_HEADERS = 16_384  # counted at once


def count_fold(stage: Stage, traces: TraceSource) -> FoldMap:
    """Collective."""
    fold = FoldMap.of(stage.setup.geometry)

    def count(unit: int, sums: Sums) -> None:
        sums.add(
            "counts", fold.count(traces.headers(unit * _HEADERS, min((unit + 1) * _HEADERS, len(traces))))
        )

    return fold.filled(stage.sweep("fold", np.ones(-(-len(traces) // _HEADERS)), count)["counts"])


@dataclass(frozen=True)
class Migrating:
    """A `Summation`. With `classes`, each has its own layer of the image."""

    migrator: Migrator
    classes: OffsetClasses | None = None
    adapted: Summer | None = None  # sums in the migrator's place

    @cached_property
    def shape(self) -> ImageShape:
        return ImageShape(self.migrator.canvas, self.migrator.image_axis, len(self.classes or [0]))

    @property
    def line(self) -> bool:
        return self.migrator.settings.dimensions == 2

    @property
    def reach(self) -> float:
        return self.migrator.reach

    @property
    def block(self) -> int:
        # Each class gets only its part of a block, and the kernel needs several traces to run well.
        return self.migrator.block * min(self.shape.layers, 4)

    @property
    def working_bytes(self) -> int:
        plain = self.migrator.prepared_bytes * self.block // self.migrator.block
        return 2 * plain if self.adapted else plain

    @property
    def _summer(self) -> Summer:
        return self.adapted or self.migrator

    def prepare(self, traces: Traces) -> list[tuple[int, Any]]:
        if self.classes is None:
            return [(0, self._summer.prepare(traces))]
        layers = self.classes.of(traces.headers)
        return [
            (layer, self._summer.prepare(traces[layers == layer])) for layer in np.unique(layers).tolist()
        ]

    def add(self, prepared: list[tuple[int, Any]], bins: np.ndarray, image: np.ndarray) -> None:
        for layer, block in prepared:
            self._summer.add(block, bins, image[layer])

    def cost(self, headers: np.ndarray, bins: np.ndarray) -> np.ndarray:
        return self.migrator.cost(headers, bins)
