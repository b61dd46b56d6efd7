"""Each traveltime option flattens gathers that rays modelled, and gathers curve without it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcseis.methods import traveltime
from hpcseis.methods.migration.in_memory import migrate, migrator_for
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import azimuths, make_headers, receivers, sources
from hpcseis.survey.velocity import Orthorhombic, Profile, VelocityModel
from tests.methods.migration import earth
from tests.methods.migration.earth import line, patch, pick, record, row_of_bins, uniform

AXIS = TimeAxis(0.004, 330)
constant = Profile.constant


def gather(traces, classes, model, **settings):
    """One image trace for each class of input traces, at the origin."""
    migrator = migrator_for(traces, row_of_bins(), model, stretch_limit=3.0, spreading=False, **settings)
    image = np.zeros((classes.max() + 1, 1, AXIS.samples), np.float32)
    for number, part in enumerate(image):
        for rows in np.array_split(np.flatnonzero(classes == number), 8):
            migrator.add(migrator.prepare(traces[rows]), [0], part)
    return image[:, 0]


def residual(image, expected):
    """The largest time error in a gather, in milliseconds."""
    return 1e3 * abs(pick(image, AXIS, expected, window=0.15)[0] - expected).max()


def by_offset(headers, width):
    return np.unique(headers["offset"] // width, return_inverse=True)[1]


def anisotropic_reflection(headers, depth, stiffness, fast_azimuth=90.0):
    angle = np.radians(azimuths(headers) - fast_azimuth)
    half = headers["offset"] / 2
    rays, which = np.unique(
        np.c_[half * np.cos(angle), half * np.sin(angle), 0 * half + depth].round(3),
        axis=0,
        return_inverse=True,
    )
    return record(headers, AXIS, [2 * earth.christoffel_times(stiffness, rays)[which]])


def test_eta_flattens_the_far_offsets_of_a_vti_layer():
    headers = line(farthest=1380)
    stiffness = earth.orthorhombic_stiffness(2000.0, (2100.0, 2100.0), (0.1, 0.1, 0.0))
    traces, classes = anisotropic_reflection(headers, 700.0, stiffness), by_offset(headers, 200)
    assert residual(gather(traces, classes, uniform(2100.0, eta=constant(0.1))), 0.7) < 3
    assert residual(gather(traces, classes, uniform(2100.0)), 0.7) > 20


def test_orthorhombic_times_flatten_every_azimuth():
    headers = patch(900, farthest=900, nearest=820)
    stiffness = earth.orthorhombic_stiffness(2000.0, (2250.0, 2050.0), (0.05, 0.12, 0.06))
    traces = anisotropic_reflection(headers, 500.0, stiffness, fast_azimuth=25.0)
    classes = (azimuths(headers) % 180 // 30).astype(int)

    def model(azimuth):
        extra = Orthorhombic(azimuth, constant(2050.0), constant(0.12), constant(0.06))
        return uniform(2250.0, eta=constant(0.05), orthorhombic=extra)

    assert residual(gather(traces, classes, model(25.0)), 0.5) < 3
    assert residual(gather(traces, classes, model(-25.0)), 0.5) > 10
    assert residual(gather(traces, classes, uniform(2150.0, eta=constant(0.08))), 0.5) > 8


@pytest.mark.parametrize("datum", [0.0, 120.0])
def test_stations_on_hills_image_to_a_flat_datum(datum):
    flat = line(farthest=700)
    hills = [np.c_[end, 45 + 40 * np.sin(end[:, 0] / 260 + 1)] for end in (sources(flat), receivers(flat))]
    headers = make_headers(*hills)
    # Rock of 1700 lies above elevation 0, and rock of 2400 from there down to the reflector at -700.
    arrivals = np.empty(len(headers))
    cover = (headers["source_z"] + headers["receiver_z"]).round(1)
    for thickness in np.unique(cover):
        same = cover == thickness
        arrivals[same] = earth.layered_rays(headers["offset"][same], [thickness, 1400], [1700, 2400])[0]
    top = 2 * datum / 1700
    below = np.linspace(1e-6, 1.2, 300)
    model = VelocityModel(
        Profile(tuple(top + below), tuple(np.sqrt((1700**2 * top + 2400**2 * below) / (top + below))))
    )
    traces, classes, expected = record(headers, AXIS, [arrivals]), by_offset(headers, 180), top + 1400 / 2400
    assert residual(gather(traces, classes, model, datum=datum, replacement_velocity=1700.0), expected) < 1.5
    ignored = pick(gather(traces, classes, model), AXIS, expected, window=0.15)[0]
    assert np.ptp(ignored) > 0.01


def test_converted_waves_flatten_on_both_sides_of_the_spread():
    headers = line(farthest=780)
    offsets, which = np.unique(headers["offset"], return_inverse=True)
    arrivals = np.array([earth.converted_time(float(offset), 600.0, 2400.0, 1000.0) for offset in offsets])
    traces = record(headers, AXIS, [arrivals[which]], peak=18.0)
    classes = 2 * by_offset(headers, 200) + (headers["gx"] < headers["sx"])
    image = gather(traces, classes, uniform(2400.0, vp_vs=2.4))
    assert residual(image, 0.85) < 1.5
    _, phase, amplitude = pick(image.sum(axis=0, keepdims=True), AXIS, 0.85)
    assert abs(phase[0]) < 10 and amplitude[0] == pytest.approx(1, abs=0.1)
    assert residual(gather(traces, classes, uniform(2400.0)), 0.85) > 20


def test_a_converted_diffraction_focuses_only_with_the_shear_leg_at_the_receiver():
    headers = line(farthest=900, nearest=600)
    headers = headers[headers["gx"] > headers["sx"]]
    arrivals = np.hypot(headers["sx"], 500) / 2400 + np.hypot(headers["gx"], 500) / 1200
    canvas, model = row_of_bins(41, 10.0, (-200.0, 0.0)), uniform(2400.0, vp_vs=2.0)
    traces = record(headers, AXIS, [arrivals])
    image = abs(migrate(traces, canvas, model, stretch_limit=3.0))
    row, sample = np.unravel_index(image.argmax(), image.shape)
    assert row == 20 and AXIS.times[sample] == pytest.approx(0.625, abs=0.008)
    swapped = type(traces)(traces.samples, make_headers(receivers(headers), sources(headers)), AXIS)
    assert abs(migrate(swapped, canvas, model, stretch_limit=3.0)).max() < 0.5 * image.max()


def test_orthorhombic_reduces_exactly_to_vti_and_vti_to_isotropic():
    rms, eta, zero = Profile((0.0, 1.0), (1900.0, 2800.0)), Profile((0.0, 1.0), (0.02, 0.12)), constant(0.0)
    headers = patch(150, 200)
    noise = record(headers, AXIS, []).with_samples(
        np.random.default_rng(0).normal(size=(len(headers), AXIS.samples))
    )

    def image(*fields):
        return migrate(noise, row_of_bins(3), VelocityModel(rms, *fields))

    assert earth.misfit(image(eta, Orthorhombic(33.0, rms, eta, zero)), image(eta)) < 1e-6
    assert earth.misfit(image(zero, Orthorhombic(33.0, rms, zero, zero)), image()) < 1e-6
    assert earth.misfit(image(zero), image()) < 1e-6
    assert earth.misfit(image(eta), image()) > 0.1


@given(st.floats(0, 4), st.floats(100, 3000), st.floats(1, 5))
def test_converted_moveout_is_the_least_time(offset_in_depths, depth, vp_vs):
    model = VelocityModel(Profile((0.0, 2 * depth / 2400, 9.0), (900.0, 2400.0, 7000.0)), vp_vs=vp_vs)
    medium = traveltime.sample_medium(model, np.zeros((1, 2)), np.array([depth * (1 + vp_vs) / 2400]))
    offset = offset_in_depths * depth
    vertical, slowness2, eta = medium.table[0, [traveltime.VERTICAL, traveltime.SLOWNESS2, traveltime.ETA], 0]
    time = traveltime.moveout_time(vertical, offset**2, slowness2, eta, vp_vs)
    assert time == pytest.approx(earth.converted_time(offset, depth, 2400, 2400 / vp_vs), rel=1e-5)


def test_a_leg_is_finite_at_the_station_and_has_the_horizontal_velocity_at_the_surface():
    assert traveltime.leg_time(0.0, 0.0, 2000.0**-2, 0.2) == pytest.approx(0, abs=1e-8)
    assert traveltime.leg_time(0.0, 500.0**2, 2000.0**-2, 0.2) == pytest.approx(500 / (2000 * np.sqrt(1.4)))
