import errno
import fcntl
import json
import os
import socket
import subprocess
import sys
import time

import pytest

from hpcseis.errors import InputError
from hpcseis.parallel.mpi import lock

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
