"""New SEG-Y files, as segyio sees them, and read back as pilots."""

from dataclasses import replace

import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.formats.segy import segy_out
from hpcseis.formats.segy.image_file import ImageFile
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import State, Traces, make_headers

CANVAS = Canvas((500000.25, 5600000.5), 31.0, (12.5, 25.0), (5, 3))
AXIS = TimeAxis(0.002, 11)


def write_image(path, canvas=CANVAS, axis=AXIS, depth=False):
    image = np.random.default_rng(0).standard_normal((canvas.bins, axis.samples), np.float32)
    parts = np.array_split(np.arange(canvas.bins), 3)
    records = [segy_out.image_records(canvas, axis, bins, image[bins], depth=depth) for bins in parts]
    path.write_bytes(
        segy_out.file_header(axis, "m", canvas=canvas, depth=depth) + np.vstack(records).tobytes()
    )
    return image


def points(file, byte):
    scalar = file.attributes(71)[:]
    assert len(set(scalar)) == 1
    factor = -1 / scalar[0] if scalar[0] < 0 else scalar[0]
    return np.c_[file.attributes(byte)[:], file.attributes(byte + 4)[:]] * float(factor)


@pytest.mark.parametrize("shape", [(5, 3), (7, 1), (1, 4), (1, 1)])
def test_image_opens_as_a_revision_1_cube(tmp_path, shape):
    canvas = replace(CANVAS, shape=shape)
    image = write_image(tmp_path / "a.sgy", canvas)
    with segyio.open(tmp_path / "a.sgy") as file:
        assert list(file.ilines) == list(range(1, shape[1] + 1))
        assert list(file.xlines) == list(range(1, shape[0] + 1))
        np.testing.assert_array_equal(file.iline[1], image[: shape[0]])
        np.testing.assert_allclose(file.samples, AXIS.times * 1e3)
    assert (tmp_path / "a.sgy").read_bytes()[3500:3502] == b"\1\0"


@pytest.mark.parametrize(("north", "error"), [(30.0, 1e-3), (9.9e6, 1e-2), (-21474830.0, 0.1), (3e9, 10)])
def test_coordinates_neither_overflow_nor_lose_precision(tmp_path, north, error):
    canvas = replace(CANVAS, origin=(12.345, north))
    write_image(tmp_path / "a.sgy", canvas)
    with segyio.open(tmp_path / "a.sgy") as file:
        assert abs(points(file, 181) - canvas.centres(np.arange(canvas.bins))).max() <= 0.51 * error


def test_gathers_carry_offset_and_azimuth(tmp_path):
    gathers = np.random.default_rng(0).standard_normal((CANVAS.bins, 2, AXIS.samples), np.float32)
    records = segy_out.image_records(CANVAS, AXIS, np.arange(CANVAS.bins), gathers, [100, 300], [90, -45.5])
    header = segy_out.file_header(AXIS, "ft", canvas=CANVAS, ensemble_traces=2)
    (tmp_path / "a.sgy").write_bytes(header + records.tobytes())
    with segyio.open(tmp_path / "a.sgy") as file:
        assert list(file.offsets) == [100, 300]
        assert list(file.attributes(233)[:2]) == [9000, 31450]
        assert file.bin[segyio.BinField.MeasurementSystem] == 2
        np.testing.assert_array_equal(file.iline[2, 300], gathers[5:10, 1])
        np.testing.assert_allclose((points(file, 81) - points(file, 73))[0], [100, 0], atol=0.02)


@pytest.mark.parametrize(
    ("axis", "depth"),
    [
        (TimeAxis(0.032767, 32767), False),
        (TimeAxis(0.04, 40000), False),
        (TimeAxis(0.1, 70000), False),
        (TimeAxis(62.5e-6, 5), False),
        (TimeAxis(2.5, 5), True),
        (TimeAxis(100.0, 5), True),
    ],
)
def test_axes_at_the_limits_of_their_words_come_back(tmp_path, axis, depth):
    image = write_image(tmp_path / "a.sgy", axis=axis, depth=depth)
    file = ImageFile(tmp_path / "a.sgy")
    assert (file.axis.interval, file.axis.samples) == (pytest.approx(axis.interval), axis.samples)
    assert file.depth == depth
    np.testing.assert_array_equal(file.read([7, 8, 9, 2, 2]), image[[7, 8, 9, 2, 2]])


@pytest.mark.parametrize("start", [0.0, -0.1, 0.0125, 40.0])
def test_shots_keep_their_geometry_and_delay(tmp_path, start):
    headers = make_headers([500000.25, 5.6e6, 310.5], [[500100.75, 5.6e6, 300], [500200.5, 5.6e6, 301.25]])
    headers["state"][1] = State.DEAD
    traces = Traces(np.ones((2, 11), np.float32), headers, replace(AXIS, start=start))
    header = segy_out.file_header(traces.axis, "m")
    (tmp_path / "a.sgy").write_bytes(header + segy_out.shot_records(traces).tobytes())
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        np.testing.assert_allclose(points(file, 81), [[500100.75, 5.6e6], [500200.5, 5.6e6]], rtol=1e-12)
        np.testing.assert_allclose(file.samples, traces.axis.times * 1e3, atol=1e-6)
        assert list(file.attributes(41)[:]) == [300000, 301250]
        assert list(file.attributes(29)[:]) == [1, 2]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.text(max_size=300), max_size=50))
def test_any_text_gives_forty_printable_cards(lines):
    header = segy_out.file_header(AXIS, "m", lines, canvas=CANVAS)
    text = header[:3200].decode("cp037")
    assert header[3200:] == segy_out.file_header(AXIS, "m", canvas=CANVAS)[3200:]
    assert text.isascii() and text.isprintable()
    assert [text[80 * n : 80 * n + 3] for n in range(40)] == [f"C{n:2d}" for n in range(1, 41)]


@pytest.mark.parametrize(
    ("canvas", "axis", "words"),
    [
        (replace(CANVAS, shape=(3, 5)), AXIS, "another canvas"),
        (replace(CANVAS, shape=(5, 4)), AXIS, "15 traces, not 5 x 4"),
        (replace(CANVAS, azimuth=35.0), AXIS, "another canvas"),
        (CANVAS, TimeAxis(0.004, 11), "another time axis"),
        (CANVAS, TimeAxis(0.002, 12), "another time axis"),
    ],
)
def test_pilot_on_another_grid_is_refused(tmp_path, canvas, axis, words):
    write_image(tmp_path / "a.sgy")
    ImageFile(tmp_path / "a.sgy").check(CANVAS, AXIS)
    with pytest.raises(InputError, match=words):
        ImageFile(tmp_path / "a.sgy").check(canvas, axis)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: b"", "too few"),
        (lambda data: data[:3600], "cut short"),
        (lambda data: data[:-5], "cut short"),
        (lambda data: b"words " * 900, "not a SEG-Y image"),
        (lambda data: data.replace("FORMAT 1".encode("cp037"), "FORMAT 7".encode("cp037")), "format 7"),
        (lambda data: data[:-4] + b"\x7f\xc0\0\0", "trace 15 holds NaN"),
    ],
)
def test_damaged_pilot_is_refused(tmp_path, damage, words):
    path = tmp_path / "a.sgy"
    write_image(path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=words):
        ImageFile(path).read(np.arange(CANVAS.bins))
