"""SEG-D, against the numbers that went into the files, the standard's formulas and ObsPy."""

import struct

import numpy as np
import obspy
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.formats.segy.vibroseis import stated_sweep
from hpcseis.survey.traces import State
from tests.formats.field_files import copy, load, noise, noted, su
from tests.formats.recorder_files import read_or_refuse, segd, segd_bytes
from tests.support.jobs import Field, read_segy, run_job

COUNTS = np.random.default_rng(4).integers(-30_000, 30_000, (6, 41))
LIVE, AUXILIARY = {"samples": COUNTS}, {"samples": COUNTS[:2], "kind": 9}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@given(
    st.sampled_from([8015, 8036, 8038, 8048, 8058, 8080, 9036, 9038, 9058, 9080]),
    st.sampled_from([1, 2, 3]),
    st.integers(2, 41),
    st.integers(-16_000, 8000),
    st.booleans(),
)
def test_samples_are_descaled(tmp_path, code, revision, length, power, extensions):
    counts = COUNTS[:, :length] << np.arange(length) % 8
    sets = [{"samples": counts[:2], "kind": 2}, {"samples": counts[2:], "power": power / 1024}]
    sets = [each | {"extensions": extensions or revision == 3 or code == 8015} for each in sets]
    dataset, _ = load(segd(tmp_path / "any.name", *sets, code=code, revision=revision))
    expected = counts * np.c_[[1, 1, *4 * [2 ** (power / 1024)]]] / (2**15 if code == 8015 else 1)
    assert np.allclose(dataset.read().samples, expected, rtol=1e-6, atol=0)
    assert np.array_equal(dataset.samples([5, 0, 5]), dataset.read().samples[[5, 0, 5]])
    assert dataset.axis.interval == 0.002


@pytest.mark.parametrize(
    ("code", "words", "values"),
    [
        (8022, [0b0_010_1000, 0b1_001_0011, 0], [0.5 * 4**2, -0.75 * 4, 0]),
        (8024, [0b0_111_110000000000, 0b1_000_111111111110, 0], [0.75 * 4**7, -(2**-12), 0]),
        (8042, [0b0_01_10000, 0b1_11_00001, 0], [0.5 * 16, -(16**3) / 32, 0]),
        (8044, [0b0_10_0100000000000, 0b1_00_1100000000000, 0], [0.25 * 16**2, -0.75, 0]),
    ],
)
def test_gain_ranged_words(tmp_path, code, words, values):
    assert load(segd(tmp_path / "a", {"samples": [words]}, code=code))[0].read().samples.tolist() == [values]


def test_real_files(field_data):
    folder = field_data / "field-formats"
    dataset, _ = load(folder / "sercel.segd")
    traces = dataset.read()
    assert traces.headers["channel"].tolist() == [-1, -2, *range(1, 85)] and traces.is_live.sum() == 84
    # Sercel repeats the descaling, as a float, in the seventh extension of each trace.
    data, start = (folder / "sercel.segd").read_bytes(), 5728 + 3 * 8248
    factor = struct.unpack_from(">f", data, start + 220)[0]
    assert np.allclose(traces.samples[3], factor * np.frombuffer(data, ">f4", 2001, start + 244), 1e-3, 0)
    dataset, _ = load(*folder.glob("4530*.segd"))
    assert dataset.read().samples.shape == (359, 251) and dataset.axis.interval == 0.004
    assert dataset.headers(358, 359)[["record", "channel"]].tolist() == [(359, 1)] and noted(
        dataset, "continuous"
    )


@pytest.mark.parametrize("name", ["one_channel_many_traces.fcnt", "three_chans_six_traces.fcnt"])
def test_fairfield_nodes_agree_with_obspy(name, tmp_path):
    try:
        path = obspy.core.util.get_example_file(name)
    except OSError:
        pytest.skip("this ObsPy was installed without its example files")
    stream, (dataset, _) = obspy.read(path, "RG16", details=True), load(path)
    assert np.array_equal(dataset.read().samples, [trace.data for trace in stream])
    with segyio.open(copy(dataset, tmp_path / "a.sgy"), ignore_geometry=True) as file:
        for header, trace in zip(file.header, stream, strict=True):
            x = trace.stats.rg16.trace_headers.receiver_point_final_x
            assert header[Field.GroupX] / -header[Field.SourceGroupScalar] == x
            assert (header[233], header[237]) == (int(trace.stats.network), int(trace.stats.station))
            assert (
                header[Field.TraceIdentificationCode] == {"2": 12, "3": 14, "4": 13}[trace.stats.channel[-1]]
            )


