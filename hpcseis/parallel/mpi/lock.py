"""One run at a time in an output directory.

The lock is `flock` on a small file, which the kernel drops when its holder dies. Some cluster file systems
have no `flock`, or one that other nodes do not see, so the holder also writes its name into the file and
renews it every few seconds. A name that is no longer renewed belongs to a dead run.
"""

import errno
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcseis.errors import InputError

FILE_NAME = ".lock"
_BEAT = 2.0  # seconds between renewals
_SILENCE = 30.0  # seconds without a renewal after which a holder on another node is dead
_CLOCK_SKEW = 600.0  # seconds by which the clocks of two nodes may differ
_GRACE = 2.0  # seconds for a killed run to die, or for `holder` to finish looking

Record = dict[str, Any]


@contextmanager
def hold(directory: Path) -> Iterator[None]:
    """Keep other runs out of `directory`, which is made if need be. One rank calls this."""
    path = Path(directory) / FILE_NAME
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, locked = _open_locked(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        fix = "set output.directory to a folder in which you may write"
        raise InputError(f"cannot write here: {error.strerror}", fix, file=directory) from None
    try:
        record = _claim(path, descriptor, locked)
        released = threading.Event()
        renewer = threading.Thread(target=_renew, args=(descriptor, record, released), daemon=True)
        renewer.start()
        try:
            yield
        finally:
            released.set()
            renewer.join()
            with suppress(OSError):
                path.unlink()
    finally:
        os.close(descriptor)


def holder(directory: Path) -> str | None:
    """Which live run holds `directory`, in words, or None. Never waits and never writes."""
    path = Path(directory) / FILE_NAME
    record = _read(path)
    try:
        with path.open("rb") as file:
            locked = _flock(file.fileno(), fcntl.LOCK_SH)
    except BlockingIOError:
        return _name(record)
    except OSError:
        return None
    if not record:
        return None
    if record["host"] == socket.gethostname():
        return _name(record) if not locked and _lives_here(record) else None
    return _name(record) if time.time() - record["renewed"] < _SILENCE else None


def _flock(descriptor: int, kind: int) -> bool:
    """False where the file system has no locks. Raises BlockingIOError if another process has this one."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


def _open_locked(path: Path) -> tuple[int, bool]:
    deadline = time.monotonic() + _GRACE
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        with suppress(BlockingIOError, FileNotFoundError):
            locked = _flock(descriptor, fcntl.LOCK_EX)
            # The last holder removes the file, perhaps between our opening and locking it.
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor, locked
        os.close(descriptor)
        if time.monotonic() > deadline:
            raise _taken(path)
        time.sleep(0.05)


def _claim(path: Path, descriptor: int, locked: bool) -> Record:
    """Write our name, unless the name that is there belongs to a live run that `flock` cannot see."""
    if earlier := _read(path):
        here = earlier["host"] == socket.gethostname()
        if (not locked and _lives_here(earlier)) if here else _is_renewed(path, earlier):
            raise _taken(path)
    record = {
        "host": socket.gethostname(),
        "process": os.getpid(),
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
        "since": time.strftime("%Y-%m-%d %H:%M:%S"),
        "token": uuid.uuid4().hex,
    }
    try:
        _write(descriptor, record)
    except OSError as error:
        error.filename = str(path)
        raise
    if not locked:
        time.sleep(_BEAT / 2)  # of two runs that start together, the one that wrote last goes on
    if _read(path).get("token") != record["token"]:
        raise _taken(path)
    return record


def _lives_here(record: Record) -> bool:
    try:
        os.kill(record["process"], 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return time.time() - record["renewed"] < _SILENCE  # else the number has gone to another process


def _is_renewed(path: Path, record: Record) -> bool:
    """Watch for a renewal, which needs no agreement between the nodes' clocks."""
    if time.time() - record["renewed"] > _CLOCK_SKEW:
        return False
    deadline = time.monotonic() + _SILENCE
    while time.monotonic() < deadline:
        time.sleep(_BEAT / 4)
        if _read(path) != record:
            return True
    return False


def _renew(descriptor: int, record: Record, released: threading.Event) -> None:
    while not released.wait(_BEAT):
        with suppress(OSError):
            _write(descriptor, record)


def _write(descriptor: int, record: Record) -> None:
    # One write of a fixed length: a reader never sees the tail of an older record.
    os.pwrite(descriptor, json.dumps({**record, "renewed": time.time()}).encode().ljust(512), 0)
    with suppress(OSError):
        os.fsync(descriptor)


def _read(path: Path) -> Record:
    """The holder's record; empty if there is none, or none that can be understood."""
    try:
        record = json.loads(path.read_bytes()[:512])
        kinds = {"host": str, "process": int, "renewed": float}
        return record | {key: kind(record[key]) for key, kind in kinds.items()}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _name(record: Record) -> str:
    if not record:
        return "a run that is just starting"
    job = f" (SLURM job {record['slurm_job']})" if record.get("slurm_job") else ""
    return f"process {record['process']} on {record['host']}{job}, since {record.get('since')}"


def _taken(path: Path) -> InputError:
    return InputError(
        f"another run is using this directory: {_name(_read(path))}",
        "wait for it or stop it, or give this job another output.directory",
        file=path.parent,
    )
