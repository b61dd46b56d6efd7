"""Making, opening, publishing and removing every file that more than one process touches.

On NFS a name proves nothing: for up to a minute it may lead another node to a file that has been renamed
away, or to none. Three rules make that harmless.

- A file is written under a draft name that is never used twice.
- Its maker puts a random `Tag` into it. Whoever opens it checks that tag, and looks again if it is wrong.
- Only the holder of a folder's lock renames or removes anything there, and it checks the lock each time.

Standard library only, since `status` imports this module.
"""

import errno
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from hpcseis.errors import Damaged
from hpcseis.formats.disk import client_cache

_PAUSES = (0.0, 0.02, 0.2, 1.0)  # seconds before each look for a file that another node has made
_STEM = 50  # characters of a draft's name that say what it is for; a whole name has at most 255 bytes
_LEFTOVER = re.compile(r"(.+)\.[0-9a-f]{16}\.(draft|part|removed)", re.DOTALL)
_guards: list[Callable[[], None]] = []


class Tag(NamedTuple):
    """Bytes by which one file is told from any other that has had its name."""

    position: int
    content: bytes


def unique() -> str:
    """Sixteen random hexadecimal digits."""
    return os.urandom(8).hex()


# ------------------------------------------------------------------------------------------------ making


def draft_in(folder: Path, stem: str, kind: str = "draft") -> Path:
    """A name that no file has had, so that no node can remember anything about it."""
    return folder / f"{stem[:_STEM]}.{unique()}.{kind}"


def make_folder(folder: Path) -> None:
    client_cache.refresh(folder)
    folder.mkdir(parents=True, exist_ok=True)


def append_tag(draft: Path) -> Tag:
    """Tag a draft just past its end, and put it on the disk for other nodes to open. See `cut_tag`."""
    with draft.open("ab") as file:
        tag = Tag(file.tell(), unique().encode())
        file.write(tag.content)
    sync(draft)
    return tag


def cut_tag(draft: Path, tag: Tag) -> None:
    os.truncate(draft, tag.position)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


# ----------------------------------------------------------------------------------------------- opening


def open_file(path: Path, mode: int, tag: Tag | None = None) -> int:
    """A descriptor of the file that has this name now and holds this tag. Raises Damaged if there is none.

    `mode` is os.O_RDONLY or os.O_WRONLY, never both: an NFS client reads the pages around a write to a file
    that is open for reading too, and then writes them back whole.
    """
    for pause in _PAUSES:
        time.sleep(pause)
        client_cache.refresh(path)
        try:
            return _open_tagged(path, mode, tag)
        except Damaged as error:
            fault = error
        except OSError as error:
            if not is_gone(error):
                raise
            fault = Damaged("is missing", file=path)
        if not _can_be_stale(path):
            break
    raise fault


def _open_tagged(path: Path, mode: int, tag: Tag | None) -> int:
    descriptor = os.open(path, mode)
    try:
        if tag is not None:
            with path.open("rb", buffering=0) as file:
                same = os.path.samestat(os.fstat(file.fileno()), os.fstat(descriptor))
                found = client_cache.read_past_cache(file.fileno(), len(tag.content), tag.position)
            if len(found) < len(tag.content):
                raise Damaged("is cut short", file=path)
            if not same or found != tag.content:
                raise Damaged("is not the file that was made under this name", file=path)
        if mode == os.O_WRONLY and client_cache.can_be_stale(descriptor):
            client_cache.forget(descriptor)
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor


@contextmanager
def opened(path: Path, mode: int, tag: Tag | None = None) -> Iterator[int]:
    """`open_file` for the length of a block."""
    descriptor = open_file(path, mode, tag)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _can_be_stale(path: Path) -> bool:
    for folder in path.absolute().parents:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                return client_cache.can_be_stale(descriptor)
            finally:
                os.close(descriptor)
    return True


def is_gone(error: BaseException) -> bool:
    """Whether an error says that a file is missing, or was removed on another node while it was open."""
    return isinstance(error, OSError) and error.errno in (errno.ENOENT, errno.ESTALE)


def read_bytes(path: Path) -> bytes:
    """One whole version, the newest, of a small file that another node may replace at any moment."""
    for tries_left in reversed(range(20)):
        client_cache.refresh(path)
        try:
            with path.open("rb", buffering=0) as file:
                return client_cache.read_past_cache(file.fileno(), os.fstat(file.fileno()).st_size + 1024, 0)
        except OSError as error:
            if error.errno != errno.ESTALE or not tries_left:
                raise
    raise AssertionError


def list_folder(folder: Path, pattern: str) -> list[Path]:
    """What a folder holds now; nothing if it is missing."""
    client_cache.refresh(folder / pattern)
    try:
        return sorted(folder.glob(pattern))
    except OSError as error:
        if not is_gone(error):
            raise
        return []


# ------------------------------------------------------------------------------- publishing and removing


@contextmanager
def guarded(check: Callable[[], None]) -> Iterator[None]:
    """Within this block `check` is called before anything is renamed or removed, and may forbid it."""
    _guards.append(check)
    try:
        yield
    finally:
        _guards.remove(check)


def _ask_guards() -> None:
    for check in _guards:
        check()


def rename(path: Path, new: Path) -> None:
    _ask_guards()
    path.replace(new)


def publish(draft: Path, path: Path, keep_as: Path | None = None) -> None:
    """Give a finished draft its real name. A file that has that name becomes `keep_as`, or is replaced."""
    sync(draft)
    if keep_as and path.exists():
        rename(path, keep_as)
    rename(draft, path)
    with suppress(OSError):  # some network file systems cannot sync a directory
        sync(path.parent)


def remove(path: Path) -> None:
    """Remove a file, if it is there."""
    _ask_guards()
    path.unlink(missing_ok=True)


def drop_draft(draft: Path) -> None:
    """Remove one's own draft after a failure, without hiding that failure behind another."""
    with suppress(OSError):
        draft.unlink()


def remove_folder(folder: Path) -> None:
    """Remove a folder at one stroke, even if a file in it is open.

    NFS keeps such a file as `.nfsXXXX` until it is closed, and its folder with it. So the folder first loses
    its name, and whatever cannot be removed yet is left to `remove_leftovers`.
    """
    condemned = draft_in(folder.parent, f".{folder.name}", "removed")
    rename(folder, condemned)
    _remove_tree(condemned)


def remove_leftovers(folder: Path, stem: str = "") -> None:
    """Remove the drafts of runs that were killed, or only those of one `stem`. For the holder of the lock."""
    for path in list_folder(folder, "*"):
        if (draft := _LEFTOVER.fullmatch(path.name)) and stem[:_STEM] in ("", draft[1]):
            _ask_guards()
            _remove_tree(path)


def _remove_tree(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        drop_draft(path)
