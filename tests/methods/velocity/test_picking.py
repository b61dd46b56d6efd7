"""Automatic picks against the velocities that made the data."""

from dataclasses import replace

import numpy as np
import pytest

from hpcseis.errors import InputError
from hpcseis.formats.input.dataset import read_survey
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.picks.velocity_options import VelocityOptions
from hpcseis.methods.conditioning import agc, bandpass
from hpcseis.methods.moveout import nmo
from hpcseis.methods.spectrum import Band
from hpcseis.methods.velocity.driver import pick_velocity, scan_traces
from hpcseis.methods.velocity.semblance import Scan
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.mute import window
from hpcseis.survey.traces import State, Traces, midpoints
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey
from tests.methods.statics.records import AXIS, line, noise_like, ricker

SHEAR = {
    "size": (60, 0),
    "receiver_spacing": 1,
    "source_spacing": 2,
    "velocity": 180,
    "gradient": 2,
    "interval": 0.001,
    "frequency": 70,
    "reflectors": [{"time": 0.12}, {"time": 0.22}, {"time": 0.33}],
    "points": [],
    "ground_roll": 3,
    "ground_roll_velocity": 120,
}
FEET = {
    "units": "ft",
    "size": (12_000, 0),
    "receiver_spacing": 200,
    "source_spacing": 400,
    "velocity": 8000,
    "gradient": 0.5,
    "interval": 0.004,
    "frequency": 28,
    "reflectors": [{"time": 0.5}, {"time": 1.0}, {"time": 1.5}],
    "points": [],
    "noise": 0.5,
}
SMALL = {"size": (1400, 0), "receiver_spacing": 20, "interval": 0.004, "samples": 251, "patch": (70, 1)}


def errors(model, points, times, expected):
    return abs(model.rms.at(points, np.asarray(times)) / expected - 1)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("line", SMALL),
        ("line", SMALL | {"noise": 1, "ground_roll": 10}),
        ("line", SHEAR),
        ("line", FEET),
        ("patch", {}),
    ],
    ids=["clean", "ground roll", "shear", "feet", "3D"],
)
def test_within_two_per_cent_at_the_reflectors(name, changes):
    survey = SyntheticSurvey(preset(name, **changes))
    traces, times = survey.traces(), [each.time for each in survey.design.reflectors]
    model, points = pick_velocity(traces, survey.design.units), midpoints(traces.headers)[::50]
    assert errors(model, points, times, survey.rms_velocity(times)).max() < 0.02
    picked = model.rms.at(points, traces.axis.times)
    assert (np.diff(picked**2 * traces.axis.times) > 0).all(), "every interval velocity is real"


def test_a_long_ridge_of_ground_roll_does_not_outweigh_reflections_blurred_by_statics():
    survey = SyntheticSurvey(preset("patch", source_spacing=40, ground_roll=80, statics=0.005, noise=0.5))
    traces, times = survey.traces(), [0.25, 0.38, 0.56]
    found = errors(pick_velocity(traces), midpoints(traces.headers)[::50], times, survey.rms_velocity(times))
    assert found.max() < 0.05


TIMES = np.array([0.3, 0.5, 0.62, 0.8, 1.05])
LAYERED = np.sqrt(
    np.cumsum(np.array([1800, 2000, 4200, 2600, 3000]) ** 2 * np.diff(TIMES, prepend=0)) / TIMES
)


def layered(headers, gradient=0.0, axis=AXIS):
    """A fast layer among slow ones, under first breaks and ground roll far louder than the reflections."""
    offsets, scale = headers["offset"][:, None], 1 + gradient * (midpoints(headers)[:, :1] - 1500)
    samples = ricker(np.hypot(TIMES, offsets / (LAYERED * scale)), axis)
    samples += noise_like(samples, 0.5)
    samples += 10 * ricker(offsets / [1700, 2600] + [0, 0.05], axis) + 10 * ricker(
        offsets / [350, 500], axis, 10
    )
    return Traces(samples, headers, axis)


