"""A job on a real SLURM cluster of one node."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from hpcseis.formats import resources
from tests.cluster import trials
from tests.cluster.waiting import wait_for
from tests.support.jobs import write_job

PROFILE = 'tasks = 2\ntime = "00:30:00"\nwarning_seconds = 300\n'


@pytest.fixture
def cluster(trial, missing):
    """A function that runs a command on the cluster's login node."""
    path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
    if not all(shutil.which(name, path=path) for name in ("slurmctld", "slurmd", "munged", "ip", "nsenter")):
        missing("SLURM is not installed: apt-get install slurm-wlm munge iproute2")
    if os.geteuid() or subprocess.run(["unshare", "--net", "--pid", "--fork", "true"]).returncode:
        missing("the SLURM cluster needs root, to have a network of its own")
    command = [resources.folder("slurm") / "local-cluster.sh", "sh", "-c", 'echo "$SLURM_CONF"; exec cat']
    with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as node:
        environment = trial.environment | {"SLURM_CONF": node.stdout.readline().strip()}
        assert environment["SLURM_CONF"], "the cluster did not start"
        environment["PATH"] = f"{Path(sys.executable).parent}:{path}"

        def call(*words, expect=0):
            inside = ["nsenter", f"--target={node.pid}", "--net", "--uts", *map(str, words)]
            done = subprocess.run(inside, cwd=trial.folder, env=environment, capture_output=True, text=True)
            assert done.returncode == expect, done.stdout + done.stderr
            return done.stdout + done.stderr

        yield call


def state(cluster, number):
    return cluster("squeue", "--noheader", "--states=all", f"--jobs={number}", "--format=%T").strip()


def until(cluster, number, condition):
    """Wait for `condition`, or for the job to be over."""
    live = ("PENDING", "RUNNING", "COMPLETING")
    wait_for(lambda: condition() or state(cluster, number) not in live, seconds=400, pause=0.5)


@pytest.mark.timeout(900)
def test_a_job_outlives_its_time_limit_and_pre_emption(cluster, trial):
    def submit(*lines, expect=0):
        (trial.folder / "site.toml").write_text(PROFILE + "\n".join(lines))
        return cluster("hpcseis", "submit", trial.job, "--site", "site.toml", expect=expect)

    def wait_until_held():
        until(cluster, 1, trial.is_held)
        assert trial.is_held(), log.read_text()

    assert "SLURM refused the job" in submit('partition = "none"', expect=2) and not trial.out.exists()

    trial.arm(trials.TRANSPOSE, nth=200)
    assert "submitted SLURM job 1," in submit('partition = "spare"')
    log = trial.out / "slurm-1.log"
    wait_until_held()
    assert "SLURM job 1 is running" in cluster("hpcseis", "status", trial.job)
    submit(expect=2)

    # The limit comes within `warning_seconds`, so SLURM sends its warning.
    trial.arm(trials.IMAGE_CHECKPOINT, nth=2)
    cluster("scontrol", "update", "JobId=1", "TimeLimit=5")
    until(cluster, 1, lambda: "asked to stop" in log.read_text())
    cluster("scontrol", "update", "JobId=1", "TimeLimit=30")
    wait_until_held()
    assert "requeued once" in cluster("hpcseis", "status", trial.job)

    # SLURM cancels the jobs that it pre-empts in this partition, so the script has to requeue.
    trial.arm(trials.FINAL_WRITE)
    cluster("sbatch", "--partition=urgent", "--ntasks=4", "--wrap=true")
    wait_until_held()
    trial.release()
    until(cluster, 1, lambda: False)
    said = log.read_text()
    assert state(cluster, 1) == "COMPLETED", said
    assert said.count("Stopped:") == said.count("; requeueing") == 2
    assert "start 3 of job 1" in said and "going on from a checkpoint that holds" in said
    trial.assert_right()


def test_odd_names_stay_text(cluster, trial, survey):
    folder = trial.folder / "100%j 'a' \"b\" $(touch x)\né"
    job = write_job(folder, [survey], [{"op": "write", "file": "traces.sgy"}])
    submit = ("hpcseis", "submit", job, "--site", "workstation", "-n", 1)
    assert "backslash" in cluster(*submit, "--set", "output.directory=a\\b", expect=2)
    cluster(*submit)
    until(cluster, 1, lambda: False)
    assert "ended with exit code 0" in (folder / "out/slurm-1.log").read_text()
    assert (folder / "out/traces.sgy").exists() and not list(trial.folder.rglob("x"))


@pytest.mark.timeout(900)
def test_a_job_submitted_by_hand_stays_cancelled_and_goes_on_elsewhere(cluster, halfway):
    before = halfway.status()["done"]
    halfway.arm(trials.IMAGE_CHECKPOINT)
    cluster("sbatch", "--ntasks=3", resources.folder("slurm") / "run.sbatch", "job.toml")
    until(cluster, 1, halfway.is_held)
    cluster("scancel", 1)
    until(cluster, 1, lambda: False)
    assert state(cluster, 1) == "CANCELLED"
    assert halfway.status()["state"] == "stopped" and halfway.status()["done"] > before

    halfway.release()
    cluster("hpcseis", "submit", halfway.job, "--site", "workstation", "-n", 2)
    until(cluster, 2, lambda: False)
    assert state(cluster, 2) == "COMPLETED", (halfway.out / "slurm-2.log").read_text()
    halfway.assert_right()
