"""Coordinates, delays, trace states and header maps, on reading and on writing."""

import numpy as np
import pytest
import segyio
from pydantic import ValidationError

from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.input.projection import utm
from hpcseis.formats.resources import folder
from hpcseis.formats.segy.words import STANDARD
from hpcseis.survey.traces import State
from tests.formats.field_files import (
    copy,
    grid,
    ibm_words,
    line,
    load,
    load_words,
    noise,
    noted,
    segy,
    shooting,
    su,
)
from tests.support.jobs import read_segy

ENDS = ("sx", "sy", "gx", "gy")
TRUE = np.array([line()[name] / 100 for name in ENDS])


def ends(dataset):
    headers = dataset.read().headers
    return np.array([headers[name] for name in ENDS])


def ends_by_segyio(path):
    with segyio.open(path, ignore_geometry=True) as file:
        scalar = file.attributes(71)[:].astype(float)
        return np.array([file.attributes(byte)[:] for byte in (73, 77, 81, 85)]) * abs(scalar) ** np.sign(
            scalar
        )


def assert_placed(dataset, folder, expected=TRUE, error=0.006):
    """As read, and as segyio reads them after `write`."""
    assert abs(ends(dataset) - expected).max() <= error
    assert abs(ends_by_segyio(copy(dataset, folder / "copy.sgy")) - expected).max() <= error + 0.005


@pytest.mark.parametrize("scalar", [0, 1, -10, -10000, 100, 82, np.tile([-1000, -10000, 0], 16)])
def test_a_scalar_that_disagrees_with_the_offsets_is_replaced(tmp_path, scalar):
    dataset, _ = load_words(tmp_path, line() | {"scalar": scalar})
    assert_placed(dataset, tmp_path)
    assert noted(dataset, "disagrees with the offset word", "input.coordinate_scale")


def test_a_scalar_that_rightly_varies_is_honoured(tmp_path):
    coarse = np.arange(48) % 3 == 0
    words = {key: np.where(coarse, values, line()[key]) for key, values in line(per_unit=10).items()}
    dataset, geometry = load_words(tmp_path, words)
    assert_placed(dataset, tmp_path, error=0.051)
    assert noted(dataset, "scalar varies") and (len(geometry.sources), len(geometry.receivers)) == (4, 12)


def test_one_wrong_scalar_far_into_the_file_is_mended(tmp_path):
    words = line(100, 60)
    words["scalar"][5555] = 1
    dataset, _ = load_words(tmp_path, words, samples=2)
    assert dataset.headers(5555, 5556)["gy"] == pytest.approx(words["gy"][5555] / 100, abs=0.006)


@pytest.mark.parametrize(("factor", "phrase"), [(100, "100 times"), (1 / 0.3048, "in feet")])
def test_offset_words_in_another_unit_leave_the_coordinates_alone(tmp_path, factor, phrase):
    local = shooting(grid(np.arange(0, 60, 6)), grid(np.arange(60) + 0.5))
    for words in (line(), local):
        dataset, _ = load_words(tmp_path, words | {"offset": factor * words["offset"]})
        assert np.allclose(ends(dataset)[2], words["gx"] / 100, rtol=0, atol=0.006) and noted(dataset, phrase)


@pytest.mark.parametrize("per_unit", [100, 40])
def test_coordinate_scale_is_needed_where_no_offsets_tell(tmp_path, per_unit):
    words = line(per_unit=per_unit) | {"scalar": 0, "offset": 0}
    assert noted(load_words(tmp_path, words)[0], "scalar is 0", "input.coordinate_scale")
    assert_placed(load_words(tmp_path, words, coordinate_scale=1 / per_unit)[0], tmp_path, error=0.013)
    with segyio.open(tmp_path / "copy.sgy", ignore_geometry=True) as file:
        assert abs(abs(file.attributes(37)[:]) - line()["offset"]).max() < 0.52


def test_utm_against_the_meridian_arc_and_the_ellipsoid():
    # On WGS 84 the meridian is 4,984,944.378 m long up to 45 degrees, where a degree east is 78,846.835 m.
    east, north = utm(np.array([9, 9.001]), np.array([45.0, 45.0]), 32)
    assert (east[0], north[0]) == pytest.approx((500_000, 0.9996 * 4_984_944.378), abs=0.002)
    assert east[1] - east[0] == pytest.approx(0.9996 * 78.846835, abs=1e-4)
    assert utm(np.array([9.0]), np.array([-45.0]), -32)[1] == pytest.approx(1e7 - north[0])


