"""Checks, before long work, that all nodes see one output folder and the same input files."""

import os
import socket
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from operator import or_
from pathlib import Path

from xxhash import xxh3_128

from hpcseis.errors import Damaged, InputError
from hpcseis.formats.disk import client_cache, shared
from hpcseis.parallel.mpi.world import World

Stamp = tuple[int, int, int]  # a file's size, and when its content and its inode were last changed
_MISSING = "this file is missing or unreadable, but it is there"


def require_one_folder(world: World, folder: Path) -> None:
    """Refuse a folder in which not every rank can open, for writing, a file that rank 0 makes. Collective.

    If the folder does not exist yet, the nearest one above it is tried. Nothing is left behind.
    """
    if world.size == 1:
        return
    route = [folder.absolute(), *folder.absolute().parents]

    def make() -> tuple[int, str, shared.Tag] | None:
        client_cache.refresh(folder)
        with suppress(OSError):  # whoever writes there first has the better message
            up = next(up for up, each in enumerate(route) if each.is_dir())
            probe = shared.draft_in(route[up], ".hpcseis", "probe")
            try:
                return up, probe.name, shared.append_tag(probe)
            except OSError:
                shared.drop_draft(probe)
        return None

    if (made := world.on_leader(make)) is None:
        return
    up, name, tag = made
    probe, trouble = route[min(up, len(route) - 1)] / name, ""
    try:
        try:
            os.close(shared.open_file(probe, os.O_WRONLY, tag))
        except Damaged:
            trouble = "does not see what {leader} writes here: the folder is on one node's own disk"
        except OSError as error:
            trouble = f"cannot write here: {error.strerror}"
        reports = world.allgather((socket.gethostname(), trouble))
    finally:
        if world.leader:
            shared.drop_draft(probe)
    for rank, (node, trouble) in enumerate(reports):
        if trouble:
            raise InputError(
                f"node {node} (rank {rank}) {trouble.format(leader=f'node {reports[0][0]}')}",
                "choose a folder on a file system that all nodes share and may write to",
                file=folder,
            )


def require_same_files(world: World, paths: Sequence[Path]) -> None:
    """Refuse files that are missing or different on some node. Collective.

    A file with rank 0's size and times is the same file. Any other is a copy, and all its bytes are compared.
    One that rank 0 cannot open is left to its reader, which has the better message.
    """
    if world.size == 1:
        return
    nodes = world.allgather(socket.gethostname())
    looks = nodes.index(nodes[world.rank]) == world.rank  # one rank on each node
    fix = "put the inputs on a file system that all nodes share, or copy them to every node"

    def refuse(troubles: Iterable[tuple[Path, str]]) -> None:
        for node, found in zip(nodes, world.allgather(next(iter(troubles), None)), strict=True):
            if found:
                raise InputError(f"on node {node} {found[1]} on node {nodes[0]}", fix, file=found[0])

    mine = _stamps(paths) if looks else []
    leaders, theirs = world.on_leader(lambda: (list(paths), mine))
    refuse(_odd_names(paths, leaders))
    pairs = [(at, ours, theirs[at]) for at, ours in enumerate(mine) if theirs[at] and ours != theirs[at]]
    refuse((paths[at], _MISSING) for at, ours, _ in pairs if not ours)
    refuse(
        (paths[at], f"this file has {ours[0]:,} bytes, but {other[0]:,}")
        for at, ours, other in pairs
        if ours and other and ours[0] != other[0]
    )
    copies = {at for at, _, _ in pairs}
    anywhere = sorted(world.reduce(copies, or_))
    digests = {at: _digest(paths[at], world) for at in anywhere if world.leader or at in copies}
    originals = world.on_leader(lambda: digests)
    refuse((paths[at], "this file differs from the one") for at in digests if digests[at] != originals[at])


def _odd_names(paths: Sequence[Path], leaders: Sequence[Path]) -> Iterator[tuple[Path, str]]:
    """A pattern such as `*.sgy` can match other files on another node."""
    ours, theirs = ({path.name for path in each} for each in (paths, leaders))
    yield from ((path, _MISSING) for path in leaders if path.name not in ours)
    yield from ((path, "this file is an input, but it is none") for path in paths if path.name not in theirs)
    if len(paths) != len(leaders):
        yield Path(), f"the job has {len(paths):,} input files, but {len(leaders):,}"


def _stamps(paths: Sequence[Path]) -> list[Stamp | None]:
    for path in {path.parent: path for path in paths}.values():
        client_cache.refresh(path)
    return [_stamp(path) for path in paths]


def _stamp(path: Path) -> Stamp | None:
    """Opening a file makes an NFS client ask the server about it, and drop the pages of an older version."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            status = os.fstat(descriptor)
        finally:
            os.close(descriptor)
        if path.is_file():
            return status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return None


def _digest(path: Path, world: World) -> str:
    total = xxh3_128()
    with path.open("rb") as file:
        while data := file.read(1 << 22):
            total.update(data)
            world.leave_if_asked()
    return total.hexdigest()
