"""Velocities in every layout: the right value at the right place, or a message with the key to set."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from hpcseis.errors import InputError
from hpcseis.formats.picks.velocity_options import VelocityOptions
from hpcseis.report import velocity as pictures
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from tests.methods.velocity.surveys import AXIS, LINE, ORIGIN, PATCH, at, line, load, numbered, patch

# 2000 to 3000 m/s at 100 m along the line, and 2400 to 3400 m/s at 1100 m.
ALONG_LINE = {
    "cdp": "CDP time vel\n11 0 2000\n11 2 3000\n111 0 2400\n111 2 3400",
    "no headings, ms": "11 0 2000\n11 2000 3000\n111 0 2400\n111 2000 3400",
    "by time, other order": "V (km/s);T (ms);cmp\n2,4;0;111\n2;0;11\n3,4;2000;111\n3;2000;11",
    "x and y": "500100 5600000 0 2000\n500100 5600000 2 3000\n501100 5600000 0 2400\n501100 5600000 2 3400",
    "x": "x t v\n500100 0 2000\n500100 2 3000\n501100 0 2400\n501100 2 3400",
    "inline": "il,xl,time,vrms\n1,11,0,2000\n1,11,2,3000\n1,111,0,2400\n1,111,2,3400",
    "su": "cdp=111,11 \\\ntnmo=0,1,2 vnmo=2400,2900,3400 \\\ntnmo=0,2 \\\nvnmo=2000,3000 \\\n",
    "su command": "sunmo <in.su cdp=11,111 tnmo=0,2 vnmo=2000,3000 smute=2 tnmo=0,2 vnmo=2400,3400 >out.su",
    "keyed": "DESC=a test\nPKEYNAME=CDP\n CDP= 11.0\n TIME= 0 VEL=2000\n TIME=2000 VEL= 3000\n"
    " CDP= 111.0\n TIME= 0 VEL=2400\n TIME=2000 VEL= 3400",
}


@pytest.mark.parametrize("layout", ALONG_LINE)
def test_layouts_on_a_line(tmp_path, layout):
    model, echo = load(tmp_path, ALONG_LINE[layout])
    places = [(100, 0, 1), (350, 0, 1), (350, 80, 1), (-500, 0, 0), (1900, 0, 9)]
    assert [at(model.rms, *place) for place in places] == pytest.approx([2500, 2600, 2600, 2000, 3400])
    assert "2 locations" in echo[0] and "times in" in echo[0] and "velocities in" in echo[0]


def plane(numbers):
    """Picks at four places of the patch, from a velocity that is linear in x and y."""
    places = [(100, 100), (900, 100), (100, 700), (900, 700)]
    return "\n".join(f"{numbers(x, y)} {t} {2000 + x / 2 + y + 100 * t}" for x, y in places for t in (0, 2))


HEADERS = numbered(PATCH, lambda x, y: (0, 300 + x / 25, 1000 - y / 25))
HEADERS.sample_numbers[:, 0] = 7 + HEADERS.sample_numbers[:, 1:] @ [1, -60] + 59_700


@pytest.mark.parametrize(
    ("numbers", "geometry", "options"),
    [
        (lambda x, y: f"{x + ORIGIN[0]} {y + ORIGIN[1]}", PATCH, {}),
        (lambda x, y: f"{1 + y / 25} {1 + x / 25}", PATCH, {}),
        (lambda x, y: f"{50 + y / 25} {700 + x / 25}", PATCH, {"first_inline": 50, "first_crossline": 700}),
        (lambda x, y: f"{5 + x / 25 + 50 * y / 25}", PATCH, {"first_cdp": 5, "cdps_per_inline": 50}),
        (lambda x, y: f"{300 + x / 25} {1000 - y / 25}", HEADERS, {}),
        (lambda x, y: f"{7 + x / 25 + 60 * y / 25}", HEADERS, {}),
    ],
)
def test_locations_in_3d(tmp_path, numbers, geometry, options):
    model, _ = load(tmp_path, plane(numbers), geometry, **options)
    assert at(model.rms, 300, 500, 1) == pytest.approx(2750)
    assert at(model.rms, 5000, 400, 1) == pytest.approx(2950)


def test_cdps_follow_the_headers_unless_the_job_numbers_the_canvas(tmp_path):
    geometry = numbered(LINE, lambda x, y: (150 - x / 20, 0, 0))
    model, echo = load(tmp_path, "cdp t v\n140 0 2000\n100 0 3000", geometry)
    assert at(model.rms, 400, 0, 0) == pytest.approx(2250, abs=10) and "headers" in echo[0]
    model, _ = load(tmp_path, "cdp t v\n140 0 2000\n100 0 3000", geometry, first_cdp=100)
    assert at(model.rms, 100, 0, 0) == pytest.approx(2750)


def test_a_crooked_line_is_interpolated_along_its_length(tmp_path):
    rows = [(0, 0, 2000), (1000, 100, 3000), (2000, 0, 2000)]
    text = "\n".join(f"{ORIGIN[0] + x} {ORIGIN[1] + y} 0 {v}" for x, y, v in rows)
    model, _ = load(tmp_path, text, line(bend=100))
    assert at(model.rms, 1000, 20, 0) == pytest.approx(3000, abs=5)


@pytest.mark.parametrize(
    ("text", "geometry", "options", "expected"),
    [
        ("t v\n0 8000\n2 12000", LINE, {}, 3048),
        ("t v(ft/s)\n0 4000\n2 6000", LINE, {}, 1524),
        ("# velocities in ft/s\n0 4000\n2 6000", LINE, {}, 1524),
        ("time_ms vel_m_s\n0 1524\n2000 4572", line(units="ft"), {}, 10_000),
        ("0 8000\n2 12000", line(units="ft"), {}, 10_000),
        ("0 2\n2 3", LINE, {"unit": "km/s"}, 2500),
        ("# RMS velocities from interval velocities\n0 2000\n2 3000", LINE, {}, 2500),
        ("# shot depth 9 m and a fine sample interval: velocity picks\n0 2000\n2 3000", LINE, {}, 2500),
        ("# with interval velocity, and in depth\ntime vrms vint z\n0 2000 1 0\n2 3000 1 9", LINE, {}, 2500),
        ("0 2000\n20 4000", LINE, {"time_unit": "s"}, 2100),
        ("2000 x 0\n3000 y 2", LINE, {"columns": ["velocity", "", "time"]}, 2500),
    ],
)
def test_units(tmp_path, text, geometry, options, expected):
    assert at(load(tmp_path, text, geometry, **options)[0].rms, 0, 0, 1) == pytest.approx(expected)


def test_a_shallow_shear_line_in_milliseconds(tmp_path):
    model, _ = load(tmp_path, "10 180\n25 240", axis=TimeAxis(0.00025, 400))
    assert at(model.rms, 0, 0, 0.02) == pytest.approx(220)


@pytest.mark.parametrize(
    ("text", "geometry", "message"),
    [
        ("0 2000\n1 0", LINE, "line 2.*value 0 is not above 0"),
        ("0 2000\n1 -2500", LINE, "line 2.*-2500"),
        ("0 2000\n2 3000\n1 2500", LINE, "line 3.*1 is not later than the 2"),
        ("-1 2000\n1 2500", LINE, "line 1.*negative"),
        ("0 2\n1 3", LINE, "`unit`"),
        ("0 2000\n20 3000", LINE, "time_unit"),
        ("time(s) vel\n0 2000\n2000 3000", LINE, "gives the unit as s"),
        ("0 8000\n2 12000", replace(LINE, units_stated=False), r'units = "ft" in \[input\]'),
        ("time vint\n0 2000", LINE, "not an RMS velocity"),
        ("depth velocity\n0 2000\n900 3000", LINE, "given by depth"),
        ("Time (ms),Vel (Interval)\n0,2000\n900,3000", LINE, "not an RMS velocity"),
        ("twt;velocity_dix\n0;2000\n1;3000", LINE, "not an RMS velocity"),
        ("twt;Dix velocity\n0;2000\n1;3000", LINE, "not an RMS velocity"),
        ("Interval velocities, line 7\n0 2000\n1 3000", LINE, "not an RMS velocity"),
        ("# average velocity\ntime vel\n0 2000\n1 3000", LINE, "not an RMS velocity"),
        ("# Vint from the well\ntnmo=0,1 vnmo=2000,2500", LINE, "not an RMS velocity"),
        ("DESC=interval velocities\nCDP=1\nTIME=0 VEL=2000", LINE, "not an RMS velocity"),
        ("Z [ft]\tV [ft/s]\n0\t6000\n900\t7000", LINE, "given by depth"),
        ("t(m) v(m/s)\n0 2000\n900 3000", LINE, "given by depth"),
        ("# velocity versus depth\n0 2000\n900 3000", LINE, "given by depth"),
        ("time (one-way),velocity\n0,2000\n1,3000", LINE, "given by one-way time"),
        ("# times are one way\ntime velocity\n0 2000\n1 3000", LINE, "given by one-way time"),
        ("t v eta\n0 2000 12", LINE, "per cent"),
        ("cdp t v\n900 0 2000\n950 0 2100", LINE, "first_cdp"),
        ("cdp t v\n10 0 2000\n90 0 2100", PATCH, "cdps_per_inline"),
        ("il xl t v\n100 5 0 2000\n120 9 0 2100", PATCH, "first_inline and first_crossline"),
        ("x y t v\n5600000 500100 0 2000\n5600000 500900 0 2100", LINE, "miss the survey"),
        ("1 0 2000\n3 0 2100", replace(LINE, has_coordinates=False), "traces have none"),
        ("cdp=1,5\ntnmo=0,1 vnmo=2000,2500", LINE, "2 CDPs in cdp= but 1"),
        ("tnmo=0,1,2\nvnmo=2000,2500", LINE, "line 2.*3 values but vnmo= has 2"),
        ("CDP=1\nTIME=0 VEL=2000\nTIME=900", LINE, "line 3.*velocity is missing"),
    ],
)
def test_refusals(tmp_path, text, geometry, message):
    with pytest.raises(InputError, match=f"(?s)picks.txt.*{message}"):
        load(tmp_path, text, geometry)


def test_numbers_that_may_be_cdps_or_coordinates_are_refused(tmp_path):
    assert (
        "by x" in load(tmp_path, "10 0 200\n50 0 210", line(100, origin=np.zeros(2)))[1][0]
    )  # it has 11 bins
    canvas = Canvas((0, 0), 90, (0.5, 0.5), (201, 1))
    with pytest.raises(InputError, match=r"(?s)by cdp or x.*`columns`"):
        load(tmp_path, "10 0 200\n50 0 210", line(100, origin=np.zeros(2)), canvas=canvas)


def test_an_impossible_reversal_is_a_warning(tmp_path):
    assert load(tmp_path, "1 3000\n1.1 2000")[1][-1].startswith(
        "Warning: the velocity falls so fast after 1 s"
    )


def test_eta_as_a_column_a_file_or_a_list(tmp_path):
    (tmp_path / "eta.txt").write_text("cdp time eta\n11 0 0\n111 0 0.2")
    assert at(load(tmp_path, "0 2000 0\n2 3000 0.2")[0].eta, 0, 0, 1) == pytest.approx(0.1)
    assert at(load(tmp_path, "0 2000", eta=tmp_path / "eta.txt")[0].eta, 350, 0, 1) == pytest.approx(0.05)
    assert at(load(tmp_path, "0 2000", times=[0, 4], eta=[0, 0.2])[0].eta, 0, 0, 1) == pytest.approx(0.05)
    assert load(tmp_path, "0 2000", eta=0.0)[0].eta is None


def test_a_table_states_its_fast_azimuth_and_the_job_outranks_it(tmp_path):
    table = "# fast_azimuth = 35.5\n# time velocity slow\n0 2000 1900\n2 3000 2700"
    assert load(tmp_path, table)[0].orthorhombic.fast_azimuth == 35.5
    assert load(tmp_path, table, fast_azimuth=80)[0].orthorhombic.fast_azimuth == 80
    assert load(tmp_path, "# fast_azimuth = 35.5\n0 2000\n2 3000")[0].orthorhombic is None


def test_orthorhombic_and_converted_waves():
    keys = {"times": [0, 2], "values": [2000, 3000], "slow": [1900, 2700], "eta": 0.1, "eta_cross": -0.05}
    model, echo = VelocityOptions(**keys, fast_azimuth=30, vp_vs=2).load(LINE, None, AXIS)
    medium = model.orthorhombic
    values = [at(field, 0, 0, 1) for field in (model.rms, medium.slow, medium.eta_slow, medium.eta_cross)]
    assert values == pytest.approx([2500, 2300, 0.1, -0.05]) and (medium.fast_azimuth, model.vp_vs) == (30, 2)
    assert ("Fast azimuth", "30 degrees") in pictures.section(model, LINE, None, AXIS, echo).facts


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either"),
        ({"values": []}, "entries"),
        ({"times": [], "values": []}, "entries"),
        ({"values": [2000], "file": "a.txt"}, "either"),
        ({"times": [0, 1], "values": [2000]}, "1 entries"),
        ({"times": [1, 1], "values": [2000, 2100]}, "must rise"),
        ({"times": [0, 1], "values": [2000, 0]}, "not above 0"),
        ({"times": [0, 1], "values": [2000, float("nan")]}, "finite"),
        ({"times": [0, 2000], "values": [2000, 3000]}, "time_unit"),
        ({"values": [2.5]}, "km/s"),
        ({"values": [2000], "eta": 10}, "per cent"),
        ({"values": [2000], "eta": True}, "finite number"),
        ({"values": [2000], "vp_vs": 0.5}, "greater than"),
        ({"values": [2000], "slow": 1900}, "fast_azimuth"),
        ({"values": [2000], "fast_azimuth": 10}, "no effect"),
        ({"values": [2000], "fast_azimuth": 10, "slow": 2100}, "faster than the fast"),
    ],
)
def test_wrong_settings(keys, message):
    with pytest.raises((InputError, ValidationError), match=message):
        VelocityOptions(**keys).load(LINE, None, AXIS)


def test_the_report_draws_lateral_fields(tmp_path):
    for text, geometry in ((ALONG_LINE["cdp"], LINE), (plane(lambda x, y: f"{y / 25} {x / 25}"), PATCH)):
        model, echo = load(tmp_path, text + "\n", geometry, eta=0.1)
        section = pictures.section(model, geometry, None, AXIS, [*echo, "Warning: look"])
        assert [figure.title for figure in section.figures] == ["Velocity function", "RMS velocity"]
        assert section.warnings == ["look"] and section.facts[0][0] == "picks.txt"


def test_published_pick_files(field_data):
    def value(name, geometry, canvas, cdp, time, **options):
        model, _ = VelocityOptions(file=field_data / "velocities" / name, **options).load(
            geometry, canvas, AXIS
        )
        return model.rms.at(canvas.centres([cdp - 1]), np.array([time]))[0, 0]

    long, grid = line(6000), Canvas(tuple(ORIGIN), 90, (5, 2), (188, 345))
    assert value("vnmo_raw_RIV6.dat", long, long.canvas(), 231, 1.1) == pytest.approx(3276)
    assert value("vpickorig.txt", long, long.canvas(), 229, 1.70222) == pytest.approx(9500 * 0.3048)
    assert value("npr3_dmo.vel", patch("ft"), grid, 49657, 0.59833, cdps_per_inline=188) == pytest.approx(
        10841.68
    )


@settings(max_examples=400)
@given(
    text=st.sampled_from(list(ALONG_LINE.values())),
    edits=st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 6), st.text('0189.,;-e=#" \t\n\\xé\0', max_size=3)),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_file_is_usable_or_refused(tmp_path, text, edits):
    for place, cut, new in edits:
        place %= len(text) + 1
        text = text[:place] + new + text[place + cut :]
    try:
        model, _ = load(tmp_path, text)
    except InputError as error:
        assert error.fix
    else:
        values = model.rms.at(LINE.receivers[:, :2], AXIS.times)
        assert ((values > 9.9) & (values < 20_001)).all()
