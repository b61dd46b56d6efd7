"""Picking with the moveout that a job states, against times that are worked out here by other means."""

import numpy as np
import pytest
from scipy.optimize import brentq

from hpcseis.methods.velocity.driver import pick_velocity
from hpcseis.survey.traces import Traces, azimuths
from hpcseis.survey.velocity import Orthorhombic, Profile, VelocityModel
from tests.methods.statics.records import AXIS, line, noise_like, patch, ricker

SPEED, P_TIMES = 2400.0, np.array([0.3, 0.45, 0.6, 0.72])
WRONG = Profile.constant(1500.0)  # the stated velocity must not matter
HERE = np.array([[500.0, 0.0]])


def recorded(headers, arrivals):
    samples = ricker(arrivals, AXIS)
    return Traces(samples + noise_like(samples, 0.3), headers, AXIS)


def converted(headers, vp_vs):
    """P down and S up through one layer, by Snell's law."""

    def time(offset, depth):
        def bend(x):
            return x / np.hypot(x, depth) - vp_vs * (offset - x) / np.hypot(offset - x, depth)

        x = brentq(bend, 0, offset)
        return (np.hypot(x, depth) + vp_vs * np.hypot(offset - x, depth)) / SPEED

    offsets, rows = np.unique(headers["offset"], return_inverse=True)
    return recorded(headers, np.array([[time(x, SPEED * t / 2) for t in P_TIMES] for x in offsets])[rows])


def anelliptic(headers, eta):
    x2 = (headers["offset"][:, None] / SPEED) ** 2
    return recorded(headers, np.sqrt(P_TIMES**2 + x2 - 2 * eta * x2**2 / (P_TIMES**2 + (1 + 2 * eta) * x2)))


def error(field, expected=SPEED):
    return abs(field.at(HERE, P_TIMES) / expected - 1).max()


def test_converted_waves_give_the_p_velocity_against_p_time():
    traces = converted(line(1000, 900), 2.0)
    picked = pick_velocity(traces, model=VelocityModel(WRONG, vp_vs=2.0))
    assert picked.vp_vs == 2.0 and error(picked.rms) < 0.02
    assert picked.rms.times[-1] < 0.7 * AXIS.end
    assert error(pick_velocity(traces).rms) > 0.2


def test_eta_no_longer_passes_for_velocity():
    traces, eta = anelliptic(line(1400, 1400), 0.25), Profile.constant(0.25)
    picked = pick_velocity(traces, model=VelocityModel(WRONG, eta))
    assert picked.eta == eta and error(picked.rms) < 0.02
    assert error(pick_velocity(traces).rms) > 0.05


def test_the_slow_velocity_keeps_its_ratio_to_the_picked_one():
    headers, zero = patch(), Profile.constant(0.0)
    angle = np.radians(azimuths(headers) - 30)
    slowness = np.hypot(np.cos(angle), np.sin(angle) / 0.85) / SPEED
    traces = recorded(headers, np.hypot(P_TIMES, (headers["offset"] * slowness)[:, None]))
    stated = VelocityModel(WRONG, zero, Orthorhombic(30.0, Profile.constant(0.85 * 1500), zero, zero))
    picked = pick_velocity(traces, model=stated)
    assert error(picked.rms) < 0.02 and error(picked.orthorhombic.slow, 0.85 * SPEED) < 0.02
    assert picked.orthorhombic.fast_azimuth == pytest.approx(30)
