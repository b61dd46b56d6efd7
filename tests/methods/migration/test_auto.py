"""What `summation = "auto"` chooses, and how it checks itself."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.methods.migration import choice
from hpcseis.methods.migration.in_memory import migrate
from hpcseis.methods.migration.rate import resampled
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import Traces
from tests.methods.migration import earth
from tests.methods.migration.earth import misfit, uniform
from tests.methods.migration.large import WIDE, choice_for, noise, orthogonal, worst_quarter

SHORT = TimeAxis(0.004, 300)
SMALL = Canvas((-600.0, -600.0), 90.0, (15.0, 15.0), (81, 81))
ROW = replace(SMALL, origin=(-600.0, 90.0), shape=(81, 1))


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(choice, "LEAST_WORK", 0)


def both_rows(traces, **settings):
    """Row 46 of the small canvas, by each sum."""
    common = {"highest_frequency": 125.0, **settings}
    image = migrate(traces, SMALL, uniform(2200.0), **common).reshape(81, 81, -1)[46]
    return image, migrate(traces, ROW, uniform(2200.0), summation="direct", **common)


@given(st.floats(1.3, 12), st.floats(0.02, 0.4), st.floats(0, 6.3))
def test_resampling_keeps_any_wave_of_the_flat_band(ratio, cycles, phase):
    summed, own = TimeAxis(0.001 * ratio, 80, 0.1), TimeAxis(0.001, int(60 * ratio), 0.1)
    waves = [np.cos(2 * np.pi * cycles / summed.interval * axis.times + phase) for axis in (summed, own)]
    error = resampled(waves[0].astype(np.float32), summed, own) - waves[1]
    assert abs(error[int(12 * ratio) :]).max() < 0.002


@pytest.mark.parametrize("interval", [0.001, 0.00025])
def test_oversampled_traces_are_summed_at_the_rate_of_their_band(interval):
    axis, canvas = TimeAxis(interval, round(0.6 / interval)), earth.row_of_bins(20)
    traces = noise(earth.line(240, 300), axis)
    assert 0.003 < choice_for(traces, canvas, uniform(2200.0)).migrator.image_axis.interval < 0.0045
    images = (migrate(traces, canvas, uniform(2200.0), summation=each) for each in ("auto", "direct"))
    # The surface and the cut-off end of the record are steps, which hold frequencies that the band lacks.
    inner = (axis.times > 0.08) & (axis.times < 0.52)
    assert worst_quarter(*(image[:, inner] for image in images)) < 0.02


def test_weak_noise_above_the_band_keeps_its_samples():
    axis, headers = TimeAxis(0.001, 600), earth.line(240, 300)
    traces = Traces(noise(headers, axis).samples + 0.02 * noise(headers, axis, 420.0).samples, headers, axis)
    assert choice_for(traces, earth.row_of_bins(20), uniform(2200.0)).migrator.image_axis == axis


@pytest.mark.parametrize(
    ("canvas", "settings", "why"),
    [
        (earth.row_of_bins(20), {}, "the job is small"),
        (WIDE, {"aperture": 60.0}, "faster"),
        (WIDE, {"dimensions": 2}, "several rows"),
    ],
)
def test_a_direct_sum_says_why(canvas, settings, why):
    chosen = choice_for(noise(orthogonal()), canvas, uniform(2200.0), **settings)
    (line,) = replace(chosen, traces=10**6 if canvas is WIDE else chosen.traces).lines("m")
    assert line.startswith("direct sum, since") and why in line


def test_a_steep_reflector_keeps_its_place_and_strength(any_size):
    headers = orthogonal(160.0, farthest=500.0)
    distance = earth.mirror_distance(headers, 1000.0, dip=35.0, towards=-10.0)[None]
    traces = earth.record(headers, SHORT, distance / 2200, 1 / distance, peak=30.0)
    assert choice_for(traces, SMALL, uniform(2200.0)).factorised
    image, direct = both_rows(traces)
    assert 1e-4 < misfit(image, direct) < 0.02


def test_a_band_that_reaches_the_nyquist_frequency_is_read_more_finely(any_size):
    traces = noise(orthogonal(farthest=900.0), SHORT, top=95.0)
    chosen = choice_for(traces, SMALL, uniform(2200.0))
    assert chosen.factorised and chosen.migrator.image_axis.interval < 0.003
    assert worst_quarter(*both_rows(traces)) < 0.025


@pytest.mark.parametrize(("too_wide", "mended"), [(1.6, True), (4.0, False)])
def test_the_check_finds_a_bad_plan_and_mends_it_or_warns(any_size, monkeypatch, recwarn, too_wide, mended):
    def spoilt(_, zones):
        return [replace(zone, spacing=too_wide * zone.spacing) for zone in zones]

    monkeypatch.setattr(choice, "verified", spoilt)
    image, direct = both_rows(noise(orthogonal(farthest=900.0), SHORT))
    assert (worst_quarter(image, direct) < 0.025) == mended
    assert (
        any(
            'past 2.5%; for the exact image, set summation = "direct"' in str(each.message)
            for each in recwarn
        )
        != mended
    )


def test_an_unknown_summation_is_refused():
    with pytest.raises(InputError, match="summation is 'fast'"):
        migrate(noise(earth.line(60, 100)), ROW, uniform(2200.0), summation="fast")