@pytest.mark.parametrize("units", ["m", "ft"])
@pytest.mark.parametrize("kind", ["arc seconds", "unmarked arc seconds", "degrees", "dms"])
def test_longitudes_and_latitudes_become_distances(tmp_path, kind, units):
    words, metre = shooting(grid([10, 200], [30]), grid(np.arange(12) * 50, [0, 300]), 1), 1.0
    if units == "ft":
        words["offset"], metre = words["offset"] * (metre := 1 / 0.3048), 1 / 0.3048
    options = {"units": units}
    for name in ENDS:
        degrees = -93 + words[name] / 78_846.8 if name[1] == "x" else 45 + words[name] / 111_131.8
        whole, rest = np.divmod(abs(degrees) * 3600, 3600)
        dms = np.sign(degrees) * (whole * 1e4 + rest // 60 * 100 + rest % 60)
        words[name] = {"degrees": 1e7 * degrees, "dms": 1000 * dms}.get(kind, 3.6e6 * degrees)
    words |= {"scalar": -1000, "unit": {"arc seconds": 2, "degrees": 3, "dms": 4}.get(kind, 1)}
    if kind == "degrees":
        options["coordinate_scale"] = 1e-7
    dataset, geometry = load_words(tmp_path, words, **options)
    assert np.allclose(dataset.read().headers["offset"], words["offset"], rtol=1e-3, atol=0.1)
    assert geometry.receiver_spacing == pytest.approx(50 * metre, rel=1e-3) and noted(dataset, "UTM zone 15N")
    assert_placed(dataset, tmp_path, ends(dataset), error=0.05)
    assert not noted(load(tmp_path / "copy.sgy")[0], "UTM")


@pytest.mark.parametrize("offsets", [0, 1])
def test_map_coordinates_marked_as_degrees_stay_as_they_are(tmp_path, offsets):
    assert_placed(
        load_words(tmp_path, line() | {"unit": 3, "offset": offsets * line()["offset"]})[0], tmp_path
    )


def test_units_come_from_the_job_then_the_file(tmp_path):
    feet = segy(tmp_path / "a.sgy", noise(48), line(), binary={3255: ("H", 2)})
    assert (load(feet)[1].units, load(feet, units="m")[1].units) == ("ft", "m")
    dataset, geometry = load(su(tmp_path / "a.su", noise(48), line()))
    assert not geometry.units_stated and noted(dataset, "input.units")
    assert not load(copy(dataset, tmp_path / "b.sgy"))[1].units_stated
    assert load(copy(load(tmp_path / "a.su", units="ft")[0], tmp_path / "b.sgy"))[1].units == "ft"


def test_traces_with_missing_or_wild_coordinates_are_left_out(tmp_path):
    words = line()
    for name, rows in zip(ENDS, ([3, 9], [3, 9], [3, 20], [3, 20]), strict=True):
        words[name][rows] = 0
    words["gy"][30] = 2e9
    dataset, geometry = load_words(tmp_path, words)
    assert np.flatnonzero(dataset.read().headers["state"]).tolist() == [3, 9, 20, 30]
    assert geometry.canvas().bins < 20 and geometry.gather_sizes.tolist() == [12] * 4
    assert noted(dataset, "4 traces with missing")


def test_local_coordinates_that_contradict_the_offset_word_are_never_silent(tmp_path):
    words = shooting(grid([0, 50, 100]), grid(25 * np.arange(16)))
    words["gx"][[5, 30]] = 0
    dataset, _ = load_words(tmp_path, words)
    assert np.flatnonzero(dataset.read().headers["state"]).tolist() == [5]
    assert noted(dataset, "1 trace with missing") and noted(dataset, "offset word disagrees")


@pytest.mark.parametrize("lacking", [ENDS, ENDS[:2], ENDS[2:]])
def test_offsets_serve_where_coordinates_are_lacking(tmp_path, lacking):
    offsets = np.tile(np.arange(-150, 150, 25), 4)
    dataset, geometry = load_words(tmp_path, line() | dict.fromkeys(lacking, 0) | {"offset": offsets})
    assert np.array_equal(ends(dataset), [0 * offsets, 0 * offsets, offsets, 0 * offsets])
    assert (geometry.has_coordinates, geometry.has_offsets, geometry.receiver_spacing) == (False, True, 25)
    assert geometry.gather_sizes.tolist() == [12] * 4
    with pytest.raises(InputError, match=r"input\.sps"):
        geometry.canvas()


@pytest.mark.parametrize(("word", "scalar", "start"), [(-96, 0, -0.096), (10000, -10, 1.0), (3, 10, 0.03)])
def test_negative_and_scaled_delays(tmp_path, word, scalar, start):
    dataset, _ = load_words(tmp_path, line() | {"delay": word, "time_scalar": scalar})
    assert dataset.axis.start == pytest.approx(start)


@pytest.mark.parametrize("delay", [-0.1, 0.0125, 0.0])
def test_a_delay_from_the_job_is_written(tmp_path, delay):
    dataset, _ = load_words(tmp_path, line() | {"delay": np.arange(48), "uphole": 21}, delay=delay)
    again = load(copy(dataset, tmp_path / "b.sgy"))[0]
    assert again.axis == dataset.axis and again.axis.start == delay
    assert np.allclose(again.read().headers["uphole"], 0.021)


@pytest.mark.parametrize("delays", [[-20, 0, 40], [-20, 1, 37]], ids=["whole samples", "between samples"])
def test_varying_delays_share_one_axis_and_are_restored(tmp_path, delays):
    delays = np.tile(delays, 16)
    recorded = np.exp(-(((delays[:, None] / 1000 + 0.002 * np.arange(100) - 0.1) / 0.008) ** 2)).astype("f4")
    path = segy(tmp_path / "a.sgy", recorded, line() | {"delay": delays})
    dataset, _ = load(path)
    traces = dataset.read()
    assert dataset.axis.start == -0.02 and noted(dataset, "delay varies")
    assert abs(traces.samples - np.exp(-(((dataset.axis.times - 0.1) / 0.008) ** 2))).max() < 3e-3
    assert copy(dataset, tmp_path / "b.sgy").read_bytes()[3600:] == path.read_bytes()[3600:]
    tripled = dataset.encode(traces.headers, 3 * traces.samples)[:, 240:].view(">f4")
    assert abs(tripled - 3 * recorded).max() < 1e-2


def test_delays_that_vary_absurdly_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"input\.delay"):
        load_words(tmp_path, line() | {"delay": np.tile([0, 32000], 24), "time_scalar": 1000})


