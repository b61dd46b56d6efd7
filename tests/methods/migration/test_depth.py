import numpy as np
import pytest

from hpcseis.errors import InputError
from hpcseis.methods.migration.depth import check_medium, depth_axis, time_of_depth, to_depth
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.lateral import LateralField, Places
from hpcseis.survey.velocity import Orthorhombic, Profile, VelocityModel
from tests.methods.migration.earth import misfit, ricker, uniform

AXIS = TimeAxis(0.004, 400)
HERE = np.zeros((1, 2))
constant = Profile.constant


def gradient(vp_vs=None):
    """v = 1800 + 0.8 z, whose RMS velocity is known in closed form."""
    times = np.linspace(1e-6, 4, 1001)
    rms = 1800 * np.sqrt(np.expm1(0.8 * times) / (0.8 * times))
    return VelocityModel(Profile(tuple(times), tuple(rms)), vp_vs=vp_vs)


def two_way_time(depth):
    return 2 / 0.8 * np.log1p(0.8 * depth / 1800)


@pytest.mark.parametrize("vp_vs", [None, 2.0])
def test_events_move_to_their_depths_with_their_amplitudes(vp_vs):
    def image(times):
        return (ricker(times - 0.4) - 2 * ricker(times - 1.3))[None]

    depth, slower = TimeAxis(2.0, 1000), (1 + (vp_vs or 1)) / 2
    stretched = to_depth(image(AXIS.times), AXIS, gradient(vp_vs), HERE, depth)
    assert misfit(stretched, image(slower * two_way_time(depth.times))) < 0.005


def test_each_point_is_stretched_with_its_own_velocity():
    points = np.array([[0.0, 0.0], [1000.0, 0.0]])
    model = VelocityModel(
        LateralField(Places(points), np.array([0.0, 2.0]), np.array([[2000.0] * 2, [3000.0] * 2]))
    )
    many = np.linspace(*points, 300)
    stretched = to_depth(np.tile(ricker(AXIS.times - 1), (300, 1)), AXIS, model, many, TimeAxis(2.0, 1000))
    assert 2.0 * stretched.argmax(axis=1) == pytest.approx(np.linspace(1000, 1500, 300), abs=1.01)


def test_a_coarse_depth_interval_filters_and_does_not_alias():
    envelope = np.exp(-(((AXIS.times - 0.8) / 0.15) ** 2))
    low, high = (envelope * np.cos(2 * np.pi * hertz * (AXIS.times - 0.8)) for hertz in (25, 80))
    stretched = to_depth(np.stack([low, high]), AXIS, uniform(2000.0), np.zeros((2, 2)), TimeAxis(10.0, 160))
    assert stretched[0].max() == pytest.approx(1, abs=0.01) and abs(stretched[1]).max() < 0.01


def test_depths_beyond_the_image_are_empty():
    stretched = to_depth(np.ones((1, 400)), AXIS, uniform(2000.0), HERE, TimeAxis(4.0, 600))[0]
    assert stretched[20:380] == pytest.approx(1, abs=0.01) and stretched[399] and not stretched[400:].any()


def test_the_default_axis_is_round_fine_enough_and_deep_enough():
    axis = depth_axis(gradient(), HERE, AXIS)
    assert axis.interval == 2.5 and two_way_time(axis.end) == pytest.approx(AXIS.end, abs=0.003)
    assert depth_axis(gradient(), HERE, AXIS, interval=5.0, end=800.0) == TimeAxis(5.0, 161)
    assert 0 <= time_of_depth(gradient(), HERE, 3000.0, 0.004) - two_way_time(3000.0) < 0.0041
    with pytest.raises(InputError, match="lies below"):
        time_of_depth(gradient(), HERE, 1e9, 0.004)


def test_an_imaginary_dix_velocity_is_refused_for_depth_only():
    model = VelocityModel(Profile((0.0, 1.0, 1.1), (2000.0, 3000.0, 2500.0)))
    check_medium(model, HERE, AXIS)
    check_medium(model, HERE, TimeAxis(0.004, 240), depth=True)
    with pytest.raises(InputError, match=r"at 1\.000 s.*imaginary"):
        check_medium(model, HERE, AXIS, depth=True)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (uniform(0.0), "velocity is 0"),
        (uniform(np.nan), "velocity is nan"),
        (uniform(2000.0, eta=constant(12.0)), "eta is 12"),
        (uniform(2000.0, eta=Profile((0.0, 1.0), (0.0, -0.6))), r"eta is -0\.37.* at 0\.628 s"),
        (
            uniform(2000.0, orthorhombic=Orthorhombic(0.0, constant(-5.0), constant(0), constant(0))),
            "velocity is -5",
        ),
        (
            uniform(2000.0, orthorhombic=Orthorhombic(0.0, constant(1900.0), constant(0), constant(2))),
            r"eta is -0\.5",
        ),
        (uniform(2000.0, vp_vs=0.5), "Vp/Vs"),
    ],
)
def test_an_unphysical_medium_is_refused(model, words):
    with pytest.raises(InputError, match=words):
        check_medium(model, HERE, AXIS)
