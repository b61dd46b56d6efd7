"""`first_breaks` and refraction statics in a job."""

import numpy as np
import pytest

import hpcseis
from tests.support.jobs import misfit, read_segy, run_job, write_segy

PICK = {"op": "first_breaks", "file": "picks.csv"}
STATICS = {"op": "statics", "refraction": True, "residual": False}
WRITE = {"op": "write", "file": "moved.sgy"}


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    traces, _ = hpcseis.synthetic_survey("raw", size=(1000, 0), samples=300)
    return write_segy(tmp_path_factory.mktemp("breaks") / "in.sgy", traces)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_job_does_what_the_functions_do(shots, tmp_path, ranks):
    out = run_job(tmp_path, [shots], [PICK, STATICS, WRITE], ranks)
    traces = hpcseis.read_traces(shots)
    picks = hpcseis.first_breaks(traces)
    statics = hpcseis.refraction_statics(traces, picks)
    assert picks.picked > 0.8 and statics.accepted
    table = np.genfromtxt(out / "picks.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["time"], picks.time, atol=2e-6)
    assert misfit(read_segy(out / "moved.sgy"), statics.apply(traces).samples) < 1e-4