def test_auxiliary_dead_and_excluded_traces(tmp_path):
    words = line() | {"delay": np.zeros(48)}
    words["code"][[0, 1, 2, 13]] = 4, 0, 2, 3
    words["channel"][1], words["delay"][0] = -1, -500
    for name in ENDS:
        words[name][:2] = 0
    lists = {"exclude_shots": [4], "exclude_channels": ["11-12"], "exclude_traces": [["2-3", 5]]}
    dataset, geometry = load_words(tmp_path, words, **lists)
    expected = np.zeros((4, 12), int)
    expected[3] = expected[:, 10:] = expected[1:3, 4] = State.EXCLUDED
    expected[0, :2], expected[0, 2], expected[1, 1] = State.AUXILIARY, State.DEAD, State.DEAD
    traces = dataset.read()
    assert np.array_equal(traces.headers["state"], expected.ravel())
    assert np.array_equal(traces.headers["gather"], np.arange(48) // 12)
    assert (len(geometry.sources), len(geometry.receivers), dataset.axis.start) == (3, 10, 0)
    assert noted(dataset, "2 auxiliary traces and 2 dead traces") and noted(dataset, "20 traces")
    written = dataset.encode(traces.headers, 0 * traces.samples)[:, 240:].view(">f4")
    assert np.array_equal(written, noise(48, 200) * (expected.reshape(-1, 1) != 0))
    assert noted(load_words(tmp_path, line(), exclude_shots=[77])[0], "match no live trace")


def test_components_are_not_mixed_silently(tmp_path):
    words = line() | {"code": np.tile([12, 13, 14], 16)}
    assert noted(load_words(tmp_path, words)[0], "12, 13, 14", "input.component")
    assert load_words(tmp_path, words, component=13)[0].counts[State.LIVE] == 16


def test_a_wrong_trace_code_can_be_ignored(tmp_path):
    words = line() | {"code": 2}
    assert noted(load_words(tmp_path, words)[0], "48 dead traces", "input.headers.trace_code = 0")
    assert load_words(tmp_path, words, headers={"trace_code": 0})[0].counts[State.LIVE] == 48


@pytest.mark.parametrize("order", "><")
def test_write_keeps_every_header_byte(tmp_path, order):
    fields = sorted(segyio.tracefield.keys.values())
    sizes = dict(zip(fields, np.diff([*fields, 241]), strict=True))
    rng = np.random.default_rng(3)
    free = {(at, f"i{n}"): rng.integers(1, 30000, 48) for at, n in sizes.items() if at not in (109, 115, 117)}
    words = {key: values for key, values in free.items() if key[0] < 233} | line() | {"unit": 1}
    words[233, "u1"] = ord("N")
    binary = {3201: ("i", 4711), 3229: ("h", 1)}
    dataset, _ = load(segy(tmp_path / "a.sgy", noise(48), words, 5, order, binary))
    written, big = (
        copy(dataset, tmp_path / "b.sgy").read_bytes(),
        segy(tmp_path / "c", noise(48), words, binary=binary),
    )
    assert written[:3500] == big.read_bytes()[:3500] and written[3600:] == big.read_bytes()[3600:]


@pytest.mark.parametrize("order", "><")
def test_words_at_other_bytes_are_read_and_written_to_the_standard_ones(tmp_path, order):
    words = line()
    moved = {(181 + 4 * i, "i4"): words[name] for i, name in enumerate(ENDS)}
    moved |= {"scalar": -100, (203, "i4"): words["record"] + 70000, (171, "i2"): 7}
    path = segy(tmp_path / "a.sgy", noise(48), moved, order=order)
    (tmp_path / "map.toml").write_bytes("record = 203\r\nreceiver_line = 9\r\n".encode("utf-16"))
    assert not load(path)[1].has_coordinates
    dataset, _ = load(path, header_map="coordinates-at-181", headers={"record": 203})
    assert_placed(dataset, tmp_path)
    assert np.array_equal(load(tmp_path / "copy.sgy")[0].read().headers["record"], words["record"] + 70000)
    line_word = {"receiver_line": {"byte": 171, "type": "int16"}}
    headers = load(path, header_map=tmp_path / "map.toml", headers=line_word)[0].read().headers
    assert (headers["line"] == 7).all() and headers["record"][-1] == 70004


def test_coordinates_as_floats(tmp_path):
    words = shooting(grid([1.25]), grid(np.arange(9) * 2.5, [0.75]), 1)
    true = np.array([words.pop(name) for name in ENDS])
    for name, kind, values in (("ieee", "f4", true), ("ibm", "u4", ibm_words(true))):
        placed = words | {(73 + 4 * i, kind): values[i] for i in range(4)}
        assert_placed(load_words(tmp_path, placed, header_map=f"{name}-coordinates")[0], tmp_path, true, 0)


def test_the_standard_map_lists_every_word_where_it_is():
    options = InputOptions(files=["a"], header_map="standard")
    assert options.places() == STANDARD and options.side_paths() == [
        folder("config") / "headers/standard.toml"
    ]


def test_wrong_header_maps(tmp_path):
    with pytest.raises(ValidationError, match="did you mean 'source_x'"):
        InputOptions(files=["a"], headers={"sourcex": 181})
    for text, cause in (
        ("source_x 181", "not valid TOML"),
        ("source_x = 239", "outside"),
        ("cdp = -3", "cdp"),
        ("sourcex = 181", "toml: there is no header word"),
    ):
        (tmp_path / "map.toml").write_text(text)
        with pytest.raises(InputError, match=cause):
            load_words(tmp_path, line(), header_map=tmp_path / "map.toml")
    with pytest.raises(InputError, match="coordinates-at-181"):
        load_words(tmp_path, line(), header_map="unheard-of")


def test_leftovers_in_su_headers_do_not_rescale_the_written_delay(tmp_path):
    dataset, _ = load(su(tmp_path / "a.su", noise(3), {"delay": 4, "time_scalar": 100}))
    assert dataset.axis.start == load(copy(dataset, tmp_path / "b.sgy"))[0].axis.start == 0.004
    assert np.array_equal(read_segy(tmp_path / "b.sgy"), noise(3))
