"""A job that is large enough to be factorised, on real ranks."""

import numpy as np
import pytest

from hpcseis.execution.communicator import ALONE
from hpcseis.flow.pipeline import Pipeline
from hpcseis.job.job import Job
from hpcseis.methods.migration import choice
from hpcseis.methods.spectrum import power
from hpcseis.survey.axis import TimeAxis
from tests.cluster.trials import Trial
from tests.methods.migration.large import noise, orthogonal, worst_quarter
from tests.support.jobs import misfit, read_segy, write_job, write_segy

VELOCITY = {"times": [0.0, 2.0], "values": [2400.0, 2800.0]}


def canvas(spacing, count, rows=None):
    corner = [-spacing * (each // 2) for each in (count, rows or count)]
    return {"origin": corner, "azimuth": 90.0, "spacing": [spacing, spacing], "shape": [count, rows or count]}


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    """Oversampled, so that the image is resampled too."""
    traces = noise(orthogonal(200.0, farthest=800.0), TimeAxis(0.003, 600), top=55.0)
    return write_segy(tmp_path_factory.mktemp("large") / "shots.sgy", traces)


def test_ranks_splits_waves_and_a_kill_change_nothing(tmp_path, shots, run):
    tables = {"velocity": VELOCITY, "canvas": canvas(16.0, 121)}
    steps = [{"op": "migrate", "file": "image.sgy"}]
    said = run(write_job(tmp_path / "unbroken", [shots], steps, **tables))
    assert (
        "factorised, groups of" in said and "summed every" in said and "differ from their direct sum" in said
    )
    assert "past" not in said

    trial = Trial(tmp_path, shots)
    write_job(tmp_path, [shots], steps, run={"checkpoint_seconds": 0.3}, **tables)
    trial.kill_at("rename */migration.factorised.image.*.draft", nth=2, ranks=3)
    said = trial.finish(2, "--set", "run.split=canvas", "--set", "run.memory_mb=40")
    assert "migration.factorised: going on from a checkpoint" in said and "waves" in said
    assert (
        misfit(*(read_segy(folder / "out/image.sgy") for folder in (tmp_path, tmp_path / "unbroken"))) < 1e-5
    )


def test_gathers_depth_and_both_sums_by_station_get_the_gain(tmp_path, shots, run, monkeypatch):
    monkeypatch.setattr(choice, "LEAST_WORK", 0)
    step = {
        "op": "migrate",
        "file": "image.sgy",
        "gathers": "offset",
        "gather_width": 300.0,
        "domain": "depth",
    }
    job = write_job(tmp_path, [shots], [step], velocity=VELOCITY, canvas=canvas(8.0, 97, 9))
    assert "factorised" in run(job)
    run(job, "output.directory=direct", "migrate.summation=direct")
    fast, direct = (
        read_segy(tmp_path / name / "gathers.sgy").reshape(97 * 9, 3, -1) for name in ("out", "direct")
    )
    below = np.s_[60:]  # without the first 0.12 s, which the lower rate changes; the manual says so
    errors = [worst_quarter(fast[:, layer, below], direct[:, layer, below]) for layer in range(3)]
    assert min(errors) > 1e-3 and max(errors) < 0.025

    said = run(job, "migrate.adaptive=station")
    assert (
        all(f"{name}: 32 bins differ" in said for name in ("migration", "adaptive-1")) and "past" not in said
    )
    assert np.isfinite(read_segy(tmp_path / "out/image.sgy")).all()


def test_the_forecast_says_how_each_part_will_be_summed(tmp_path, shots):
    job = write_job(
        tmp_path,
        [shots],
        [{"op": "migrate", "adaptive": "pair"}],
        velocity=VELOCITY,
        canvas=canvas(16.0, 121),
    )
    task = Pipeline.of(Job.read(job), ALONE).tasks[-1]
    *pilot, pair = task.step.forecast(task.setup, power(read_segy(shots)[:200])).notes
    assert all(note.startswith("pilot:") for note in pilot) and "factorised" in pilot[-1]
    assert pair.startswith('direct sum, since adaptive = "pair"')
