"""SPS files in both layouts, and as spreadsheets save them."""

import pickle

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.formats.input import sps_records
from hpcseis.formats.input.sps import Sps, is_sps
from hpcseis.survey.traces import State
from tests.formats.field_files import copy, load, noise, noted, segy

# Two shots into two receiver lines of five stations. The second line is cabled backwards.
SOURCES = [
    ("S", 5001, 101 + i, 1, "E1", -12, 9.5, 0, 21, 0, 400010.5, 6000030.0 + 50 * i, 88.2) for i in (0, 1)
]
RECEIVERS = [
    ("R", 1001 + j, 201 + i, 1, "G1", -7, 0, 0, 0, 0, 400000.0 + 25 * i, 6000000.0 + 200 * j, 90.0 + i)
    for j in (0, 1)
    for i in range(5)
]
RELATIONS = [
    ("X", 1, 31 + i, 1, 1, 5001, 101 + i, 1, *spread, 1)
    for i in (0, 1)
    for spread in ((1, 5, 1, 1001, 201, 205), (6, 10, 1, 1002, 205, 201))
]
LAYOUTS = {
    "original": (
        "{}{:<16}{:>8}{}{}{:4}{:4.1f}{:4}{:2}{:4.1f}{:9.1f}{:10.1f}{:6.1f}",
        "{}{:<6}{:4}{}{}{:<16}{:>8}{}{:4}{:4}{}{:<16}{:>8}{:>8}{}",
    ),
    "2.1": (
        "{}{:10.2f}{:10.2f}  {}{}{:4}{:4.1f}{:4}{:2}{:6.1f}{:9.1f}{:10.1f}{:6.1f}",
        "{}{:>6}{:8}{}{}{:10.2f}{:10.2f}{}{:5}{:5}{}{:10.2f}{:10.2f}{:10.2f}{}",
    ),
}


def text_of(layout, records=(*SOURCES, *RECEIVERS, *RELATIONS)):
    if layout not in LAYOUTS:
        return "".join(layout.join(map(str, record)) + "\n" for record in records)
    return "".join(LAYOUTS[layout][record[0] == "X"].format(*record) + "\n" for record in records)


