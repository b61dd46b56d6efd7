"""Some sites forbid MPI_Init on login nodes. Here any process that so much as imports mpi4py is caught."""

import json
import subprocess

import pytest

from tests.support.jobs import command, hpcseis, read_segy

FORBIDDEN = """
import os, traceback
with open({log!r}, "a") as log:
    traceback.print_stack(file=log)
os._exit(99)
"""


@pytest.fixture
def forbid_mpi(tmp_path, monkeypatch):
    """Gives the file in which each attempt leaves its traceback."""
    site, log = tmp_path / "site", tmp_path / "attempts"
    site.mkdir()
    log.touch()
    (site / "mpi4py.py").write_text(FORBIDDEN.format(log=str(log)))
    (site / "sbatch").write_text("#!/bin/sh\necho 7\n")
    (site / "squeue").write_text("#!/bin/sh\n")
    for name in ("sbatch", "squeue"):
        (site / name).chmod(0o755)
    monkeypatch.setenv("PYTHONPATH", str(site))
    monkeypatch.setenv("PATH", str(site), prepend=":")
    return log


def test_the_commands_of_a_login_node_work_in_full(halfway, survey, forbid_mpi):
    def call(*words):
        done = subprocess.run(command(*words), cwd=halfway.folder, capture_output=True, text=True)
        assert not forbid_mpi.read_text() and done.returncode == 0, forbid_mpi.read_text() + done.stderr
        return done.stdout

    assert json.loads(call("scan", survey, "--json"))["traces"] == len(read_segy(survey))
    call("init", survey, "-o", "first.toml")
    assert "[[step]]" in (halfway.folder / "first.toml").read_text()
    assert "as fast as a trial on" in call("plan", halfway.job, "-n", 64)
    assert "submitted SLURM job 7" in call("submit", halfway.job, "--site", "cluster")
    assert "SLURM job 7" in call("status", halfway.job)
    call("export", halfway.job, "partial.sgy")
    assert read_segy(halfway.folder / "partial.sgy").any()


def test_the_trap_catches_a_command_that_starts_mpi(forbid_mpi):
    hpcseis("run", "job.toml", expect=99)
    assert "_start_mpi" in forbid_mpi.read_text()


def test_under_a_launcher_one_copy_plans(monkeypatch, forbid_mpi):
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setenv("PMI_RANK", "1")
    assert not hpcseis("plan", "gone.toml").stderr
    monkeypatch.setenv("PMI_RANK", "0")
    assert "gone.toml" in hpcseis("plan", "gone.toml", expect=2).stderr
