"""Files that appear whole or not at all: write aside, sync, read back, rename."""

import errno
import filecmp
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcseis.errors import HpcseisError
from hpcseis.formats.disk import client_cache, shared


class Unproved(HpcseisError):
    """What was read back from a draft is not what was written to it."""


def twice_at_most(path: Path, write: Callable[[], None], log: Callable[[str], None] | None = None) -> None:
    """Call `write`, which writes `path` and proves it, and once more if that proof fails."""
    try:
        write()
    except Unproved as first:
        if log:
            log(f"warning: the draft of {path.name} {first.cause}; writing it again")
        try:
            write()
        except Unproved as second:
            raise HpcseisError(
                f"this file was written twice, and twice failed its proof: the draft {second.cause}",
                "have the disk and its mounts checked, then run the same command again; the last checkpoint "
                "is intact",
                file=path,
            ) from None


@contextmanager
def aside(path: Path, keep_as: Path | None = None) -> Iterator[Path]:
    """A name to write to, which becomes `path` if the block ends well. See `shared.publish`."""
    draft = shared.draft_in(path.parent, f".{path.name}", "part")
    try:
        with naming(path):
            yield draft
            shared.publish(draft, path, keep_as)
    finally:
        shared.drop_draft(draft)


def write_bytes(path: Path, data: bytes, keep_as: Path | None = None) -> None:
    """Write a small file, and read it back from the disk before it gets its name."""

    def write() -> None:
        with aside(path, keep_as) as draft:
            draft.write_bytes(data)
            _to_disk(draft)
            if draft.read_bytes() != data:
                raise Unproved("does not hold what was written to it")

    twice_at_most(path, write)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8", errors="backslashreplace"))


def copy(source: Path, path: Path) -> None:
    """Copy a file of any size, and compare the copy on the disk with it before it gets its name."""

    def write() -> None:
        with aside(path) as draft:
            shutil.copyfile(source, draft)
            _to_disk(draft)
            if not filecmp.cmp(source, draft, shallow=False):
                raise Unproved("does not hold what was written to it")

    twice_at_most(path, write)


def move(draft: Path, path: Path) -> None:
    """Publish a draft that has been proved. If it lies on another disk than `path`, a copy is published."""
    try:
        shared.publish(draft, path)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        copy(draft, path)


def _to_disk(draft: Path) -> None:
    """After this, reads of the draft come from the disk."""
    with draft.open("rb") as file:
        os.fsync(file.fileno())
        client_cache.forget(file.fileno())


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Errors from a file descriptor name no file; add it."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def reserve(path: Path, size: int) -> None:
    """Grow a file to `size`, failing now rather than hours later if the disk cannot hold it."""
    import ctypes  # slow to import, and `status` imports this module

    with naming(path), path.open("ab") as file:
        # Unlike posix_fallocate, this never falls back on writing every block.
        fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
        if size and fallocate and fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
            return
        if (
            ctypes.get_errno() == errno.ENOSPC
            or shutil.disk_usage(path).free < size - 512 * path.stat().st_blocks
        ):
            ctypes.set_errno(0)
            file.truncate(0)
            raise OSError(errno.ENOSPC, f"this file needs {size / 1e6:,.1f} MB")
        file.truncate(size)


def write_at(descriptor: int, data: memoryview, position: int) -> None:
    """Write all of `data`; one call of pwrite may stop short."""
    while len(data):
        written = os.pwrite(descriptor, data, position)
        data, position = data[written:], position + written
