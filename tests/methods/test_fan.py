import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.formats.input.dataset import read_survey
from hpcseis.formats.input.options import InputOptions
from hpcseis.methods.fan import fan_filter
from hpcseis.methods.interpolation import shift
from hpcseis.survey.axis import TimeAxis
from tests.methods.wavelets import AXIS, decibels, dispersive_noise, linear_noise, reflections


def spread(spacing):
    offsets = np.arange(-500, 700, spacing)
    return offsets + np.random.default_rng(0).uniform(0.2, 0.6, len(offsets)) * spacing


OFFSETS = spread(12.5)
CLEAN, NOISE = reflections(OFFSETS), linear_noise(OFFSETS)


@pytest.mark.parametrize("make_noise", [linear_noise, dispersive_noise])
@pytest.mark.parametrize("spacing", [5.0, 25.0], ids=["dense", "aliased"])
def test_ground_roll_goes_and_reflections_stay(spacing, make_noise):
    offsets = spread(spacing)
    clean, noise = reflections(offsets), make_noise(offsets)
    assert decibels(noise, fan_filter(clean + noise, offsets, AXIS, 1400) - clean) > 13
    assert decibels(fan_filter(clean, offsets, AXIS, 1400) - clean, clean) < -24


@pytest.mark.parametrize(("name", "velocity"), [("oz25.su", 800), ("oz08.su", 2000)])
def test_field_records_lose_their_ground_roll_and_keep_their_reflections(field_data, name, velocity):
    dataset, _ = read_survey(InputOptions(files=[field_data / "shots" / name]))
    shot, offsets = dataset.samples(np.arange(dataset.traces)), dataset.headers(0, dataset.traces)["offset"]
    times, hertz = dataset.axis.times, np.fft.rfftfreq(dataset.axis.samples, dataset.axis.interval)
    cone = np.clip((times - np.abs(offsets)[:, None] / velocity) / 0.1, 0, 1) * times
    before, after = np.fft.rfft(np.array([shot, fan_filter(shot, offsets, dataset.axis, velocity)]) * cone)
    assert decibels(np.abs(before[:, hertz < 14]), np.abs(after[:, hertz < 14])) > 10
    assert decibels(np.abs(after - before)[:, hertz > 28], np.abs(before[:, hertz > 28])) < -15


def test_reflections_with_statics_are_not_taken_for_noise():
    offsets = spread(25.0)
    jittered = shift(reflections(offsets), np.random.default_rng(5).normal(0, 1.5, len(offsets)))
    assert decibels(fan_filter(jittered, offsets, AXIS, 1000) - jittered, jittered) < -22


def test_the_apex_of_a_line_that_passes_the_source_is_cleaned_too():
    along = np.arange(-790.0, 800, 20)
    offsets = np.sign(along) * np.hypot(along, 250)
    clean, noise, apex = reflections(offsets), 3 * dispersive_noise(offsets), np.abs(along) < 50
    assert decibels(noise[apex], (fan_filter(clean + noise, offsets, AXIS, 1100) - clean)[apex]) > 15


def test_a_short_line_far_from_the_source_is_still_filtered():
    along = np.arange(-110.0, 120, 20)
    offsets = np.sign(along) * np.hypot(along, 600)
    clean, noise = reflections(offsets), 3 * dispersive_noise(offsets)
    assert decibels(noise, fan_filter(clean + noise, offsets, AXIS, 1100) - clean) > 15
    assert decibels(fan_filter(clean, offsets, AXIS, 1100) - clean, clean) < -18


def test_an_aliased_air_wave_goes_though_it_is_above_the_corner():
    air = linear_noise(OFFSETS, [340], peak=45)
    far = np.abs(OFFSETS) > 150
    assert decibels(air[far], (fan_filter(CLEAN + air, OFFSETS, AXIS, 500) - CLEAN)[far]) > 12


def test_without_least_squares_the_corner_sets_the_trade_off():
    offsets = spread(5.0)
    clean, noise = reflections(offsets), linear_noise(offsets)
    removed, damage = [], []
    for corner in (5, 10, 15):
        options = {"corner": corner, "least_squares": False}
        removed.append(decibels(noise, fan_filter(clean + noise, offsets, AXIS, 1400, **options) - clean))
        damage.append(decibels(fan_filter(clean, offsets, AXIS, 1400, **options) - clean, clean))
    assert 6 < removed[0] < removed[1] < removed[2]
    assert damage[0] < damage[1] < min(damage[2], -19)


