"""SEG-2, against the numbers that went into the files and against ObsPy."""

import struct

import numpy as np
import obspy
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.commands.scan import InputScan, in_words
from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from hpcseis.survey.traces import State
from tests.formats.field_files import copy, load, noise, noted, segy, su
from tests.formats.recorder_files import read_or_refuse, seg2, seg2_bytes
from tests.support.jobs import Field, read_segy, run_job

COUNTS = np.random.default_rng(3).integers(-30_000, 30_000, (6, 40))
PLACED = {"SOURCE_LOCATION": -2.5, "RECEIVER_LOCATION": [0, 5, 10, 15, 20, 25]}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")


@given(
    st.sampled_from([1, 2, 3, 4, 5]),
    st.sampled_from("<>"),
    st.sampled_from([b"\0", b"\0\0", b";", b""]),
    st.integers(1, 40),
    st.floats(1e-9, 1e3),
    st.integers(1, 9),
)
def test_samples_are_descaled_to_one_shot(tmp_path, code, order, end, length, factor, stack):
    counts = COUNTS[:, :length] << (np.arange(length) % 15 if code != 1 else 0)
    factors = [factor * (1 + trace) for trace in range(6)]
    strings = {"DESCALING_FACTOR": factors, "STACK": stack}
    path = seg2(tmp_path / "any.name", counts, code=code, order=order, end=end, **strings)
    dataset, _ = load(path)
    assert np.allclose(dataset.read().samples, counts * np.c_[factors] / stack, rtol=1e-6, atol=0)
    assert np.array_equal(dataset.samples([4, 0, 4]), dataset.read().samples[[4, 0, 4]])
    if end and length % 4 == 0:  # ObsPy reads no others
        theirs = [trace.data * trace.stats.calib / stack for trace in obspy.read(path, "SEG2")]
        assert np.allclose(dataset.read().samples, theirs, rtol=1e-6, atol=0)


def test_real_files_agree_with_obspy(field_data):
    for pattern in (
        "field-formats/*.seg2",
        "refrapy/1.dat",
        "soda-lakes/seg2/*1.sg2",
        "fontaines-salees/*01.seg2",
    ):
        for path in field_data.glob(pattern):
            stream, (dataset, _) = obspy.read(path, "SEG2"), load(path)
            theirs = [t.data * t.stats.calib / int(t.stats.seg2.get("STACK", 1)) for t in stream]
            assert np.allclose(dataset.read().samples, theirs, rtol=1e-6, atol=0), path
            assert dataset.axis.interval == stream[0].stats.delta
    assert load(field_data / "field-formats/File010690.dat")[0].read().samples.shape == (96, 2000)
    assert load(field_data / "fontaines-salees/*.seg2")[0].axis.start == -0.2


def test_write_gives_full_headers(tmp_path):
    strings = {
        "SAMPLE_INTERVAL": "3.125E-005",
        "DELAY": "-0,0125",
        "SHOT_SEQUENCE_NUMBER": 1207,
        "SOURCE_LOCATION": "512000.25 5678000.5 310.125",
        "RECEIVER_LOCATION": [f"{512010 + 10 * n}.75, 5678000.5, {300 + n}" for n in range(6)],
        "SOURCE_STATION_NUMBER": 77,
        "RECEIVER_LINE_NUMBER": 3,
        "RECEIVER_STATION_NUMBER": list(range(101, 107)),
        "STACK": 4,
        "FIXED_GAIN": "36 DB",
        "ALIAS_FILTER": "1666.66 72",
        "TRACE_TYPE": ["PILOT", "DEAD", "UPHOLE", "SEISMIC_DATA", None, "TEST_DATA"],
    }
    head = {"ACQUISITION_DATE": "2/Mar/2022", "ACQUISITION_TIME": " 3:58:30", "UNITS": "FEET"}
    dataset, _ = load(seg2(tmp_path / "a.dat", COUNTS, head=head, **strings))
    assert dataset.read().headers["state"].tolist() == [1, State.DEAD, 1, State.LIVE, State.LIVE, 1]
    with segyio.open(copy(dataset, tmp_path / "a.sgy"), ignore_geometry=True) as file:
        assert file.attributes(Field.TraceIdentificationCode)[:].tolist() == [6, 2, 5, 1, 1, -1]
        assert file.bin[segyio.BinField.MeasurementSystem] == 2 and b"SEG-2" in file.text[0]
        assert np.array_equal(file.trace.raw[:], COUNTS / 4)
        expected = {
            1: 4,
            9: 1207,
            13: 4,
            17: 77,
            31: 4,
            37: 40,
            41: 303_000,
            45: 310_125,
            69: -1000,
            71: -100,
        }
        expected |= {73: 51_200_025, 77: 567_800_050, 81: 51_204_075, 109: -125, 215: -10, 115: 40, 121: 36}
        expected |= {141: 1667, 143: 72, 157: 2022, 159: 61, 161: 3, 163: 58, 165: 30, 233: 3, 237: 104}
        assert {byte: file.header[3][byte] for byte in expected} == expected
    again, geometry = load(tmp_path / "a.sgy")
    assert again.axis == dataset.axis and (again.axis.interval, again.axis.start) == (31.25e-6, -0.0125)
    assert geometry.receivers.tolist() == [[512040.75, 5678000.5, 303], [512050.75, 5678000.5, 304]]


