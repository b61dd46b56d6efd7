"""`station`: the traces that a pilot predicts, the operators found from them, and the null test."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import optimize, signal

from hpcseis.errors import InputError
from hpcseis.methods.migration.adaptive.beams import BeamGrid, form_beams
from hpcseis.methods.migration.adaptive.demigration import Demigrator
from hpcseis.methods.migration.adaptive.in_memory import migrate_adaptive
from hpcseis.methods.migration.adaptive.noise import destroy_signal
from hpcseis.methods.migration.adaptive.wiener import FilterDesign, convolve
from hpcseis.methods.migration.in_memory import migrate, migrator_for
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import State, Traces, make_headers
from hpcseis.survey.velocity import Orthorhombic, Profile, VelocityModel
from tests.methods.migration import earth
from tests.methods.migration.earth import grid, lay_out, misfit, ricker, uniform

SPEED = 2000.0
AXIS = TimeAxis(0.002, 200)


def flat(value):
    return Profile.constant(value)


@dataclass(frozen=True)
class Sloping:
    lateral = True

    def at(self, points, times):
        return 1900 + 0.2 * points[:, :1] + 0.1 * points[:, 1:] + 600 * times


def fermat(model, datum, header, surface):
    """The least time over all points of a reflector, whose image time is `surface(point)`."""
    shear = model.vp_vs or 1

    def time(point):
        vertical, total = surface(point) / (1 + shear), 0
        velocity = model.rms.at(point[None], np.array([2 * vertical]))[0, 0]
        for x, y, z, factor in (("sx", "sy", "source_z", 1), ("gx", "gy", "receiver_z", shear)):
            ray = np.array([header[x], header[y]]) - point
            square, eta = ray @ ray / velocity**2, model.eta.values[0] if model.eta else 0
            if model.orthorhombic:  # elliptical, and fast to the north
                square = (ray[1] / velocity) ** 2 + (ray[0] / model.orthorhombic.slow.values[0]) ** 2
            h2 = (vertical + (0 if datum is None else (header[z] - datum) / velocity)) ** 2
            total += factor * np.sqrt(h2 + square - 2 * eta * square**2 / (h2 + (1 + 2 * eta) * square))
        return total

    return optimize.minimize(lambda p: 1e3 * time(100 * p), np.zeros(2)).fun / 1e3


@pytest.mark.parametrize(
    ("model", "datum"),
    [
        (uniform(SPEED), None),
        (uniform(SPEED), 10.0),
        (VelocityModel(Sloping(), flat(0.1)), None),
        (uniform(SPEED, orthorhombic=Orthorhombic(0.0, flat(1700.0), flat(0.0), flat(0.0))), None),
        (uniform(1.4 * SPEED, vp_vs=1.8), None),
    ],
    ids=["uniform", "datum", "lateral VTI", "elliptical", "converted"],
)
@pytest.mark.parametrize("start", [0.0, 0.128])
def test_a_dipping_pilot_predicts_the_specular_time(model, datum, start):
    def surface(points):
        return 0.6 + points @ [3e-4, -2e-4]  # about 20 degrees

    axis, canvas = TimeAxis(0.002, 400, 0.05), Canvas((-200.0, -700.0), 60.0, (20.0, 25.0), (50, 44))
    places = np.random.default_rng(3).uniform([-200, -200, -20], [200, 200, 30], (2, 12, 3))
    headers = make_headers(*places)
    traces, image_axis = earth.record(headers, axis, []), TimeAxis(0.002, 425, start)
    migrator = migrator_for(traces, canvas, model, image_axis, dimensions=3, datum=datum)
    pilot = ricker(migrator.image_axis.times - surface(canvas.centres(np.arange(canvas.bins)))[:, None], 35)
    beam_grid = BeamGrid.fitting(canvas, migrator.image_axis, model, 1 / 35)
    beams = [form_beams(beam_grid, patch, pilot.__getitem__, model) for patch in beam_grid.patches()]
    predicted = Demigrator(migrator, beam_grid, np.concatenate(beams).__getitem__).predict(headers)

    expected = np.array([fermat(model, datum, header, surface) for header in headers])
    fine = signal.resample(predicted, 32 * axis.samples, axis=1)
    np.testing.assert_allclose(axis.start + fine.argmax(axis=1) * axis.interval / 32, expected, atol=3e-4)
    np.testing.assert_allclose(fine.max(axis=1), 1, atol=0.2)


def wide_band(headers, dip, scatter, seed=1):
    """Planes under stations that each delay and disperse a wavelet of 10 to 190 Hz."""
    random, hertz = np.random.default_rng(seed), np.fft.rfftfreq(512, AXIS.interval)
    spectra = 0
    for depth in np.linspace(120, 330, 9) + random.uniform(-8, 8, 9):
        distance = earth.mirror_distance(headers, depth, dip, towards=35)[:, None]
        spectra += random.choice([-1, 1]) / distance * np.exp(-2j * np.pi * hertz * distance / SPEED)
    for side in ("source", "receiver"):
        delay, dispersion = scatter * random.normal(size=(2, headers[side].max() + 1, 1))
        phase = (delay - delay.mean()) * hertz / 200 + (dispersion - dispersion.mean()) * (hertz / 170) ** 2
        spectra *= np.exp(1j * phase[headers[side]])
    spectra *= np.interp(hertz, [4, 10, 170, 190], [0, 1, 0.5, 0])
    samples = np.fft.irfft(spectra)[:, : AXIS.samples]
    samples += scatter * 0.3 * samples.std() * random.normal(size=samples.shape)
    return Traces(samples.astype(np.float32), headers, AXIS)


def high_band_kept(image, truth):
    hertz = np.fft.rfftfreq(AXIS.samples, AXIS.interval)
    found, wanted = (np.fft.rfft(each)[:, (hertz > 120) & (hertz < 175)] for each in (image, truth))
    return np.vdot(wanted, found).real / np.vdot(wanted, wanted).real


def test_the_high_band_of_a_dipping_3d_model_is_restored():
    shots, stations = np.arange(-100, 101, 25), np.arange(-120, 121, 8)
    headers = lay_out(grid(shots + 2, shots + 2), grid(stations, stations), 60)
    canvas = Canvas((-170.0, -155.0), 90.0, (7.0, 7.0), (34, 34))  # updip of the stations
    job = {"canvas": canvas, "model": uniform(SPEED), "max_dip": 35.0, "aperture": 150.0}
    truth = migrate(wide_band(headers, 15, 0), **job)
    result = migrate_adaptive(wide_band(headers, 15, 1), **job)
    before, after = (high_band_kept(image, truth) for image in (result.pilot, result.image))
    assert before < 0.45 and 0.85 < after < 1.1
    assert abs(result.null_test.share) < 0.1 and result.null_test.warning is None


LINE = lay_out(grid(np.arange(-240, 241, 16) + 4), grid(np.arange(-320, 321, 8)), 130)
JOB = {"canvas": earth.row_of_bins(150, 4.0, (-340.0, 0.0)), "model": uniform(SPEED), "max_dip": 40.0}


@pytest.fixture(scope="module")
def clean():
    traces = wide_band(LINE, 12, 0)
    return traces, migrate(traces, **JOB)


def test_clean_data_are_left_as_they_are(clean):
    traces, truth = clean
    assert misfit(migrate_adaptive(traces, **JOB).image, truth) < 0.1


def test_a_reversed_receiver_and_a_late_source_are_found(clean):
    traces, truth = clean
    samples = np.where(LINE["receiver"][:, None] == 40, -1, 1) * traces.samples
    samples[LINE["source"] == 15] = np.roll(samples[LINE["source"] == 15], 1, axis=1)
    spectra = migrate_adaptive(traces.with_samples(samples), pilot=truth, **JOB).operators.spectra
    hertz = np.linspace(0, AXIS.nyquist, spectra["source"].shape[-1])
    band = (hertz > 25) & (hertz < 160)
    assert abs(spectra["receiver"][0, 40] + 1)[band].max() < 0.3
    assert abs(spectra["source"][0, 15] - np.exp(2j * np.pi * hertz * AXIS.interval))[band].max() < 0.3


def test_iterating_gains_where_the_first_pilot_is_poor(clean):
    damaged = wide_band(LINE, 12, 1.6)
    once, thrice = (migrate_adaptive(damaged, iterations=count, **JOB) for count in (1, 3))
    kept = [high_band_kept(image, clean[1]) for image in (once.pilot, once.image, thrice.image)]
    assert kept[0] + 0.3 < kept[1] < kept[2]


@pytest.mark.parametrize("mode", ["station", "pair"])
def test_the_null_test_tells_what_noise_would_give(clean, mode):
    traces, pilot = clean
    test = migrate_adaptive(traces, mode=mode, pilot=3 * pilot, **JOB).null_test
    noise = destroy_signal(replace(traces, headers=LINE[::-1]), FilterDesign(9)).samples
    invented = migrate_adaptive(traces.with_samples(noise), mode=mode, pilot=pilot, **JOB).image
    share = np.vdot(invented, pilot) / np.vdot(pilot, pilot)
    assert test.share == pytest.approx(share, rel=0.3, abs=0.05)
    assert (
        (share > 0.5 and "null test" in test.warning)
        if mode == "pair"
        else (share < 0.05 and not test.warning)
    )


def test_an_empty_pilot_gives_the_conventional_image(clean):
    traces, truth = clean
    result = migrate_adaptive(traces, pilot=0 * truth, **JOB)
    assert misfit(result.image, truth) < 1e-5 and result.null_test.share == 0


def test_trace_order_scale_and_dead_traces_do_not_matter():
    damaged = wide_band(LINE.copy(), 12, 1)
    damaged.samples[5] = 0
    damaged.headers["state"][100:140] = State.DEAD
    expected = migrate_adaptive(damaged, **JOB).image
    damaged.samples[100:140] = np.nan
    shuffled = damaged.with_samples(1e12 * damaged.samples)[np.random.default_rng(1).permutation(len(LINE))]
    assert misfit(migrate_adaptive(shuffled, **JOB).image / 1e12, expected) < 1e-3


def test_convolution_is_centred():
    samples, filters = np.random.default_rng(2).normal(size=(2, 1, 150))
    expected = np.convolve(samples[0], filters[0, :32])[16:166]
    np.testing.assert_allclose(convolve(samples, filters[:, :32])[0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pilot": np.zeros((3, 200))}, "same canvas"),
        ({"pilot": np.full((150, 200), np.nan)}, "NaN"),
        ({"operator_length": 40.0}, "in seconds"),
        ({"prewhitening": 0.0}, "prewhitening"),
        ({"mode": "stations"}, "station"),
        ({"iterations": 0}, "iterations"),
    ],
)
def test_bad_arguments_are_refused(clean, keys, words):
    with pytest.raises(InputError, match=words):
        migrate_adaptive(clean[0], **keys, **JOB)


def test_samples_that_are_not_finite_are_refused(clean):
    with pytest.raises(InputError, match="not finite"):
        migrate_adaptive(clean[0].with_samples(clean[0].samples * np.nan), pilot=clean[1], **JOB)