def test_least_squares_follows_uneven_coupling():
    noise = NOISE * np.random.default_rng(1).uniform(0.5, 1.5, (len(OFFSETS), 1))
    fitted, plain = (
        fan_filter(CLEAN + noise, OFFSETS, AXIS, 1400, least_squares=fit) for fit in (True, False)
    )
    assert decibels(plain - CLEAN, fitted - CLEAN) > 6


def test_only_the_velocity_range_is_touched():
    far = np.abs(OFFSETS) > 450
    slow, middle, fast = (linear_noise(OFFSETS, [velocity]) for velocity in (330, 650, 3000))
    filtered = fan_filter(CLEAN + slow + middle + fast, OFFSETS, AXIS, 800, min_velocity=550)
    assert decibels(middle[far], (filtered - CLEAN - slow - fast)[far]) > 15
    distances = np.abs(OFFSETS)[:, None]
    outside = (AXIS.times < distances / 800 - 0.15) | (AXIS.times > distances / 550 + 0.15)
    np.testing.assert_array_equal(filtered[outside], (CLEAN + slow + middle + fast)[outside])


def test_the_origin_can_be_moved_to_a_scatterer():
    noise = linear_noise(OFFSETS, origin=(400, 0.3))
    moved, unmoved = (
        fan_filter(CLEAN + noise, OFFSETS, AXIS, 1000, origin=at) for at in [(400, 0.3), (0, 0)]
    )
    assert decibels(noise, moved - CLEAN) > max(15, decibels(noise, unmoved - CLEAN) + 3)


@pytest.mark.parametrize("start", [-0.1, 0.2])
def test_a_recording_delay_is_honoured(start):
    axis, offsets = TimeAxis(0.004, 450, start), spread(25.0)
    clean, noise = reflections(offsets, axis), linear_noise(offsets, axis=axis)
    assert decibels(noise, fan_filter(clean + noise, offsets, axis, 900) - clean) > 15


def test_defaults_follow_the_scale_of_the_survey():
    small = fan_filter(1e-12 * (CLEAN + NOISE), OFFSETS / 20, TimeAxis(0.001, 450), 1400 / 5)
    np.testing.assert_allclose(1e12 * small, fan_filter(CLEAN + NOISE, OFFSETS, AXIS, 1400), atol=0.02)


def test_trace_order_does_not_matter():
    order = np.random.default_rng(2).permutation(len(OFFSETS))
    filtered = fan_filter(CLEAN + NOISE, OFFSETS, AXIS, 1400)
    np.testing.assert_array_equal(
        fan_filter((CLEAN + NOISE)[order], OFFSETS[order], AXIS, 1400), filtered[order]
    )


def test_dead_traces_and_mutes_are_kept_as_they_are():
    gather = CLEAN + NOISE
    gather[10], gather[50, 7], gather[30, :200] = 0, np.nan, 0
    filtered, live = fan_filter(gather, OFFSETS, AXIS, 1400), ~np.isin(np.arange(len(gather)), [10, 50])
    np.testing.assert_array_equal(filtered[~live], gather[~live])
    np.testing.assert_array_equal(filtered[live], fan_filter(gather[live], OFFSETS[live], AXIS, 1400))
    assert not filtered[30, :200].any()


@pytest.mark.parametrize("traces", [0, 1, 3])
def test_a_small_gather_passes_through(traces):
    np.testing.assert_array_equal(fan_filter(NOISE[:traces], OFFSETS[:traces], AXIS, 1400), NOISE[:traces])


@settings(max_examples=60)
@given(
    st.lists(st.integers(-300, 300), min_size=1, max_size=12).filter(any),
    st.integers(2, 150),
    st.sampled_from([1.0, 300.0, 1500.0, 1e6]),
    st.sampled_from([None, 0.01, 10.0, 120.0]),
    st.booleans(),
)
def test_any_gather_comes_back_finite_and_no_louder(stations, samples, velocity, corner, fit):
    gather = np.random.default_rng(3).normal(size=(len(stations), samples))
    options = {"corner": corner, "least_squares": fit}
    filtered = fan_filter(gather, 5.0 * np.array(stations), TimeAxis(0.004, samples), velocity, **options)
    assert np.linalg.norm(filtered) < 1.3 * np.linalg.norm(gather)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_velocity": 0}, "no positive velocity"),
        ({"min_velocity": 2000}, "no positive velocity"),
        ({"corner": 200}, "125 Hz"),
        ({"origin": (0, 100)}, "end of the traces"),
        ({"offsets": 0 * OFFSETS}, "every offset is 0"),
        ({"offsets": OFFSETS[1:]}, "do not match"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        fan_filter(CLEAN, **{"offsets": OFFSETS, "axis": AXIS, "max_velocity": 1400, **change})