@pytest.mark.parametrize(
    ("word", "units", "last"), [("CENTIMETERS", "m", 0.25), ("INCHES", "ft", 25 / 12), ("NONE", None, 25)]
)
def test_units(tmp_path, word, units, last):
    dataset, geometry = load(seg2(tmp_path / "a", COUNTS, head={"UNITS": word}, **PLACED))
    assert dataset.files.units == units and geometry.receivers[-1, 0] == pytest.approx(last)


def test_a_missing_position_is_not_the_origin(tmp_path):
    whole = seg2(tmp_path / "1", COUNTS, **PLACED)
    without = seg2(tmp_path / "2", COUNTS, **PLACED | {"SOURCE_LOCATION": None})
    assert not load(without)[1].has_coordinates
    dataset, geometry = load(whole, without)
    assert geometry.sources.tolist() == [[-2.5, 0, 0]] and noted(dataset, "6 traces with missing")


def shot(start, nearest, speed=500.0):
    """A direct wave, recorded from `start` seconds after the shot."""
    offsets = nearest + 2.0 * np.arange(12)
    late = start + 0.001 * np.arange(400) - offsets[:, None] / speed
    wave = np.sin(400 * late) * np.exp(-60 * late.clip(0)) * (late > 0) / (1 + offsets[:, None])
    return wave + 1e-5 * noise(12, 400), {"SOURCE_LOCATION": 0, "RECEIVER_LOCATION": offsets.tolist()}


@pytest.mark.parametrize(
    ("start", "nearest", "placed", "said"),
    [
        (-0.1, 1, True, "before the shot"),
        (-0.1, 1, False, "before the shot"),
        (-0.02, 40, True, "before the shot"),
        (0.01, 1, False, "bear out"),
        (0.04, 40, True, "bear out"),  # the first arrival comes DELAY into the record, by chance
        (0.01, 40, False, "do not show"),
    ],
)
def test_the_data_decide_the_sign_of_the_delay(tmp_path, start, nearest, placed, said):
    samples, strings = shot(start, nearest)
    path = seg2(tmp_path / "a", samples, DELAY=abs(start), **strings if placed else {})
    dataset, _ = load(path)
    assert dataset.axis.start == start and noted(dataset, said, f"input.delay = {-start:g}")
    assert load(copy(dataset, tmp_path / "a.sgy"))[0].axis.start == start
    told, _ = load(path, delay=-start)
    assert told.axis.start == -start and not noted(told, "DELAY")


@pytest.mark.parametrize(
    ("names", "given", "records"),
    [
        (["a7.sg2", "a9.sg2"], [21, 22], [21, 22]),
        (["a7.sg2", "a9.sg2"], [1, 1], [7, 9]),
        (["line2_0031.dat", "line2_0032.dat"], [None, None], [31, 32]),
        (["east.seg2", "west.seg2"], [0, 0], [1, 2]),
    ],
)
def test_record_numbers(tmp_path, names, given, records):
    paths = [seg2(tmp_path / n, COUNTS, SHOT_SEQUENCE_NUMBER=g) for n, g in zip(names, given, strict=True)]
    dataset, geometry = load(*paths)
    assert dataset.read().headers["record"][::6].tolist() == records and len(geometry.gather_sizes) == 2
    assert noted(dataset, "SHOT_SEQUENCE_NUMBER") == (given != records)


def test_records_with_different_delays_share_one_axis(tmp_path):
    paths = [seg2(tmp_path / str(n), COUNTS, DELAY=-n / 1000) for n in (1, 4)]
    dataset, _ = load(*paths)
    assert dataset.axis.start == -0.004 and np.array_equal(dataset.read().samples[:6, 3:], COUNTS)
    assert np.array_equal(read_segy(copy(dataset, tmp_path / "a.sgy")), np.r_[COUNTS, COUNTS])


