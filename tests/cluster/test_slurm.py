"""A job on a real SLURM cluster of two nodes."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from hpcseis.formats import resources
from hpcseis.parallel.mpi import segments
from tests.cluster import trials
from tests.cluster.waiting import alive, wait_for
from tests.support.jobs import write_job

PROFILE = 'tasks = 2\ntime = "00:30:00"\nwarning_seconds = 300\n'
# Started in place of hpcseis. The first time, the ranks die as they would if killed within MPI_Init.
DIES_AS_IT_STARTS = """
import os, sys
if os.environ.get("SLURM_RESTART_COUNT"):
    os.execv(sys.argv[1], sys.argv[1:])
from mpi4py import MPI
MPI.COMM_WORLD.Barrier()
os.kill(os.getpid(), 9)
"""


class Cluster:
    """Calling it runs a command on node1."""

    def __init__(self, process, folder, environment):
        self.process, self.folder, self.environment = process, folder, environment

    def __call__(self, *words, expect=0):
        inside = ["nsenter", f"--target={self.process.children()[0].pid}", f"--wdns={self.folder}"]
        inside += ["--net", "--uts", "--mount", "--pid"]
        done = subprocess.run(
            [*inside, *map(str, words)], env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == expect, done.stdout + done.stderr
        return done.stdout + done.stderr

    def family(self, *words):
        """The cluster's processes that have these words in their command."""
        found = []
        for process in self.process.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if set(words) <= set(process.cmdline()):
                    found.append(process)
        return found

    def ranks(self):
        ranks = [each for each in self.family("hpcseis", "run") if each.name() != "srun"]
        return sorted(ranks, key=lambda rank: int(rank.environ()["SLURM_PROCID"]))

    def shared_memory(self, node):
        return Path(f"/proc/{self.family('slurmd', node)[0].pid}/root/dev/shm")


@pytest.fixture
def cluster(trial, missing):
    path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
    if not all(shutil.which(name, path=path) for name in ("slurmctld", "slurmd", "munged", "ip", "nsenter")):
        missing("SLURM is not installed: apt-get install slurm-wlm munge iproute2")
    if os.geteuid() or subprocess.run(["unshare", "--net", "--pid", "--fork", "true"]).returncode:
        missing("the SLURM cluster needs root, to have a network of its own")
    settings = 'echo "$SLURM_CONF $UCX_TLS"; exec cat'
    command = [resources.folder("slurm") / "local-cluster.sh", "--nodes=2", "sh", "-c", settings]
    with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        values = process.stdout.readline().split()
        assert values, "the cluster did not start"
        environment = trial.environment | dict(zip(("SLURM_CONF", "UCX_TLS"), values, strict=True))
        environment["PATH"] = f"{Path(sys.executable).parent}:{path}"
        yield Cluster(process, trial.folder, environment)


def state(cluster, number):
    return cluster(
        "env",
        "-u",
        "SQUEUE_PARTITION",
        "squeue",
        "--noheader",
        "--states=all",
        f"--jobs={number}",
        "--format=%T",
    ).strip()


def until(cluster, number, condition):
    """Wait for `condition`, or for the job to be over."""
    live = ("PENDING", "RUNNING", "SIGNALING", "COMPLETING")
    wait_for(lambda: condition() or state(cluster, number) not in live, seconds=400, pause=0.5)


@pytest.mark.timeout(900)
def test_a_job_outlives_its_time_limit_and_pre_emption(cluster, trial):
    def submit(*lines, expect=0):
        (trial.folder / "site.toml").write_text(PROFILE + "\n".join(lines))
        return cluster("hpcseis", "submit", trial.job, "--site", "site.toml", expect=expect)

    def wait_until_held():
        until(cluster, 1, trial.is_held)
        assert trial.is_held(), state(cluster, 1) + log.read_text()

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
    cluster("sbatch", "--partition=urgent", "--ntasks=8", "--wrap=true")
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


@pytest.mark.timeout(900)
def test_a_job_on_two_nodes_outlives_the_death_of_one_rank_and_of_all(cluster, halfway):
    def held_ranks():
        until(cluster, 1, halfway.is_held)
        assert halfway.is_held(), log.read_text()
        return cluster.ranks()

    log = halfway.out / "slurm-1.log"
    cluster.environment |= {"SQUEUE_PARTITION": "urgent", "SBATCH_JOB_NAME": "mine"}
    (halfway.folder / "site.toml").write_text("nodes = 2\ntasks = 3")
    halfway.arm(trials.IMAGE_CHECKPOINT, nth=2)
    cluster("hpcseis", "submit", halfway.job, "--site", "site.toml")
    ranks = held_ranks()
    assert [rank.environ()["SLURMD_NODENAME"] for rank in ranks] == ["node1", "node1", "node2"]
    assert "SLURM job 1 is running" in cluster("hpcseis", "status", halfway.job)

    halfway.arm(trials.FINAL_WRITE)
    ranks[2].kill()
    wait_for(lambda: not any(map(alive, ranks)), seconds=60, pause=0.5)

    ranks = held_ranks()
    trials.kill(ranks)
    assert not [*cluster.shared_memory("node1").iterdir(), *cluster.shared_memory("node2").iterdir()]
    halfway.release()

    until(cluster, 1, lambda: False)
    said = log.read_text()
    assert state(cluster, 1) == "COMPLETED", said
    assert "rank 2 died on node2: Killed" in said and said.count("cut short; requeueing") == 2
    halfway.assert_right()


def test_a_job_that_was_killed_as_it_started_can_be_requeued(cluster, trial, survey):
    job = write_job(trial.folder, [survey], [{"op": "write", "file": "traces.sgy"}])
    (trial.folder / "die.py").write_text(DIES_AS_IT_STARTS)
    launcher = ["srun", "--mpi=pmi2", sys.executable, str(trial.folder / "die.py")]
    (trial.folder / "site.toml").write_text(f"nodes = 2\ntasks = 3\nlauncher = {launcher}")
    memory, log = cluster.shared_memory("node1"), trial.out / "slurm-1.log"
    anothers = memory / f"mpich_shm_{segments.name_of('2.0')}_0"
    anothers.touch()

    cluster("hpcseis", "submit", job, "--site", "site.toml")
    until(cluster, 1, lambda: False)
    assert state(cluster, 1) == "FAILED" and "no progress since the last start" in log.read_text()
    assert len(list(memory.iterdir())) == 2

    cluster("scontrol", "requeue", 1)
    until(cluster, 1, lambda: False)
    assert state(cluster, 1) == "COMPLETED", log.read_text()
    assert list(memory.iterdir()) == [anothers]
