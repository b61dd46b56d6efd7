"""Long delays, first breaks and bad channels are where the survey says that they are."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import resample_poly

from hpcseis.synthetic.bad_channels import FAULTS
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

HILLS = {"elevation": 250, "relief": 8, "weathering": 20}


def survey_of(name="line", **keys):
    return SyntheticSurvey(preset(name, **keys))


def peak_times(traces):
    return resample_poly(traces.samples, 32, 1, axis=1).argmax(axis=1) * traces.axis.interval / 32


@pytest.mark.parametrize("name", ["line", "patch"])
def test_reflections_are_late_by_the_vertical_time_through_soil_and_hill(name):
    one = {"reflectors": [{"time": 0.5}], "points": []}
    hilly = survey_of(name, **one, **HILLS, weathering_change=0)
    shot, flat = hilly.shot(7), survey_of(name, **one).shot(7)
    heights = shot.headers["source_z"] + shot.headers["receiver_z"] - 2 * 250
    expected = 2 * 20 / 800 + (heights - 2 * 20) / 2000
    assert np.ptp(heights) > 10
    np.testing.assert_allclose(peak_times(shot) - peak_times(flat), expected, atol=3e-4)
    np.testing.assert_allclose(sum(hilly.true_statics(shot.headers)), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["line", "patch"])
def test_hills_and_soil_have_the_size_asked_for(name):
    survey = survey_of(name, **HILLS)
    points = survey.layout.local(survey.layout.receivers)
    thickness = survey.weathering.thickness(points)
    assert survey.weathering.height(points).std() == pytest.approx(8, rel=0.1)
    assert (thickness.mean(), thickness.std()) == pytest.approx((20, 6), rel=0.1)


def test_onsets_agree_with_rays_shot_through_the_layers():
    survey = survey_of(weathering=20, weathering_change=0, gradient=0.6)
    offsets = abs(survey.layout.headers(0)["offset"])

    def ray(p):
        """Distance and time down through the soil, round an arc in the rock, and up again."""
        soil, rock = np.sqrt(1 - (p * 800) ** 2), np.sqrt(1 - (p * 2012) ** 2)
        return 40 * p * 800 / soil + 2 * rock / (0.6 * p), 40 / (800 * soil) + 2 / 0.6 * np.arctanh(rock)

    far = [ray(brentq(lambda p, x=x: ray(p)[0] - x, 1e-4, 1 / 2012.000001))[1] for x in offsets[10:]]
    np.testing.assert_allclose(survey.true_onsets(0)[10:], far, atol=1.5e-3, rtol=0)
    np.testing.assert_allclose(survey.true_onsets(0)[:5], offsets[:5] / 800, rtol=1e-5)


def test_first_breaks_start_or_peak_at_the_true_onsets():
    keys = {**HILLS, "first_breaks": 30, "statics": 0.002, "reflectors": [{"time": 0.95}], "points": []}
    survey = survey_of(**keys)
    shot, onsets = survey.shot(20), survey.true_onsets(20)
    late = shot.axis.times[(abs(shot.samples) > 1e-3).argmax(axis=1)] - onsets
    assert late.min() > 0 and late.max() < 1.01 * shot.axis.interval
    vibrated, far = survey_of(**keys, first_break_wavelet="zero_phase").shot(20), onsets > 0.15
    np.testing.assert_allclose(peak_times(vibrated)[far], onsets[far], atol=3e-4)


@pytest.mark.parametrize(("units", "speed"), [("m", 340), ("ft", 1115)])
def test_the_air_wave_travels_at_the_speed_of_sound(units, speed):
    with_it, without = (survey_of(units=units, air_wave=size).shot(0)[:30] for size in (5, 0))
    starts = with_it.axis.times[(with_it.samples != without.samples).argmax(axis=1)]
    np.testing.assert_allclose(starts, abs(with_it.headers["offset"]) / speed + 0.001, atol=0.0011)


@pytest.mark.parametrize("fault", FAULTS.names)
def test_a_fault_changes_just_the_traces_that_are_flagged(fault):
    good, bad = survey_of(noise=0.1), survey_of(noise=0.1, **{fault: 0.2})
    before, after, flagged = good.shot(3).samples, bad.shot(3).samples, bad.true_faults(3)[fault]
    assert 10 < flagged.sum() < 40
    np.testing.assert_array_equal((before != after).any(axis=1), flagged)
    # Shots 3 and 4 have the same spread.
    assert np.array_equal(flagged, bad.true_faults(4)[fault]) == (fault not in ("spikes", "bursts"))
    added = (after - before)[flagged]
    if fault == "spikes":
        assert np.count_nonzero(added, axis=1).max() <= 3
    elif fault == "hum":
        assert set(abs(np.fft.rfft(added[:, :500])).argmax(axis=1)) == {50}
    elif fault in ("reversed", "dead"):
        np.testing.assert_array_equal(after[flagged], -before[flagged] * (fault == "reversed"))
