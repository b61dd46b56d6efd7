import errno
import fcntl
import itertools
import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pytest

from hpcseis.errors import InputError
from hpcseis.formats.disk import atomic, shared
from hpcseis.parallel.mpi import lock, signals

HOLD = """
import sys
from hpcseis.parallel.mpi import lock
with lock.hold(sys.argv[1]):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(lock, "_GRACE", 0.1)
    monkeypatch.setattr(lock, "_BEAT", 0.05)


@pytest.fixture(params=["flock", "no flock"])
def file_system(request, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "no flock":
        monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_live_run_blocks_and_a_killed_one_does_not(tmp_path, file_system):
    command = [sys.executable, "-c", HOLD, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert f"process {other.pid}" in lock.holder(tmp_path)
        with pytest.raises(InputError, match=f"process {other.pid}"), lock.hold(tmp_path):
            pass
        other.kill()
    assert lock.holder(tmp_path) is None
    with lock.hold(tmp_path):
        assert f"process {os.getpid()}" in lock.holder(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_run_on_another_node_is_seen_where_locks_are_local(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    with lock.hold(tmp_path):
        monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
        assert lock.holder(tmp_path)
        with pytest.raises(InputError, match="another run"), lock.hold(tmp_path):
            pass


def test_a_silent_run_on_another_node_is_dead(tmp_path, monkeypatch, file_system):
    monkeypatch.setattr(lock, "_SILENCE", 0.2)
    record = {"host": "another-node", "process": 1, "renewed": time.time()}
    (tmp_path / lock.FILE_NAME).write_text(json.dumps(record))
    with lock.hold(tmp_path):
        assert "another-node" not in (tmp_path / lock.FILE_NAME).read_text()


@pytest.mark.parametrize("content", [b"", b"\xff\x00", b"[1]", b'{"host": 1}', b"x" * 2000])
def test_a_damaged_lock_file_blocks_nothing(tmp_path, content):
    (tmp_path / lock.FILE_NAME).write_bytes(content)
    assert lock.holder(tmp_path) is None
    with lock.hold(tmp_path):
        assert lock.holder(tmp_path)


def test_a_file_in_place_of_the_directory_is_the_users_mistake(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="cannot write"), lock.hold(tmp_path / "out"):
        pass


@pytest.fixture
def left_behind(tmp_path, monkeypatch):
    """The flock of a dead node, which an NFS server may keep for ever."""
    monkeypatch.setattr(lock, "_SILENCE", 0.3)
    with (tmp_path / lock.FILE_NAME).open("wb", buffering=0) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield file


@pytest.mark.parametrize("age", [0, 3600, None], ids=["just now", "long ago", "before it wrote"])
def test_a_dead_nodes_flock_is_taken_over_after_the_silence(tmp_path, left_behind, age):
    if age == 0:
        lock._write(left_behind.fileno(), {"host": "dead", "process": 1})
    if age:
        left_behind.write(json.dumps({"host": "dead", "process": 1, "renewed": 0.0}).encode().ljust(512))
        assert lock.holder(tmp_path) is None
    start = time.monotonic()
    with lock.hold(tmp_path):
        assert time.monotonic() - start > lock._SILENCE
        assert f"process {os.getpid()}" in lock.holder(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_live_node_whose_clock_is_hours_behind_is_not_taken_over(tmp_path, left_behind, monkeypatch):
    renewals = itertools.count()
    monkeypatch.setattr(lock, "_read", lambda _: {"host": "slow", "process": 1, "renewed": next(renewals)})
    assert "slow" in lock.holder(tmp_path)
    with pytest.raises(InputError, match="process 1 on slow"), lock.hold(tmp_path):
        pass


def test_of_runs_that_take_over_together_one_goes_on(tmp_path, left_behind, monkeypatch):
    def start(_):
        with suppress(InputError):
            return lock._acquire(
                tmp_path / lock.FILE_NAME, {"host": "new", "process": 1, "token": shared.unique()}
            )

    monkeypatch.setattr(lock, "_BEAT", 0.4)
    lock._write(left_behind.fileno(), {"host": "dead", "process": 1})
    with ThreadPoolExecutor(4) as pool:
        (winner,) = filter(None, pool.map(start, range(4)))
    os.close(winner)


def test_a_run_that_was_taken_over_changes_nothing_more(tmp_path):
    atomic.write_text(result := tmp_path / "result", "the other run's")
    other = json.dumps({"host": "next", "process": 7, "renewed": time.time(), "token": "new"})
    try:
        with lock.hold(tmp_path):
            (tmp_path / "new").write_text(other)
            (tmp_path / "new").replace(tmp_path / lock.FILE_NAME)
            for change in (partial(atomic.write_text, text="mine"), shared.remove, shared.remove_folder):
                with pytest.raises(lock.TakenOver, match="lost the directory to process 7 on next"):
                    change(result)
            assert signals.requested.wait(10)
    finally:
        signals.requested.clear()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "result": "the other run's",
        lock.FILE_NAME: other,
    }
