"""Headers whose bytes are read rightly, and could still be taken for the wrong thing."""

import re
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.formats.input.sps_records import Records
from tests.formats.field_files import (
    copy,
    grid,
    ibm_words,
    line,
    load,
    load_words,
    noise,
    noted,
    on_map,
    pick,
    segy,
    shooting,
    su,
)  # fmt: skip
from tests.support.jobs import write_job

ENDS = ("sx", "sy", "gx", "gy")
SWEEP = {(125, "i2"): 1, (127, "i2"): 10, (129, "i2"): 70, (131, "i2"): 200}


def test_a_sound_line_gets_no_note(tmp_path):
    words = line() | {"source_z": 250, "receiver_z": 251, (169, "i2"): 9, (121, "i2"): 24, (125, "i2"): 1}
    assert not load_words(tmp_path, words)[0].notes


def test_a_negative_interval_loses_its_sign(tmp_path):
    words, samples = line() | {"dt": 65536 - 250}, noise(48)
    for path in (
        segy(tmp_path / "a.sgy", samples, words, binary={3217: ("h", -250)}),
        su(tmp_path / "a.su", samples, words),
    ):
        dataset, _ = load(path)
        assert dataset.axis.interval == 0.00025 and noted(dataset, "-250 us", "input.interval")
        assert not noted(load(copy(dataset, tmp_path / "b.sgy"))[0], "interval")


@pytest.mark.parametrize(("word", "doubted"), [(4, True), (65535, True), (50_000, False), (21, False)])
def test_an_unlikely_interval_is_doubted(tmp_path, word, doubted):
    dataset, _ = load(segy(tmp_path / "a.sgy", noise(48), line() | {"dt": word}, binary={3217: ("H", word)}))
    assert dataset.axis.interval == word / 1e6 and noted(dataset, "unlikely", "input.interval") == doubted


@pytest.mark.parametrize(
    "leftover", [{3507: ("H", 1)}, {3507: ("I", 0x20202020)}, {3529: ("i", 1)}, {3269: ("I", 0x40404040)}]
)
def test_leftovers_in_the_words_of_revision_2(tmp_path, leftover):
    dataset, _ = load(segy(tmp_path / "a.sgy", noise(48), line(), binary={3501: ("B", 2)} | leftover))
    assert noted(dataset, "leftovers", "input.revision")
    np.testing.assert_array_equal(dataset.read().samples, noise(48))


def test_leftovers_that_could_be_true_name_the_key(tmp_path):
    path = segy(tmp_path / "a.sgy", noise(48), line(), binary={3501: ("B", 2), 3273: ("d", 7.0)})
    assert noted(load(path)[0], "input.revision = 1") and load(path, revision=1)[0].axis.interval == 0.002
    path = segy(tmp_path / "a.sgy", noise(48), line(), binary={3501: ("B", 2), 3513: ("Q", 99)})
    with pytest.raises(InputError, match=r"input\.revision = 1"):
        load(path)
    assert load(path, revision=1)[0].traces == 48


@pytest.mark.parametrize("origin", [(512_000, 5_678_000), (0, 0), (-81_000, 240_000)])
@pytest.mark.parametrize("offsets", [0, 1])
@pytest.mark.parametrize("kind", ["ieee", "ibm"])
def test_floats_in_the_coordinate_words(tmp_path, kind, offsets, origin):
    ends = (
        on_map(end, 90, np.array(origin)).round(3)
        for end in (grid(10 + 80 * np.arange(4)), grid(20 + 25 * np.arange(24)))
    )
    true = shooting(*ends, 1)
    bits = {n: ibm_words(true[n]) if kind == "ibm" else true[n].astype("f4").view("u4") for n in ENDS}
    dataset, _ = load_words(
        tmp_path,
        true | {n: bits[n].view("i4").astype(float) for n in ENDS} | {"offset": offsets * true["offset"]},
    )
    assert noted(dataset, f'map "{kind}-coordinates"')
    for each in (dataset, load(copy(dataset, tmp_path / "b.sgy"))[0]):
        np.testing.assert_allclose([each.read().headers[n] for n in ENDS], [true[n] for n in ENDS], atol=1)


