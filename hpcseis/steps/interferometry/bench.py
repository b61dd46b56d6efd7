"""The interferometry flow's bench on ranks, shared disk and checkpoints."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, cast

import numpy as np

from hpcseis.formats.hdf5.checkpoint_file import RowFile
from hpcseis.methods.interferometry import stack
from hpcseis.methods.interferometry.bench import Reader, Shapes, Store, Totals
from hpcseis.parallel.imaging.store import ImageShape, ImageStore
from hpcseis.parallel.sums import Sums
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.steps.stage import Stage
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import End


class StageBench:
    """Where each source was shot once, the input's gathers serve as source ensembles without sorting."""

    def __init__(self, stage: Stage, gathers: TraceStore) -> None:
        self.stage, self._gathers = stage, gathers

        def look(gather: int, sums: Sums) -> None:
            sources = gathers.headers(*gathers.starts[gather : gather + 2])["source"]
            placed = sources[sources >= 0]
            sums.add("mixed", len(np.unique(placed)) > 1)
            sums.array("sources", len(gathers.keys))[gather] = placed.max(initial=-1)

        sums = stage.sweep("sources", gathers.sizes, look)
        sources = sums["sources"].astype(np.int64)
        once = not sums.count("mixed") and np.bincount(sources + 1)[1:].max(initial=0) == 1
        self._sources = sources if once else None  # of each gather

    def table(self, name: str, shapes: Shapes) -> RowFile:
        return self.stage.rows(name, shapes)

    def store(
        self, name: str, sizes: np.ndarray, keys: np.ndarray, axis: TimeAxis, header: np.dtype
    ) -> TraceStore:
        return self.stage.traces(name, sizes, axis, keys, header)

    def sweep(
        self,
        name: str,
        costs: np.ndarray,
        work: Callable[[int, Totals], None],
        outputs: Sequence[Any],
        share: float,
    ) -> Totals:
        return self.stage.sweep(name, costs, work, outputs, share)

    def regroup(
        self, name: str, store: Store, key: Callable[[np.ndarray], np.ndarray], share: float
    ) -> TraceStore:
        self.last_reading(store)
        return self.stage.regroup(name, cast(TraceStore, store), key, share)

    def stack(
        self, name: str, store: Store, stacker: stack.Stacker, share: float
    ) -> tuple[Reader, ImageStore]:
        image = self.stage.sum_image(name, cast(TraceStore, store), _Summation(stacker), share)
        return image.read_layers, image

    def by_station(self, name: str, store: Store, end: End, share: float) -> TraceStore:
        if end == "receiver" or self._sources is None:
            return self.regroup(name, store, itemgetter(end), share)
        gathers = self._gathers
        if store is not gathers:
            gathers = self.regroup(name, store, itemgetter("gather"), share)
        return replace(gathers, keys=self._sources[np.searchsorted(self._gathers.keys, gathers.keys)])

    def last_reading(self, store: Store) -> None:
        cast(TraceStore, store).file.stream()

    def discard(self, *unneeded: Any) -> None:
        self.stage.discard(
            *(each for each in unneeded if getattr(each, "file", None) is not self._gathers.file)
        )

    def in_source_gathers(self, store: Store, end: End) -> TraceStore:
        """What a step has to return, from a store in the station order of `end`."""
        if end == "source" and self._sources is not None and len(store.keys) == len(self._sources):
            return replace(cast(TraceStore, store), keys=self._gathers.keys)
        gathers = self.regroup("traces", store, itemgetter("gather"), 0.05)
        self.discard(store)
        return gathers


class _Summation:
    """The pilot stack as the engine's tiled sum."""

    def __init__(self, stacker: stack.Stacker) -> None:
        design = self._design = stacker.design
        width, ratio = stack.plane_width(design.axis.samples), design.model.vp_vs or 1.0
        self.shape = ImageShape(design.cells, TimeAxis(design.axis.interval, width), layers=2)
        self.line = design.line
        self.reach = design.geometry.max_offset * abs(ratio / (1 + ratio) - 0.5) + max(design.cells.spacing)
        self.block = stacker.block
        self.working_bytes = 8 * 4 * width * self.block
        self.prepare, self.add = stacker.prepare, stacker.add

    def cost(self, headers: np.ndarray, bins: np.ndarray) -> np.ndarray:
        tile_of = self.shape.tiling.tile_of
        return tile_of(stack.cells_of(headers, self._design))[:, None] == tile_of(bins)
