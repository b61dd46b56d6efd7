"""What one step hands to the next: its mute, its spectrum, tables and another time axis."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import segyio

from hpcseis.errors import InputError
from hpcseis.execution.executor import traces_like
from hpcseis.execution.trace_table import TraceTable
from hpcseis.methods.conditioning import bandpass
from hpcseis.report.content import Section
from hpcseis.steps import STEPS
from hpcseis.steps.base import GatherStep, Result, SurveyStep
from hpcseis.steps.conditioning import Gain
from hpcseis.survey.axis import TimeAxis
from tests.support.jobs import misfit, read_segy, write_job, write_segy
from tests.support.planes import VELOCITY, flat_survey

WRITE = {"op": "write", "file": "traces.sgy"}


class Peaks(SurveyStep):
    changes_data = False
    power: float = 1.0

    def tables_made(self, earlier):
        return "peaks", "counts"

    def run(self, stage, traces):
        table = TraceTable.create(stage, "peaks", traces, [("peak", "f4")])

        def measure(number, sums):
            gather = traces.ensemble(number)
            table.write(
                gather.headers, np.rec.fromarrays([gather.samples.max(1) ** self.power], names="peak")
            )
            np.add.at(
                sums.array("counts", len(stage.setup.geometry.receivers)), gather.headers["receiver"], 1
            )

        sums = stage.sweep("peaks", traces.sizes, measure, [table])
        return Result(lambda: Section(""), tables={"peaks": table, "counts": sums["counts"]})


class Level(GatherStep):
    factor: float = 1.0

    def tables_used(self):
        return "peaks", "counts"

    def process(self, traces, setup, sums):
        gains = (
            setup.tables["counts"][traces.headers["receiver"]]
            / setup.tables["peaks"].of(traces.headers)["peak"]
        )
        return self.factor * gains[:, None] * traces.samples


class Decimate(GatherStep):
    def after(self, setup):
        return replace(setup, resampled=TimeAxis(0.008, 80, 0.04))

    def process(self, traces, setup, sums):
        return traces.samples[:, 10:170:2]


class Dull(SurveyStep):
    def run(self, stage, traces):
        out = traces_like(stage, "traces", traces)

        def work(number, sums):
            gather = traces.ensemble(number)
            out.write_ensemble(
                number, gather.with_samples(bandpass(gather.samples, gather.axis, [0, 0, 10, 15]))
            )

        stage.sweep("filter", traces.sizes, work, [out])
        return Result(lambda: Section(""), out)


class Listen(SurveyStep):
    changes_data = False

    def run(self, stage, traces):
        stage.log(f"peak {stage.band.peak:.0f} Hz")
        return Result(lambda: Section(""))


@pytest.fixture(autouse=True)
def steps(monkeypatch):
    module = ModuleType("hpcseis.steps.tried")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for step in (Peaks, Level, Decimate, Dull, Listen):
        setattr(module, step.__name__, step)
        monkeypatch.setitem(STEPS, step.__name__.lower(), f"tried:{step.__name__}")
    return module


def test_tables_reach_a_later_step_from_their_checkpoint_and_count_in_its_fingerprint(line, tmp_path, run):
    traces = flat_survey()
    counts = np.bincount(traces.headers["receiver"])[traces.headers["receiver"]]
    job = write_job(tmp_path, [line], [{"op": "peaks"}, {"op": "level"}, WRITE])
    run(job)
    np.testing.assert_allclose(read_segy(tmp_path / "out/traces.sgy").max(axis=1), counts, 1e-5)
    assert "1. peaks: taken from its checkpoint" in run(job, "level.factor=2")
    np.testing.assert_allclose(read_segy(tmp_path / "out/traces.sgy").max(axis=1), 2 * counts, 1e-5)
    run(job, "level.factor=2", "peaks.power=0")
    assert misfit(read_segy(tmp_path / "out/traces.sgy"), 2 * counts[:, None] * traces.samples) < 1e-5


def test_a_missing_table_is_refused_before_work_starts(line, tmp_path, run):
    with pytest.raises(InputError, match="needs the result of `peaks`"):
        run(write_job(tmp_path, [line], [{"op": "level"}, {"op": "peaks"}]))
    assert not (tmp_path / "out").exists()


def test_later_steps_and_files_follow_another_time_axis(tmp_path, run):
    traces = flat_survey()
    traces.samples[7] = 0
    steps = [{"op": "decimate"}, {"op": "listen"}, WRITE, {"op": "statics"}, {"op": "stack"}]
    said = run(write_job(tmp_path, [write_segy(tmp_path / "in.sgy", traces)], steps, velocity=VELOCITY))
    assert 22 <= int(re.search(r"peak (\d+) Hz", said)[1]) <= 28
    with segyio.open(tmp_path / "out/traces.sgy", ignore_geometry=True) as file:
        np.testing.assert_allclose(file.samples, 40 + 8 * np.arange(80))
        np.testing.assert_array_equal(file.trace.raw[:], traces.samples[:, 10:170:2])
        assert [file.header[5][byte] for byte in (109, 115, 117)] == [40, 80, 8000]
    assert read_segy(tmp_path / "out/stack.sgy").sum(axis=0)[50:].argmax() + 50 in (62, 63)  # 0.5 s


def test_a_survey_step_hands_on_the_spectrum_of_its_result(line, tmp_path, run):
    said = run(write_job(tmp_path, [line], [{"op": "listen"}, {"op": "dull"}, {"op": "listen"}]))
    before, after = map(int, re.findall(r"peak (\d+) Hz", said))
    assert before > 22 and after < 14


def test_a_new_revision_redoes_a_step_and_says_why(line, tmp_path, run, monkeypatch):
    job = write_job(tmp_path, [line], [{"op": "agc", "window": 0.2}, {"op": "gain"}, WRITE])
    run(job)
    for number, reason in enumerate(["the default was wrong", "it was still wrong"]):
        monkeypatch.setattr(Gain, "changes", (*Gain.changes, reason))
        said = run(job)
        assert "1. agc: taken from" in said and "2. gain: started" in said and "3. write: started" in said
        assert re.search(rf"note: 2\. gain .* redone, .* stored them: {reason}\n", said), number
        assert "have changed" not in said
    assert "started" not in run(job)


def test_the_example_of_the_architecture_page_runs_as_a_function_and_as_a_step(
    steps, tmp_path, run, monkeypatch
):
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    for code in re.findall(r"^```py\n(.*?)^```", page, re.M | re.S):
        exec(re.sub(r"from hpcseis.methods.levelling .*", "", code), vars(steps))
    monkeypatch.setitem(STEPS, "level_receivers", "tried:LevelReceivers")
    traces = flat_survey()
    traces.samples[:] *= (1 + traces.headers["receiver"] % 3)[:, None]
    run(write_job(tmp_path, [write_segy(tmp_path / "in.sgy", traces)], [{"op": "level_receivers"}, WRITE]))
    levelled = read_segy(tmp_path / "out/traces.sgy")
    assert misfit(steps.level_receivers(traces).samples, levelled) < 1e-6
    receivers = traces.headers["receiver"]
    np.testing.assert_allclose(
        np.bincount(receivers, (levelled**2).mean(axis=1)), np.bincount(receivers), 1e-4
    )
