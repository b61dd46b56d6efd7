import numpy as np
import pytest

from hpcseis.errors import InputError
from hpcseis.survey.axis import TimeAxis
from tests.methods.migration.earth import line, record
from tests.support.jobs import misfit, read_segy, write_job, write_segy

VELOCITY = {"times": [0.0], "values": [2000.0]}
NMO, INVERSE = {"op": "nmo"}, {"op": "nmo", "inverse": True}


@pytest.fixture
def shots(tmp_path):
    headers = line(60, 500)
    traces = record(headers, TimeAxis(0.004, 200, 0.1), [np.hypot(0.5, headers["offset"] / 2000)])
    return write_segy(tmp_path / "shots.sgy", traces)


def test_gathers_are_flattened_and_restored(shots, tmp_path, run):
    steps = [NMO, {"op": "write", "file": "flat.sgy"}, INVERSE, {"op": "write", "file": "back.sgy"}]
    run(write_job(tmp_path, [shots], steps, velocity=VELOCITY))
    assert (read_segy(tmp_path / "out" / "flat.sgy").argmax(axis=1) == 100).all()
    assert misfit(read_segy(tmp_path / "out" / "back.sgy"), read_segy(shots)) < 0.005


@pytest.mark.parametrize(("side", "times"), [("top", [0.1, 0.8]), ("bottom", [0.9, 0.2])])
def test_muted_traces_do_not_dim_a_stack(shots, tmp_path, run, side, times):
    mute = {"op": "mute", "side": side, "offsets": [250, 251], "times": times}
    run(write_job(tmp_path, [shots], [mute, {"op": "stack"}], velocity=VELOCITY))
    peaks = read_segy(tmp_path / "out" / "stack.sgy")[:, 125]
    assert np.count_nonzero(peaks) > 20
    np.testing.assert_allclose(peaks[peaks != 0], 1, atol=0.02)


@pytest.mark.parametrize(
    ("steps", "tables", "words"),
    [
        ([NMO], {}, "needs a velocity"),
        ([NMO, NMO], {"velocity": VELOCITY}, "without NMO"),
        ([NMO, {"op": "migrate"}], {"velocity": VELOCITY}, "without NMO"),
        ([INVERSE | {"stretch_limit": 2.0}], {"velocity": VELOCITY}, "no effect"),
    ],
)
def test_senseless_flows_are_refused(shots, tmp_path, run, steps, tables, words):
    with pytest.raises(InputError, match=words):
        run(write_job(tmp_path, [shots], steps, **tables))
