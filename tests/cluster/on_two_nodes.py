"""Tests that run on node1 of the two NFS clients of nfs-machine.sh, where test_nfs.py starts them.

$LOCAL_RUN holds the same job, run on a local disk.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from hpcseis.errors import InputError
from hpcseis.formats.disk import shared
from hpcseis.parallel.mpi import lock
from tests.cluster import trials
from tests.support.jobs import command, hpcseis, misfit, read_segy, write_job

STEPS = [*trials.STEPS[:-1], trials.STEPS[-1] | {"gathers": "offset"}]
RESULTS = (*trials.RESULTS, "gathers.sgy")
RUN = {"memory_mb": 64, "round_mb": 1.0}


def run_on_local_disk(folder):
    shots = trials.write_survey(folder / "shots.sgy")
    hpcseis("run", write_job(folder, [shots.name], STEPS, velocity=trials.VELOCITY, run=RUN))


def on_nodes(ranks, *words):
    launcher = ["mpiexec", "-launcher", "rsh", "-launcher-exec", "/run/on", "-hosts", "node1,node2"]
    return [*launcher, "-n", str(ranks), *command(*words)]


def on_node2(words):
    return ["/run/on", "node2", shlex.join(words)]


def output_of(words, expect=0):
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == expect, done.stdout + done.stderr
    return done.stderr if expect else done.stdout


class NfsTrial(trials.Trial):
    def __init__(self, local, mount):
        super().__init__(local, "unused")
        self.job = Path(shutil.copy(Path(os.environ["LOCAL_RUN"], "job.toml"), mount))
        self.out = mount / "out"
        shutil.copy(Path(os.environ["LOCAL_RUN"], "shots.sgy"), mount)

    def start(self, ranks, *flags):
        with (self.folder / "said").open("w") as said:
            words = on_nodes(ranks, "run", self.job, *flags)
            return psutil.Popen(words, env=self.environment, stdout=said, stderr=subprocess.STDOUT)


@pytest.fixture(params=["nfs4", "nfs3"])
def mount(request):
    return Path(tempfile.mkdtemp(dir=f"/run/{request.param}"))


def test_a_node_takes_a_new_file_for_missing(mount):
    """If it did not, the other tests would show nothing."""
    script = '[ -e "$0/new" ]; echo; read -r _; [ -e "$0/new" ] || echo missing'
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen(on_node2(["sh", "-c", script, str(mount)]), text=True, **pipes) as other:
        other.stdout.readline()
        (mount / "new").touch()
        assert other.communicate("\n")[0] == "missing\n"


def test_the_whole_flow_killed_twice_matches_a_local_run(tmp_path, mount):
    trial, local = NfsTrial(tmp_path, mount), Path(os.environ["LOCAL_RUN"], "out")
    trial.kill_at(trials.STATION_PASS, ranks=2, flags=["--set", "run.checkpoint_seconds=0.5"])
    said = trial.said
    with trial.holding(trials.IMAGE_WRITTEN, 8, ranks=3, flags=["--set", "run.checkpoint_seconds=0.001"]):
        status = json.loads(output_of(on_node2(command("status", trial.job, "--json"))))
        assert status["state"] == "running" and "node1" in status["run_by"] and 0.3 < status["done"] < 1
        output_of(on_node2(command("export", trial.job, mount / "partial.sgy")))
    said += trial.said + trial.finish(2)
    assert "going on from a checkpoint that holds" in trial.said
    assert not re.search("warning: (checkpoint|the draft)", said), said
    for name in RESULTS:
        print(mount, name, difference := misfit(read_segy(trial.out / name), read_segy(local / name)))
        assert difference < trials.TOLERANCE
    assert 0.01 < misfit(read_segy(mount / "partial.sgy"), read_segy(local / "image.sgy")) < 1
    assert not [path for path in trial.out.rglob("*") if path.suffix in (".draft", ".part")]


def test_a_folder_on_one_nodes_own_disk_is_refused():
    job = Path(os.environ["LOCAL_RUN"], "job.toml")
    message = output_of(on_nodes(2, "run", job, "--set", "output.directory=/dev/shm/out"), expect=2)
    assert "/dev/shm/out: node node2 (rank 1) does not see what node node1 writes" in message
    assert not Path("/dev/shm/out").exists()


HOLD = """
import os, sys
from pathlib import Path
from hpcseis.formats.disk import atomic
from hpcseis.parallel.mpi import lock
lock._BEAT = 0.25
with lock.hold(Path(sys.argv[1])):
    print(os.getpid(), flush=True)
    sys.stdin.readline()
    atomic.write_text(Path(sys.argv[1], "result"), "from the run that was taken over")
"""


def test_a_frozen_node_keeps_its_flock_but_loses_the_folder(mount, monkeypatch):
    for name, seconds in (("_BEAT", 0.25), ("_SILENCE", 3.0), ("_GRACE", 0.1)):
        monkeypatch.setattr(lock, name, seconds)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(on_node2([sys.executable, "-c", HOLD, str(mount)]), text=True, **pipes) as other:
        holder = psutil.Process(int(other.stdout.readline()))
        with pytest.raises(InputError, match="on node2"), lock.hold(mount):
            pass
        holder.suspend()
        try:
            with lock.hold(mount):
                holder.resume()
                assert "lost the directory to process" in other.communicate("\n")[1]
                assert "node1" in lock.holder(mount)
        finally:
            trials.kill([holder])
    assert not (mount / "result").exists()


def test_a_folder_is_removed_although_both_nodes_have_files_in_it_open(mount):
    (folder := mount / "step").mkdir()
    for name in ("a", "b"):
        (folder / name).touch()
    script = 'exec 3<"$0/b"; rm "$0/b"; echo; read -r _'  # which leaves a .nfsXXXX file
    words = on_node2(["sh", "-c", script, str(folder)])
    with (
        subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other,
        (folder / "a").open(),
    ):
        other.stdout.readline()
        shared.remove_folder(folder)
        assert not folder.exists()
    shared.remove_leftovers(mount)
    assert not list(mount.iterdir())
