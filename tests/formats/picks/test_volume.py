"""SEG-Y velocity volumes, written by segyio."""

import tracemalloc

import numpy as np
import pytest
import segyio

from hpcseis.errors import InputError
from hpcseis.formats.picks import velocity_volume
from hpcseis.formats.picks.velocity_options import VelocityOptions
from tests.methods.velocity.surveys import AXIS, ORIGIN, PATCH, at

Field = segyio.TraceField


def speed(x, y, t):
    return 2000 + x / 2 + y + 100 * t


def volume(path, values=speed, *, step=100, times=None, coordinates=True, sample_format=5, text="RMS"):
    times = 0.1 + 0.02 * np.arange(100) if times is None else times
    places = [(x, y) for y in range(0, 801, step) for x in range(0, 1001, step)]
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = sample_format, len(places), 1e3 * times
    with segyio.create(path, spec) as file:
        file.text[0] = segyio.create_text_header({1: text})
        file.bin.update(hdt=round(1e6 * (times[1] - times[0])))
        for number, (x, y) in enumerate(places):
            east, north = np.rint(10 * (ORIGIN + np.array([x, y]))).astype(int).tolist()
            where = (
                {Field.CDP_X: east, Field.CDP_Y: north, Field.SourceGroupScalar: -10} if coordinates else {}
            )
            numbers = {Field.INLINE_3D: 1 + y // 25, Field.CROSSLINE_3D: 1 + x // 25}
            file.header[number] = where | numbers | {Field.DelayRecordingTime: round(1e3 * times[0])}
            file.trace[number] = (values(x, y, times) + 0 * times).astype(np.float32)
    return path


@pytest.mark.parametrize(("coordinates", "sample_format"), [(True, 5), (False, 1)])
def test_velocity_and_eta(tmp_path, coordinates, sample_format):
    file = volume(tmp_path / "v.sgy", coordinates=coordinates, sample_format=sample_format)
    eta = volume(tmp_path / "eta", lambda x, y, t: x / 5000)
    model, _ = VelocityOptions(file=file, eta=eta).load(PATCH, None, AXIS)
    assert at(model.rms, 330, 470, 1.01) == pytest.approx(speed(330, 470, 1.01), rel=1e-5)
    assert at(model.eta, 50, 470, 1) == pytest.approx(0.01)


def test_a_mislabelled_sample_format_is_read_and_reported(tmp_path):
    file = volume(tmp_path / "v.sgy", lambda x, y, t: speed(x, y, t) * (0.7 + t / 2))
    with segyio.open(file, "r+", ignore_geometry=True) as opened:
        opened.bin.update(format=1)
    model, echo = VelocityOptions(file=file).load(PATCH, None, AXIS)
    assert at(model.rms, 300, 400, 1.0) == pytest.approx(1.2 * speed(300, 400, 1.0), rel=1e-5)
    assert "declared as IBM floats" in echo[0]


def test_empty_padding_is_not_a_velocity(tmp_path):
    file = volume(tmp_path / "v.sgy", lambda x, y, t: speed(x, y, t) * (x <= 800))
    model, _ = VelocityOptions(file=file).load(PATCH, None, AXIS)
    assert at(model.rms, 1000, 400, 1) == pytest.approx(speed(800, 400, 1))


def test_a_large_volume_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(velocity_volume, "MOST_TRACES", 200)
    monkeypatch.setattr(velocity_volume, "_BLOCK_BYTES", 2**17)
    file = volume(tmp_path / "v.sgy", step=20, times=0.001 * np.arange(2000))
    tracemalloc.start()
    model, _ = VelocityOptions(file=file).load(PATCH, None, AXIS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < file.stat().st_size / 4
    for x, y in ((0, 0), (500, 400), (1000, 100), (10, 790)):
        assert at(model.rms, x, y, 1.5) == pytest.approx(speed(x, y, 1.5), rel=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"values": lambda x, y, t: speed(x, y, t) * np.where((x, y) == (200, 0), t < 1, 1)},
            "trace 3.*value 0",
        ),
        ({"values": lambda x, y, t: np.sin(50 * t)}, "not above 0"),
        ({"values": lambda x, y, t: 0}, "empty"),
        ({"text": "INTERVAL VELOCITY"}, "text header says"),
        ({"text": "RMS VELOCITY, DEPTH DOMAIN"}, "text header says 'DEPTH DOMAIN'"),
        ({"step": 20, "coordinates": False}, "same location"),
    ],
)
def test_refusals(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        VelocityOptions(file=volume(tmp_path / "v.sgy", **keys)).load(PATCH, None, AXIS)


def test_a_volume_cut_short(tmp_path):
    file = volume(tmp_path / "v.sgy")
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"v\.sgy.*trace 99"):
        VelocityOptions(file=file).load(PATCH, None, AXIS)
