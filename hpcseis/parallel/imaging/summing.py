"""Summing traces into an image: the grid of (traces, tile) work, split over ranks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.communicator import Communicator, own_range
from hpcseis.execution.image import ImageShape, Summation, WholeBlocks
from hpcseis.execution.sums import Sums
from hpcseis.execution.tiling import TILE_BINS
from hpcseis.parallel.budget import Budget
from hpcseis.parallel.imaging.checkpoint import ImageCheckpoint
from hpcseis.parallel.imaging.split import Split, WorkSplit, deal, split_work
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.trace_store import TraceSource, TraceStore
from hpcseis.parallel.workspace import Workspace
from hpcseis.rounding import ceil_div
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import State, Traces, midpoints

SUMMING = "summing into tiles"
STRETCH = 1024  # traces that share one bounding box
_COPIES = 3
_SAMPLE = 2048  # traces from which the cost of each tile is estimated


@dataclass(frozen=True)
class Footprint:
    """Where the live traces lie, in brief."""

    boxes: np.ndarray  # [stretch of traces, (low, high), canvas axis]; NaN where none is live
    sample: np.ndarray  # headers

    @classmethod
    def of(cls, space: Workspace, name: str, source: TraceSource, canvas: Canvas) -> "Footprint":
        count, every = ceil_div(len(source), STRETCH), ceil_div(len(source), _SAMPLE)

        def look(stretch: int, sums: Sums) -> None:
            start = stretch * STRETCH
            headers = source.headers(start, min(start + STRETCH, len(source)))
            live = headers["state"] == State.LIVE
            points = canvas.to_local(midpoints(headers[live]))
            box = (points.min(axis=0), points.max(axis=0)) if live.any() else np.nan
            sums.array("boxes", (count, 2, 2))[stretch] = box
            # Headers are added as bytes to zeros. The irregular step keeps clear of the channel count.
            rows = np.arange(start, start + len(headers))
            chosen = live & (rows % every == rows // every * 7919 % every)
            if "sample" not in sums:
                sums.keep("sample", np.zeros((_SAMPLE, 1 + headers.itemsize), np.uint8))
            sums["sample"][rows[chosen] // every, 0] = 1
            sums["sample"][rows[chosen] // every, 1:] = (
                headers[chosen].view(np.uint8).reshape(-1, headers.itemsize)
            )

        sums = space.sweep(f"{name}.footprint", np.ones(count), look)
        sample = sums["sample"][sums["sample"][:, 0] == 1, 1:]
        return cls(sums["boxes"], np.ascontiguousarray(sample).view(source.headers(0, 1).dtype).ravel())


def tile_costs(summation: Summation, sample: np.ndarray, ranks: Communicator) -> np.ndarray:
    """The estimated cost of each tile."""
    tiling = summation.shape.tiling
    middles = tiling.middle_bins[own_range(len(tiling), ranks)]
    mine = [summation.cost(sample, middles[at : at + 64]).sum(axis=0) for at in range(0, len(middles), 64)]
    costs = np.concatenate(ranks.allgather(np.concatenate([[], *mine]))) * np.diff(tiling.starts)
    return costs if costs.any() else np.ones(len(costs))


def check_memory(summation: Summation, budget: Budget) -> None:
    """A rank holds at least one tile, and copies of it while it is written."""
    needed = _COPIES * min(TILE_BINS, summation.shape.canvas.bins) * summation.shape.row_bytes / 1e6
    if needed > budget.memory_mb:
        raise InputError(
            f"working on one tile of this image takes {needed:,.0f} MB",
            f"raise run.memory_mb from {budget.memory_mb:g}, or ask for fewer samples or image gathers",
        )


def choose_split(
    summation: Summation, costs: np.ndarray, budget: Budget, ranks: int, split: Split
) -> WorkSplit:
    room = budget.image - summation.working_bytes
    if isinstance(summation, WholeBlocks):  # each panel prepares every block anew, so none may be tiny
        room = max(room, budget.image // 3)
    capacity = room // (TILE_BINS * summation.shape.row_bytes)
    return split_work(costs, max(1, capacity), ranks, split)


def sum_image(
    space: Workspace,
    name: str,
    source: TraceSource,
    summation: Summation,
    split: Split = "auto",
    share: float = 0.0,
    announce: bool = True,
) -> ImageStore:
    """Sum all live traces into an image. Collective, and resumable on any number of ranks."""
    report = space.progress(share)
    space.names.claim(f"{name}.summed")
    # This record outlives the image, so that one which has been discarded is not summed again.
    if (made := space.load(f"{name}.summed")) and ImageShape.from_values(made["shape"]) == summation.shape:
        report(1.0, True)
        return ImageStore.from_values(space.directory / made["file"], made)
    checkpoint = ImageCheckpoint(space, name, summation.shape, len(source))
    if not checkpoint.finished:
        footprint = Footprint.of(space, name, source, summation.shape.canvas)
        costs = tile_costs(summation, footprint.sample, space.world)
        work = _Summing(space, source, summation, footprint, costs, checkpoint)
        work.split = choose_split(summation, costs, space.budget, space.world.size, split)
        if announce:
            space.log(f"{name}: split {work.split}")
        if done := work.compare_notes():
            space.log(f"{name}: going on from a checkpoint that holds {done:.0%}")
            report(done, True)
        for wave in work.split.waves:
            if work.begin(wave):
                space.pacer.run(work, report)
                work.flush()
        space.pacer.checkpoint(lambda: checkpoint.commit(work.ledger))
    assert checkpoint.finished and checkpoint.last is not None
    # After a kill between two renames, the finished image has the name of the checkpoint before.
    space.save(f"{name}.summed", {**checkpoint.last.to_values(), "file": checkpoint.last.file.path.name})
    report(1.0, True)
    return checkpoint.last


@dataclass(frozen=True)
class _Held:
    """A whole block, ready for the tiles of the panel that lack it."""

    block: range
    lacking: np.ndarray
    prepared: Any
    bins: np.ndarray  # that it may reach
    rows: np.ndarray  # of the panel


class _Summing:
    split: WorkSplit

    def __init__(
        self,
        space: Workspace,
        source: TraceSource,
        summation: Summation,
        footprint: Footprint,
        costs: np.ndarray,
        checkpoint: ImageCheckpoint,
    ) -> None:
        self.world, self.source, self.summation = space.world, source, summation
        self.boxes, self.checkpoint, self.tiling = footprint.boxes, checkpoint, summation.shape.tiling
        self.parts = costs / (costs.sum() * len(source))  # of the whole, for one trace in each tile
        self.ledger = checkpoint.ledger
        self.fresh: list[list[int]] = []  # rectangles that only this rank knows of
        self.held: _Held | None = None
        if isinstance(summation, WholeBlocks):
            assert isinstance(source, TraceStore)
            self.edges = summation.edges(source.starts)  # of the blocks

    def begin(self, wave: list[range]) -> bool:
        """Take up this rank's panel of a wave, unless all of the wave is done."""
        if (self.ledger.summed(len(self.tiling))[wave[0].start : wave[-1].stop] == len(self.source)).all():
            return False
        self.wave, self.tiles = wave, wave[self.split.group_of(self.world.rank)]
        mine = slice(self.tiles.start, self.tiles.stop)
        self.rows = self.tiling.starts[mine.start : mine.stop + 1] - self.tiling.starts[mine.start]
        self.low, self.high = self.tiling.low[mine], self.tiling.high[mine]
        shape = self.summation.shape
        self.panel, self.held = np.empty(0), None  # the last panel goes before the next one comes
        self.panel = np.zeros((shape.layers, self.rows[-1], shape.axis.samples), np.float32)
        self.reached = np.zeros(len(self.boxes), bool)
        if len(self.tiles):
            self.reached = self._near(self.low.min(axis=0), self.high.max(axis=0), *self.boxes.swapaxes(0, 1))
        return True

    def _near(
        self, low: np.ndarray, high: np.ndarray, other_low: np.ndarray, other_high: np.ndarray
    ) -> np.ndarray:
        """Whether boxes [..., canvas axis] are within reach of each other."""
        gap = np.maximum(np.maximum(low - other_high, other_low - high), 0)
        distance = gap[..., 0] if self.summation.line else np.hypot(gap[..., 0], gap[..., 1])
        return distance <= self.summation.reach + 0.01 * max(self.summation.shape.canvas.spacing)

    def _my_traces(self) -> range:
        """An even share of the blocks that the panel lacks and that may reach it."""
        block, total = self.summation.block, len(self.source)
        left = np.zeros(total // STRETCH + 2)
        runs = [run for run, _ in self.ledger.left(self.tiles, range(total))]
        if not runs:
            return range(0)
        step = max(
            min(block, total // (4 * self.world.size)), sum(map(len, runs)) // (64 * self.world.size), 1
        )
        cuts = [np.append(np.arange(run.start, run.stop, step), run.stop) for run in runs]
        starts, stops = (np.concatenate([each[part] for each in cuts]) for part in (np.s_[:-1], np.s_[1:]))
        left[1 : len(self.reached) + 1] = np.cumsum(self.reached + 1e-3)
        edges = np.arange(len(self.reached) + 1)
        weights = np.diff(np.interp([starts / STRETCH, stops / STRETCH], edges, left[: len(edges)]), axis=0)[
            0
        ]
        members = len(self.split.members(self.split.group_of(self.world.rank)))
        mine = deal(weights, members, self.world.rank // self.split.groups)
        return range(starts[mine][0], stops[mine][-1]) if len(starts[mine]) else range(0)

    def deal(self) -> Iterator[float]:
        first, end = self.tiles.start, self.tiles.stop
        for run, lacking in self.ledger.left(self.tiles, self._my_traces()):
            part = self.parts[first:end][lacking].sum()
            finished, begun = [first, end, run.start, run.start], [0, 0, 0, 0]
            self.fresh += [finished, begun]
            while (start := finished[3]) < run.stop:
                stop = min((start // STRETCH + 1) * STRETCH, run.stop)
                if isinstance(self.summation, WholeBlocks):
                    stop = self._sum_piece(self.summation, range(start, run.stop), lacking)
                elif self.reached[start // STRETCH]:
                    stop = min(stop, start + self.summation.block)
                    for tile in self._sum_block(self.source.read(start, stop).live(), lacking):
                        begun[:] = first, first + tile + 1, start, stop
                        yield 0.0
                finished[3] = stop
                yield part * (stop - start)

    def _in_reach(self, traces: Traces, lacking: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which traces may reach the panel, and the numbers of the `lacking` tiles that they may reach."""
        points = self.summation.shape.canvas.to_local(midpoints(traces.headers))
        near = self._near(self.low.min(axis=0), self.high.max(axis=0), points, points)
        if not near.any():
            return near, np.zeros(0, np.intp)
        box = points[near].min(axis=0), points[near].max(axis=0)
        return near, np.flatnonzero(lacking & self._near(self.low, self.high, *box))

    def _sum_block(self, traces: Traces, lacking: np.ndarray) -> Iterator[int]:
        """Yields each tile of the panel, in order, as soon as it has the block."""
        near, tiles = self._in_reach(traces, lacking)
        if len(tiles):
            prepared = self.summation.prepare(traces if near.all() else traces[near])
            for tile in tiles.tolist():
                image = self.panel[:, self.rows[tile] : self.rows[tile + 1]]
                with spent.part(SUMMING):
                    self.summation.add(prepared, self.tiling.bins(self.tiles.start + tile), image)
                yield tile

    def _sum_piece(self, summation: WholeBlocks, run: range, lacking: np.ndarray) -> int:
        """Add the pieces that go by the first row of a `run`, and return the row of the next."""
        number = int(np.searchsorted(self.edges, run.start, "right"))
        block = range(int(self.edges[number - 1]), int(self.edges[number]))
        if not self.reached[block.start // STRETCH : ceil_div(block.stop, STRETCH)].any():
            return min(block.stop, run.stop)
        if self.held is None or self.held.block != block or not np.array_equal(self.held.lacking, lacking):
            self.held = None  # the last block goes before the next one comes
            self.held = self._take_up(block, lacking)
        held, rows = self.held, summation.rows_of_pieces(block)
        with spent.part(SUMMING):
            for piece, row in enumerate(rows if len(held.bins) else ()):
                if row == run.start:
                    summation.add_piece(held.prepared, piece, held.bins, self.panel, held.rows)
        return min(next((row for row in rows if row > run.start), block.stop), run.stop)

    def _take_up(self, block: range, lacking: np.ndarray) -> _Held:
        traces = self.source.read(block.start, block.stop).live()
        if not len(tiles := self._in_reach(traces, lacking)[1]):
            return _Held(block, lacking, None, tiles, tiles)
        bins = np.concatenate([self.tiling.bins(self.tiles.start + tile) for tile in tiles])
        rows = np.concatenate([np.arange(self.rows[tile], self.rows[tile + 1]) for tile in tiles])
        return _Held(block, lacking, self.summation.prepare(traces), bins, rows)

    def compare_notes(self) -> float:
        everyone = self.world.allgather(np.array(self.fresh, np.int64).reshape(-1, 4))
        self.ledger, self.fresh = self.ledger.plus(np.concatenate(everyone)), []
        return float(self.parts @ self.ledger.summed(len(self.tiling)))

    def flush(self) -> None:
        with spent("checkpoints"):
            self.checkpoint.add(self.split, self.wave, self.panel)

    def save(self) -> None:
        self.flush()
        self.panel[:] = 0
        self.checkpoint.commit(self.ledger)
