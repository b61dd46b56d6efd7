"""The sample that `init` reads, and the jobs that it writes from raw records."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import fftconvolve

from hpcseis.commands.init import sample
from hpcseis.commands.init.first_job import write_first_job
from hpcseis.commands.scan import InputScan
from hpcseis.execution.communicator import ALONE
from hpcseis.flow.pipeline import Pipeline
from hpcseis.formats.input.options import InputOptions
from hpcseis.job.job import Job
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces, make_headers, midpoints
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey
from tests.formats.field_files import grid, noise, segy, shooting, su
from tests.methods.statics.records import line, record, ricker
from tests.steps.test_wavelet import LONG, SWEEP, set_binary, with_pilots
from tests.support.jobs import write_segy


def sampled(path):
    return sample.read_sample(InputScan.of(InputOptions(files=[path])))


def first_job(path):
    """What it said, and its steps, once the job has passed the checks of a run."""
    said = write_first_job([path], [], job := path.with_name("job.toml"), replace=True)
    Pipeline.of(Job.read(job), ALONE)
    return "\n".join(said), tomllib.loads(job.read_text())["step"]


@pytest.mark.parametrize("lines", [1, 8], ids=["2D", "3D"])
def test_the_sample_of_a_large_survey_is_a_test_line_in_any_order_of_traces(tmp_path, monkeypatch, lines):
    monkeypatch.setattr(sample, "MOST_TRACES", 2400)
    sources = (
        grid(10 + 20 * np.arange(200), [0]) if lines == 1 else grid(100 * np.arange(10), 35 * np.arange(20))
    )
    words = shooting(sources, grid(20 * np.arange(200 if lines == 1 else 50), 100 * np.arange(lines)))
    samples, order = noise(len(words["sx"]), 4), np.random.default_rng(1).permutation(len(words["sx"]))
    mixed = {name: each[order] if np.ndim(each) else each for name, each in words.items()}
    ordered = sampled(segy(tmp_path / "a.sgy", samples, words))
    assert 1800 < len(ordered) < 3200 and len(set(ordered.headers["gather"])) >= 40
    assert np.ptp(midpoints(ordered.headers)[:, 1]) < 200 and abs(ordered.headers["offset"]).max() > 800
    np.testing.assert_array_equal(
        sampled(segy(tmp_path / "b.sgy", samples[order], mixed)).samples, ordered.samples
    )


def test_long_oversampled_records_are_thinned_and_keep_their_times(tmp_path):
    axis, headers = TimeAxis(0.00025, 12_000), line(100, 100)
    arrivals = np.full((len(headers), 1), 0.9)
    found = sampled(write_segy(tmp_path / "a.sgy", Traces(ricker(arrivals, axis, 40), headers, axis)))
    assert found.axis.samples <= 1600 and found.axis.end > 2.9
    np.testing.assert_allclose(found.samples, ricker(arrivals, found.axis, 40), atol=0.01)


def test_raw_hammer_records_get_the_whole_flow_with_evidence(tmp_path):
    survey = SyntheticSurvey(preset("hammer", interval=0.0005, samples=500))
    said, steps = first_job(write_segy(tmp_path / "a.sgy", survey.traces()))
    optional = ("mute", "fan_filter", "decon", "inverse_q", "refine_velocity")
    flow = [step["op"] for step in steps if step["op"] not in optional]
    assert " ".join(flow) == (
        "denoise first_breaks bandpass agc statics pick_velocity interferometry pick_velocity migrate"
    )
    statics, band = (next(step for step in steps if step["op"] == op) for op in ("statics", "bandpass"))
    assert statics["refraction"] and statics["datum"] == pytest.approx(300, abs=1)
    assert band["corners"][1] < 120 < band["corners"][2] and "warning" not in said
    text = (tmp_path / "job.toml").read_text()
    for key in ("corners", "window", "refraction", "datum", "min_velocity"):
        assert re.search(rf"^{key} = .*  # .*\d", text, re.M), key
    # Every step that was left out can be put back by removing its comment marks.
    restored = re.sub(r"(?m)^# \[\[step]]\n(# .*\n)+", lambda lines: re.sub(r"(?m)^# ", "", lines[0]), text)
    (tmp_path / "job.toml").write_text(restored)
    assert len(Pipeline.of(Job.read(tmp_path / "job.toml"), ALONE).tasks) > len(steps) + 1


def test_vibroseis_records_are_correlated_first_or_the_job_says_what_is_missing(tmp_path):
    short = record(line(400, 400), axis=TimeAxis(0.004, LONG.samples - len(SWEEP) + 1))
    records = Traces(fftconvolve(short.samples, SWEEP[None]), short.headers, LONG)
    path = with_pilots(tmp_path / "a.sgy", records, SWEEP, code=1)
    set_binary(path, {3249: 1, 3237: 1200})
    said, steps = first_job(path)
    assert "correlate is left out" in said and "`pilot_channel`" in said and steps[0]["op"] != "correlate"
    said, steps = first_job(with_pilots(tmp_path / "b.sgy", records, SWEEP))
    assert steps[0] == {"op": "correlate"} and "pick_velocity" in [step["op"] for step in steps]
    assert "warning" not in said


def test_without_coordinates_the_traces_are_filtered_and_the_fix_is_given_once(tmp_path):
    said, steps = first_job(su(tmp_path / "a.su", noise(12, 100)))
    assert steps[-1]["op"] == "write" and said.count("warning:") == 1 and "SPS" in said


@settings(max_examples=12)
@given(
    shots=st.integers(1, 7),
    channels=st.integers(1, 14),
    lines=st.integers(1, 2),
    samples=st.sampled_from([2, 33, 150]),
    start=st.sampled_from([-0.2, 0.0, 0.3]),
    relief=st.sampled_from([0, 5, 400]),
    level=st.sampled_from([0.0, 1e-20, 1.0]),
)
def test_any_small_survey_gets_a_job_that_can_run(
    tmp_path_factory, shots, channels, lines, samples, start, relief, level
):
    sources, receivers = (
        grid(45.0 * np.arange(shots), [0]),
        grid(30.0 * np.arange(channels), 90 * np.arange(lines)),
    )
    ends = np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (shots, 1))
    headers = make_headers(*(np.c_[end + 1000, relief * np.sin(end[:, 0] / 50)] for end in ends))
    axis = TimeAxis(0.004, samples, start)
    events = ricker(np.hypot([0.2, 0.4], headers["offset"][:, None] / 1500), axis)
    traces = Traces(level * (events + 0.1 * noise(len(headers), samples)), headers, axis)
    _, steps = first_job(write_segy(tmp_path_factory.mktemp("small") / "a.sgy", traces))
    assert steps[-1]["op"] in ("migrate", "write")