@pytest.mark.parametrize("revision", [1, 2, 3])
def test_channel_sets_and_full_headers(tmp_path, revision):
    pilot = np.sin(0.02 * np.arange(161))
    sets = [
        {"samples": [pilot], "kind": 8, "interval": 0.5, "start": 4},
        {"samples": COUNTS[:3], "edits": [0, 1, 3], "start": 4},
        {"samples": COUNTS[:1, :20], "kind": 3, "start": 4},
        {"samples": COUNTS[3:], "points": [104, 105, 106], "start": 4},
    ]
    dataset, _ = load(segd(tmp_path / "a", *sets, revision=revision, record=123_456, source=(7, 301)))
    traces = dataset.read()
    assert traces.headers["channel"].tolist() == [-1, 1, 2, 3, -2, 4, 5, 6] and traces.axis.start == 0.004
    assert traces.headers["state"].tolist() == [State.AUXILIARY, 0, State.DEAD, 0, State.AUXILIARY, 0, 0, 0]
    assert abs(traces.samples[0] - pilot[::4])[12:-12].max() < 0.01 and noted(dataset, "resampled")
    assert traces.samples[4].tolist() == [*COUNTS[0, :20], *21 * [0]]
    with segyio.open(copy(dataset, tmp_path / "a.sgy"), ignore_geometry=True) as file:
        assert file.attributes(Field.TraceIdentificationCode)[:].tolist() == [6, 1, 2, 1, 5, 1, 1, 1]
        expected = {1: 7, 9: 123_456, 13: 5, 17: 301, 31: 3, 109: 4, 115: 41, 117: 2000, 157: 2021, 159: 128}
        expected |= {161: 20, 163: 6, 165: 30, 233: 3, 237: 105}
        assert {byte: file.header[6][byte] for byte in expected} == expected


def test_sercel_positions_and_uncorrelated_records(tmp_path):
    extended = bytearray(1024)
    for at, value in {28: 2, 140: 2, 504: 12_000}.items():
        struct.pack_into(">I", extended, at, value)
    struct.pack_into(">ddf", extended, 572, 500_010.5, 6_100_000, 88.5)
    blocks = [struct.pack(">ddf12x", 500_000 + 25 * n, 6_100_000, 90 + n) for n in range(6)]
    dataset, geometry = load(segd(tmp_path / "a", LIVE | {"blocks": blocks}, maker=13, extended=extended))
    assert geometry.sources.tolist() == [[500_010.5, 6_100_000, 88.5]]
    assert geometry.receivers.tolist() == [[500_000 + 25 * n, 6_100_000, 90 + n] for n in range(6)]
    assert (stated_sweep(dataset.files).correlated, stated_sweep(dataset.files).length) == (False, 12)


def sps_points(folder, shots):
    def row(kind, line, point, x):
        return f"{kind}{line:10.2f}{point:10.2f}  1{'':22}{x:9.1f}{6e6:10.1f}{50:6.1f}\n"

    rows = [row("S", 7, point, 400_000 + 10 * (point - 300)) for point in shots]
    rows += [row("R", 3, 101 + n, 400_000 + 25 * n) for n in range(9)]
    (folder / "points.sps").write_text("H00 SPS format version num.     SPS 2.1\n" + "".join(rows))
    return folder / "points.sps"


def test_a_tape_of_records_joins_sps_by_line_and_station_on_any_ranks(tmp_path):
    records = [
        segd_bytes(
            [AUXILIARY, LIVE | {"points": 101 + n + np.arange(6)}], record=n + 1, source=(7, 301.5 + n)
        )
        for n in range(3)
    ]
    (tmp_path / "tape").write_bytes(b"   1SD2.1RECORD".ljust(128) + b"".join(records) + bytes(100))
    points = sps_points(tmp_path, [301.5, 302.5, 303.5])
    dataset, _ = load(tmp_path / "tape", sps=[points])
    live = dataset.read().live().headers
    assert (live["sx"] - 400_000).tolist() == np.repeat([15, 25, 35], 6).tolist()
    assert (live["gx"] - 400_000).tolist() == [25 * (n + k) for n in range(3) for k in range(6)]
    steps, told = [{"op": "write", "file": "a.sgy"}], {"sps": [points]}
    written = run_job(tmp_path, [tmp_path / "tape"], steps, 2, input=told) / "a.sgy"
    assert written.read_bytes() == copy(dataset, tmp_path / "b.sgy").read_bytes()
    assert np.array_equal(read_segy(written), np.tile(np.r_[COUNTS[:2], COUNTS], (3, 1)))

    relation = "X{:>6}{:8}11{:10.2f}{:10.2f}1{:5}{:5}1{:10.2f}{:10.2f}{:10.2f}1\n"
    (tmp_path / "a.xps").write_text(
        "".join(relation.format(1, n + 1, 7, 301.5 + n, 1, 6, 3, 101, 106) for n in range(3))
    )
    dataset, _ = load(tmp_path / "tape", sps=[points, tmp_path / "a.xps"])
    assert dataset.read().live().headers["gx"].max() == 400_125 and noted(dataset, "66.7%", "other stations")


