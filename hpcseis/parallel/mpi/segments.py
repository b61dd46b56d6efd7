"""MPICH's shared memory, which a killed rank leaves behind.

The ranks of a node meet in a file /dev/shm/mpich_shm_NAME_NODE, which MPICH 5 removes only when it ends in
good order. Under srun, NAME follows from the numbers of the job and the step, and a requeued job has the same
numbers again. It would attach to the dead run's memory, and fail in MPI_Init.
"""

import fcntl
import os
from contextlib import suppress
from pathlib import Path

FOLDER = Path("/dev/shm")


def remove_stale() -> None:
    """Remove what an earlier start of this SLURM step left on this node. Every rank calls it before MPI_Init.

    Only a file that has this step's name, belongs to this user and is used by no process is removed.
    """
    job, step = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_STEP_ID")
    if not (job and step):
        return
    for path in FOLDER.glob(f"mpich_*_{name_of(f'{job}.{step}')}_*"):
        with suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
            try:
                if (status := os.fstat(descriptor)).st_uid == os.getuid():
                    # Ranks take turns, or a slow one could remove the new file that a quick one has made.
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
                    if os.path.samestat(status, path.lstat()) and not _in_use(path):
                        path.unlink()
            finally:
                os.close(descriptor)


def unlink_own() -> None:
    """Once all ranks have attached, the name can go. The memory is then freed however the ranks end."""
    for path in _mapped(Path("/proc/self")):
        if path.parent == FOLDER and path.name.startswith("mpich_shm_"):
            with suppress(OSError):  # another rank was quicker
                path.unlink()


def name_of(launch: str) -> str:
    """MPICH's name for the memory of a launch: the 32-bit FNV-1a hash of the launcher's name for it."""
    value = 2166136261
    for byte in launch.encode():
        value = (value ^ byte) * 16777619 % 2**32
    return f"{value:x}"


def _in_use(path: Path) -> bool:
    """MPICH opens the file for writing, maps it and then closes it, so they are looked for in that order."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended, or is another user's
            for link in (process / "fd").iterdir():
                with suppress(OSError):
                    # A link's own mode tells how the file was opened. Ranks that wait their turn only read.
                    if link.readlink() == path and link.lstat().st_mode & 0o200:
                        return True
            if path in _mapped(process):
                return True
    return False


def _mapped(process: Path) -> set[Path]:
    try:
        lines = (process / "maps").read_text(errors="replace").splitlines()
    except OSError:
        return set()
    return {Path(line.split(None, 5)[5]) for line in lines if f" {FOLDER}/" in line}
