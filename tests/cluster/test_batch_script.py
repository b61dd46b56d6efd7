"""The decisions of slurm/run.sbatch, with stand-ins for SLURM and for the program."""

import os
import signal
import subprocess

import pytest

from hpcseis.formats import resources
from tests.cluster.waiting import wait_for

STAND_INS = {
    "srun": 'printf "$SRUN_SAYS" >&2; shift; exec "$@"',
    "squeue": """
        echo >>squeue.calls
        (($(wc -l <squeue.calls) > FAILURES)) || exit 1
        [[ $SQUEUE_PARTITION$SLURM_TIME_FORMAT ]] || echo "$QUEUE"
    """,
    "scontrol": """
        echo >>scontrol.calls
        (($(wc -l <scontrol.calls) > FAILURES % 100)) || { echo "$REFUSAL"; exit 1; }
        echo "$*" >requeued
    """,
    "sleep": "exec /bin/sleep 0.02",
    "hpcseis": """
        if [[ $1 == status ]]; then echo "{\\"done\\": $(cat done), \\"state\\": \\"$STATE\\"}"; exit; fi
        echo "$AFTER" >done
        if [[ $CODE == catch ]]; then trap 'exit 75' USR1; fi
        echo "$*" >arguments
        if [[ $CODE == [0-9]* ]]; then exit "$CODE"; fi
        for _ in {1..3000}; do sleep 0.05; done
    """,
}
RUNNING, CANCELLED = "RUNNING N/A None", "COMPLETING N/A None"
TIMED_OUT, PREEMPTED = "COMPLETING N/A TimeLimit", "RUNNING 2030-01-01T00:00:00 None"


def start(folder, *words, queue=RUNNING, code=75, after=0.5, restarts=0, **others):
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
        "STATE": "failed" if code == 1 else "stopped",
        "FAILURES": 0,  # of each SLURM command. From 100, squeue never answers
        "SQUEUE_PARTITION": "other",
        "SLURM_TIME_FORMAT": "relative",
    } | others
    environment = os.environ | {name: str(value) for name, value in values.items()}
    environment["PATH"] = f"{folder}:{os.environ['PATH']}"
    script = resources.folder("slurm") / "run.sbatch"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(["bash", script, "job.toml", *words], cwd=folder, env=environment, **options)


@pytest.mark.parametrize(
    ("queue", "code", "after", "exit_code", "requeues"),
    [
        (RUNNING, 75, 0.5, 75, True),
        (RUNNING, 75, 0.2500001, 75, True),
        (RUNNING, 75, 0.25, 75, False),
        ("SIGNALING N/A None", 75, 0.5, 75, True),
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


@pytest.mark.parametrize(
    ("queue", "code", "state", "after", "requeues"),
    [
        (RUNNING, 137, "interrupted", 0.5, True),
        (RUNNING, 137, "interrupted", 0.25, False),
        (RUNNING, 1, "interrupted", 0.5, True),  # as srun exits when a rank ran out of memory
        (RUNNING, 1, "running", 0.5, True),  # the dead leader's lock, on another node, is still fresh
        (RUNNING, 2, "running", 0.5, False),  # refused, for another run's sake
        (CANCELLED, 137, "interrupted", 0.5, False),
    ],
)
def test_it_requeues_after_a_death_if_the_job_is_getting_on(tmp_path, queue, code, state, after, requeues):
    assert start(tmp_path, queue=queue, code=code, after=after, STATE=state).wait() == code
    assert (tmp_path / "requeued").exists() == requeues


def test_the_log_names_the_rank_that_died_first(tmp_path):
    lines = ["n1: task 0: Exited with exit code 1", "n7: task 41: Out Of Memory", "n1: tasks 1-40: Killed"]
    lines = [f"srun: error: {line}" for line in lines]
    said = start(tmp_path, code=1, SRUN_SAYS="\n".join(lines)).communicate()[0]
    assert "rank 41 died on n7: Out Of Memory" in said and said.count("died") == 1
    assert all(line in said for line in lines)


@pytest.mark.parametrize(
    ("queue", "failures", "refusal", "requeues"),
    [
        (RUNNING, 3, "Socket timed out on send/recv operation", True),
        (CANCELLED, 3, "", False),
        (RUNNING, 100, "", True),
        (RUNNING, 1, "Requested operation is presently disabled", False),
    ],
)
def test_a_busy_controller_is_asked_again(tmp_path, queue, failures, refusal, requeues):
    assert start(tmp_path, queue=queue, FAILURES=failures, REFUSAL=refusal).wait() == 75
    assert (tmp_path / "requeued").exists() == requeues


def test_a_cancelled_job_stays_so_though_squeue_never_answers(tmp_path):
    script = start(tmp_path, code="catch", FAILURES=100)
    wait_for((tmp_path / "arguments").exists)
    script.terminate()
    assert script.wait() == 75 and not (tmp_path / "requeued").exists()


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