def test_millimetres_that_look_like_floats_stay_integers(tmp_path):
    ends = (on_map(end, 90, np.array([1.1e6, 1.2e6])) for end in (grid([10, 90]), grid(25 * np.arange(24))))
    dataset, geometry = load_words(tmp_path, shooting(*ends, 1000) | {"offset": 0})
    assert not noted(dataset, "floats") and geometry.receiver_spacing == 25


@given(
    st.sampled_from([0, -9999, -99_999, 32_767, 1.2e9]),
    st.sampled_from([-60, 90, 1800]),
    st.sets(st.integers(1, 10), max_size=4),
    st.booleans(),
)
@settings(max_examples=25, deadline=None, derandomize=True)
def test_gaps_in_the_elevations_are_filled(tmp_path_factory, mark, height, stations, sources):
    words, folder = line(), tmp_path_factory.mktemp("gaps")
    true = {
        "source_z": height + 0.25 + (words["record"] - 1),
        "receiver_z": height + 0.5 * (words["channel"] - 1),
    }
    given = {name: 100 * values for name, values in true.items()}
    given["receiver_z"][np.isin(words["channel"] - 1, list(stations))] = mark
    given["receiver_z"][0] = mark  # on one trace of its station only
    given["source_z"][: 48 * (sources and height > 0)] = mark
    dataset, geometry = load_words(folder, words | given | {"z_scalar": -100})
    assert noted(dataset, "receivers have no true elevation") and dataset.corrections == ["elevations"]
    for name, values in true.items():
        np.testing.assert_allclose(dataset.read().headers[name], values, atol=1.5)
    assert abs(geometry.receivers[:, 2] - height).max() < 6
    kept = load(folder / "shots.sgy", fill_elevations=False)[0].read().headers["receiver_z"]
    assert kept[0] == pytest.approx(mark / 100)


@pytest.mark.parametrize(
    ("sources", "receivers"),
    [
        ([-3, -1, 1, 3], np.arange(-4, 8)),
        ([997, 998, 999, 1001], np.arange(996, 1008)),
        ([-6] * 4, [0] * 12),
        ([0] * 4, [0] * 10 + [4, 4]),
    ],
)
def test_true_elevations_that_look_like_marks_stay(tmp_path, sources, receivers):
    words = line() | {"source_z": np.repeat(sources, 12), "receiver_z": np.tile(receivers, 4)}
    assert not load_words(tmp_path, words)[0].notes


def test_a_station_far_off_its_line_is_named(tmp_path):
    words = line(8, 24)
    words["gy"][words["channel"] == 7] += 300_000
    words["sx"][words["record"] == 3] += 900_000
    dataset, _ = load_words(tmp_path, words | {"offset": 0})
    assert noted(dataset, "the receiver at", "channel 7", "exclude_") and noted(
        dataset, "the source at", "record 3"
    )
    off_end = shooting(on_map(grid([-600, 0, 300, 1200])), on_map(grid(25 * np.arange(24))))
    assert not load_words(tmp_path, off_end)[0].notes


def test_a_varying_weighting_factor(tmp_path):
    counts, powers = np.rint(1000 * noise(48)), np.arange(48) % 5
    words, true = line() | {(169, "i2"): powers}, counts / 2.0 ** powers[:, None]
    dataset, _ = load(segy(tmp_path / "a.sgy", counts, words, code=3))
    assert noted(dataset, "is applied", "input.weighting")
    again = load(copy(dataset, tmp_path / "b.sgy"), weighting=True)[0]
    floats = segy(tmp_path / "c.sgy", counts, words)
    assert noted(load(floats)[0], "not applied", "input.weighting = true")
    for each in (dataset, again, load(floats, weighting=True)[0]):
        np.testing.assert_array_equal(each.read().samples, true)
    for each in (load(floats)[0], load(tmp_path / "a.sgy", weighting=False)[0]):
        np.testing.assert_array_equal(each.read().samples, counts)


