"""The whole method in memory, on models with a known answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import elementwise

from hpcseis.errors import InputError
from hpcseis.execution.in_memory import InMemory, in_gathers, in_order_of
from hpcseis.methods.interferometry import raypath_pilot, station, structure
from hpcseis.methods.interferometry.in_memory import interferometry
from hpcseis.methods.interferometry.sweeps import replay
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.horizon import Horizon
from hpcseis.survey.traces import State, Traces, midpoints
from tests.methods.interferometry.models import MODEL, PEAK, SPEED, TIMES, Earth, dome, likeness, line, patch


@pytest.fixture(scope="module")
def weathered():
    earth = Earth(line(24), relief=0.02)
    return earth, earth.record(earth.statics(0.005) + earth.raypath_delays(0.008), noise=0.3)


@pytest.mark.parametrize("layout", [line, patch])
def test_it_beats_perfect_statics_and_keeps_a_dome(layout):
    earth = Earth(layout(), relief=0.03)
    statics, others = earth.statics(0.006), earth.raypath_delays(0.012)
    result = interferometry(earth.record(statics + others, noise=0.3), MODEL)
    assert earth.error(result.traces) < 0.4 * earth.error(earth.record(others))
    assert result.held_out_semblance[-1] > max(0.75, 2 * result.held_out_semblance[0])


def test_clean_traces_come_back_nearly_as_they_were():
    clean = Earth(line(), relief=0.04).record()
    assert likeness(interferometry(clean, MODEL).traces, clean) > 0.995


@pytest.mark.parametrize("layout", [line, patch])
def test_statics_of_a_full_period_skip_no_cycle(layout):
    earth = Earth(layout())
    traces = earth.record(earth.statics(1 / PEAK), noise=0.3)
    errors = earth.errors(interferometry(traces, MODEL).traces)
    assert abs(errors).max() < 12 and errors.std() < 4  # the period is 33 ms; long wavelengths remain
    assert earth.error(interferometry(traces, MODEL, max_static=0).traces) > 12


def test_large_receiver_statics_of_converted_waves_are_recovered():
    earth, ratio = Earth(line()), 2.0
    offset, depth = earth.headers["offset"][:, None].astype(float), TIMES * SPEED / (1 + ratio)

    def time(share, offset, depth):  # Fermat's principle finds the conversion point
        return (np.hypot(share * offset, depth) + ratio * np.hypot((1 - share) * offset, depth)) / SPEED

    earth.arrivals = elementwise.find_minimum(time, (0.0, 0.7, 1.5), args=(offset, depth)).f_x
    statics = earth.by_station("receiver", 0.04)[0] + earth.by_station("source", 0.005)[0]
    traces = earth.record(statics, noise=0.3)
    result = interferometry(traces, replace(MODEL, vp_vs=ratio), max_static=0.06)
    assert earth.error(traces) > 18 and abs(earth.errors(result.traces)).max() < 12
    # What is left is the part that is longer than the spread: the gathers themselves line up.
    assert result.held_out_semblance[0] < 0.1 and result.held_out_semblance[-1] > 0.75
    assert result.semblance[-1] > 1.2 * interferometry(traces, MODEL, max_static=0.06).semblance[-1]


def test_the_inverse_filter_removes_a_second_arrival():
    earth = Earth(line())
    clean = earth.record()
    strength = 0.5 * np.sign(earth.by_station("source", 1.0)[0])
    echo = earth.record(0.022 + earth.by_station("source", 0.006)[0])
    traces = clean.with_samples(clean.samples + strength * echo.samples)
    left = {
        kind: 1 - likeness(interferometry(traces, MODEL, filter=kind, window=0.08).traces, clean) ** 2
        for kind in ("phase", "inverse")
    }
    assert (
        left["inverse"] < 0.25 * (1 - likeness(traces, clean) ** 2) and left["inverse"] < 0.4 * left["phase"]
    )


@pytest.mark.parametrize("picked", [[0.58], [0.83, 0.41]])
def test_horizons_let_the_published_pilot_keep_a_dome(picked):
    earth = Earth(line(), relief=0.04)
    clean, points = earth.record(), np.unique(midpoints(earth.headers), axis=0)
    horizons = [Horizon(points, time + dome(points, earth.centre, 0.04)) for time in picked]
    settings = {"flow": "published", "pilot_radius": 500.0}
    assert earth.error(interferometry(clean, MODEL, **settings).traces) > 3
    assert earth.error(interferometry(clean, MODEL, horizons, **settings).traces) < 0.7


@pytest.mark.parametrize(
    "settings",
    [
        {"flow": "published"},
        {"flow": "published", "pilot_method": "svd", "rays": "snell"},
        {"pilot": "raypath", "pilot_method": "both"},
        {"domain": "radial"},
        {"domain": "tau-p"},
        {"rays": "linear", "gate": (0.35, 0.9), "raypaths": 20},
    ],
    ids=str,
)
def test_every_variant_removes_source_delays(settings):
    earth = Earth(line(24))
    traces = earth.record(earth.by_station("source", 0.007)[0], noise=0.2)
    result = interferometry(traces, MODEL, **{"max_static": 0, "passes": ["source"], **settings})
    # An eigenimage alone keeps each trace's own sign, so it mends only the smaller delays.
    share = 0.65 if settings.get("pilot_method") == "svd" else 0.45
    assert earth.error(result.traces) < share * earth.error(traces)
    rows = result.functions.match(Geometry.of(traces.headers), traces.axis)
    again = in_order_of(traces, replay(InMemory(), in_gathers(traces), result.functions, rows, MODEL))
    np.testing.assert_array_equal(again.samples, result.traces.samples)


def test_the_published_flow_in_3d_is_the_same_in_patches(monkeypatch):
    earth = Earth(patch())
    traces = earth.record(earth.by_station("source", 0.007)[0])
    whole = interferometry(traces, MODEL, flow="published", azimuth_bin=45).traces
    assert earth.error(whole) < 0.6 * earth.error(traces)
    monkeypatch.setattr(raypath_pilot, "_PATCH", 20)
    parts = interferometry(traces, MODEL, flow="published", azimuth_bin=45).traces
    np.testing.assert_allclose(parts.samples, whole.samples, atol=1e-3)


def test_neither_trace_order_nor_memory_changes_the_result(weathered, monkeypatch):
    _, traces = weathered
    expected = interferometry(traces, MODEL).traces
    order = np.random.default_rng(0).permutation(len(traces))
    monkeypatch.setattr(station, "_HELD_SAMPLES", 0)
    monkeypatch.setattr(structure, "_KEPT_BYTES", 50_000)
    shuffled = interferometry(traces[order], MODEL).traces
    np.testing.assert_array_equal(shuffled.headers, traces.headers[order])
    np.testing.assert_allclose(shuffled.samples, expected.samples[order], atol=1e-5)


def test_a_recording_delay_is_honoured():
    earth = Earth(line(), axis=TimeAxis(0.004, 230, 0.2))
    traces = earth.record(earth.statics(0.005) + earth.raypath_delays(0.01))
    assert earth.error(interferometry(traces, MODEL).traces) < 0.25 * earth.error(traces)


def test_noise_gains_nothing_on_held_out_traces():
    noise = Earth(line()).record(noise=1e4)
    result = interferometry(noise, MODEL, held_out=0.2)
    assert abs(result.held_out_semblance).max() < 0.005


@pytest.mark.parametrize("flow", ["default", "published"])
def test_dead_traces_and_lone_stations_pass_through(weathered, flow):
    _, traces = weathered
    headers, samples = (
        np.concatenate([traces.headers, traces.headers[-1:]]),
        traces.samples[[*range(len(traces)), -1]],
    )
    for name in ("source", "receiver", "gather"):
        headers[name][-1] = headers[name].max() + 1
    headers["sx"][-1] += 3000
    headers["gx"][-1] += 3000
    headers["state"][5], samples[5], samples[9, 40], samples[12] = State.DEAD, 1e9, np.nan, 0
    headers[20]["state"], headers[20]["source"], headers[20]["receiver"] = State.AUXILIARY, -1, -1
    result = interferometry(Traces(samples, headers, traces.axis), MODEL, flow=flow).traces.samples
    untouched = [5, 9, 12, 20, len(traces)]
    np.testing.assert_array_equal(result[untouched], samples[untouched])
    assert np.isfinite(np.delete(result, 9, axis=0)).all() and abs(result[100] - samples[100]).max() > 0.05


@pytest.mark.parametrize("flow", ["default", "published"])
@pytest.mark.parametrize("rows", [slice(1), slice(30), slice(0, None, 97)], ids=str)
def test_surveys_too_small_to_correct_stay_finite(weathered, rows, flow):
    assert np.isfinite(interferometry(weathered[1][rows], MODEL, flow=flow).traces.samples).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"power": 4}, "even power"),
        ({"gate": (2.0, 3.0)}, "gate"),
        ({"gate": (0.8, 0.4)}, "gate"),
        ({"window": 100.0}, "window is 100 s"),
        ({"max_static": 30.0}, "max_static is 30 s"),
        ({"pilot": "raypath", "pilot_radius": 1.0}, "apart"),
        ({"stretch_limit": 1.00001, "gate": (0.05, 0.2)}, "stretch mute"),
    ],
    ids=str,
)
def test_bad_settings_are_refused(weathered, settings, words):
    with pytest.raises(InputError, match=words):
        interferometry(weathered[1][weathered[1].headers["offset"] > 0], MODEL, **settings)
