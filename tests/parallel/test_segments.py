"""Which of MPICH's files in /dev/shm are removed before MPI starts."""

import ctypes
import mmap
import os

import pytest

from hpcseis.parallel.mpi import segments

OURS = "mpich_shm_eb421bf2_0"  # as MPICH 5.0.2 names the memory of job 1, step 0, on its first node


@pytest.fixture
def memory(tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "FOLDER", tmp_path)
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_STEP_ID", "0")
    (tmp_path / OURS).write_bytes(bytes(4096))
    return tmp_path


def left_in(memory):
    segments.remove_stale()
    return sorted(path.name for path in memory.iterdir())


def test_only_this_steps_files_go(memory):
    others = ["data_eb421bf2_0", "mpich_shm_281e0ec3_0"]
    for name in (*others, "mpich_vci_eb421bf2_3"):
        (memory / name).touch()
    assert left_in(memory) == others


def test_a_file_stays_while_a_rank_has_it_open_or_mapped(memory):
    libc = ctypes.CDLL(None)  # Python's own mmap keeps the file open
    libc.mmap.restype, size = ctypes.c_void_p, ctypes.c_size_t(4096)
    with (memory / OURS).open("r+b") as file:
        assert left_in(memory) == [OURS]
        address = libc.mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, file.fileno(), ctypes.c_long(0))
    assert left_in(memory) == [OURS]
    libc.munmap(ctypes.c_void_p(address), size)
    assert left_in(memory) == []


def test_another_users_file_stays(memory, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: (memory / OURS).stat().st_uid + 1)
    assert left_in(memory) == [OURS]
