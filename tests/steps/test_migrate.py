"""Reflectors image where they are, with the phase, polarity and strength that they had."""

from dataclasses import dataclass

import numpy as np
import pytest

from hpcseis.methods.migration.in_memory import migrate
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import make_headers, midpoints, receivers, sources
from hpcseis.survey.velocity import Profile, VelocityModel
from tests.methods.migration import earth
from tests.methods.migration.earth import line, misfit, patch, pick, record, row_of_bins, uniform

SPEED = 2500.0
AXIS = TimeAxis(0.004, 280)
SURVEYS = {"2D": line, "3D": patch}


def planes(headers, depths, axis=AXIS, **tilt):
    """Reflectors of unit strength under a point source."""
    distances = np.array([earth.mirror_distance(headers, depth, **tilt) for depth in depths])
    return record(headers, axis, distances / SPEED, 1 / distances)


@pytest.mark.parametrize("survey", SURVEYS)
def test_equal_flat_reflectors_image_equally_although_the_mute_changes_the_fold(survey):
    times = np.array([0.16, 0.3, 0.5, 0.7])  # the mute keeps offsets to 450 at the first, and all at the last
    traces = planes(SURVEYS[survey](600, 650), times * SPEED / 2)
    between_shots = Canvas((0.0, 0.0), 90.0, (50.0, 50.0), (3, 3))
    image = migrate(traces, between_shots, uniform(SPEED)).mean(axis=0, keepdims=True)
    for expected in times:
        time, phase, amplitude = pick(image, AXIS, expected)
        assert amplitude == pytest.approx(1, abs=0.05)
        assert time == pytest.approx(expected, abs=0.0015)
        assert abs(phase).max() < 15


@pytest.mark.parametrize("survey", SURVEYS)
def test_a_dipping_reflector_moves_to_its_place_and_keeps_its_strength(survey):
    towards = 0.0 if survey == "2D" else 35.0
    traces = planes(SURVEYS[survey](), [500.0], dip=20.0, towards=towards)
    canvas = row_of_bins(5, 50.0)
    expected = 2 * (500 + np.arange(5) * 50 * np.cos(np.radians(towards)) * np.tan(np.radians(20))) / SPEED
    time, phase, amplitude = pick(migrate(traces, canvas, uniform(SPEED), anti_alias=0.0), AXIS, expected)
    assert time == pytest.approx(expected, abs=0.001)
    assert abs(phase).max() < 10
    assert amplitude == pytest.approx(1, abs=0.1)


def test_spreading_in_layers_is_that_of_the_rays():
    thickness, speeds = np.full(3, 350.0), np.array([1800.0, 2500.0, 3300.0])
    headers, times = line(farthest=300), np.cumsum(2 * thickness / speeds)
    rays = np.array(
        [earth.layered_rays(headers["offset"], [*thickness[:n]] * 2, [*speeds[:n]] * 2) for n in (1, 2, 3)]
    )
    rms = np.sqrt(np.cumsum(2 * thickness * speeds) / times)
    model = VelocityModel(Profile(tuple(times), tuple(rms)))
    image = migrate(record(headers, AXIS, rays[:, 0], 1 / rays[:, 1]), row_of_bins(), model)
    assert [pick(image, AXIS, time)[2][0] for time in times] == pytest.approx([1, 1, 1], abs=0.07)


def test_gained_traces_keep_their_amplitude_without_the_spreading_correction():
    headers, times = line(), np.array([0.3, 0.9])
    traces = record(headers, AXIS, np.hypot(times[:, None], headers["offset"] / SPEED))
    image = migrate(traces, row_of_bins(), uniform(SPEED), spreading=False)
    assert [pick(image, AXIS, time)[2][0] for time in times] == pytest.approx([1, 1], abs=0.05)


def test_uneven_fold_leaves_no_mark():
    headers = line()
    thinned = headers[(midpoints(headers)[:, 0] < 0) | (headers["source"] % 3 == 0)]
    image = migrate(planes(thinned, [600.0]), row_of_bins(21, 40.0, (-400.0, 0.0)), uniform(SPEED))
    assert pick(image, AXIS, 0.48)[2] == pytest.approx(1, abs=0.06)


def test_a_crooked_line_images_a_flat_reflector_at_its_own_time():
    straight = line()
    bent = [
        np.c_[end[:, 0], 90 * np.sin(end[:, 0] / 400)] for end in (sources(straight), receivers(straight))
    ]
    image = migrate(planes(make_headers(*bent), [400.0]), row_of_bins(5, 150.0), uniform(SPEED), dimensions=2)
    time, _, amplitude = pick(image, AXIS, 0.32)
    assert time == pytest.approx(0.32, abs=0.001)
    assert amplitude == pytest.approx(1, abs=0.1)


