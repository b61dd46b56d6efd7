"""Files that appear whole or not at all: write aside, sync, rename."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(draft: Path, path: Path) -> None:
    """Give a finished file its real name."""
    sync(draft)
    try:
        draft.replace(path)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with aside(path) as copy:
            shutil.copyfile(draft, copy)
        draft.unlink()
    with suppress(OSError):  # some network file systems cannot sync a directory
        sync(path.parent)


@contextmanager
def aside(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` if the block ends well."""
    draft = path.with_name(f".{path.name}.part")
    try:
        with naming(path):
            yield draft
            publish(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with aside(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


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
