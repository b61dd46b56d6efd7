import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from hpcseis.errors import InputError
from hpcseis.parallel.mpi import launch
from tests.cluster.waiting import alive, wait_for

ROOT = Path(__file__).parents[2]


def start(program, ranks, *arguments, **options):
    code = (
        "import sys; from hpcseis.parallel.mpi.launch import launch;"
        f"sys.exit(launch({ranks}, sys.argv[1:], 'tests.cluster.programs:{program}'))"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], env=environment, **options)


@pytest.mark.parametrize(("code", "expected"), [(0, 0), (2, 2), (75, 75), (9, 1)])
def test_exit_codes_and_odd_arguments_pass_without_noise(code, expected):
    words = [":", "two words", "-n", "é'\"$x"]
    process = start("echo", 3, code, *words)
    assert process.communicate() == (f"3 {words} False\n", "")
    assert process.returncode == expected


def test_a_killed_rank_is_reported(tmp_path):
    process = start("wait", 2, tmp_path)
    wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
    os.kill(int(next(tmp_path.iterdir()).name), signal.SIGKILL)
    assert "signal 9" in "".join(process.communicate())
    assert process.returncode == 1


def test_ranks_write_to_the_terminal_itself():
    ours, theirs = pty.openpty()
    assert start("echo", 2, 0, stdout=theirs, stderr=theirs).wait() == 0
    assert b"True" in os.read(ours, 100)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_a_stop_signal_during_start_up_reaches_every_rank(tmp_path, number):
    process = start("wait", 2, tmp_path, start_new_session=True)
    wait_for(lambda: psutil.Process(process.pid).children())
    os.killpg(process.pid, number)
    assert process.wait() == 75


def test_a_killed_parent_leaves_no_orphans(tmp_path):
    process = start("wait", 2, tmp_path)
    wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
    family = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.wait()
    wait_for(lambda: not any(map(alive, family)), seconds=30)


def test_importing_loads_neither_mpi_nor_numpy():
    code = "import sys, hpcseis.parallel.mpi.launch, hpcseis.parallel.mpi.lock; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"mpi4py", "numpy"} & set(loaded)


@pytest.mark.parametrize(
    ("size", "place"),
    [
        ("PMI_SIZE", "PMI_RANK"),
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
        ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
    ],
)
def test_only_the_first_of_separate_copies_complains(monkeypatch, size, place):
    assert not launch.under_launcher()
    monkeypatch.setenv(size, "4")
    monkeypatch.setenv(place, "0")
    assert launch.under_launcher()
    launch.check_launcher(4)
    with pytest.raises(InputError, match="started 4 tasks"):
        launch.check_launcher(1)
    monkeypatch.setenv(place, "3")
    with pytest.raises(SystemExit):
        launch.check_launcher(1)


def test_mpiexec_inside_an_allocation_outranks_srun(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    monkeypatch.setenv("PMI_SIZE", "64")
    launch.check_launcher(64)
    with pytest.raises(InputError, match="64 tasks"):
        launch.check_launcher(2)


def test_a_second_ctrl_c_ends_ranks_that_do_not_stop(tmp_path):
    process = start("hang", 2, tmp_path)
    wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGINT)
    assert "Ctrl-C again" in process.stderr.readline() + process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert process.wait() == 1
    wait_for(lambda: not any(map(alive, family)), seconds=30)
