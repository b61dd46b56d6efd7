"""The decisions of slurm/run.sbatch, with stand-ins for SLURM and for the program."""

import os
import signal
import subprocess

import pytest

from hpcseis.formats import resources
from tests.cluster.waiting import wait_for

STAND_INS = {
    "srun": 'shift; exec "$@"',
    "squeue": 'echo "$QUEUE"',
    "scontrol": 'echo "$*" >requeued',
    "hpcseis": """
        if [[ $1 == status ]]; then echo "{\\"done\\": $(cat done), \\"state\\": 1}"; exit; fi
        echo "$AFTER" >done
        if [[ $CODE == catch ]]; then trap 'exit 75' USR1; fi
        echo "$*" >arguments
        if [[ $CODE == [0-9]* ]]; then exit "$CODE"; fi
        for _ in {1..1200}; do sleep 0.05; done
    """,
}
RUNNING, CANCELLED = "RUNNING None N/A", "COMPLETING None N/A"
TIMED_OUT, PREEMPTED = "COMPLETING TimeLimit N/A", "RUNNING None 2030-01-01T00:00:00"


def start(folder, *words, queue=RUNNING, code=75, after=0.5, restarts=0):
    for name, text in STAND_INS.items():
        (folder / name).write_text(f"#!/bin/bash\n{text}\n")
        (folder / name).chmod(0o755)
    (folder / "done").write_text("0.25")
    values = {
        "QUEUE": queue,
        "CODE": code,
        "AFTER": after,
        "SLURM_JOB_ID": 7,
        "SLURM_RESTART_COUNT": restarts,
    }
    environment = os.environ | {name: str(value) for name, value in values.items()}
    environment["PATH"] = f"{folder}:{os.environ['PATH']}"
    script = resources.folder("slurm") / "run.sbatch"
    return subprocess.Popen(["bash", script, "job.toml", *words], cwd=folder, env=environment)


@pytest.mark.parametrize(
    ("queue", "code", "after", "exit_code", "requeues"),
    [
        (RUNNING, 75, 0.5, 75, True),
        (RUNNING, 75, 0.2500001, 75, True),
        (RUNNING, 75, 0.25, 75, False),
        (RUNNING, 0, 1.0, 0, False),
        (RUNNING, 1, 0.5, 1, False),
        (RUNNING, 2, 0.5, 2, False),
        (CANCELLED, 75, 0.5, 75, False),
        (TIMED_OUT, 75, 0.5, 75, True),
        (TIMED_OUT, 75, 0.25, 75, False),
        (PREEMPTED, 143, 0.25, 75, True),
        (PREEMPTED, 0, 1.0, 0, False),
    ],
)
def test_it_requeues_a_stopped_job_that_is_getting_on(tmp_path, queue, code, after, exit_code, requeues):
    assert start(tmp_path, queue=queue, code=code, after=after).wait() == exit_code
    assert (tmp_path / "requeued").exists() == requeues


@pytest.mark.parametrize("ranks", ["catch", "die"])
def test_the_warning_reaches_the_ranks(tmp_path, ranks):
    script = start(tmp_path, code=ranks)
    wait_for((tmp_path / "arguments").exists)
    script.send_signal(signal.SIGUSR1)
    assert script.wait() == 75
    assert (tmp_path / "requeued").read_text() == "requeue 7\n"


@pytest.mark.parametrize(("restarts", "ending"), [(0, " --fresh"), (1, "")])
def test_only_the_first_start_is_fresh(tmp_path, restarts, ending):
    start(tmp_path, "--fresh", "--set", "a=1", code=0, restarts=restarts).wait()
    assert (tmp_path / "arguments").read_text() == f"run job.toml --set a=1{ending}\n"
