"""Station tables and SEG-P1 give each trace the positions from which the tables were written."""

import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.commands.init.first_job import write_first_job
from hpcseis.commands.scan import input_options, input_table
from hpcseis.errors import InputError
from hpcseis.formats.input.dataset import read_survey
from hpcseis.formats.input.projection import utm
from tests.formats.field_files import copy, load, noise, noted, segy
from tests.formats.recorder_files import seg2
from tests.support.jobs import hpcseis

RECORDS, CHANNELS = np.array([11, 12, 14, 15]), 6
ALONG = 10.0 * np.arange(12)  # of the stations; the shots lie halfway after every second one
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def on_map(along):
    return np.c_[500_000 + 0.6 * along, 5_600_000 + 0.8 * along, 200 + along / 20]


GEOPHONES, SHOTS = on_map(ALONG), on_map(ALONG[:8:2] + 5)
FIXED = np.tile(np.arange(CHANNELS), 4)
ROLLING = FIXED + np.repeat([0, 2, 4, 6], CHANNELS)


def records(folder, **words):
    words = {"record": RECORDS.repeat(CHANNELS), "channel": FIXED + 1} | words
    return segy(folder / "shots.sgy", noise(24), words)


def table(path, heading, *columns, mark=",", encoding="utf-8"):
    cells = np.column_stack(columns).tolist()
    rows = [mark.join(cell if isinstance(cell, str) else f"{cell:.12g}" for cell in row) for row in cells]
    text = "\n".join([heading.replace(",", mark)] * bool(heading) + rows) + "\n"
    path.write_text(text.replace(".", ",") if mark == ";" else text, encoding=encoding)
    return path


def loaded(*paths):
    """As the command line takes them: in any order, and by their content."""
    return read_survey(input_options(input_table(paths, [])))[0]


def assert_placed(dataset, stations, tolerance=1e-3):
    headers = dataset.read().headers
    found = np.array([headers[name] for name in ("sx", "sy", "source_z", "gx", "gy", "receiver_z")]).T
    assert not headers["state"].any()
    assert abs(found - np.c_[SHOTS.repeat(CHANNELS, 0), GEOPHONES[stations]]).max() < tolerance


