"""Getting past what one node remembers of a network file system.

An NFS client keeps three things that another node can make untrue (nfs(5), "Data and metadata coherence"):
which file a name leads to, that a name does not exist, and the pages of a file. A stale page is worse than a
stale read: when a few bytes of a cached page are written, Linux sends the whole page to the server, over
whatever another node has put in the rest of it.
"""

import errno
import fcntl
import mmap
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

# File systems on which every process sees a write at once. Any other is treated as NFS is.
_COHERENT = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay", "lustre", "gpfs"}
_BLOCK = 4096  # to which direct reads are aligned


def refresh(path: Path) -> None:
    """Make this node look up afresh every name on the way to `path`.

    Opening a folder asks the server whether it has changed, and if so drops what is known of its names.
    """
    for route in dict.fromkeys([path.absolute(), Path(os.path.realpath(path))]):
        for folder in reversed(route.parents):
            with suppress(OSError):  # whoever opens the file has the better message
                os.close(os.open(folder, os.O_RDONLY | os.O_DIRECTORY))


def can_be_stale(descriptor: int) -> bool:
    """Whether this node's copy of an open file can differ from what other nodes have written."""
    return _file_system(os.fstat(descriptor).st_dev) not in _COHERENT


@cache
def _file_system(device: int) -> str:
    number = f"{os.major(device)}:{os.minor(device)}"
    with suppress(OSError):
        for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
            if line.split()[2] == number:
                return line.partition(" - ")[2].split()[0]
    return "unknown"


def forget(descriptor: int, start: int = 0, length: int = 0) -> None:
    """Drop this node's cached pages of a file, by default all. Those that are not yet synced stay."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, start, length, os.POSIX_FADV_DONTNEED)


def read_past_cache(descriptor: int, length: int, position: int) -> bytes:
    """Bytes as the server has them now, leaving no page in this node's cache. Fewer at the end of a file."""
    if can_be_stale(descriptor) and hasattr(os, "O_DIRECT"):
        flags, skip = fcntl.fcntl(descriptor, fcntl.F_GETFL), position % _BLOCK
        try:
            fcntl.fcntl(descriptor, fcntl.F_SETFL, flags | os.O_DIRECT)
            with mmap.mmap(-1, ((skip + length) // _BLOCK + 1) * _BLOCK) as aligned:
                count = os.preadv(descriptor, [aligned], position - skip)
                return aligned[skip : min(count, skip + length)]
        except OSError as error:
            if error.errno != errno.EINVAL:  # this file system has no direct reads
                raise
            forget(descriptor)
        finally:
            fcntl.fcntl(descriptor, fcntl.F_SETFL, flags)
    return os.pread(descriptor, length, position)