def survey(folder, content, **options):
    (folder / "all.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    words = {"record": np.repeat([31, 32], 10), "channel": np.tile(np.arange(1, 11), 2), "scalar": -10000}
    return load(segy(folder / "a.sgy", noise(20), words), sps=[folder / "all.txt"], **options)


def assert_right(dataset):
    headers = dataset.read().headers
    station = np.tile([0, 1, 2, 3, 4, 4, 3, 2, 1, 0], 2)
    assert np.array_equal(headers["gx"], 400000 + 25 * station)
    assert np.array_equal(headers["gy"], 6000000 + np.tile(np.repeat([0, 200], 5), 2))
    assert (
        np.array_equal(headers["sy"], np.repeat([6000030, 6000080], 10)) and (headers["sx"] == 400010.5).all()
    )
    assert np.array_equal(headers["receiver_z"], 90 + station)
    others = [
        headers[name] for name in ("source_z", "source_depth", "uphole", "source_static", "receiver_static")
    ]
    assert np.allclose(np.transpose(others), [88.2, 9.5, 0.021, -0.012, -0.007])


@pytest.mark.parametrize("layout", [*LAYOUTS, ",", ";", "\t"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_layouts_and_encodings(tmp_path, layout, encoding):
    text = text_of(layout) if layout == "," else text_of(layout).replace(".", ",")
    text = f"Survey Süd, spring 2019\n\nH00 SPS format version\nRecord;Line;Point\n{text}\n;;;\nEOF\n"
    dataset, geometry = survey(tmp_path, text.replace("\n", "\r\n").encode(encoding))
    assert_right(dataset)
    assert geometry.dimensions == 3 and is_sps(tmp_path / "all.txt") and not is_sps(tmp_path / "a.sgy")
    assert len(set(dataset.read().headers["line"])) == 2


def test_write_stores_the_geometry(tmp_path):
    dataset, _ = survey(tmp_path, "H20 Description of grid units   US SURVEY FEET;\n" + text_of("2.1"))
    again, geometry = load(copy(dataset, tmp_path / "b.sgy"))
    assert_right(again)
    with segyio.open(tmp_path / "b.sgy", ignore_geometry=True) as file:
        assert file.header[0][segyio.su.offset] == 32 and geometry.units == "ft"


def test_write_keeps_the_cdp_position_true_under_a_new_scalar(tmp_path):
    survey(tmp_path, text_of("2.1"))
    with segyio.open(tmp_path / "a.sgy", "r+", ignore_geometry=True) as file:
        file.header[0] = {181: 12345, 185: 678}
    dataset, _ = load(tmp_path / "a.sgy", sps=[tmp_path / "all.txt"])
    with segyio.open(copy(dataset, tmp_path / "b.sgy"), ignore_geometry=True) as file:
        first, second = file.header[0], file.header[1]
        assert (first[181] / -first[71], first[185] / -first[71]) == (400005.25, 6000015)
        assert (second[181], second[185]) == (0, 0)


def test_interleaved_channels(tmp_path):
    spreads = ((1, 9, 2, 1001, 201, 205), (2, 10, 2, 1002, 201, 205))
    relations = [("X", 1, 31 + i, 1, 1, 5001, 101, 1, *spread, 1) for i in (0, 1) for spread in spreads]
    headers = survey(tmp_path, text_of("2.1", SOURCES + RECEIVERS + relations))[0].read().headers[:10]
    assert np.array_equal(headers["gx"] - 4e5, 25 * (np.arange(10) // 2))
    assert np.array_equal(headers["gy"] - 6e6, 200 * (np.arange(10) % 2))


def test_traces_without_a_station_or_relation_are_left_out(tmp_path):
    dataset, _ = survey(tmp_path, text_of("original", SOURCES + RECEIVERS[1:] + RELATIONS[:3]))
    left_out = np.flatnonzero(dataset.read().headers["state"] == State.EXCLUDED)
    assert left_out.tolist() == [0, 10, 15, 16, 17, 18, 19] and noted(dataset, "7 traces", "input.sps")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (text_of("2.1", SOURCES + RECEIVERS), "no relation records"),
        (text_of("2.1").replace("400025.0", "4000x5.0"), "line 4: the easting"),
        (text_of("2.1").replace("6000030.0", "60000\n"), "line 1: the record is cut short"),
        (text_of("2.1") + text_of("2.1", SOURCES[:1]).replace("400010.5", "400910.5"), "line 17: point 101"),
        (text_of("2.1") + text_of("2.1", RELATIONS[:1]).replace("101.00", "102.00"), "assigned twice"),
        (text_of("2.1").replace("  31", "  41").replace("  32", "  42"), "no trace has a record"),
        ("H00 nothing\n", "no SPS records"),
        ("Record;Line;Point;Northing;Easting\n" + text_of(";"), "columns are not those"),
        (text_of(";").replace("E1;", ""), "only 12 fields"),
    ],
    ids=range(9),
)
def test_wrong_files(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        survey(tmp_path, text)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_record_that_has_slipped_a_column_is_refused(tmp_path, layout):
    with pytest.raises(InputError, match="line 1"):
        survey(tmp_path, text_of(layout).replace(" 400010.5", "  400010.5", 1))


@given(
    st.sampled_from([*LAYOUTS, ";"]),
    st.lists(st.tuples(st.floats(0, 1), st.text('019 -.,;"\t\nSRXe', max_size=3))),
)
def test_edited_files_are_read_or_refused(tmp_path, layout, edits):
    text = text_of(layout)
    for share, new in edits[:4]:
        at = int(share * len(text))
        text = text[:at] + new + text[at + 1 :]
    try:
        dataset, geometry = survey(tmp_path, text)
    except InputError as error:
        assert error.fix and error.file
    else:
        assert geometry.gather_sizes.sum() == 20 and np.isfinite(dataset.read().headers["gx"]).all()


def fuzzy_survey(seed, layout):
    """Records in any order, with values of every length and sign, and named lines where allowed."""
    rng = np.random.default_rng(seed)
    lines = [7, 1002, 35] if layout == "2.1" else ["L7", "7%A", "l19", 1002]

    def point(kind, line, number):
        static, (east, north, height) = (
            rng.integers(-99, 99),
            rng.normal(size=3) * 10.0 ** rng.integers(3, size=3),
        )
        return (kind, line, number, 1, "G1", static, 0, 0, 0, 0, *np.round([east, north, height], 1).tolist())

    points = [point(kind, line, number) for kind in "SR" for line in lines for number in range(8, 12)]
    relations = [
        ("X", 1, record, 1, 1, lines[record % 3], 8 + record % 4, 1, 4 * n - 1, 4 * n + 2, 1, line, 8, 11, 1)
        for record in range(95, 105)
        for n, line in enumerate(lines)
    ]
    records = [*points, *relations, *relations[:3]]
    return lines, [records[i] for i in rng.permutation(len(records))]


@given(st.integers(0, 10**6), st.sampled_from([*LAYOUTS, ";"]), st.sampled_from([1, 700, 10**6]))
def test_values_do_not_depend_on_their_shapes_or_on_the_blocks(tmp_path, monkeypatch, seed, layout, block):
    monkeypatch.setattr(sps_records, "_BLOCK", block)
    lines, records = fuzzy_survey(seed, layout)
    (tmp_path / "all.txt").write_text("Line 7\n" + text_of(layout, records))
    sps = Sps([tmp_path / "all.txt"])
    record, channel = np.mgrid[95:105, 0 : 4 * len(lines) - 1].reshape(2, -1)
    shots, stations = sps.locate(record, channel)
    given = {row[:3]: (row[5], *row[10:]) for row in records}
    columns = ["static", "easting", "northing", "elevation"]
    assert sps.sources[shots][columns].tolist() == [given["S", lines[n % 3], 8 + n % 4] for n in record]
    wanted = [given["R", lines[n // 4], 8 + n % 4] for n in channel + 1]
    assert sps.receivers[stations][columns].tolist() == wanted


@pytest.mark.parametrize("block", [1, 10**6])
def test_the_first_wrong_line_is_named_with_its_own_digits(tmp_path, monkeypatch, block):
    monkeypatch.setattr(sps_records, "_BLOCK", block)
    text = "Line 7\n" + text_of("2.1").replace("400050.0", "4000x0.0") + "Line 8\n"
    with pytest.raises(InputError, match=r"line 6: the easting is '4000x0\.0'"):
        survey(tmp_path, text)
    with pytest.raises(InputError, match="line 18: the line is not an S, R or X record"):
        survey(tmp_path, text.replace("x", "5"))


def test_a_relation_takes_a_third_of_its_text_or_less(tmp_path):
    relations = [("X", 1, record, 1, 1, 5001, 101, 1, 1, 5, 1, 1001, 201, 205, 1) for record in range(5000)]
    (tmp_path / "all.txt").write_text(text := text_of("2.1", SOURCES + RECEIVERS + relations))
    assert len(pickle.dumps(Sps([tmp_path / "all.txt"]))) < len(text) / 3