def test_the_image_does_not_depend_on_where_the_survey_lies_or_on_its_unit():
    near = planes(patch(450), [400.0], dip=15.0, towards=60.0)
    canvas = Canvas((-50.0, 0.0), 90.0, (50.0, 50.0), (3, 2))
    far_canvas = Canvas((2_345_678.0, 13_456_789.0), 57.0, (50 / 0.3048, 50 / 0.3048), (3, 2))
    moved = (far_canvas.to_map(canvas.to_local(end(near.headers)) / 0.3048) for end in (sources, receivers))
    far = type(near)(near.samples * np.float32(0.3048), make_headers(*moved), AXIS)
    assert (
        misfit(migrate(far, far_canvas, uniform(SPEED / 0.3048)), migrate(near, canvas, uniform(SPEED)))
        < 0.01
    )


@pytest.mark.parametrize(
    "axis", [TimeAxis(0.004, 220, 0.23), TimeAxis(0.004, 300, -0.081), TimeAxis(0.001, 1000)]
)
def test_the_image_does_not_depend_on_the_recording_axis(axis):
    images = [
        migrate(planes(line(), [700.0], each), row_of_bins(), uniform(SPEED), AXIS) for each in (axis, AXIS)
    ]
    assert misfit(*images) < 0.02


def test_a_coarse_image_axis_drops_what_it_cannot_hold():
    fine, coarse, headers = TimeAxis(0.001, 900), TimeAxis(0.008, 100), line(600, 100)
    arrival = np.hypot(0.5, headers["offset"] / SPEED)[:, None]
    burst = np.cos(2 * np.pi * 90 * (fine.times - arrival)) * np.exp(-(((fine.times - arrival) / 0.04) ** 2))
    traces = record(headers, fine, []).with_samples(burst)
    kept, dropped = (
        abs(migrate(traces, row_of_bins(), uniform(SPEED), axis, spreading=False)).max()
        for axis in (fine, coarse)
    )
    assert kept > 0.9 and dropped < 0.01


def test_anti_aliasing_removes_the_noise_above_a_coarsely_sampled_reflector():
    stations = earth.grid(np.arange(-3000, 3001, 50))
    traces = planes(make_headers(stations, stations), [1100.0])
    noise = []
    for strength in (0.0, 1.0):
        image = migrate(traces, row_of_bins(9, 11.0), uniform(SPEED), anti_alias=strength, max_dip=90.0)
        assert pick(image, AXIS, 0.88)[2] == pytest.approx(1, abs=0.12)
        noise.append(image[:, AXIS.times < 0.78].std())
    assert noise[1] < noise[0] / 10


def test_velocity_and_eta_are_those_below_each_bin():
    @dataclass(frozen=True)
    class Step:
        west: float
        east: float
        lateral: bool = True

        def at(self, points, times):
            return np.where(points[:, :1] < 10, self.west, self.east) + 0 * times

    traces, canvas = planes(line(), [500.0]), row_of_bins(2)
    both = migrate(
        traces,
        canvas,
        VelocityModel(Step(2500.0, 2100.0), Step(0.0, 0.2)),
        spreading=False,
        stretch_limit=50.0,
    )
    for row, (speed, eta) in enumerate([(2500.0, 0.0), (2100.0, 0.2)]):
        alone = migrate(
            traces, canvas, uniform(speed, eta=Profile.constant(eta)), spreading=False, stretch_limit=50.0
        )
        assert misfit(both[row], alone[row]) < 0.01 < 0.3 < misfit(both[1 - row], alone[row])


def impulse_response(offset=0.0, **settings):
    """The largest value below each of 61 bins, 20 apart, from one event at 0.9 s under the first."""
    stations = earth.grid(np.arange(0, 100, 10))
    headers = make_headers(stations - [offset / 2, 0], stations + np.array([offset / 2, 0]))
    traces = record(headers, AXIS, np.full((1, 10), 0.9), np.eye(10)[:1])
    return abs(migrate(traces, row_of_bins(61, 20.0), uniform(SPEED), anti_alias=0.0, **settings)).max(axis=1)


def test_dip_and_aperture_limits_taper_to_zero_where_they_say():
    distance, free = np.arange(61) * 20.0, impulse_response(max_dip=90.0)
    dip = np.degrees(np.arcsin(np.minimum(distance / (0.45 * SPEED), 1)))
    for limited, position, full, none in (
        (impulse_response(max_dip=40.0), dip, 29, 42),
        (impulse_response(max_dip=90.0, aperture=700.0), distance, 560, 700),
    ):
        share = limited / np.maximum(free, 1e-3 * free.max())
        assert share[position <= full] == pytest.approx(1, abs=0.02)
        assert share[position >= none].max() < 0.01
        assert abs(np.diff(share)).max() < 0.25


def test_the_stretch_limit_mutes_by_moveout():
    offset = SPEED * np.sqrt(0.9**2 - 0.5**2)  # the event at 0.9 s has a zero-offset time of 0.5 s
    kept, muted = (impulse_response(offset, stretch_limit=limit).max() for limit in (3.0, 1.6))
    assert muted < 0.01 * kept
