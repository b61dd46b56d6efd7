"""Refraction statics from exact first-break times over layers whose vertical delays are known."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcseis
from hpcseis.methods.statics.field import elevation_statics
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

DATUM, FOOT = 100.0, 0.3048


def waves(points, *parts):
    return sum(
        size * np.sin(points @ [np.cos(n), np.sin(n)] / length + n) for n, (length, size) in enumerate(parts)
    )


@dataclass(frozen=True)
class Ground:
    """Soil over rock, and a deeper refractor if `deep` gives its velocity."""

    soil: float = 600.0
    rock: float = 2000.0
    deep: float = 0.0
    thickness: float = 15.0
    faster: float = 0.0  # the share by which the rock's slowness falls in a kilometre along x

    def elevation(self, points):
        return DATUM + waves(points, (300, 6), (70, 2))

    def layers(self, points):
        """Thicknesses, and slownesses with that of the last refractor."""
        soil = self.thickness * (1 + waves(points + 90, (400, 0.3), (110, 0.15), (35, 0.05)))
        rock = (1 - self.faster * points[:, 0] / 1000) / self.rock
        if self.deep:
            return [soil, 45 + waves(points + 500, (350, 12))], [1 / self.soil, rock, 1 / self.deep]
        return [soil], [1 / self.soil, rock]

    def delay(self, points, refractor, depth=0.0):
        thickness, slowness = self.layers(points)
        below = [(thickness[0] - depth).clip(0), *thickness[1:]][:refractor]
        return sum(
            h * np.sqrt(s**2 - slowness[refractor] ** 2) for h, s in zip(below, slowness, strict=False)
        )

    def static(self, points, velocity, depth=0.0):
        thickness, slowness = self.layers(points)
        below = [(thickness[0] - depth).clip(0), *thickness[1:]]
        slower = sum(h * (s - 1 / velocity) for h, s in zip(below, slowness, strict=False))
        return -slower - (self.elevation(points) - depth - DATUM) / velocity


class Survey:
    """Its traces are too short to stack, so the picks alone judge the model."""

    def __init__(self, ground=Ground(), *, patch=False, offsets=(0, 600), depth=0.0, upholes=False):
        if patch:
            shots = np.mgrid[5:1000:160, 10:700:40].reshape(2, -1).T
            phones = np.mgrid[0:1001:20, 0:721:180].reshape(2, -1).T
        else:
            shots, phones = (np.c_[x, 0 * x] for x in (np.arange(5, 2000, 40), np.arange(0, 2001, 10)))
        distance = np.linalg.norm(shots[:, None] - phones, axis=2)
        shot, phone = np.nonzero((distance >= offsets[0]) & (distance <= offsets[1]))
        self.ground, self.depth, self.ends = ground, depth, (shots[shot] * 1.0, phones[phone] * 1.0)
        self.headers = hpcseis.make_headers(*(np.c_[end, ground.elevation(end)] for end in self.ends))
        (source, receiver), offset = self.ends, distance[shot, phone]
        slowness = ground.layers((source + receiver) / 2)[1]
        soil = ground.layers(source)[0][0]
        self.headers["source_depth"] = depth
        if upholes:
            self.headers["uphole"] = (
                np.minimum(soil, depth) / ground.soil + (depth - soil).clip(0) / ground.rock
            )
        heads = [
            offset * slowness[n] + ground.delay(source, n, depth) + ground.delay(receiver, n)
            for n in range(1, len(slowness))
        ]
        self.times = np.min([np.hypot(offset, depth) / ground.soil, *heads], axis=0)
        self.times += np.random.default_rng(0).normal(0, 0.0005, len(offset))

    def solve(self, times=None, headers=None, **keys):
        axis, headers = hpcseis.TimeAxis(0.004, 24), self.headers if headers is None else headers
        wavelet = np.hanning(24) * np.sin(2 * np.pi * 30 * axis.times)
        traces = hpcseis.Traces(np.tile(wavelet.astype("f4"), (len(headers), 1)), headers, axis)
        return hpcseis.refraction_statics(
            traces, self.times if times is None else times, **{"datum": DATUM, **keys}
        )

    def error(self, found, triggers=0.0):
        """Milliseconds by trace."""
        (source, receiver), velocity = self.ends, found.replacement_velocity
        true = self.ground.static(source, velocity, self.depth) + self.ground.static(receiver, velocity)
        return 1e3 * (found.shifts - true + triggers)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("patch", [False, True])
def test_the_statics_are_the_vertical_delays_and_the_velocities_come_from_the_picks(patch):
    survey = Survey(patch=patch)
    found = survey.solve()
    assert found.accepted and found.shifts.std() > 0.004 and rms(survey.error(found)) < 0.5
    assert found.replacement_velocity == pytest.approx(2000, rel=0.01)
    assert 1 / found.near_surface.at_receivers.slowness[0] == pytest.approx(600, rel=0.05)
    assert found.misfit == pytest.approx(0.0005, rel=0.3) and found.near_surface.triggers.std() < 0.0004


def test_the_datum_is_the_usual_elevation_and_given_values_win():
    survey = Survey()
    assert survey.solve(datum=None).datum == pytest.approx(np.median(survey.headers["receiver_z"]), abs=1.5)
    found = survey.solve(replacement_velocity=2500, weathering_velocity=600)
    assert found.replacement_velocity == 2500 and found.near_surface.soil == "given"
    assert rms(survey.error(found)) < 0.3


def test_a_refractor_that_gets_faster_along_the_line_is_not_taken_for_thinner_soil():
    survey = Survey(Ground(faster=0.12))
    found = survey.solve(replacement_velocity=2200)
    speeds = 1 / found.near_surface.at_receivers.slowness[1]
    assert speeds[[30, 170]] == pytest.approx(2000 / (1 - 0.12 * np.array([0.3, 1.7])), rel=0.02)
    assert rms(survey.error(found)) < 0.6


def test_a_fast_layer_at_the_surface_is_weathering_and_no_refractor():
    survey = Survey(Ground(soil=1600, rock=4500, thickness=40))
    found = survey.solve()
    assert 1 / np.median(found.near_surface.at_receivers.slowness, axis=1) == pytest.approx(
        [1600, 4500], rel=0.03
    )
    assert rms(survey.error(found)) < 0.6


def test_a_second_refractor_is_found_and_replaced():
    survey = Survey(Ground(soil=500, rock=1500, deep=3200, thickness=8))
    found = survey.solve()
    layers = found.near_surface.at_receivers
    assert 1 / np.median(layers.slowness, axis=1) == pytest.approx([500, 1500, 3200], rel=0.06)
    assert np.median(layers.thickness[1]) == pytest.approx(45, rel=0.15)
    assert survey.error(found).std() < 0.8


@pytest.mark.parametrize(("depth", "upholes"), [(5, False), (5, True), (15, True), (30, True), (30, False)])
def test_shots_within_and_below_the_soil(depth, upholes):
    survey = Survey(depth=depth, upholes=upholes)
    found = survey.solve()
    error = survey.error(found)
    assert found.accepted and error.std() < 0.8 and abs(error.mean()) < 2


@pytest.mark.parametrize("patch", [False, True])
def test_trigger_errors_are_removed_in_full(patch):
    survey = Survey(patch=patch)
    late = np.random.default_rng(1).normal(0, 0.002, survey.headers["gather"].max() + 1)
    late[[7, 20]] = 0.06, -0.025
    triggers = (late - np.median(late))[survey.headers["gather"]]
    found = survey.solve(survey.times + triggers)
    assert survey.error(found, triggers).std() < 0.6
    assert found.near_surface.triggers[[7, 20]] == pytest.approx([0.06, -0.025], abs=0.003)


def test_wild_picks_gaps_and_a_step_to_a_later_swing_do_no_harm():
    survey, random = Survey(), np.random.default_rng(2)
    times = survey.times + 0.015 * (survey.headers["offset"] > 420)
    times += (random.random(len(times)) < 0.1) * random.uniform(-0.05, 0.1, len(times))
    times[random.random(len(times)) < 0.3] = np.nan
    found = survey.solve(times)
    assert found.accepted and survey.error(found).std() < 0.6


@settings(max_examples=4)
@given(st.floats(0, 6.3), st.sampled_from([1.0, FOOT]), st.integers(0, 99))
def test_the_map_the_unit_and_the_order_of_the_traces_do_not_matter(turn, unit, seed):
    survey = Survey(offsets=(0, 300))
    order = np.random.default_rng(seed).permutation(len(survey.times))
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    ends = (np.c_[end @ axes + [5e5, 6e6], survey.ground.elevation(end)][order] / unit for end in survey.ends)
    headers, units = hpcseis.make_headers(*ends), "m" if unit == 1 else "ft"
    found = survey.solve(survey.times[order], headers, datum=DATUM / unit, units=units)
    assert rms(found.shifts - survey.solve().shifts[order]) < 2e-4


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (
            lambda t, h: t + np.random.default_rng(3).normal(0, 0.03, len(t)),
            "picks that were not fitted miss",
        ),
        (lambda t, h: np.where(h["gx"] < 600, t, np.nan), "of the receivers have refracted picks"),
        (lambda t, h: np.where((h["offset"] > 300) & (h["offset"] < 400), t, np.nan), "offsets of only 305"),
        (lambda t, h: np.where(h["index"] < 9, t, np.nan), "too few"),
        (lambda t, h: t * np.nan, "0 picks"),
    ],
)
def test_poor_picks_give_elevation_statics_and_the_reason(spoil, reason):
    survey = Survey()
    found = survey.solve(spoil(survey.times, survey.headers), replacement_velocity=2000)
    assert not found.accepted and reason in found.reason
    np.testing.assert_allclose(found.shifts, sum(elevation_statics(survey.headers, DATUM, 2000)))


@pytest.fixture(scope="module")
def raw():
    survey = SyntheticSurvey(preset("raw", size=(900, 0), interval=0.004, samples=150, frequency=25))
    return survey, survey.traces()


def test_automatic_picks_give_statics_that_stack(raw):
    survey, traces = raw
    found = hpcseis.refraction_statics(traces, hpcseis.first_breaks(traces))
    true = sum(survey.true_statics(traces.headers))
    assert found.accepted and found.stack_gain > 1.05
    assert (found.shifts + true).std() < 0.2 * true.std()


def test_the_stack_refuses_picks_that_fit_well_but_are_wrong(raw):
    """They follow ground roll, whose velocity would also spoil the elevation statics."""
    _, traces = raw
    headers = traces.headers
    delays = np.random.default_rng(4).normal(0, 0.012, headers["receiver"].max() + 1)
    found = hpcseis.refraction_statics(
        traces, 0.04 + abs(headers["offset"]) / 450 + delays[headers["receiver"]]
    )
    assert found.misfit < 0.002 and not found.accepted and "weaker" in found.reason


def test_bad_arguments_are_refused():
    survey = Survey(offsets=(0, 100))
    with pytest.raises(hpcseis.InputError, match="one time for each trace"):
        survey.solve(survey.times[1:])
    with pytest.raises(hpcseis.InputError, match="replacement_velocity is 2"):
        survey.solve(replacement_velocity=2)
    with pytest.raises(hpcseis.InputError, match="units"):
        survey.solve(units="km")
