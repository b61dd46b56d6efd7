"""Files that all ranks write, and that appear whole or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from hpcseis.execution.sums import Sums
from hpcseis.formats.disk import atomic
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.workspace import Workspace

Layout = TypeVar("Layout")
Pieces = Iterable[tuple[int, np.ndarray]]
"""Arrays, each with the position of its first byte in the file."""
Encode = Callable[[int], tuple[np.ndarray, np.ndarray]]
"""For one unit of work: the position of each record in the file, and the records [record, byte]."""


def write_together(
    space: Workspace,
    path: Path,
    lay_out: Callable[[Path], Layout],
    units: int,
    pieces: Callable[[int, Layout], Pieces],
    share: float = 0.0,
) -> None:
    """Rank 0 lays out a draft at its full size, and all ranks fill in the `pieces` of their units.

    Collective. An interrupted file is begun again, since nothing vouches for a part of it.
    """
    world, draft = space.world, space.directory / "export.draft"

    def begin() -> Layout:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic.naming(draft):
            return lay_out(draft)

    def write(unit: int, _: Sums) -> None:
        for position, values in pieces(unit, layout):
            atomic.write_at(descriptor, values.ravel().view(np.uint8).data, position)

    try:
        with spent("writing"), atomic.naming(path):
            layout = world.on_leader(begin)
            descriptor = os.open(draft, os.O_WRONLY)
            try:
                space.sweep(None, np.ones(units), write, share=share)
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
            world.barrier()
            world.on_leader(lambda: atomic.publish(draft, path))
    finally:
        if world.leader:
            with suppress(OSError):
                draft.unlink()


def export(
    space: Workspace,
    path: Path,
    header: bytes,
    body_bytes: int,
    units: int,
    encode: Encode,
    share: float = 0.0,
) -> None:
    """Write a header and records of one length, as SEG-Y has them. Collective."""

    def lay_out(draft: Path) -> None:
        draft.write_bytes(header)
        atomic.reserve(draft, len(header) + body_bytes)

    def runs(unit: int, _: None) -> Iterator[tuple[int, np.ndarray]]:
        positions, records = encode(unit)
        if (np.diff(positions) < 0).any():
            order = np.argsort(positions)
            positions, records = positions[order], records[order]
        breaks = np.flatnonzero(np.diff(positions) != 1) + 1
        for first, last in pairwise([0, *breaks.tolist(), len(positions)]):
            yield len(header) + int(positions[first]) * records.shape[1], records[first:last]

    write_together(space, path, lay_out, units, runs, share)
