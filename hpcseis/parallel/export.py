"""Files of fixed-length records that all ranks write, and that appear whole or not at all."""

import os
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from hpcseis.formats import whole
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.sums import Sums
from hpcseis.parallel.workspace import Workspace

Encode = Callable[[int], tuple[np.ndarray, np.ndarray]]
"""For one unit of work: the position of each record in the file, and the records [record, byte]."""


def export(
    space: Workspace,
    path: Path,
    header: bytes,
    body_bytes: int,
    units: int,
    encode: Encode,
    share: float = 0.0,
) -> None:
    """Collective. An interrupted file is begun again, since SEG-Y has no checksums to vouch for a part."""
    world, draft = space.world, space.directory / "export.draft"

    def begin() -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole.naming(draft):
            draft.write_bytes(header)
        whole.reserve(draft, len(header) + body_bytes)

    def write(unit: int, _: Sums) -> None:
        positions, records = encode(unit)
        if (np.diff(positions) < 0).any():
            order = np.argsort(positions)
            positions, records = positions[order], records[order]
        breaks = np.flatnonzero(np.diff(positions) != 1) + 1
        for first, last in pairwise([0, *breaks.tolist(), len(positions)]):
            at = len(header) + int(positions[first]) * records.shape[1]
            whole.write_at(descriptor, records[first:last].ravel().data, at)

    try:
        with spent("writing"), whole.naming(path):
            world.on_leader(begin)
            descriptor = os.open(draft, os.O_WRONLY)
            try:
                space.sweep(None, np.ones(units), write, share=share)
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
            world.barrier()
            world.on_leader(lambda: whole.publish(draft, path))
    finally:
        if world.leader:
            with suppress(OSError):
                draft.unlink()
