"""What a parallel run relies on: splits, linearity, reach and cost; and what is refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.methods.migration.fold import FoldMap
from hpcseis.methods.migration.in_memory import migrate, migrator_for
from hpcseis.methods.migration.settings import MigrationSettings
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.lateral import LateralField, Places
from hpcseis.survey.traces import State, Traces, make_headers, midpoints
from hpcseis.survey.velocity import Profile, VelocityModel
from tests.methods.migration.earth import line, misfit, patch, row_of_bins, uniform

AXIS = TimeAxis(0.004, 150)
CANVAS = Canvas((-200.0, -150.0), 80.0, (45.0, 45.0), (10, 8))
SPEEDS = np.array([[1800.0, 2600.0], [2100.0, 2500.0], [1700.0, 3100.0]])
LATERAL = VelocityModel(
    LateralField(Places(np.array([[-300, -300], [400, 0], [0, 350]])), np.array([0.1, 0.5]), SPEEDS)
)


def noise(headers, axis=AXIS, seed=0):
    return Traces(
        np.random.default_rng(seed).standard_normal((len(headers), axis.samples), np.float32), headers, axis
    )


def summed(migrator, traces, bins):
    image = np.zeros((len(bins), migrator.image_axis.samples), np.float32)
    migrator.add(migrator.prepare(traces), bins, image)
    return image


@pytest.fixture(scope="module")
def whole():
    traces = noise(patch(150, 100))
    migrator = migrator_for(traces, CANVAS, LATERAL)
    return migrator, traces, summed(migrator, traces, np.arange(CANVAS.bins))


@settings(max_examples=15)
@given(st.integers(0, 2**31), st.integers(1, 6), st.integers(1, 6))
def test_any_split_of_traces_and_bins_gives_the_same_image(whole, seed, blocks, tiles):
    migrator, traces, expected = whole
    rng, image = np.random.default_rng(seed), np.zeros_like(expected)
    for rows in np.array_split(rng.permutation(len(traces)), blocks):
        for bins in np.array_split(rng.permutation(CANVAS.bins), tiles):
            image[bins] += summed(migrator, traces[rows], bins)
    assert misfit(image, expected) < 2e-6


def test_the_sum_is_linear_and_adds_in_place_to_any_array(whole):
    migrator, traces, first = whole
    other, bins = noise(traces.headers, seed=1), np.arange(CANVAS.bins)
    image = np.asfortranarray(2 * first.astype(float))
    migrator.add(migrator.prepare(other), bins, image)
    assert (
        misfit(image, summed(migrator, traces.with_samples(2 * traces.samples + other.samples), bins)) < 2e-6
    )


def test_traces_that_are_not_live_stay_out_of_the_sum_and_the_fold():
    traces = noise(line(300, 200))
    traces.headers["state"][::3], traces.samples[::3] = State.NOT_FINITE, np.nan
    model, canvas = uniform(2000.0), row_of_bins(4)
    assert misfit(migrate(traces, canvas, model), migrate(traces.live(), canvas, model)) < 1e-5
    migrator = migrator_for(traces, canvas, model)
    assert not summed(migrator, traces[::3], [0, 1]).any()
    assert not migrator.cost(traces.headers[::3], [0, 1]).any()


@pytest.mark.parametrize(
    "model", [uniform(2000.0), uniform(2000.0, eta=Profile.constant(0.3)), uniform(2000.0, vp_vs=2.0)]
)
@pytest.mark.parametrize("max_dip", [30.0, 90.0])
def test_the_reach_cuts_nothing_off_and_is_not_far_too_wide(model, max_dip):
    traces, canvas = noise(line(60, 200)), row_of_bins(150, 10.0)
    migrator = migrator_for(traces, canvas, model, max_dip=max_dip)
    centred = traces[abs(midpoints(traces.headers)[:, 0]) < 1]
    migrator.operator = migrator.operator._replace(reach=1e9)
    strength = abs(summed(migrator, centred, np.arange(150))).max(axis=1)
    farthest = 10.0 * np.flatnonzero(strength > 1e-3 * strength.max())[-1]
    assert 0.6 * migrator.reach < farthest <= migrator.reach


def test_cost_follows_the_number_of_samples_summed():
    axis = TimeAxis(0.004, 700)
    traces, bins = noise(line(60, 200), axis), np.arange(0, 200, 4)
    migrator = migrator_for(
        traces, row_of_bins(200, 20.0), VelocityModel(Profile((0.0, 3.0), (1800.0, 3000.0)))
    )
    touched = (summed(migrator, traces[:1], bins) != 0).sum(axis=1)
    assert abs(migrator.cost(traces.headers[:1], bins)[0] - touched).max() < 0.2 * axis.samples


def test_fold_counts_add_up_and_stay_small_on_a_huge_survey():
    headers = patch(300, 300)
    fold = FoldMap(Canvas((-500.0, -500.0), 90.0, (1.0, 1.0), (4000, 3000)), 300.0)
    counts = fold.count(headers)
    assert counts.nbytes <= 4 << 20 and counts.sum() == pytest.approx(len(headers))
    assert np.allclose(sum(fold.count(headers[k::3]) for k in range(3)) + fold.count(headers[:0]), counts)


@given(
    st.integers(1, 70),
    st.integers(1, 70),
    st.sampled_from([-5.0, -0.01, 0.0, 0.05, 20.0]),
    st.sampled_from([0.0002, 0.004, 0.05]),
    st.lists(st.floats(30, 30000), min_size=3, max_size=3),
    st.sampled_from([None, -500.0, 30.0]),
)
def test_odd_axes_and_wild_velocities_give_a_finite_image(
    samples, image_samples, start, interval, speeds, datum
):
    stations = np.array([[0, 0, 0], [10, 0, 5], [20, 0, -9], [700, 0, 30]], float)
    traces = noise(
        make_headers(np.repeat(stations, 4, 0), np.tile(stations, (4, 1))), TimeAxis(0.004, samples, start)
    )
    model = VelocityModel(Profile((0.0, 0.03, 0.2), tuple(speeds)))
    image = migrate(
        traces, row_of_bins(3, 10.0), model, TimeAxis(interval, image_samples), datum=datum, max_dip=90.0
    )
    assert image.shape == (3, image_samples) and np.isfinite(image).all()


@pytest.mark.parametrize(
    "wrong",
    [
        {"max_dip": 0},
        {"max_dip": 91},
        {"max_dip": np.nan},
        {"aperture": -1},
        {"stretch_limit": 0.3},
        {"dimensions": 1},
        {"datum": np.inf},
        {"replacement_velocity": 0},
        {"highest_frequency": 0},
        {"anti_alias": -1},
    ],
)
def test_settings_out_of_range_are_refused_by_name(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        MigrationSettings(**wrong)


def test_traces_past_the_limit_are_refused():
    headers = make_headers(np.zeros((2, 2)), [[50, 0], [100, 0]])
    with pytest.raises(InputError, match="250,001 samples"):
        migrate(noise(headers, TimeAxis(0.0001, 250_001)), CANVAS, uniform(2000.0))


def test_arrays_that_do_not_fit_are_refused(whole):
    migrator, traces, _ = whole
    with pytest.raises(ValueError, match="image"):
        migrator.add(migrator.prepare(traces[:2]), [0, 1], np.zeros((2, 149), np.float32))
    with pytest.raises(ValueError, match="do not fit"):
        migrator.prepare(noise(traces.headers, TimeAxis(0.002, 150)))
    broken = traces.with_samples(traces.samples.copy())
    broken.samples[7, 3] = np.inf
    with pytest.raises(InputError, match="trace 7"):
        migrate(broken, CANVAS, LATERAL)
