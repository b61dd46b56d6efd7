"""Site profiles, the script that they give, and the queue's state. None of this needs SLURM."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hpcseis.commands.slurm import queue, submit
from hpcseis.commands.slurm.script import Site, batch_script, read_site
from hpcseis.errors import HpcseisError, InputError
from tests.support.jobs import hpcseis, write_job

STEPS = [{"op": "write", "file": "traces.sgy"}]
PENDING = "echo 'PENDING|ours|0|0:00|4:00:00|None|'"


def stand_in(folder, monkeypatch, name, text):
    (folder / name).write_text(f"#!/bin/sh\n{text}\n")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")


def test_every_key_of_a_profile_reaches_the_script(tmp_path):
    (tmp_path / "site.toml").write_text(
        'partition = "long"\naccount = "p-1"\nnodes = 3\ntasks = 96\ntime = "1-12:00:00"\n'
        'warning_seconds = 90\nmemory_mb = 2500\nmodules = ["mpi/4", "hdf5"]\nlauncher = ["mpirun"]\n'
        'sbatch = ["--exclusive", "--comment=two words"]\n',
        encoding="utf-8-sig",
        newline="\r\n",
    )
    script = batch_script(read_site(str(tmp_path / "site.toml")), Path("line 7.toml"), [])
    assert re.findall("^#SBATCH --(.*)", script, re.MULTILINE) == [
        *("job-name=hpcseis-line_7", "partition=long", "account=p-1", "nodes=3", "ntasks=96"),
        *("mem-per-cpu=2500", "time=1-12:00:00", "signal=B:USR1@90", "output=slurm-%j.log"),
        *("open-mode=append", "requeue", "exclusive", 'comment="two words"'),
    ]
    assert "\nmodules=(mpi/4 hdf5)\n" in script and "\nlauncher=(mpirun)\n" in script


@given(st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"]), min_size=1))
@example("a b'; touch x; '$(touch x)`touch x`\\1 %j")
@example("a\n#SBATCH --account=other\r\n# <<< site\n")
@example("caf\udce9")
def test_any_name_stays_text(name):
    job = Path("/data") / f"x{name}.toml"
    script = batch_script(Site(), job, [f"--set=output.directory={name}"])
    head = script[: script.index("\nsay()")]
    said = subprocess.check_output(["bash", "-c", head + '\nprintf "%s\\0" "$@"'])
    assert os.fsdecode(said).split("\0") == [str(job), f"--set=output.directory={name}", ""]
    for line in script.split("\n"):
        assert not line.startswith("#SBATCH") or re.fullmatch(r"#SBATCH --[\w=:@%.-]+", line)
    assert "\r" not in script and "\n#SBATCH --account" not in script


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('partion = "a"', "did you mean `partition`"),
        ('time = "04:00"', "is not of the form"),
        ("time = 04:00:00", "time"),
        ('time = "00:05:00"', "no time to work"),
        ("nodes = 0", "nodes"),
        ("nodes = 4\ntasks = 2", "cannot fill"),
        ('account = "a\\nb"', "not a name"),
        ('launcher = ["srun --mpi=pmix"]', "each word by itself"),
        ('launcher = "srun"', "launcher"),
        ('sbatch = ["--signal=KILL"]', "for hpcseis to set"),
        ('sbatch = ["-C fast"]', "is not --name"),
        ('template = "site.toml"', "are missing"),
    ],
)
def test_a_wrong_profile_is_refused(tmp_path, line, words):
    (tmp_path / "site.toml").write_text(line)
    with pytest.raises(InputError) as refused:
        batch_script(read_site(str(tmp_path / "site.toml")), Path("job.toml"), [])
    assert words in str(refused.value) and "site.toml" in str(refused.value) and refused.value.fix


def test_profiles_are_found_by_name(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".config/hpcseis").mkdir(parents=True)
    (tmp_path / ".config/hpcseis/ours.toml").write_text("tasks = 7")
    assert read_site("ours").ranks == 7 and read_site("ours", ranks=9).ranks == 9
    assert read_site("workstation").launcher == [] and read_site("cluster").nodes == 2
    with pytest.raises(InputError, match="cluster, ours, workstation"):
        read_site("theirs")


def test_a_dry_run_prints_the_script_and_writes_nothing(tmp_path, survey):
    job = write_job(tmp_path, [survey], STEPS)
    script = hpcseis("submit", job, "--site", "cluster", "--dry-run", "--fresh").stdout
    assert (
        script.startswith("#!/bin/bash\n")
        and f"set -- {job} --fresh\n" in script
        and sys.executable in script
    )
    assert list(tmp_path.iterdir()) == [job]


@pytest.mark.parametrize(
    ("files", "profile", "words"), [(["gone.sgy"], "", "gone.sgy"), ([], "memory_mb = 500", "only 500")]
)
def test_a_job_that_would_fail_is_not_queued(tmp_path, monkeypatch, survey, files, profile, words):
    stand_in(tmp_path, monkeypatch, "sbatch", "echo 1")
    (tmp_path / "site.toml").write_text(profile)
    job = write_job(tmp_path, files or [survey], STEPS)
    assert words in hpcseis("submit", job, "--site", tmp_path / "site.toml", expect=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("squeue", "words", "queued"),
    [
        ("echo 'PENDING|ours|2|0:00|4:00:00|Priority|'", "is pending (Priority), requeued 2 times", True),
        ("echo 'RUNNING|ours|0|1:02|4:00:00|None|'", "is running (1:02 of 4:00:00)", True),
        ("echo 'OUT_OF_MEMORY|ours|0|1:02|4:00:00|None|'", "has ended (out of memory)", False),
        ("echo 'RUNNING|theirs|0|1:02|4:00:00|None|'", "has left the queue", False),
        ("echo 'Invalid job id specified' >&2; exit 1", "has left the queue", False),
        ("echo 'Busy' >&2; exit 1", "cannot be looked up from here (Busy)", None),
        (f"[ -e $0.failed ] || {{ touch $0.failed; exit 1; }}; {PENDING}", "is pending", True),
        (f'[ -n "$SQUEUE_PARTITION$SLURM_CLUSTERS" ] || {PENDING}', "is pending", True),
    ],
)
def test_the_queue_state_in_words(tmp_path, monkeypatch, squeue, words, queued):
    stand_in(tmp_path, monkeypatch, "squeue", squeue)
    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    monkeypatch.setenv("SLURM_CLUSTERS", "other")
    assert queue.queue_state(tmp_path) is None
    (tmp_path / queue.RECORD).write_text(queue.record(12, "ours", ""))
    assert queue.queue_state(tmp_path).startswith(f"SLURM job 12 {words};")
    assert queue.submission(tmp_path).queued == queued
    (tmp_path / queue.RECORD).write_text(json.dumps([1]))
    assert queue.queue_state(tmp_path) is None


def test_a_job_is_not_submitted_twice_while_squeue_fails(tmp_path, monkeypatch):
    stand_in(tmp_path, monkeypatch, "sbatch", "echo 13")
    stand_in(tmp_path, monkeypatch, "squeue", "echo >>$0.calls; exit 1")
    monkeypatch.setattr(queue, "LONG_PAUSES", (0, 0))
    (tmp_path / queue.RECORD).write_text(queue.record(12, "ours", ""))
    with pytest.raises(HpcseisError, match="may still be queued: SLURM job 12"):
        submit.submit("", "ours", tmp_path)
    assert (tmp_path / "squeue.calls").read_text() == "\n" * 3


def test_the_users_variables_fill_in_the_profile_but_do_not_outrank_it(tmp_path, monkeypatch):
    stand_in(tmp_path, monkeypatch, "sbatch", "env | grep ^SBATCH_ >variables; echo 13")
    for name in ("JOB_NAME", "PARTITION", "ACCOUNT", "SIGNAL", "NO_REQUEUE", "TIMELIMIT"):
        monkeypatch.setenv(f"SBATCH_{name}", "mine")
    submit.submit(batch_script(Site(partition="long"), Path("job.toml"), []), "ours", tmp_path)
    assert (tmp_path / "variables").read_text() == "SBATCH_ACCOUNT=mine\n"


def test_the_manual_lists_every_key_of_a_profile():
    manual = (Path(__file__).parents[2] / "docs/clusters.md").read_text()
    assert [key for key in Site.model_fields if f"`{key}`" not in manual] == []
