"""Damaged checkpoints, a full disk, two runs at once, and a job that changes between runs."""

import os
import re
import shutil
import subprocess
from contextlib import suppress

import h5py
import numpy as np
import pytest

from hpcseis.commands import export
from hpcseis.formats.disk import shared
from hpcseis.parallel.mpi.world import World
from hpcseis.parallel.workspace import previous
from tests.cluster import trials
from tests.support.jobs import hpcseis, misfit, read_segy, refusal

NEWEST = "migrate-*/adaptive-1.image.h5"


def cut_short(path):
    os.truncate(path, path.stat().st_size // 2)


def flip_a_bit(path, dataset):
    """In the lowest place of a sample in the first row, where nothing but a checksum could notice."""
    with h5py.File(path) as file:
        position = file[dataset].id.get_offset() + 400
    with path.open("r+b") as file:
        os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, position)[0] ^ 1]), position)


@pytest.mark.restart
@pytest.mark.parametrize(
    "damage", [cut_short, lambda path: flip_a_bit(path, "rows/image")], ids=["cut", "bit"]
)
def test_a_damaged_image_gives_way_to_the_one_before(halfway, damage):
    damage(halfway.checkpoint(NEWEST))
    said = halfway.finish_here()
    assert re.search(r"warning: checkpoint .*adaptive-1\.image\.h5", said)
    assert "going on from a checkpoint that holds" in said
    assert halfway.started() == ["migrate"]
    halfway.assert_right()


def test_status_owns_up_to_a_lost_checkpoint(halfway):
    before = halfway.status()["done"]
    cut_short(halfway.checkpoint(NEWEST))
    halfway.kill_at(trials.IMAGE_WRITTEN, ranks=1)
    assert 0 < halfway.status()["done"] < before


def test_damaged_traces_are_made_again_from_the_step_before(trial):
    trial.take_over(trial.unbroken)
    shutil.rmtree(trial.checkpoint("write-*"))
    flip_a_bit(trial.checkpoint("interferometry-*/traces.h5"), "rows/samples")
    assert "fails its checksum" in trial.finish(2)
    assert trial.started() == ["write", "interferometry", "write"]
    trial.assert_right()


def test_a_newer_format_is_refused_by_name(halfway):
    path = halfway.checkpoint(NEWEST)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    content = path.read_bytes()
    message = refusal(halfway.job, "-n", 2)
    assert "format version 99" in message and str(path) in message
    assert path.read_bytes() == content


@pytest.fixture
def small_disk(trial):
    trial.out.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=200m", "tmpfs", trial.out]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    yield
    subprocess.run(["umount", "--lazy", trial.out], check=True)


@pytest.mark.restart
def test_a_full_disk_leaves_the_last_checkpoint(small_disk, trial):
    filler = trial.out / "filler"
    for pattern, nth in ((trials.TRANSPOSE, 200), (trials.IMAGE_WRITTEN, 8)):
        with trial.holding(pattern, nth) as (run, _):
            before = trial.status()["done"]
            with suppress(OSError), filler.open("wb", buffering=0) as file:
                while file.write(bytes(1 << 20)):
                    pass
            trial.release()
            assert run.wait() == 1
        assert trial.said.count("error:") == 1 and "the disk is full" in trial.said, trial.said
        assert "Traceback" not in trial.said and not (trial.out / "image.sgy").exists()
        assert trial.status()["done"] >= before > 0
        filler.unlink()
    said = trial.finish_here()
    assert "going on from a checkpoint that holds" in said and "warning: checkpoint" not in said
    trial.assert_right()


def test_a_live_run_keeps_others_out_but_shows_its_image(halfway):
    def exported(name, ranks):
        hpcseis("export", halfway.job, halfway.folder / name, "-n", ranks)
        return read_segy(halfway.folder / name)

    with halfway.holding(trials.IMAGE_WRITTEN, nth=5) as (run, _):
        assert halfway.status()["state"] == "running"
        assert "another run is using" in refusal(halfway.job, "--fresh", "-n", 2)
        while_running = exported("running.sgy", 1)
        assert run.poll() is None
    np.testing.assert_array_equal(exported("dead.sgy", 2), while_running)
    whole = read_segy(halfway.unbroken.out / "image.sgy")
    assert 0.01 < misfit(while_running, whole) < 1 and np.vdot(while_running, whole) > 0
    assert (halfway.out / ".lock").exists()
    halfway.finish_here()
    assert halfway.started() == ["migrate"]
    halfway.assert_right()


@pytest.mark.parametrize(("moment", "wanted"), [("open_image", "newer"), ("export_image", "older")])
def test_an_export_holds_one_checkpoint_though_the_job_replaces_it(halfway, monkeypatch, moment, wanted):
    """Once after the export has read the ledger, and once after it has opened the rows too."""

    def exported(name):
        said = export.export_partial(World.alone(), halfway.job, halfway.folder / name)
        return said.rpartition(": ")[2], read_segy(halfway.folder / name).tobytes()

    def replacing(*arguments):
        result = original(*arguments) if moment == "open_image" else None
        if waiting.exists():
            shared.publish(waiting, newest, keep_as=previous(newest))
        return result or original(*arguments)

    newest, original = halfway.checkpoint(NEWEST), getattr(export, moment)
    clean = {"newer": exported("newer.sgy")}
    waiting = newest.rename(halfway.folder / "waiting")
    previous(newest).rename(newest)
    clean["older"] = exported("older.sgy")
    assert all(newer != older for newer, older in zip(*clean.values(), strict=True))
    monkeypatch.setattr(export, moment, replacing)
    assert exported("partial.sgy") == clean[wanted] and not waiting.exists()


def test_a_changed_parameter_reruns_that_step_and_those_after_it(trial):
    trial.take_over(trial.unbroken)
    trial.finish_here()
    assert trial.started() == []
    original = trial.job.read_text()
    trial.job.write_text(original.replace("velocity = 10000.0", "velocity = 2500.0"))
    trial.finish_here()
    assert trial.started() == ["heal", "interferometry", "write", "migrate"]
    assert misfit(*(read_segy(each.out / "image.sgy") for each in (trial, trial.unbroken))) > 0.01
    trial.job.write_text(original)
    trial.finish_here()
    trial.assert_right()


def test_a_changed_input_is_noticed_although_its_size_and_date_are_the_same(tmp_path, survey, unbroken):
    copy, original = tmp_path / "shots.sgy", survey.read_bytes()
    middle = 3600 + 1000 * (240 + 4 * 176) + 240 + 4 * 80
    copy.write_bytes(original[:middle] + np.array(50, ">f4").tobytes() + original[middle + 4 :])
    trial, date = trials.Trial(tmp_path, copy, unbroken), copy.stat().st_mtime_ns
    trial.kill_at("rename */heal-*/.done.record.h5.*.part", ranks=1)
    copy.write_bytes(original)
    os.utime(copy, ns=(date, date))
    assert "have changed" in trial.finish_here()
    trial.assert_right()


def test_sixteen_ranks_give_the_same_results(trial):
    assert "on 16 ranks" in trial.finish(16, "--set", "run.checkpoint_seconds=1")
    trial.assert_right()