def test_layers_that_change_along_the_line():
    model, x = pick_velocity(layered(line(3000, 1000), 6e-5)), np.array([[600.0], [1500], [2400]])
    assert errors(model, np.hstack([x, 0 * x]), TIMES, LAYERED * (1 + 6e-5 * (x - 1500))).max() < 0.02


@pytest.mark.parametrize("start", [-0.06, 0.1])
def test_recording_delay_and_bad_traces(start):
    traces = layered(line(1500, 1000), axis=replace(AXIS, start=start))
    traces.samples[::7], traces.headers["state"][::7] = np.nan, State.NOT_FINITE
    traces.samples[3::70, 100] = np.nan  # not marked
    assert errors(pick_velocity(traces), np.array([[750.0, 0]]), TIMES, LAYERED).max() < 0.02


def test_one_shot_over_flat_layers():
    headers = line(1500, 1000)
    model = pick_velocity(layered(headers[headers["source"] == 3]))
    assert not model.rms.lateral and errors(model, np.zeros((1, 2)), TIMES, LAYERED).max() < 0.03


def test_noise_alone_is_refused():
    headers = line(1500, 1000)
    noise = noise_like(ricker(np.full((len(headers), 1), 0.5), AXIS), 1)
    with pytest.raises(InputError, match="no reflection lines up"):
        pick_velocity(Traces(noise, headers, AXIS))


@pytest.mark.parametrize(
    ("name", "corners"),
    [("east-texas/east_texas.sgy", (10, 15, 55, 70)), ("loma-blanca/loma_blanca_sh.sgy", (25, 35, 120, 150))],
)
def test_field_lines_stack_as_well_as_with_their_own_velocities(field_data, name, corners):
    dataset, geometry = read_survey(InputOptions(files=[field_data / name]))
    axis, headers = dataset.axis, dataset.headers(0, dataset.traces)
    samples = agc(bandpass(dataset.samples(np.arange(dataset.traces)), axis, corners), axis, axis.end / 6)
    traces, bins = Traces(samples, headers, axis), geometry.canvas().bin_of(midpoints(headers), line=True)

    def coherent_power(model):
        flat = nmo(traces, model, 1.4)[0]
        return sum((flat[bins == each].sum(axis=0) ** 2).sum() for each in np.unique(bins)) - (flat**2).sum()

    own, _ = VelocityOptions(file=(field_data / name).with_name("velocity.txt")).load(geometry, None, axis)
    assert coherent_power(pick_velocity(traces, geometry.units)) > 0.95 * coherent_power(own)


def test_a_mute_survives_the_scans_own_filter():
    traces = layered(line(400, 400))
    muted = replace(traces, mute=window(-np.inf, np.full(len(traces), 0.5))).with_samples(traces.samples)
    samples, interval = Scan(AXIS, Band(10, 30, 60), 400, "m").balanced(muted)
    edge = int(0.5 / interval)
    assert not samples[:, 1:edge].any() and samples[:, edge + 2].all()


def doubts(traces):
    spectra = scan_traces(traces, Geometry.of(traces.headers))
    return "".join(spectra.doubts(spectra.pick()))


def test_picks_on_guided_waves_are_doubted_and_those_on_reflections_are_not():
    headers = line(1000, 500)
    ringing = ricker(headers["offset"][:, None] / 2000 + np.array([0.1, 0.17, 0.24]), AXIS, 15)
    assert "following noise: straight lines" in doubts(
        Traces(ringing + noise_like(ringing, 0.5), headers, AXIS)
    )
    assert not doubts(layered(line(1500, 1000)))


@pytest.mark.parametrize(("corners", "doubted"), [((12, 19, 73, 97), True), ((60, 90, 220, 300), False)])
def test_hammer_picks_are_doubted_where_the_band_misses_the_reflections(field_data, corners, doubted):
    traces = read_survey(InputOptions(files=[field_data / "soda-lakes/soda_lakes.sgy"]))[0].read()
    filtered = agc(bandpass(traces.samples, traces.axis, corners), traces.axis, 0.1)
    assert ("following noise" in doubts(traces.with_samples(filtered))) == doubted
