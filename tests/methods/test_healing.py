import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.methods.healing import Healing, heal, heal_image, heal_lines, stable_velocity
from hpcseis.survey.axis import TimeAxis
from tests.methods.wavelets import decibels, ricker

AXIS = TimeAxis(0.002, 201)
LINE = 10.0 * np.arange(41)
FLAT = ricker(np.full(41, 0.2), AXIS)
SPIKE = FLAT * (LINE == 200)[:, None]


def peak_times(traces):
    return np.fft.irfft(np.fft.rfft(traces, 256), 25600).argmax(axis=1) * AXIS.interval / 100


def high_share(traces):
    power = (np.abs(np.fft.rfft(traces)) ** 2).sum(axis=0)
    return power[np.fft.rfftfreq(AXIS.samples, AXIS.interval) > 45].sum() / power.sum()


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize("keep_time", [False, True])
@pytest.mark.parametrize(("points", "radius"), [(3, 0.008), (5, 0.014)])
def test_irregular_offsets_follow_the_equations(points, radius, keep_time, direction):
    rng = np.random.default_rng(0)
    x, arrivals = LINE + rng.uniform(-1.5, 1.5, 41), rng.uniform(0.15, 0.25, 41)
    wanted = []
    for n in range(41):
        near = slice(max(0, n - points // 2), n + points // 2 + 1)
        vertical = np.sqrt(np.maximum(radius**2 - ((x[near] - x[n]) / 1500) ** 2, 0))
        weights = vertical / vertical.sum()
        delays = (vertical - keep_time * (weights @ vertical)) * (1 if direction == "up" else -1)
        wanted.append(weights @ ricker(arrivals[near] + delays, AXIS))
    order = rng.permutation(41)
    options = {"points": points, "direction": direction, "keep_time": keep_time}
    healed = heal(ricker(arrivals, AXIS)[order], x[order], AXIS, 1500, **options)
    np.testing.assert_allclose(healed, np.array(wanted)[order], atol=3e-3)


def test_a_spike_becomes_a_delayed_circular_wavefront():
    healed = heal(SPIKE, LINE, AXIS, 950, points=5, keep_time=False)
    assert np.flatnonzero(healed.any(axis=1)).tolist() == [18, 19, 20, 21, 22]
    delays = peak_times(healed[18:23]) - 0.2
    np.testing.assert_allclose(np.hypot(delays, (LINE[18:23] - 200) / 950), 0.022, atol=5e-5)
    heights = np.linalg.norm(healed[18:23], axis=1)
    np.testing.assert_allclose(heights / heights[2], delays / 0.022, atol=0.005)


def test_steps_add_their_delays_and_widen_the_wavefront():
    healed = heal(SPIKE, LINE, AXIS, 6000, steps=6, keep_time=False)
    assert np.count_nonzero(healed.any(axis=1)) == 13
    times = peak_times(healed[20:27])
    assert (np.diff(times) < 0).all()
    assert times[-1] == pytest.approx(0.2 + 6 * np.sqrt(0.002**2 - (10 / 6000) ** 2), abs=5e-5)


def test_downward_is_the_mirror_image_of_upward():
    up, down = (
        heal(SPIKE, LINE, AXIS, 1500, steps=3, direction=way, keep_time=False) for way in ("up", "down")
    )
    np.testing.assert_allclose(down, up[:, ::-1], atol=1e-3)
    assert peak_times(down[20:21]) < 0.19


@pytest.mark.parametrize("points", [3, 5])
def test_high_velocity_is_a_plain_trace_mix_that_dulls_nothing(points):
    traces = np.random.default_rng(1).normal(size=(41, AXIS.samples))
    mixed = [traces[max(0, n - points // 2) : n + points // 2 + 1].mean(axis=0) for n in range(41)]
    np.testing.assert_allclose(heal(traces, LINE, AXIS, 1e8, points=points), mixed, atol=1e-4)


def test_interpolation_keeps_a_wavelet_of_half_the_nyquist_frequency():
    sharp = ricker(np.full(41, 0.2), AXIS, 80)
    healed = heal(sharp, LINE, AXIS, 12000, steps=10)
    # All that is lost is what the three delays themselves cancel.
    vertical = np.sqrt(0.002**2 - (np.array([10, 0, 10]) / 12000) ** 2)
    weights, hertz = vertical / vertical.sum(), np.fft.rfftfreq(AXIS.samples, AXIS.interval)
    response = weights @ np.exp(-2j * np.pi * hertz * (vertical - weights @ vertical)[:, None])
    exact = np.fft.irfft(np.fft.rfft(sharp[20]) * response**10, AXIS.samples)
    assert decibels(healed[20] - exact, exact) < -36


@pytest.mark.parametrize("velocity", [5100, 8000, 20000])
def test_keep_time_leaves_a_flat_event_where_it_was(velocity):
    np.testing.assert_allclose(
        peak_times(heal(FLAT, LINE, AXIS, velocity, points=5, steps=3)), 0.2, atol=2e-4
    )


def test_a_gap_in_an_event_closes_step_by_step():
    broken = FLAT * (np.abs(LINE - 200) > 15)[:, None]
    heights = [heal(broken, LINE, AXIS, 6000, steps=steps)[20].max() for steps in (1, 2, 5, 15)]
    assert heights[0] == 0 < heights[1] < heights[2] < heights[3]
    assert heights[3] > 0.55


def test_five_points_smooth_statics_more_and_lose_more_high_frequencies():
    jittered = ricker(0.2 + np.random.default_rng(2).normal(0, 0.003, 41), AXIS)
    three, five = (heal(jittered, LINE, AXIS, 3000, points=points, steps=2) for points in (3, 5))
    rough = [np.diff(peak_times(traces)).std() for traces in (jittered, three, five)]
    assert rough[0] > 2 * rough[1] > 3 * rough[2]
    three, five = (heal(FLAT, LINE, AXIS, 1500, points=points, steps=2) for points in (3, 5))
    assert high_share(FLAT) > high_share(three) > high_share(five)


def test_low_velocity_loses_more_high_frequencies():
    slow, fast = (heal(FLAT, LINE, AXIS, velocity, steps=4) for velocity in (1500, 15000))
    assert high_share(slow) < 0.8 * high_share(fast)


def test_nothing_crosses_the_gap_of_a_split_spread():
    offsets = np.where(LINE < 200, LINE - 250, LINE - 150)
    healed = heal(FLAT * (offsets < 0)[:, None], offsets, AXIS, 1e6, points=5, steps=3)
    assert not healed[offsets > 0].any()
    np.testing.assert_allclose(healed[offsets < 0], FLAT[offsets < 0], atol=1e-4)


def test_dead_traces_have_no_weight_and_are_rebuilt_only_on_request():
    spoiled = FLAT.copy()
    spoiled[7], spoiled[20:23] = 1e6, np.nan
    live = np.isfinite(spoiled[:, 0]) & (LINE != 70)
    healed = heal(spoiled, LINE, AXIS, 1e6, steps=2, live=live)
    np.testing.assert_allclose(healed[live], FLAT[live], atol=1e-4)
    np.testing.assert_array_equal(healed[~live], spoiled[~live])
    np.testing.assert_allclose(heal(spoiled, LINE, AXIS, 1e6, steps=2, live=live, fill=True), FLAT, atol=1e-4)


@settings(max_examples=30)
@given(st.lists(st.integers(-6, 6), min_size=2, max_size=14).filter(lambda x: len(set(x)) > 1), st.data())
def test_repeated_offsets_give_one_result_in_any_order(stations, data):
    offsets, order = 10.0 * np.array(stations), data.draw(st.permutations(range(len(stations))))
    traces = np.random.default_rng(3).normal(size=(len(offsets), AXIS.samples))
    first, second = (
        heal(traces[rows], offsets[rows], AXIS, 4000, points=5, steps=2) for rows in (slice(None), order)
    )
    np.testing.assert_allclose(first[order], second, atol=1e-5)


def test_a_repeated_trace_does_not_take_a_neighbours_place():
    traces = np.random.default_rng(4).normal(size=(41, AXIS.samples))
    rows = np.r_[0:41, 11, 11]
    np.testing.assert_allclose(
        heal(traces[rows], LINE[rows], AXIS, 4000), heal(traces, LINE, AXIS, 4000)[rows], atol=1e-5
    )


def test_lines_do_not_mix_even_where_they_touch():
    traces = np.random.default_rng(5).normal(size=(41, AXIS.samples))
    lines = [np.arange(20), np.arange(20, 40)]
    healed, _ = heal_lines(traces, LINE[:, None], lines, np.ones(41, bool), AXIS, Healing(6000), 10.0)
    for rows in lines:
        np.testing.assert_allclose(healed[rows], heal(traces[rows], LINE[rows], AXIS, 6000), atol=1e-6)


def test_a_volume_is_healed_along_both_axes_at_their_own_spacings():
    volume = np.random.default_rng(6).normal(size=(6, 9, AXIS.samples))
    wanted = np.array([heal(inline, LINE[:9], AXIS, 4000) for inline in volume])
    wanted = np.stack([heal(wanted[:, i], 2.5 * LINE[:6], AXIS, 4000) for i in range(9)], axis=1)
    np.testing.assert_allclose(heal_image(volume, (10, 25), AXIS, Healing(4000)), wanted, atol=1e-6)


@pytest.mark.parametrize("fill", [False, True])
def test_a_tile_with_its_halo_equals_the_whole_image(fill):
    rng, healing = np.random.default_rng(7), Healing(5000, 5, 2, fill=fill)
    volume = rng.normal(size=(15, 16, AXIS.samples)) * (rng.random((15, 16, 1)) > 0.3)
    whole, halo = heal_image(volume, (10, 20), AXIS, healing), healing.halo
    tile = heal_image(volume[6 - halo : 8 + halo, 5 - halo : 9 + halo], (10, 20), AXIS, healing)
    np.testing.assert_array_equal(tile[halo:-halo, halo:-halo], whole[6:8, 5:9])
    assert (whole.any(axis=2) == (volume.any(axis=2) | fill)).all()


def test_the_stability_warning_names_a_velocity_that_meets_it():
    (warning,) = Healing(3000, steps=2).warnings(25, 0.004)
    assert "stability" in warning
    assert "6260" in warning
    assert Healing(3000, steps=1).warnings(25, 0.004) == []
    assert "barely" in Healing(6260).warnings(25, 0.004)[0]


@settings(max_examples=50)
@given(st.floats(0.1, 500), st.sampled_from([0.00025, 0.001, 0.002, 0.004]))
def test_the_advised_velocity_is_stable(spacing, interval):
    velocity = stable_velocity(spacing, interval)
    assert spacing < velocity * interval < 1.02 * spacing


def test_one_trace_passes_through():
    np.testing.assert_array_equal(heal(FLAT[:1], [0], AXIS, 3000), FLAT[:1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"velocity": 0}, "not positive"),
        ({"velocity": -3000}, "not positive"),
        ({"velocity": 3}, "whole record"),
        ({"points": 4}, "4 points"),
        ({"steps": 0}, "0 steps"),
        ({"positions": np.zeros(41)}, "no distinct"),
        ({"positions": LINE[:5]}, "shape"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        heal(FLAT, **{"positions": LINE, "axis": AXIS, "velocity": 3000, **change})
