"""The three checks by themselves, on samples and shifts whose truth is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.execution.sums import Sums
from hpcseis.methods.safeguard.cycle_skips import find_skips, skip_warnings
from hpcseis.methods.safeguard.held_out import Verdict, add_samples, is_held_out, judged_regions
from hpcseis.methods.safeguard.regions import station_points
from hpcseis.methods.safeguard.structure import Moved, add_sections, mapped_regions
from hpcseis.methods.safeguard.witnesses import Witnesses, picks_in_memory
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import midpoints
from tests.methods.interferometry.models import MODEL, PEAK, Earth, line, patch, ricker

PERIOD, WEST = 1 / PEAK, 4e5
LINE = Geometry.of(line(80))


def test_held_out_traces_are_spread_over_all_stations():
    headers = patch()
    held = is_held_out(headers)
    assert held.mean() == pytest.approx(0.04, abs=0.005)
    for end in ("source", "receiver"):
        assert (np.bincount(headers[end], held) <= 2 + 0.04 * np.bincount(headers[end])).all()


def verdict(gain, seed=0):
    """Of samples along the line, which gain `gain(x)` apart from their noise."""
    points, regions, sums = midpoints(LINE.sample), judged_regions(LINE), Sums()
    before = np.full(len(points), 0.4)
    after = before + gain(points[:, 0] - WEST) + np.random.default_rng(seed).normal(0, 0.1, len(points))
    add_samples(sums, regions, points, before, after, np.ones(len(points)))
    return Verdict.of("The stage", regions, sums)


def test_a_stage_is_dropped_only_where_it_loses():
    found, x = verdict(lambda x: np.where(x > 1800, -0.05, 0.1)), np.arange(0.0, 2400, 20)
    kept = found.kept(np.column_stack([WEST + x, np.full(len(x), 5e6)]))
    assert (kept[x < 1550] == 1).all() and (kept[x > 1850] == 0).all() and abs(np.diff(kept)).max() < 0.2
    (warning,) = found.warnings
    assert 1800 < int(warning.partition("around ")[2].split()[0]) < 2400


def test_a_stage_that_loses_overall_stays_where_it_clearly_gains():
    found = verdict(lambda x: np.where(x < 600, 0.05, -0.05))
    assert found.kept(np.array([[WEST + 200, 5e6], [WEST + 1200, 5e6]])).tolist() == [1, 0]


def test_chance_drops_no_region_of_a_small_gain():
    assert not any(verdict(lambda x: 0.01, seed).failed.any() for seed in range(30))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(left=st.floats(-0.02, 0.02), right=st.floats(-0.02, 0.02))
def test_the_move_of_a_section_is_measured(left, right):
    regions, sums, times = mapped_regions(LINE), Sums(), np.arange(200) * 0.004
    late = np.where(regions.centres[:, 0] < WEST + 1000, left, right)[:, None]
    before, after = (ricker(times - 0.3 - each) - ricker(times - 0.55 - each) for each in (0 * late, late))
    add_sections(sums, regions, regions.centres, before, after, PERIOD / 0.004)
    moved = Moved.of_sections(regions, sums, PERIOD)
    np.testing.assert_allclose(moved.seconds, late[:, 0], atol=2e-4)
    if abs(abs(late).max() - PERIOD / 2) > 3e-4:
        assert bool(moved.warnings(LINE, PERIOD)) == (abs(late).max() > PERIOD / 2)


class Stretch:
    """Shifts that step by a period at the receivers beyond 700 m, over ground that does so too or not."""

    def __init__(self, layout=line, real=False, noise=0.3, picked=False, ends=("receiver",)):
        earth = Earth(layout())
        self.geometry = geometry = Geometry.of(earth.headers)
        is_source = np.arange(len(station_points(geometry))) < len(geometry.sources)
        self.beyond = station_points(geometry)[:, 0] > WEST + (700 if layout is line else 380)
        self.beyond &= np.where(is_source, "source" in ends, "receiver" in ends)
        self.shifts, self.receivers = -PERIOD * self.beyond, ~is_source
        stations = earth.headers["source"], len(geometry.sources) + earth.headers["receiver"]
        delays = -real * sum(self.shifts[each] for each in stations)
        traces = earth.record(delays[:, None], noise)
        picks = picks_in_memory(abs(earth.headers["offset"]) / 1800 + delays if picked else None, traces)
        witnesses = Witnesses(in_gathers(traces), geometry, MODEL, PERIOD, picks)
        self.found = find_skips(InMemory(), witnesses, self.shifts)


@pytest.mark.parametrize(
    "keys",
    [{}, {"layout": patch}, {"noise": 1e4, "picked": True}],
    ids=["near offsets", "3D", "first breaks"],
)
def test_a_skip_is_unwrapped_and_a_step_in_the_ground_stays(keys):
    skipped, real = Stretch(**keys), Stretch(real=True, **keys)
    assert np.ptp(skipped.found.shifts[skipped.receivers]) < 0.1 * PERIOD
    np.testing.assert_array_equal(real.found.shifts, real.shifts)
    assert not len(skipped.found.doubtful) and not len(real.found.doubtful)


def test_a_step_without_witnesses_is_named_unless_the_other_end_makes_it_too():
    alone, both = Stretch(noise=1e4), Stretch(noise=1e4, ends=("source", "receiver"))
    np.testing.assert_array_equal(alone.found.shifts, alone.shifts)
    assert "710 m along the line" in skip_warnings(alone.found.doubtful, alone.geometry)[0]
    assert not len(both.found.doubtful)


def test_first_breaks_of_the_wrong_length_are_refused():
    with pytest.raises(InputError, match="one time for each trace"):
        picks_in_memory(np.zeros(3), Earth(line(4)).record())
