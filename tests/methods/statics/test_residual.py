"""Residual and field statics against the delays that were put in."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.methods.statics.driver import residual_statics
from hpcseis.methods.statics.field import weathering_at_shots
from hpcseis.survey.traces import State, midpoints
from tests.methods.statics.records import AXIS, MODEL, line, noise_like, patch, record, station_delays


def left_over(traces, delays, **options):
    return residual_statics(traces, MODEL, **options).of(traces.headers) + delays


def rough_part(headers, errors):
    """Without the smooth function of the midpoint that no method can tell from structure."""
    x, y = ((midpoints(headers) - midpoints(headers).mean(axis=0)) / 1000).T
    smooth = np.polynomial.polynomial.polyvander2d(x, y, (3, 2))
    return errors - smooth @ np.linalg.lstsq(smooth, errors)[0]


@pytest.mark.parametrize("layout", [line, patch])
def test_delays_are_recovered(layout):
    headers = layout()
    delays = station_delays(headers, 0.004)
    errors = left_over(record(headers, delays), delays)
    assert errors.std() < 0.25 * delays.std() and rough_part(headers, errors).std() < 0.0004


@pytest.mark.parametrize("layout", [line, patch])
def test_dome_and_dip_are_not_taken_for_statics(layout):
    assert left_over(record(layout()), 0.0).std() < 0.0003


@pytest.mark.parametrize("seed", [1, 2])
def test_delays_of_a_whole_period_skip_no_cycle(seed):
    headers = line()
    delays = station_delays(headers, 0.01, seed)
    assert abs(delays).max() > 1 / 30
    assert abs(rough_part(headers, left_over(record(headers, delays), delays))).max() < 0.25 / 30


def test_noise_three_times_the_signal():
    headers = line()
    delays = station_delays(headers, 0.005)
    assert rough_part(headers, left_over(record(headers, delays, noise=3), delays)).std() < 0.0012


def test_noise_alone_is_hardly_moved():
    traces = record(line())
    shifts = left_over(traces.with_samples(noise_like(traces.samples, 1)), 0.0)
    assert np.median(abs(shifts)) < 0.001


def test_recording_delay_gate_and_bad_traces():
    headers = line()
    delays = station_delays(headers, 0.004)
    traces = record(headers, delays, axis=replace(AXIS, start=0.2))
    traces.samples[:, 230:] = record(headers, -delays).samples[
        :, 130:220
    ]  # misleads, but lies below the gate
    bad = headers["receiver"] == 30
    traces.samples[bad], headers["state"][bad] = np.inf, State.NOT_FINITE
    traces.samples[3::200, 100] = np.nan  # not marked
    statics = residual_statics(traces, MODEL, gate=(0.25, 0.95))
    assert rough_part(headers[~bad], (statics.of(headers) + delays)[~bad]).std() < 0.0006
    assert statics.receiver[30] == 0 and np.isinf(statics.apply(traces).samples[bad]).all()


def test_the_uphole_time_of_an_excluded_shot_is_not_used():
    headers = line(200)
    headers["source_depth"], headers["uphole"] = 20, np.where(headers["source"] == 1, 9.0, 0.015)
    headers["state"][headers["source"] == 1] = State.EXCLUDED
    delays, counts = weathering_at_shots(headers, 2000, 4)
    assert counts.tolist() == [10, 0, 10, 10] and delays == pytest.approx(0.005 * counts)


@settings(max_examples=4)
@given(seed=st.integers(0, 99), scale=st.sampled_from([1e-18, 1.0, 1e20]))
def test_order_and_scale_do_not_matter(seed, scale):
    headers = line(700, 400)
    traces = record(headers, station_delays(headers, 0.004))
    order = np.random.default_rng(seed).permutation(len(traces))
    other = traces.with_samples(traces.samples * scale)[order]
    np.testing.assert_allclose(left_over(other, 0.0), left_over(traces, 0.0)[order], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"gate": (3, 4)}, "gate from 3"), ({"gate": (1, 0.5)}, "rising"), ({"max_shift": 20}, "in seconds")],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        residual_statics(record(line(300)), MODEL, **options)