@pytest.mark.parametrize("order", ["by station", "by component"])
def test_components_without_codes_and_the_setting_that_keeps_one(tmp_path, order):
    words, component = pick(line(), np.repeat(np.arange(48), 3)), np.tile(np.arange(3), 48)
    station = words["channel"] - 1
    words["channel"] = 1 + (3 * station + component if order == "by station" else station + 12 * component)
    (note,) = load_words(tmp_path, words)[0].notes
    assert "3 traces at every station" in note
    dataset, _ = load(tmp_path / "shots.sgy", exclude_channels=re.findall('"(.*?)"', note))
    np.testing.assert_array_equal(dataset.read().is_live, component == 0)


def test_one_file_under_two_names(tmp_path):
    path = segy(tmp_path / "a.sgy", noise(48), line())
    (tmp_path / "link.sgy").hardlink_to(path)
    assert load(tmp_path / "*.sgy")[0].traces == 48
    shutil.copy(path, tmp_path / "copy.sgy")
    assert noted(load(tmp_path / "*.sgy")[0], "twice", "a.sgy and copy.sgy")
    other = segy(tmp_path / "north.segy", noise(48, seed=1), line())
    assert noted(load(path, other)[0], "would be summed", "north.segy")


def sps(folder, header):
    rows = [f"S,1,{n},1,,,,,,,{50 * n + 12},0,9" for n in range(1, 5)]
    rows += [f"R,1,{n},1,,,,,,,{25 * n},0,9" for n in range(1, 13)]
    rows += [f"X,1,{n},1,1,1,{n},1,1,12,1,1,1,12,1" for n in range(1, 5)]
    (folder / "all.sps").write_text("\n".join([header, *rows]))
    return [folder / "all.sps"]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("H200Description of grid units   American Feet;", "ft"),
        ("H20 Description of grid units   ftUS", "ft"),
        ("H20 Grid units (metres/feet)    US_survey_foot", "ft"),
        ("H201Factor to metre             0.30480061;", "ft"),
        ("H201Factor to metre             1.00000000;", "m"),
        ("H20 Grid units (feet or m)      METERS", "m"),
        ("H20 Description of grid units   m;", "m"),
        ("H20 Description of grid units   N/A;", None),
        ("H26 Shot depths in feet", None),
    ],
)
def test_the_unit_of_sps_files(tmp_path, header, unit):
    assert next(iter(Records(sps(tmp_path, header)).stated_units), None) == unit


def test_sps_files_against_the_headers(tmp_path):
    files, bare = (
        sps(tmp_path, "H20 Description of grid units   METRES"),
        {n: line()[n] for n in ("record", "channel")},
    )
    path = segy(tmp_path / "a.sgy", noise(48), bare, binary={3255: ("H", 2)})
    dataset, geometry = load(path, sps=files)
    assert geometry.units == "m" and noted(dataset, "headers in ft", "input.units")
    next_day = segy(tmp_path / "b.sgy", noise(12, seed=1), pick(bare, slice(12)), binary={3255: ("H", 2)})
    assert noted(load(path, next_day, sps=files)[0], "record numbers repeat", "a.sgy and b.sgy")


def test_a_run_says_what_has_been_done_and_what_has_not(tmp_path, run):
    done = {(99, "i2"): -6, (101, "i2"): -6, (103, "i2"): -12}
    path = segy(tmp_path / "a.sgy", noise(48, 300), line() | done | SWEEP)
    log = run(write_job(tmp_path, [path], [{"op": "statics", "headers": "add", "residual": False}]))
    assert "not correlated" in log and "up to 12 ms" in log and re.search("warning:.*a second time", log)
    assert "not correlated" not in run(write_job(tmp_path, [path], [{"op": "correlate"}]))
