"""The partial image on disk, with the ledger of what it holds."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from hpcseis.errors import Damaged
from hpcseis.execution.communicator import own_range
from hpcseis.execution.image import ImageShape
from hpcseis.formats.disk import atomic, client_cache, shared
from hpcseis.formats.hdf5 import checkpoint_file
from hpcseis.formats.hdf5.checkpoint_file import RowFile
from hpcseis.parallel.imaging.ledger import Ledger
from hpcseis.parallel.imaging.split import WorkSplit
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.mpi import collective_io
from hpcseis.parallel.mpi.transpose import transpose
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.workspace import Workspace, previous
from hpcseis.rounding import ceil_div

PATTERN = "*.image*.h5"
Rows = tuple[int, np.ndarray]  # the number of the first, and their values


def open_image(path: Path) -> tuple[ImageStore, Ledger, int]:
    """A checkpoint's image, its ledger, and the number of traces that a finished tile has had."""
    values, tag = checkpoint_file.read_values_and_tag(path, "ledger")
    image, ledger = ImageStore.from_values(path, values), Ledger(values["ledger"])
    image.file.tag = image.file.tag or tag  # so the rows that are read belong to this ledger
    filled = ledger.summed(len(image.shape.tiling)) > 0
    return ImageStore(image.file, image.shape, None if filled.all() else filled), ledger, values["traces"]


class ImageCheckpoint:
    """The next checkpoint is the last one plus what the ranks hold. It is proved, then renamed.

    A wave of panels goes into the draft as soon as it is finished, so an image many times the size of the
    memory is still written only once for each checkpoint. Every method is collective.
    """

    def __init__(self, space: Workspace, name: str, shape: ImageShape, traces: int) -> None:
        self.space, self.shape, self.traces = space, shape, traces
        self.path = space.directory / f"{name}.image.h5"
        self.last: ImageStore | None = None
        self.ledger = Ledger()
        self._draft: RowFile | None = None
        self._drafted = np.zeros(len(shape.tiling), bool)
        for path in (self.path, previous(self.path)):
            if space.world.on_leader(path.exists) and self._adopt(path):
                break

    @property
    def finished(self) -> bool:
        return bool((self.ledger.summed(len(self.shape.tiling)) == self.traces).all())

    def _adopt(self, path: Path) -> bool:
        """Go on from a file if all of it is sound. A finished image is checked as it is read."""
        world = self.space.world
        try:
            with world.together():
                self.last, self.ledger, _ = world.on_leader(lambda: open_image(path))
                if self.last.shape != self.shape:
                    raise Damaged("holds an image of another shape", file=path)
                if not self.finished:
                    tiles = np.flatnonzero(self._filled())
                    for tile in tiles[own_range(len(tiles), world)]:
                        self.last.read_layers(self.shape.tiling.bins(tile))
        except Damaged as fault:
            self.space.log(f"warning: checkpoint {fault}; going on from the one before it")
            self.last, self.ledger = None, Ledger()
            world.on_leader(lambda: shared.remove(path))
            return False
        return True

    def _filled(self) -> np.ndarray:
        return self.ledger.summed(len(self.shape.tiling)) > 0

    def _earlier(self, start: int, stop: int, filled: np.ndarray) -> np.ndarray:
        """Rows [row, layer, sample] of the last checkpoint."""
        rows = np.arange(start, stop)
        held = filled[np.searchsorted(self.shape.tiling.starts, rows, "right") - 1]
        values = np.zeros((len(rows), self.shape.layers, self.shape.axis.samples), np.float32)
        if self.last and held.any():
            values[held] = self.last.file.take("image", rows[held])
        return values

    def _open_draft(self) -> RowFile:
        if self._draft is None:
            self._draft = self.space.world.on_leader(
                lambda: RowFile.draft(self.space.directory, self.path.stem, self.shape.arrays)
            )
        return self._draft

    def _write(self, parts: Callable[[], Iterator[Rows]]) -> None:
        """Put rows into the draft and read them back. `parts` yields equally often on all ranks."""
        world, draft = self.space.world, self._open_draft()

        def write_and_prove() -> None:
            draft.open(os.O_WRONLY)  # MPI opens it by name, so first prove that the name leads to it here
            draft.close()
            written = []
            with collective_io.writing(world, draft, "image") as write:
                for start, values in parts():
                    write(start, values)
                    written.append((start, start + len(values)))
            with spent("proving"):
                draft.sync()
                world.barrier()
                client_cache.forget(draft.open())
                for start, stop in written:
                    draft.read("image", start, stop)
                draft.close()

        atomic.twice_at_most(
            self.path, lambda: self.space.or_unproved(draft.path, write_and_prove), self.space.log
        )

    def add(self, split: WorkSplit, wave: list[range], panel: np.ndarray) -> None:
        """Put each rank's `panel` [layer, row, sample] into the draft, summed over its group."""
        world, starts, filled = self.space.world, self.shape.tiling.starts, self._filled()
        group = split.group_of(world.rank)
        members = np.array(split.members(group))
        member, first = world.rank // split.groups, starts[wave[group].start]
        # In each turn every member sums and writes its own run of `batch` rows.
        batch = max(1, self.space.budget.chunk // (self.shape.row_bytes * len(split.members(0))))
        turns = max(
            ceil_div(starts[tiles.stop] - starts[tiles.start], batch * len(split.members(each)))
            for each, tiles in enumerate(wave)
        )

        def summed() -> Iterator[Rows]:
            for turn in range(turns):
                at = turn * batch * len(members)
                rows = panel[:, at : at + batch * len(members)].swapaxes(0, 1)
                owner = np.arange(len(rows)) // batch
                start, count = first + at + member * batch, int((owner == member).sum())
                if split.groups < world.size:
                    pieces = list(transpose(world, rows, members[owner], self.space.budget.round))
                    rows = np.concatenate([rows[:0], *pieces])
                total = self._earlier(start, start + count, filled)
                for part in rows.reshape(len(members), *total.shape):
                    total += part
                yield start, total

        self._write(summed)
        self._drafted[wave[0].start : wave[-1].stop] = True

    def commit(self, ledger: Ledger) -> None:
        """Complete the draft from the last checkpoint, and let it take that one's place."""
        world, tiling, filled = self.space.world, self.shape.tiling, self._filled()
        draft, tiles = self._open_draft(), np.flatnonzero(filled & ~self._drafted)

        def unchanged() -> Iterator[Rows]:
            for turn in range(0, len(tiles), world.size):
                mine = tiles[turn : turn + world.size][world.rank : world.rank + 1]
                start, stop = tiling.starts[mine[0] : mine[0] + 2] if len(mine) else (0, 0)
                yield start, self._earlier(start, stop, filled)

        if len(tiles):
            self._write(unchanged)
        if self.last:
            self.last.file.close()
        self.ledger, self.last = ledger, ImageStore(draft, self.shape)
        values = {**self.last.to_values(), "ledger": ledger.done, "traces": self.traces}

        def replace() -> None:
            shared.publish(draft.path, self.path, keep_as=previous(self.path))
            if self.finished:
                shared.remove(previous(self.path))

        world.on_leader(lambda: checkpoint_file.add_values(draft.path, values))
        draft.open()  # while it has a name that no node can take for the last checkpoint's
        world.barrier()
        world.on_leader(replace)
        draft.path = self.path
        self._draft = None
        self._drafted[:] = False
