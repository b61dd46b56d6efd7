"""Every kind of SEG-Y that a job writes, as segyio and ObsPy see it."""

import os
import subprocess
import warnings

import numpy as np
import pytest
import segyio

from hpcseis.formats.segy import segy_out
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from tests.formats.field_files import grid, noise, on_map, segy, shooting
from tests.support.jobs import command, write_job

VELOCITY = {"times": [0], "values": [2000]}


def in_both(path):
    """The samples, their axis in ms or units of depth, and the text, on which the two have to agree."""
    with warnings.catch_warnings(action="ignore"):
        import obspy

        stream = obspy.read(path, "SEGY")
    with segyio.open(path, ignore_geometry=True) as file:
        np.testing.assert_array_equal([trace.data for trace in stream], file.trace.raw[:])
        np.testing.assert_allclose(1000 * stream[0].times(), file.samples)
        return file.trace.raw[:], file.samples, file.text[0].decode()


def shots(folder, receivers):
    words = shooting(on_map(grid(100.0 * np.arange(4))), on_map(receivers))
    words |= {"shot_point": 1001 + 4 * (words["record"] - 1), "source_z": 120, "receiver_z": 120}
    return segy(folder / "in.sgy", noise(len(words["record"]), 100), words)


def test_the_results_of_a_line(tmp_path, run):
    migrate = {"op": "migrate", "summation": "direct", "domain": "depth"}
    steps = [
        {"op": "statics", "datum": 117.5, "replacement_velocity": 2000, "residual": False},
        {"op": "write", "file": "shots.sgy"},
        {"op": "stack", "file": "stack.sgy"},
        {
            **migrate,
            "interval": 20.0,
            "file": "depth.sgy",
            "gathers": "offset",
            "gathers_file": "gathers.sgy",
        },
        {**migrate, "interval": 50.0, "file": "coarse.sgy"},
    ]
    log = run(write_job(tmp_path, [shots(tmp_path, grid(25.0 * np.arange(13)))], steps, velocity=VELOCITY))
    assert "warning: 5. migrate: the sample interval of 50 m" in log and log.count("16-bit") == 1
    assert in_both(tmp_path / "out/shots.sgy")[0].shape == (52, 100)
    for name, step in (("stack", 2), ("depth", 20), ("gathers", 20)):
        samples, axis, text = in_both(path := tmp_path / f"out/{name}.sgy")
        assert samples.any() and axis[1] == step and "DATUM 117.5 M" in text and "SHOT POINT AT 197" in text
        with segyio.open(path) as file:
            word = {
                byte: file.attributes(byte)[:].astype(float) for byte in (17, 53, 57, 69, 71, 181, 197, 201)
            }
        assert (word[53] / -word[69] == 117.5).all() and (word[53] == word[57]).all()
        points = 1001 + (word[181] / -word[71] - on_map(grid([0]))[0, 0]) / 25
        np.testing.assert_allclose(word[197] / -word[201], points, atol=0.01)
        np.testing.assert_allclose(word[17], points, atol=0.51)


def test_vector_gathers_load_as_their_text_header_says(tmp_path):
    canvas, axis = Canvas((5e5, 6e6), 20, (10, 10), (4, 3)), TimeAxis(0.004, 9)
    gathers = noise(12 * 4, 9).reshape(12, 4, 9)
    records = segy_out.image_records(canvas, axis, np.arange(12), gathers, [70] * 4, [45, 135, 225, 315])
    head = segy_out.file_header(axis, "m", canvas=canvas, ensemble_traces=4, vector=True)
    (path := tmp_path / "a.sgy").write_bytes(head + records.tobytes())
    samples, _, text = in_both(path)
    assert "TILE NUMBER AT BYTE 25" in text
    with segyio.open(path, ignore_geometry=True) as file:
        inline, crossline, tile = (file.attributes(byte)[:] - 1 for byte in (189, 193, 25))
    np.testing.assert_array_equal(samples, gathers.reshape(3, 4, 4, 9)[inline, crossline, tile])


@pytest.mark.parametrize(
    ("interval", "samples", "count"), [(0.032, 32767, 0), (62.5e-6, 9, 1), (0.04, 40_000, 2)]
)
def test_axes_that_others_misread_are_known(interval, samples, count):
    assert len(segy_out.doubts(TimeAxis(interval, samples))) == count


def test_accented_names_under_an_ascii_locale(tmp_path):
    path = shots(tmp_path, grid(25.0 * np.arange(13))).rename(tmp_path / "tirs é.sgy")
    job = write_job(tmp_path, [path], [{"op": "write", "file": "é.sgy"}], output={"directory": "résultats"})
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(command("run", job), env=ascii_only, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert len(in_both(tmp_path / "résultats/é.sgy")[0]) == 52
