"""What the report opens with, and how the gain of each step is measured."""

import html
import re

import numpy as np
import pytest

import hpcseis
from hpcseis.methods.coherence import Midpoints, coherence, levelled
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import midpoints
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey
from tests.support.jobs import run_job, write_job, write_segy
from tests.support.planes import VELOCITY

SMALL = {"size": (800, 0), "patch": (40, 1), "receiver_spacing": 20, "samples": 300}
STEPS = [{"op": "gain"}, {"op": "bandpass", "corners": [5, 10, 60, 80]}, {"op": "statics"}, {"op": "stack"}]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A line with statics and hiss, and its velocity."""
    traces, model = hpcseis.synthetic_survey("line", statics=0.005, **SMALL)
    hiss = 0.3 * np.random.default_rng(0).normal(size=traces.samples.shape)
    path = write_segy(
        tmp_path_factory.mktemp("opening") / "in.sgy", traces.with_samples(traces.samples + hiss)
    )
    return [path], {"times": model.rms.times, "values": model.rms.values}


def table(out):
    """The cells of the table of gains, by step."""
    part = (out / "report.html").read_text().partition('id="gains"')[2].partition("</section>")[0]
    rows = [re.findall(r"<td[^>]*>([^<]*)", row) for row in part.split("<tr>")[2:]]
    return {row[0]: row[1:-1] for row in rows}


def test_gains_are_credited_to_the_right_steps_on_any_ranks_and_after_a_rerun(survey, tmp_path, run):
    files, velocity = survey
    job = write_job(tmp_path, files, STEPS, velocity=velocity)
    run(job)
    found = table(tmp_path / "out")
    gained = {step: float(cells[0].removesuffix(" dB")) for step, cells in found.items() if cells[0]}
    assert list(found) == ["As recorded", "1. gain", "2. bandpass", "3. statics"]
    assert abs(gained["1. gain"]) < 1 and gained["2. bandpass"] > 2 and gained["3. statics"] > 4
    page = html.unescape((tmp_path / "out/report.html").read_text())
    assert re.findall("<h2>(.*)</h2>", page)[:3] == ["The image", "What each step gained", "Survey"]
    assert "Left: a brute stack" in page and "Right: the result of 4. stack" in page and "<script" not in page

    assert "started" not in run(job) and table(tmp_path / "out") == found
    assert table(run_job(tmp_path / "three", files, STEPS, 3, velocity=velocity)) == found

    # As the release stored its checkpoints, and as a bad disk leaves them.
    next(tmp_path.glob("out/checkpoints/gain-*/midpoints.record.h5")).unlink()
    next(tmp_path.glob("out/checkpoints/bandpass-*/midpoints.record.h5")).write_bytes(b"damaged")
    next(tmp_path.glob("out/checkpoints/stack-*/stack.image.h5")).unlink()
    assert "started" not in run(job)
    left = table(tmp_path / "out")
    assert left["1. gain"] == left["2. bandpass"] == ["not measured on its own"]
    assert left["3. statics"][1:] == found["3. statics"][1:]


def test_the_plain_image_is_the_stack_of_the_levelled_records(patch, tmp_path, run, monkeypatch):
    shown = []
    monkeypatch.setattr(
        "hpcseis.flow.opening._comparison", lambda plain, final, *_: shown.extend([plain, final])
    )
    run(write_job(tmp_path, [patch], [{"op": "agc", "window": 0.15}, {"op": "stack"}], velocity=VELOCITY))
    assert len(shown[0].samples) == 2
    for plain, final in zip(shown[0].samples, shown[1].samples, strict=True):
        assert np.corrcoef(plain.ravel(), final.ravel())[0, 1] > 0.9
    assert "Through the volume" in (tmp_path / "out/report.html").read_text()


def test_an_earlier_image_of_the_raw_records_is_the_plain_one(survey, tmp_path, run):
    steps = [{"op": "stack", "file": "raw.sgy"}, *STEPS[2:]]
    run(write_job(tmp_path, survey[0], steps, velocity=survey[1]))
    assert "Left: the result of 1. stack" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("share", [0.0, 0.2, 0.7])
@pytest.mark.parametrize("fold", [6, 60])
def test_coherence_is_the_share_of_signal_whatever_the_fold(share, fold):
    rng, gathers = np.random.default_rng(1), np.repeat(np.arange(20), fold)
    samples = share**0.5 * rng.normal(size=(20, 500))[gathers] + (1 - share) ** 0.5 * rng.normal(
        size=(20 * fold, 500)
    )
    samples[::3, :200] = 0
    headers = hpcseis.make_headers([0, 0], rng.uniform(0, 900, (len(gathers), 2)))
    traces = hpcseis.Traces(
        samples * rng.lognormal(size=(len(gathers), 1)), headers, hpcseis.TimeAxis(0.002, 500)
    )
    found = coherence(traces.with_samples(levelled(traces)), gathers, None)
    assert found.share == pytest.approx(share, abs=0.02) and (found.share > 3 * found.error) == (share > 0)


@pytest.mark.parametrize(
    ("name", "keys"),
    [("line", {}), ("patch", {}), ("hammer", {}), ("line", {"source_spacing": 2, "patch": (200, 1)})],
)
def test_the_gathers_are_few_small_and_full_enough(name, keys):
    survey = SyntheticSurvey(preset(name, **keys))
    headers = np.concatenate([survey.layout.headers(shot) for shot in range(survey.layout.shots)])
    geometry = Geometry.of(headers)
    gathers = Midpoints.choose(geometry, 1000).gather_of(headers)
    folds = np.bincount(gathers[gathers >= 0])
    assert 500 < folds.sum() < 2500 and np.median(folds) > 15
    assert np.ptp(midpoints(headers[gathers == 5]), axis=0).max() < 6 * max(geometry.bin_size)