@given(
    st.sampled_from([",", ";", "\t", "  "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["ffid,easting,northing,elevation,first_station", "File,SX,SY,Z(m),FirstGeophone"]),
    st.sampled_from(["station,easting,northing,elevation", "Geophone,X,Y,Height", "Stn,UTM_E,UTM_N,Elev"]),
    st.permutations(range(12)),
)
def test_a_rolling_spread_however_it_is_saved(tmp_path, mark, encoding, of_shots, of_geophones, order):
    saved = {"mark": mark, "encoding": encoding}
    shots = table(tmp_path / "a.csv", of_shots, RECORDS, SHOTS, 101 + ROLLING[::6], **saved)
    geophones = table(tmp_path / "b.csv", of_geophones, 101 + np.array(order), GEOPHONES[order], **saved)
    dataset = loaded(geophones, records(tmp_path), shots)
    assert_placed(dataset, ROLLING)
    assert not dataset.notes


def test_write_keeps_the_geometry_and_tables_may_be_listed_as_sps(tmp_path):
    shots = table(tmp_path / "a", "record,x,y,z,depth,uphole", RECORDS, SHOTS, [9] * 4, [12] * 4)
    geophones = table(tmp_path / "b", "channel,x,y,z", np.arange(6, 0, -1), GEOPHONES[5::-1])
    dataset, _ = load(records(tmp_path), sps=[shots, geophones])
    assert_placed(load(copy(dataset, tmp_path / "copy.sgy"))[0], FIXED)
    with segyio.open(tmp_path / "copy.sgy", ignore_geometry=True) as file:
        assert [file.header[5][byte] for byte in (37, 49, 69, 95)] == [45, 900, -100, 12]


def test_a_spread_laid_downwards_and_stations_that_skip(tmp_path):
    numbers = np.r_[101:107, 111:117]
    ends = numbers[ROLLING[5::6]], numbers[ROLLING[::6]]
    shots = table(tmp_path / "a", "record,x,y,z,first station,last station", RECORDS, SHOTS, *ends)
    dataset = loaded(records(tmp_path), shots, table(tmp_path / "b", "station,x,y,z", numbers, GEOPHONES))
    assert_placed(dataset, ROLLING.reshape(4, 6)[:, ::-1].ravel())
    assert noted(dataset, "skip from 106 to 111")


@pytest.mark.parametrize(
    ("numbers", "points", "how"),
    [
        (RECORDS, 0, "by record number"),
        ([1, 2, 3, 4], 0, "in their order"),
        ([1, 2, 3, 4], [1, 2, 4, 4], "in their order"),  # the observer mistyped one
        ([15, 14, 12, 11, 9], [15, 14, 12, 11], "by the source station number"),
    ],
)
def test_two_tables_without_headings(tmp_path, numbers, points, how):
    shots = table(tmp_path / "shots.geo", "", numbers, np.r_[SHOTS, SHOTS + 1][: len(numbers)], mark="\t")
    geophones = table(tmp_path / "line1.geo", "", np.arange(6), GEOPHONES[:6], mark=" ")
    dataset = loaded(records(tmp_path, shot_point=np.resize(points, 4).repeat(6)), shots, geophones)
    assert_placed(dataset, FIXED)
    assert noted(dataset, how) and noted(dataset, "number, x, y, z") and noted(dataset, "order of its rows")


def test_one_table_with_a_geophone_flag_or_a_type(tmp_path):
    none = np.full(12, -1)
    columns = np.r_[
        np.c_[GEOPHONES, -none, none, none, none], np.c_[SHOTS, [0] * 4, RECORDS, ROLLING[::6] + 1, [6] * 4]
    ]
    assert_placed(loaded(records(tmp_path), table(tmp_path / "a", "", columns)), ROLLING)
    rows = [f"R,{n},{x},{y},{z}" for n, (x, y, z) in enumerate(GEOPHONES[:6], 201)]
    rows += [f"S,{n},{x},{y},{z}" for n, (x, y, z) in zip(RECORDS, SHOTS, strict=True)]
    (tmp_path / "b").write_text("Survey of 2021\ntype,id,x,y,z\n" + "\n".join(rows))
    assert_placed(loaded(records(tmp_path), tmp_path / "b"), FIXED)


def test_shots_at_stations_from_a_log_or_from_the_headers(tmp_path):
    geophones = table(tmp_path / "b", "station,x,y,z", 101 + np.arange(12), GEOPHONES)
    names, points = [f"L2_{n:04}.sg2" for n in RECORDS], 101.5 + ROLLING[::6]
    log = table(tmp_path / "a", "file name,shot station,first station", names, points, 101 + ROLLING[::6])
    assert_placed(loaded(records(tmp_path), log, geophones), ROLLING)
    for name, point, stations in zip(names, points, ROLLING.reshape(4, 6), strict=True):
        strings = {"SOURCE_STATION_NUMBER": point, "RECEIVER_STATION_NUMBER": (101 + stations).tolist()}
        seg2(tmp_path / name, noise(6), **strings)
    assert_placed(loaded(tmp_path / "*.sg2", geophones), ROLLING)


def test_places_by_distance_along_the_line(tmp_path):
    for record, shot, stations in zip(RECORDS, ALONG[:8:2] + 5, ROLLING.reshape(4, 6), strict=True):
        seg2(
            tmp_path / f"{record}.dat",
            noise(6),
            SOURCE_LOCATION=shot,
            RECEIVER_LOCATION=ALONG[stations].tolist(),
        )
    known = np.array([0, 35, 70, 90.0])
    places = table(tmp_path / "a.txt", "", known, on_map(known), mark="\t")
    dataset = loaded(tmp_path / "*.dat", places)
    assert_placed(dataset, ROLLING, tolerance=1.01)  # the last 20 m are level
    assert dataset.read().headers["gx"][-1] == pytest.approx(GEOPHONES[-1, 0]) and noted(dataset, "continued")
    (tmp_path / "b.sgt").write_text(
        "2 # shot/geophone points\n#x y\n90 204.5\n110 205.5\n1 # picks\n#s g t\n1 2 0.1\n"
    )
    assert_placed(loaded(tmp_path / "*.dat", places, tmp_path / "b.sgt"), ROLLING)
    headers = loaded(tmp_path / "*.dat", table(tmp_path / "c", "", ALONG, GEOPHONES[:, 2])).read().headers
    assert np.allclose([headers["gx"], headers["receiver_z"]], [ALONG[ROLLING], GEOPHONES[ROLLING, 2]])
    with pytest.raises(InputError, match="line 2: at 10 along the line it disagrees"):
        loaded(tmp_path / "*.dat", tmp_path / "c", table(tmp_path / "d", "", ALONG, 200 + ALONG))
    with pytest.raises(InputError, match="the trace headers hold no positions"):
        loaded(records(tmp_path), places)


def degrees(points):
    """Longitudes and latitudes in UTM zone 32, by iterating on the projection."""
    angles = np.tile([9.0, 50.5], (len(points), 1))
    for _ in range(8):
        angles += (points[:, :2] - np.transpose(utm(*angles.T, 32))) / [70_800, 111_200]
    return angles


def segp1(path, numbers, points, per_metre, title, angles=True):
    def dms(angle, digits):
        whole, rest = divmod(round(360_000 * angle), 360_000)
        return f"{whole:{digits}}{rest // 6000:02}{rest % 6000:04}"

    rows = [f"{title:80}", *19 * ["H"]]
    for number, (x, y, z), (east, north) in zip(numbers, per_metre * points, degrees(points), strict=True):
        where = f"{dms(north, 2)}N{dms(east, 3)}E" if angles else ""
        rows.append(f" {'LINE-12':16}{number:8} {where:19}{x:8.0f}{y:8.0f}{z:5.0f}")
    path.write_text("\r\n".join(rows) + "\r\nEOF\r\n")
    return path


@pytest.mark.parametrize(
    ("per_metre", "title", "angles"),
    [(10, "CLIENT 2021", True), (1, "", True), (10, "UNITS: DECIMETRES", False)],
)
def test_segp1_and_its_scale(tmp_path, per_metre, title, angles):
    stations = segp1(tmp_path / "line.p1", 101 + np.arange(12), GEOPHONES, per_metre, title, angles)
    log = table(tmp_path / "log", "ffid,sp,first station", RECORDS, 101.5 + ROLLING[::6], 101 + ROLLING[::6])
    dataset = loaded(records(tmp_path), stations, log)
    assert_placed(dataset, ROLLING, tolerance=0.51 / per_metre)
    assert noted(dataset, f"steps of {1 / per_metre:g} m")


def test_segp1_in_feet_is_not_taken_for_metres(tmp_path):
    stations = segp1(tmp_path / "geophones.p1", 1 + np.arange(12), GEOPHONES, 1 / 0.3048, "")
    shots = segp1(tmp_path / "shots.p1", RECORDS, SHOTS, 1 / 0.3048, "")
    with pytest.raises(InputError, match="it is in ft, but the seismic files in m"):
        loaded(records(tmp_path), stations, shots)
    _, geometry = load(records(tmp_path), stations=[stations, shots], units="ft")
    assert abs(0.3048 * geometry.sources - SHOTS).max() < 0.16


def test_degrees_missing_elevations_and_named_columns(tmp_path):
    heights = np.where(np.arange(6) == 2, -9999, GEOPHONES[:6, 2])
    geophones = table(
        tmp_path / "b", "station,lon,lat,z,note", np.arange(1, 7), degrees(GEOPHONES[:6]), heights, [0] * 6
    )
    shots = table(tmp_path / "a", "Nr,Hoehe,Foo,Ost,Nord", RECORDS, SHOTS[:, 2], [1] * 4, SHOTS[:, :2])
    dataset, _ = load(records(tmp_path), stations=[geophones, {"file": shots, "columns": "record z - x y"}])
    assert_placed(dataset, FIXED)
    assert (
        noted(dataset, "32N") and noted(dataset, "first on line 4") and noted(dataset, "'note' are not used")
    )


@pytest.mark.parametrize(
    ("shots", "cause"),
    [
        ("record,x,y\n11,0,0\n11,5,0\n", "line 3: record 11 has other values on line 2"),
        ("record,x,y,first station\n11,0,0,99\n", "line 2: the first station, 99, is not in"),
        ("record,x,y\n11,0,0\n12,5,0\n", "which of its 12 geophones channels 1 to 6 recorded"),
        ("shot,x,y\n1,0,0\n2,5,0\n", "its 2 shots cannot be matched with the 4 records"),
        ("record,x,y,first station\n91,0,0,101\n", "no trace has a record and channel"),
        ("record,x,y\n11,0,0\n12,,0\n", "line 3: the x is missing"),
        ("record,x,easting\n11,0,0\n", "two of its columns could be `x`"),
        ("record,x (km),y (km)\n11,0,0\n", "several units, or one that is not used"),
        ("Schuss;Nord;Ost\n11;0;0\n12;0;5\n", "are not known"),
        ("1 1 0.01 0.009 0.011\n1 2 0.02 0.019 0.021\n", "what its 5 columns are"),
    ],
)
def test_refusals(tmp_path, shots, cause):
    (tmp_path / "a").write_text(shots)
    geophones = table(tmp_path / "b", "station,x,y,z", 101 + np.arange(12), GEOPHONES)
    with pytest.raises(InputError, match=cause):
        loaded(records(tmp_path), tmp_path / "a", geophones)


@settings(max_examples=200)
@given(st.integers(0, 2), st.data())
def test_damaged_tables_are_read_or_refused_clearly(tmp_path, which, data):
    shots = table(tmp_path / "shots", "ffid,x,y,z,first station" * which, RECORDS, SHOTS, 101 + ROLLING[::6])
    geophones = table(tmp_path / "geophones", "station,x,y,z" * which, 101 + np.arange(12), GEOPHONES)
    if which == 2:
        table(shots, "ffid,sp,first station", RECORDS, 101.5 + ROLLING[::6], 101 + ROLLING[::6])
        segp1(geophones, 101 + np.arange(12), GEOPHONES, 10, "")
    path = data.draw(st.sampled_from([shots, geophones]))
    text = path.read_text()
    for _ in range(data.draw(st.integers(1, 3))):
        at, lost = data.draw(st.integers(0, len(text))), data.draw(st.sampled_from([0, 1, 1, 7, 10_000]))
        text = (
            text[:at] + data.draw(st.sampled_from([*'\n,;-. 09"N\0', "", "e999", "nan"])) + text[at + lost :]
        )
    path.write_text(text)
    try:
        headers = load(records(tmp_path), stations=[shots, geophones])[0].read().headers
    except InputError as error:
        assert error.fix and error.file in (str(shots), str(geophones))
    else:
        assert all(np.isfinite(headers[name]).all() for name in headers.dtype.names)


def test_from_init_to_the_same_traces_on_three_ranks(tmp_path):
    shots = table(tmp_path / "shots.txt", "", np.arange(1, 5), SHOTS)
    geophones = table(tmp_path / "b.txt", "", GEOPHONES[:6, ::-1])
    told = f'input.stations=["{shots}", {{ file = "{geophones}", columns = "z y x" }}]'
    write_first_job([records(tmp_path)], [told], tmp_path / "jobs/job.toml", replace=False)
    start = (tmp_path / "jobs/job.toml").read_text().split("[output]")[0]
    (tmp_path / "jobs/job.toml").write_text(start + '[[step]]\nop = "write"\nfile = "a.sgy"\n')
    hpcseis("run", tmp_path / "jobs/job.toml", "-n", 3)
    assert_placed(load(tmp_path / "jobs/out/a.sgy")[0], FIXED)


def test_the_real_surveys_load_from_their_own_files(field_data):
    ours = loaded(field_data / "soda-lakes/seg2/*", field_data / "soda-lakes/geometry.csv").read().headers
    theirs = load(field_data / "soda-lakes/soda_lakes.sgy")[0].headers(0, len(ours))
    assert all(np.allclose(ours[name], theirs[name], 0, 0.01) for name in ("sx", "sy", "gx", "gy"))

    folder = field_data / "fontaines-salees"
    ours = loaded(folder / "*.seg2", folder / "*.geo").headers(0, 31 * 60)
    assert np.array_equal(ours["sx"][::60], np.loadtxt(folder / "shots.geo")[:, 1])
    assert np.array_equal(ours["gx"][-60:], np.loadtxt(folder / "receivers.geo")[:, 1])

    ours = loaded(field_data / "refrapy/*.dat", field_data / "refrapy/*.txt").headers(0, 24)
    places = np.loadtxt(field_data / "refrapy/field_example_02_coordinates.txt")[:24, 1:]
    assert np.allclose(np.c_[ours["gx"], ours["gy"], ours["receiver_z"]], places, 0, 1e-3)