def test_components_and_auxiliary_traces_on_another_axis(tmp_path):
    times = 0.00025 * np.arange(1000)
    traces = [np.sin(200 * times), *noise(3, 200)]
    strings = {
        "TRACE_TYPE": ["AUX", None, None, None],
        "SAMPLE_INTERVAL": [0.00025, 0.001, 0.001, 0.001],
        "RECEIVER": [None, "VERTICAL_GEOPHONE", "SH_HORIZONTAL_GEOPHONE", "VERTICAL_GEOPHONE"],
    }
    dataset, _ = load(seg2(tmp_path / "a", traces, **strings), component=12)
    read = dataset.read()
    assert read.is_live.tolist() == [False, True, False, True] and noted(dataset, "resampled")
    assert abs(read.samples[0] - np.sin(200 * read.axis.times))[12:-12].max() < 0.01


@pytest.mark.parametrize(
    ("samples", "strings", "cause"),
    [
        ([COUNTS[0], COUNTS[1, :30]], {}, "trace 2: the trace length varies"),
        (COUNTS[:2], {"SAMPLE_INTERVAL": [0.001, 0.002]}, "trace 2: the interval changes"),
        (COUNTS, {"SAMPLE_INTERVAL": None}, "input.interval"),
        (COUNTS, {"SAMPLE_INTERVAL": -0.001}, "input.interval"),
        (COUNTS, {"DELAY": "soon"}, "input.delay"),
        (COUNTS, {"DELAY": 200}, "limit of 32"),
        (COUNTS, {"DESCALING_FACTOR": "1.#INF"}, "DESCALING_FACTOR"),
    ],
)
def test_refusals(tmp_path, samples, strings, cause):
    with pytest.raises(InputError, match=cause):
        load(seg2(tmp_path / "a", samples, **strings))


def test_claims_past_the_limits_and_blocks_that_overlap(tmp_path):
    data = seg2_bytes(COUNTS)
    first = struct.unpack_from("<I", data, 32)[0]
    for at, value, cause in (
        (first + 8, 2**31, "limit is 1,000,000"),
        (36, first, "within the block before"),
    ):
        (tmp_path / "a").write_bytes(data[:at] + struct.pack("<I", value) + data[at + 4 :])
        with pytest.raises(InputError, match=cause):
            load(tmp_path / "a")


def test_su_that_starts_like_seg2_is_still_read(tmp_path):
    assert load(su(tmp_path / "a", noise(4), {(1, "i4"): 0x3A55}))[0].traces == 4


@settings(max_examples=150)
@given(st.sampled_from([1, 3, 4]), st.sampled_from("<>"), st.data())
def test_damaged_files_are_read_or_refused_clearly(tmp_path, code, order, data):
    whole = seg2_bytes(COUNTS[:, :8], code, order, DELAY=0.002, STACK=1, **PLACED)
    damaged = bytearray(whole)
    for at in data.draw(
        st.lists(st.integers(0, 260) | st.integers(0, len(whole) - 1), min_size=1, max_size=4)
    ):
        damaged[at] = data.draw(st.sampled_from([0, 1, 0x39, 0x7F, 0xFF]) | st.integers(0, 255))
    read_or_refuse(tmp_path, damaged)
    assert read_or_refuse(tmp_path, whole[: data.draw(st.integers(0, len(whole) - 1))]) is None


def test_many_files_among_others_on_any_number_of_ranks(tmp_path):
    samples = noise(6 * 9, 40).reshape(9, 6, 40)
    for n, record in enumerate(samples):
        if n == 4:
            segy(
                tmp_path / "4.rec",
                record,
                {"record": 5, "channel": np.arange(1, 7), "dt": 1000},
                binary={3217: ("H", 1000)},
            )
        else:
            seg2(tmp_path / f"{n}.rec", record, SHOT_SEQUENCE_NUMBER=n + 1, order="<>"[n % 2])
    facts = InputScan.of(InputOptions(files=[tmp_path / "*.rec"])).facts()
    assert (facts["gathers"], facts["traces"]) == (9, 54) and "SEG-2, big-endian" in in_words(facts)
    assert facts["bytes"] == sum(path.stat().st_size for path in tmp_path.iterdir())
    steps = [{"op": "write", "file": "a.sgy"}]
    one, three = (run_job(tmp_path / str(n), [tmp_path / "*.rec"], steps, n) / "a.sgy" for n in (1, 3))
    assert one.read_bytes() == three.read_bytes() and np.array_equal(read_segy(one), samples.reshape(54, 40))
