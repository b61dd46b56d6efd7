import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.methods.radial import Rays, usual_spacing
from hpcseis.survey.axis import TimeAxis
from tests.methods.wavelets import AXIS, decibels, reflections, ricker

DELAYED = TimeAxis(0.004, 450, -0.1)
RAYS = {
    "linear": Rays.linear(DELAYED),
    "moved origin": Rays.linear(DELAYED, (130.0, 0.7)),
    "origin off the spread": Rays.linear(DELAYED, (-900.0, -0.3)),
    "snell": Rays.snell(DELAYED, 1900 + 600 * DELAYED.times),
}


def paths(rays, parameters, offsets):
    """The offset of each ray at each time [ray, sample], and whether it lies within the spread."""
    reached = rays.origin + np.outer(parameters, rays.reach)
    return reached, (reached >= min(offsets)) & (reached <= max(offsets))


@pytest.mark.parametrize("first", [-40, 8, -110], ids=["split", "off-end", "negative"])
@pytest.mark.parametrize("name", RAYS)
def test_round_trip_on_irregular_offsets_is_below_minus_30_db(name, first):
    rng = np.random.default_rng(1)
    offsets = rng.permutation(12.5 * np.arange(first, first + 100) + rng.uniform(-5, 5, 100))[:92]
    gather, rays = reflections(offsets, DELAYED), RAYS[name]
    parameters = rays.parameters(offsets)
    again = rays.inverse(rays.forward(gather, offsets, parameters), offsets, parameters)
    assert decibels(again - gather, gather) < -30
    for end in (offsets.argmin(), offsets.argmax()):
        assert decibels(again[end] - gather[end], gather[end]) < -20


@settings(max_examples=40)
@given(
    st.lists(st.integers(-60, 60), min_size=1, max_size=20),
    st.floats(-300, 300),
    st.floats(-0.1, 0.2),
)
def test_no_sample_is_lost_wherever_the_origin_lies(stations, origin, time):
    axis, offsets = TimeAxis(0.004, 40), 10.0 * np.array(stations)
    gather = np.tile(np.linspace(1, 2, axis.samples, dtype=np.float32), (len(offsets), 1))
    rays = Rays.linear(axis, (origin, time))
    parameters = rays.parameters(offsets)
    again = rays.inverse(rays.forward(gather, offsets, parameters), offsets, parameters)
    np.testing.assert_allclose(again, gather, rtol=1e-5)


@pytest.mark.parametrize("name", RAYS)
def test_forward_interpolates_each_time_slice(name):
    rng, rays = np.random.default_rng(2), RAYS[name]
    offsets = np.sort(rng.uniform(-400, 900, 30))
    gather = rng.normal(size=(30, DELAYED.samples))
    parameters = rays.parameters(offsets)[::17]
    reached, inside = paths(rays, parameters, offsets)
    plain = np.array([np.interp(reached[:, k], offsets, gather[:, k]) for k in range(DELAYED.samples)]).T
    np.testing.assert_allclose(rays.forward(gather, offsets, parameters)[inside], plain[inside], atol=1e-5)
    np.testing.assert_allclose(rays.forward(gather, offsets, parameters, hold=True), plain, atol=1e-5)


def test_paths_follow_their_equations():
    late = DELAYED.times > 0.2
    times, rms = DELAYED.times[late], 1900 + 600 * DELAYED.times[late]
    offsets = np.array([0.0, 1e4])
    gather = np.repeat(offsets[:, None], DELAYED.samples, axis=1)  # each sample is its own offset
    snell = RAYS["snell"].forward(gather, offsets, [2e-4])
    linear = Rays.linear(DELAYED, (50, 0.1)).forward(gather, offsets, [300.0])
    np.testing.assert_allclose(snell[0, late], 2e-4 * times * rms**2, rtol=1e-6)
    np.testing.assert_allclose(linear[0, late], 50 + 300 * (times - 0.1), rtol=1e-6)


def test_source_noise_is_constant_along_its_ray():
    offsets = np.arange(0.0, 1500, 2)
    radial = Rays.linear(AXIS).forward(ricker(offsets / 600, peak=10), offsets, [600.0, 1200.0])
    np.testing.assert_allclose(radial[0, 2:], 1, atol=0.01)
    assert np.abs(radial[1, 100:]).max() < 1e-3


def test_automatic_rays_are_never_farther_apart_than_the_traces():
    offsets, rays = np.arange(-300.0, 1000, 20), Rays.linear(AXIS)
    parameters = rays.parameters(offsets, density=2)
    reached, inside = paths(rays, parameters, offsets)
    assert np.diff(reached, axis=0)[inside[1:] & inside[:-1]].max() <= 10.001
    assert np.abs(rays.parameters(offsets, limit=1500)).max() == pytest.approx(1500)


def test_repeated_offsets_are_averaged():
    gather = np.repeat([[1.0], [5.0], [3.0], [7.0]], AXIS.samples, axis=1)
    np.testing.assert_allclose(Rays.linear(AXIS).forward(gather, [0, -10, 0, 10], [0.0]), 2)


def test_usual_spacing_ignores_repeats_and_gaps():
    assert usual_spacing([0, 0.01, 25, 25, 50, 50.02, 75, 400, 425, 450]) == pytest.approx(25, abs=0.1)
    assert usual_spacing([3, 3]) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rays: rays.forward(np.ones((2, 450)), [0, 1], [2.0, 1.0]), "ascend"),
        (lambda rays: rays.forward(np.ones((2, 449)), [0, 1], [1.0]), "shape"),
        (lambda rays: rays.inverse(np.ones((2, 450)), [0, 1], [1.0]), "shape"),
        (lambda rays: rays.forward(np.ones((2, 450)), [0, np.nan], [1.0]), "finite"),
        (lambda rays: rays.parameters([0, 1, 2, 3, 4, 2e9]), "too far"),
        (lambda rays: Rays.snell(AXIS, 0.0), "not positive"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(Rays.linear(AXIS))
