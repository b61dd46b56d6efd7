"""`denoise` in a job."""

import numpy as np
import pytest

import hpcseis
from tests.support.jobs import misfit, read_segy, refusal, run_job, write_job, write_segy

WRITE = {"op": "write", "file": "mended.sgy"}


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    traces, _ = hpcseis.synthetic_survey("raw_patch", size=(500, 300), spikes=0.03, reversed=0.04)
    return write_segy(tmp_path_factory.mktemp("denoise") / "in.sgy", traces)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_job_does_what_the_function_does_and_counts_it(shots, tmp_path, ranks):
    out = run_job(tmp_path, [shots], [{"op": "denoise"}, WRITE], ranks)
    traces = hpcseis.read_traces(shots)
    result = hpcseis.denoise(traces)
    assert misfit(read_segy(out / "mended.sgy"), result.traces.samples) < 1e-5
    revived, page = result.traces.is_live.sum() - traces.is_live.sum(), (out / "report.html").read_text()
    assert revived > 0 and f"{result.counts['spikes']} traces, of which {revived} had been set aside" in page
    assert f"{result.counts['hum']} traces, mostly at multiples of 50 Hz" in page
    turned = traces.headers[result.mended["reversed"]][0]
    assert f"({turned['gx']:.1f}, {turned['gy']:.1f})" in page


def test_after_a_gain_spiked_traces_stay_aside(shots, tmp_path, run):
    run(write_job(tmp_path, [shots], [{"op": "gain"}, {"op": "denoise"}, WRITE]))
    traces = hpcseis.read_traces(shots)
    aside = ~traces.is_live
    np.testing.assert_array_equal(read_segy(tmp_path / "out/mended.sgy")[aside], traces.samples[aside])


def test_mains_above_the_band_are_refused(shots, tmp_path):
    assert "125 Hz" in refusal(write_job(tmp_path, [shots], [{"op": "denoise", "mains": 400}]))
