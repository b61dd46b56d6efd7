"""One run at a time in an output directory.

The directory belongs to the run whose token is in the file `.lock`. The holder renews that file every few
seconds, and also takes `flock` on it. Neither alone will do: some cluster file systems have no `flock`, or
one that other nodes do not see, and on NFS a dead node's `flock` can outlive it for ever.

A holder that has been silent for 30 s is taken over, by putting a new file in place of its own. It may only
have been frozen or cut off, so a holder looks for its token at every renewal and before it renames or
removes any file. Once the token is gone it changes nothing more, and stops.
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

from hpcseis.errors import HpcseisError, InputError
from hpcseis.formats.disk import atomic, client_cache, shared
from hpcseis.parallel.mpi import signals

FILE_NAME = ".lock"
_BEAT = 2.0  # seconds between renewals
_SILENCE = 30.0  # seconds without a renewal after which a holder on another node is dead
_CLOCK_SKEW = 600.0  # seconds by which the clocks of two nodes may differ
_GRACE = 2.0  # seconds for a killed run to die, or for `holder` to finish looking

Record = dict[str, Any]


class TakenOver(HpcseisError):
    """The directory no longer belongs to this run."""


@contextmanager
def hold(directory: Path) -> Iterator[None]:
    """Keep other runs out of `directory`, which is made if need be. One rank calls this."""
    path = Path(directory) / FILE_NAME
    record = {
        "host": socket.gethostname(),
        "process": os.getpid(),
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
        "since": time.strftime("%Y-%m-%d %H:%M:%S"),
        "token": uuid.uuid4().hex,
    }
    try:
        shared.make_folder(path.parent)
        with atomic.naming(path):
            descriptor = _acquire(path, record)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        fix = "set output.directory to a folder in which you may write"
        raise InputError(f"cannot write here: {error.strerror}", fix, file=directory) from None
    released = threading.Event()
    renewer = threading.Thread(target=_renew, args=(path, descriptor, record, released), daemon=True)
    renewer.start()
    try:
        with shared.guarded(lambda: _confirm(path, record)):
            yield
    finally:
        released.set()
        renewer.join()
        with suppress(OSError, TakenOver):
            _confirm(path, record)
            path.unlink()
        with suppress(OSError):  # NFS reports here that another node has replaced the file
            os.close(descriptor)


def holder(directory: Path) -> str | None:
    """Which live run holds `directory`, in words, or None. It never writes."""
    path = Path(directory) / FILE_NAME
    record = _read(path)
    here = record.get("host") == socket.gethostname()
    try:
        with path.open("rb") as file:
            locked = _flock(file.fileno(), fcntl.LOCK_SH)
    except BlockingIOError:
        if not record or (here and _exists(record)) or _is_recent(record):
            return _name(record)
        # Either a dead node has left its flock behind, or the holder's clock is behind ours.
        return _name(record) if _is_renewed(path, record, 1.5 * _BEAT) else None
    except OSError:
        return None
    alive = record and _is_recent(record) and not (here and (locked or not _exists(record)))
    return _name(record) if alive else None


def _flock(descriptor: int, kind: int) -> bool:
    """False where the file system has no locks. Raises BlockingIOError if another process has this one."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


def _open_locked(path: Path) -> tuple[int, bool] | None:
    """The file, and whether `flock` works on it. None if another process keeps that lock."""
    deadline = time.monotonic() + _GRACE
    while True:
        client_cache.refresh(path)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        with suppress(BlockingIOError, FileNotFoundError):
            locked = _flock(descriptor, fcntl.LOCK_EX)
            # The last holder removes the file, perhaps between our opening and locking it.
            client_cache.refresh(path)
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor, locked
        os.close(descriptor)
        if time.monotonic() > deadline:
            return None
        time.sleep(0.05)


def _acquire(path: Path, record: Record) -> int:
    """Put our record into the file, unless a live run has it. Returns the descriptor that holds the lock."""
    descriptor, locked = _open_locked(path) or (None, False)
    try:
        earlier = _read(path)
        here = earlier.get("host") == record["host"]
        if descriptor is None or (earlier and not here):
            # By its own clock, and with no flock to speak for it, a holder may be long dead.
            long_dead = descriptor is not None and time.time() - earlier["renewed"] > _CLOCK_SKEW
            if (here and _exists(earlier)) or (not long_dead and _is_renewed(path, earlier, _SILENCE)):
                raise _taken(path)
            old, descriptor = descriptor, _replace(path, record)
            if old is not None:
                os.close(old)
            time.sleep(1.5 * _BEAT)  # a holder that has just woken, or taken over too, notices in this time
        elif here and not locked and _exists(earlier) and _is_recent(earlier):
            raise _taken(path)
        else:
            _write(descriptor, record)
            if not locked:
                time.sleep(_BEAT / 2)  # of two runs that start together, the one that wrote last goes on
        if _read(path).get("token") != record["token"]:
            raise _taken(path)
    except BaseException:
        if descriptor is not None:
            os.close(descriptor)
        raise
    return descriptor


def _replace(path: Path, record: Record) -> int:
    """A new file sheds the old one's flock, and its holder can only renew the old one."""
    with atomic.aside(path) as draft:
        descriptor = os.open(draft, os.O_RDWR | os.O_CREAT, 0o666)
        _flock(descriptor, fcntl.LOCK_EX)
        _write(descriptor, record)
    return descriptor


def _exists(record: Record) -> bool:
    """Whether this node has a process of the holder's number."""
    try:
        os.kill(record["process"], 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


def _is_recent(record: Record) -> bool:
    return time.time() - record["renewed"] < _SILENCE


def _is_renewed(path: Path, record: Record, seconds: float) -> bool:
    """Watch for a renewal, which needs no agreement between the nodes' clocks."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(_BEAT / 4)
        if _read(path) != record:
            return True
    return False


def _confirm(path: Path, record: Record) -> None:
    """Raise TakenOver unless the file still holds our token."""
    with suppress(FileNotFoundError):
        if record["token"].encode() in shared.read_bytes(path):
            return
    other = f" to {_name(found)}" if (found := _read(path)) else ""
    raise TakenOver(
        f"this run lost the directory{other}: it was silent for {_SILENCE:g} s, or {FILE_NAME} was removed",
        "let the other run finish, or run the same command again; the last checkpoint is intact",
        file=path.parent,
    )


def _renew(path: Path, descriptor: int, record: Record, released: threading.Event) -> None:
    while not released.wait(_BEAT):
        try:
            with suppress(OSError):
                _confirm(path, record)
                _write(descriptor, record)
        except TakenOver:
            signals.requested.set()  # all ranks leave their work, and their checkpoint is then refused
            return


def _write(descriptor: int, record: Record) -> None:
    # One write of a fixed length: a reader never sees the tail of an older record.
    os.pwrite(descriptor, json.dumps({**record, "renewed": time.time()}).encode().ljust(512), 0)
    with suppress(OSError):
        os.fsync(descriptor)


def _read(path: Path) -> Record:
    """The holder's record; empty if there is none, or none that can be understood."""
    try:
        record = json.loads(shared.read_bytes(path)[:512])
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
