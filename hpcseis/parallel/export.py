"""Results that all ranks write. Each is read back and proved whole before it gets its name."""

import os
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from operator import add
from pathlib import Path
from typing import TypeVar

import numpy as np

from hpcseis.errors import Damaged
from hpcseis.formats.disk import atomic, client_cache, proof, shared
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.sums import Sums
from hpcseis.parallel.workspace import Workspace

Layout = TypeVar("Layout")
Pieces = Iterable[tuple[int, np.ndarray]]
"""Arrays, each with the position of its first byte in the file. They do not overlap."""
Encode = Callable[[int], tuple[np.ndarray, np.ndarray]]
"""For one unit of work: the position of each record in the file, and the records [record, byte]."""

_STRETCH = 1 << 26  # bytes that a rank reads back as one unit of work


def write_together(
    space: Workspace,
    path: Path,
    lay_out: Callable[[Path], Layout],
    units: int,
    pieces: Callable[[int, Layout], Pieces],
    share: float = 0.0,
    body_bytes: int | None = None,
) -> None:
    """Rank 0 lays out a draft, and all ranks fill in the `pieces` of their units. Collective.

    `lay_out` makes the file at its full size, with zeros where the pieces go. With `body_bytes` it writes
    only the head, and the pieces have to fill that many bytes after it.
    An interrupted file is begun again, since nothing vouches for a part of it.
    """
    world = space.world

    def begin(draft: Path) -> tuple[Layout, shared.Tag, int]:
        layout = lay_out(draft)
        head = draft.stat().st_size
        with spent("proving"), shared.opened(draft, os.O_RDONLY) as descriptor:
            laid_out = proof.checksum_on_disk(descriptor, 0, head)
        atomic.reserve(draft, head + (body_bytes or 0))
        return layout, shared.append_tag(draft), laid_out

    def write(draft: Path, share: float) -> None:
        layout, tag, laid_out = world.on_leader(lambda: begin(draft))
        meant, written = _fill(space, draft, tag, units, lambda unit: pieces(unit, layout), share)
        if body_bytes not in (None, written):
            raise Damaged(f"was given {written:,} of its {body_bytes:,} bytes", file=draft)
        with spent("proving"):
            _prove(space, draft, tag, laid_out + meant)
        world.on_leader(lambda: shared.cut_tag(draft, tag))
        world.on_leader(lambda: atomic.move(draft, path))

    shares = iter([share, 0.0])

    def attempt() -> None:
        draft = world.on_leader(lambda: shared.draft_in(space.directory, "export"))
        try:
            space.or_unproved(draft, lambda: write(draft, next(shares)))
        finally:
            if world.leader:
                shared.drop_draft(draft)

    with spent("writing"), atomic.naming(path):
        world.on_leader(lambda: shared.make_folder(path.parent))
        atomic.twice_at_most(path, attempt, space.log)


def _fill(
    space: Workspace, draft: Path, tag: shared.Tag, units: int, pieces: Callable[[int], Pieces], share: float
) -> tuple[int, int]:
    """Write all pieces. Returns their checksum and their bytes, summed over the ranks."""
    meant = written = 0

    def write(unit: int, _: Sums) -> None:
        nonlocal meant, written
        parts = [(int(position), values.ravel().view(np.uint8)) for position, values in pieces(unit)]
        with spent("proving"):
            meant += sum(proof.checksum(data, position) for position, data in parts)
        for position, data in parts:
            atomic.write_at(descriptor, data.data, position)
            written += len(data)

    with shared.opened(draft, os.O_WRONLY, tag) as descriptor:
        space.sweep(None, np.ones(units), write, share=share)
        os.fsync(descriptor)
    return space.world.reduce(meant, add), space.world.reduce(written, add)


def _prove(space: Workspace, draft: Path, tag: shared.Tag, meant: int) -> None:
    """Read the draft back from the disk, in long runs, and raise Damaged unless it has this checksum."""
    size, found = tag.position, 0

    def read(unit: int, _: Sums) -> None:
        nonlocal found
        found += proof.checksum_on_disk(descriptor, unit * _STRETCH, min((unit + 1) * _STRETCH, size))

    with shared.opened(draft, os.O_RDONLY, tag) as descriptor:
        client_cache.forget(descriptor)
        space.sweep(None, np.ones(size // _STRETCH + 1), read)
    if (space.world.reduce(found, add) - meant) % proof.MODULUS:
        raise Damaged("does not hold what was written to it", file=draft)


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

    def runs(unit: int, _: object) -> Iterator[tuple[int, np.ndarray]]:
        if unit == 0:
            yield 0, np.frombuffer(header, np.uint8)
            return
        positions, records = encode(unit - 1)
        if (np.diff(positions) < 0).any():
            order = np.argsort(positions)
            positions, records = positions[order], records[order]
        breaks = np.flatnonzero(np.diff(positions) != 1) + 1
        for first, last in pairwise([0, *breaks.tolist(), len(positions)]):
            yield len(header) + int(positions[first]) * records.shape[1], records[first:last]

    write_together(space, path, Path.touch, 1 + units, runs, share, len(header) + body_bytes)