@pytest.mark.parametrize("kind", ["fairfield", "revision 3"])
def test_receiver_gathers_of_nodes_become_shots(tmp_path, kind):
    shots, samples = [301, 302, 303, 304], noise(12, 41).reshape(3, 4, 41)
    if kind == "fairfield":
        blocks, more = (
            [struct.pack(">IIB", 7, n, 1).ljust(128, b"\0") for n in shots],
            {"revision": 1, "minor": 6, "maker": 20},
        )
    else:
        stations = [b"".join((65536 * each).to_bytes(5) for each in (7, n)) for n in shots]
        blocks, more = [bytes(3) + each + b"\1" + bytes(17) + b"\x16" for each in stations], {"revision": 3}
    for n, gather in enumerate(samples):
        segd(tmp_path / f"{n}.node", {"samples": gather, "points": [101 + n] * 4, "blocks": blocks}, **more)
    dataset, geometry = load(tmp_path / "*.node", sps=[sps_points(tmp_path, shots)])
    traces = dataset.read()
    assert geometry.gather_sizes.tolist() == [3] * 4 and np.array_equal(
        traces.samples, samples.reshape(12, 41)
    )
    assert traces.headers[["record", "channel"]].tolist() == [(s, n) for n in (1, 2, 3) for s in shots]
    assert traces.headers["offset"].tolist() == [25 * n - 10 * (s - 300) for n in range(3) for s in shots]


@pytest.mark.parametrize(
    ("at", "value", "cause"),
    [
        (2, b"\x00\x15", r"multiplexed SEG-D \(format 0015\)"),
        (2, b"\x80\x99", "sample format 8099"),
        (27, b"\2", "2 scan types"),
        (42, b"\4", "revision 4.0"),
        (256 + 27, b"\xff\xff\xff", "limit is 1,000,000"),
        (256 + 2 * 216 + 3, b"\7", "trace 3 at byte 688: .* lost or damaged"),
    ],
)
def test_what_is_not_read_is_refused_by_name(tmp_path, at, value, cause):
    data = segd_bytes([LIVE])
    (tmp_path / "a").write_bytes(data[:at] + value + data[at + len(value) :])
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "a")


def test_seismic_sets_that_differ_are_refused(tmp_path):
    with pytest.raises(InputError, match="set 2 has 41 samples at 1 ms"):
        load(segd(tmp_path / "a", LIVE, LIVE | {"interval": 1}))


def test_su_that_starts_like_segd_is_still_read(tmp_path):
    words = {(1, "i4"): 0x15, (21, "i4"): 0x100, (25, "i4"): 1, (29, "i2"): 0x100}
    assert load(su(tmp_path / "a", noise(4), words, ">"))[0].traces == 4


@settings(max_examples=200)
@given(st.sampled_from([8015, 8024, 8058]), st.sampled_from([(1, 6, 20), (2, 1, 13), (3, 0, 18)]), st.data())
def test_damaged_files_are_read_or_refused_clearly(tmp_path, code, kind, data):
    sets = [
        {"samples": abs(COUNTS[:n, :8]), "kind": k, "blocks": [bytes(128)] * n} for n, k in ((1, 9), (3, 1))
    ]
    whole = segd_bytes(sets, kind[0], code, minor=kind[1], maker=kind[2])
    damaged = bytearray(whole)
    for at in data.draw(
        st.lists(st.integers(0, 250) | st.integers(0, len(whole) - 1), min_size=1, max_size=4)
    ):
        damaged[at] = data.draw(st.sampled_from([0, 1, 0x7F, 0x99, 0xFF]) | st.integers(0, 255))
    read_or_refuse(tmp_path, damaged)
    assert read_or_refuse(tmp_path, whole[: data.draw(st.integers(0, len(whole) - 33))]) is None
