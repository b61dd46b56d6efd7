"""What a second run of a job does, and what it leaves alone."""

import json
import re
import shutil
import threading

import numpy as np
import pytest

from hpcseis.commands.export import export_partial
from hpcseis.errors import HpcseisError, InputError, Stopped
from hpcseis.parallel.mpi import signals
from hpcseis.parallel.mpi.world import World
from hpcseis.survey.traces import midpoints
from tests.support.jobs import hpcseis, read_segy, write_job
from tests.support.planes import VELOCITY, flat_survey

STEPS = [
    {"op": "bandpass", "corners": [4, 8, 60, 80]},
    {"op": "agc", "window": 0.3},
    {"op": "write", "file": "traces.sgy"},
    {"op": "stack"},
]


def redone(log):
    return [
        name for line in re.findall(r"^\S+ (.*): started", log, re.M) for name in re.findall("[a-z]+", line)
    ]


@pytest.fixture
def job(tmp_path, line, run):
    shutil.copy(line, tmp_path / "in.sgy")
    job = write_job(tmp_path, ["in.sgy"], STEPS, velocity=VELOCITY)
    assert redone(run(job)) == ["read", "bandpass", "agc", "write", "stack"]
    return job


def test_only_what_a_change_affects_is_redone(job, run):
    assert redone(run(job, "run.memory_mb=500", "stack.stretch_limit=1.5")) == []
    assert redone(run(job, "velocity.values=[2100]")) == ["stack"]
    assert redone(run(job, "canvas.spacing=[20, 20]")) == ["stack"]
    log = run(job, "agc.window=0.2")
    assert redone(log) == ["agc", "write", "stack"] and "have changed" in log
    assert len(list((job.parent / "out/checkpoints").glob("agc-*"))) == 1
    assert redone(run(job, "agc.window=0.2", fresh=True))[0] == "read"


def test_one_changed_sample_is_noticed_and_a_moved_job_is_no_change(job, run, tmp_path_factory):
    moved = shutil.copytree(job.parent, tmp_path_factory.mktemp("moved") / "job") / job.name
    assert redone(run(moved)) == []
    with (moved.parent / "in.sgy").open("r+b") as file:
        file.seek(3600 + 100 * 960 + 500)
        file.write(b"\x38")
    assert redone(run(moved))[0] == "read"


def test_a_lost_or_renamed_output_is_written_again_without_the_work(job, run):
    stack = read_segy(job.parent / "out/stack.sgy")
    (job.parent / "out/stack.sgy").unlink()
    assert "split" not in run(job) + run(job, "stack.file=other/name.sgy")
    for name in ("stack.sgy", "other/name.sgy"):
        assert np.array_equal(read_segy(job.parent / "out" / name), stack)


def test_a_file_that_the_user_has_changed_is_never_lost(job, run):
    path = job.parent / "out/stack.sgy"
    path.write_bytes(b"mine")
    assert "left as it is" in run(job) and path.read_bytes() == b"mine"
    assert "kept as stack.kept-1.sgy" in run(job, "stack.stretch_limit=1.3")
    assert path.with_name("stack.kept-1.sgy").read_bytes() == b"mine" and read_segy(path).any()
    assert "kept as" not in run(job, fresh=True)


def test_an_interrupted_change_leaves_nothing_stale_and_is_safe_from_other_jobs(job, run, monkeypatch):
    out = job.parent / "out"
    traces = read_segy(out / "traces.sgy")
    with monkeypatch.context() as patch, pytest.raises(HpcseisError):
        patch.setattr("hpcseis.steps.stack.Stack.run", None)
        run(job, "agc.window=0.1")
    assert not np.array_equal(read_segy(out / "traces.sgy"), traces)
    with pytest.raises(InputError, match="no sound checkpoint"):
        export_partial(World.alone(), job, job.parent / "partial.sgy")
    with pytest.raises(InputError, match=r"unfinished work of job\.toml"):
        run(shutil.copy(job, job.with_name("other.toml")))
    assert redone(run(job)) == ["write"]
    assert np.array_equal(read_segy(out / "traces.sgy"), traces)


def test_damaged_traces_are_made_again_from_the_step_before(job, run):
    traces = read_segy(job.parent / "out/traces.sgy")
    (store,) = job.parent.glob("out/checkpoints/agc-*/traces.h5")
    store.write_bytes(store.read_bytes()[:-5000])
    log = run(job, "write.file=again.sgy")
    assert "cut short" in log and "agc" in redone(log) and "bandpass" not in redone(log)
    assert np.array_equal(read_segy(job.parent / "out/again.sgy"), traces)


def test_traces_that_were_not_kept_are_made_again_when_needed(job, run):
    stack = read_segy(job.parent / "out/stack.sgy")
    run(job, "run.keep_steps=false", "stack.stretch_limit=1.2", fresh=True)
    assert not list(job.parent.glob("out/checkpoints/*/traces.h5"))
    assert redone(run(job, "run.keep_steps=false", "stack.stretch_limit=1.2")) == []
    assert "warning" not in run(job, "run.keep_steps=false")
    assert np.array_equal(read_segy(job.parent / "out/stack.sgy"), stack)


def test_a_stop_does_not_wait_for_the_header_scan(tmp_path, line, run, monkeypatch):
    monkeypatch.setattr(signals, "requested", threading.Event())
    signals.requested.set()
    with pytest.raises(Stopped, match="nothing was changed"):
        run(write_job(tmp_path, [line], STEPS[2:3]))
    assert not (tmp_path / "out").exists()


def test_status_before_and_after(tmp_path, line, run):
    job = write_job(tmp_path, [line], STEPS[2:3])

    def status():
        return json.loads(hpcseis("status", job, "--json").stdout)

    assert status()["done"] == 0 and status()["state"] == "not started"
    assert not (tmp_path / "out").exists()
    run(job)
    assert (status()["done"], status()["state"], status()["settings_differ"]) == (1, "finished", False)
    job.write_text(job.read_text().replace("traces.sgy", "other.sgy"))
    assert "other settings" in hpcseis("status", job).stdout


def test_the_report_holds_the_job_as_text(tmp_path, line, run):
    job = write_job(tmp_path, [line], [{"op": "stack", "file": "<b>$x^$.sgy"}], velocity=VELOCITY)
    run(job)
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;$x^$.sgy" in page and "<b>$" not in page
    assert page.count("data:image/png") >= 3 and "checkpoints" in page


@pytest.mark.parametrize(
    ("horizon", "velocity", "reruns"),
    [
        (None, "0 2000", False),
        ("x y", "0 2000", False),
        ("cdp", "0 2000", True),
        (None, "5 0 2000\n30 0 2010", True),
    ],
)
def test_the_canvas_reruns_interferometry_only_where_picks_count_its_bins(
    tmp_path, line, run, horizon, velocity, reruns
):
    step = {"op": "interferometry", "iterations": 1, "passes": ["source"], "max_static": 0}
    (tmp_path / "velocity.txt").write_text(velocity)
    if horizon:
        ends = midpoints(np.sort(flat_survey().headers, order=["sx", "gx"])[[0, -1]])
        places = [f"{x} {y}" for x, y in ends] if horizon == "x y" else ["2", "35"]
        (tmp_path / "top.txt").write_text(
            "\n".join([f"{horizon} time", *(f"{place} 0.3" for place in places)])
        )
        step["horizons"] = "top.txt"
    job = write_job(tmp_path, [line], [step, {"op": "stack"}], velocity={"file": "velocity.txt"})
    run(job)
    assert redone(run(job, "canvas.spacing=[20, 20]")) == (
        ["interferometry", "stack"] if reruns else ["stack"]
    )
