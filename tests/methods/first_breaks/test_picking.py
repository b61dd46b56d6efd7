"""Automatic picks against modelled onsets, and against people's picks of field records."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcseis
from hpcseis.methods.first_breaks.spread import best_path, running_median
from hpcseis.methods.statics.residual import apply_shifts
from hpcseis.survey.traces import State
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

LINE = {"size": (900, 0), "samples": 300, "weathering": 12}


@cache
def modelled(name, **changes):
    """Traces, their true onsets and their faults."""
    survey = SyntheticSurvey(preset(name, **changes))
    shots = range(survey.layout.shots)
    known = (
        np.concatenate([each(shot) for shot in shots]) for each in (survey.true_onsets, survey.true_faults)
    )
    return survey.traces(), *known


def assert_picked(picks, onsets, share=0.85):
    """Most picks lie within a tenth of a period, and hardly any is off by a swing."""
    errors = abs(picks.time - onsets) / picks.period
    assert (errors < 0.1).mean() > share and (errors > 0.35).mean() < 0.02
    np.testing.assert_array_equal(np.isfinite(picks.time), picks.quality > 0)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("raw", LINE),
        ("raw_patch", {"size": (500, 300), "samples": 100}),
        ("hammer", {"size": (94, 0), "samples": 500}),
    ],
)
def test_onsets_are_met_without_false_alarms(name, changes):
    traces, onsets, _ = modelled(name, **changes)
    picks = hpcseis.first_breaks(traces)
    assert_picked(picks, onsets)
    assert not picks.zero_phase and not picks.warnings


def test_the_first_shot_is_picked_when_all_others_are_excluded():
    traces, onsets, _ = modelled("raw", **LINE)
    headers, kept = traces.headers.copy(), traces.headers["gather"] == 0
    headers["state"][~kept] = State.EXCLUDED
    picks = hpcseis.first_breaks(replace(traces, headers=headers))
    np.testing.assert_allclose(picks.time[kept], hpcseis.first_breaks(traces[kept]).time, atol=1e-6)
    assert (abs(picks.time - onsets)[kept] < 0.2 * picks.period).mean() > 0.7


def test_an_air_wave_that_comes_first_is_not_picked():
    traces, onsets, _ = modelled("hammer", size=(94, 0), samples=500, air_wave=60, weathering_velocity=250)
    picks, first = hpcseis.first_breaks(traces), abs(traces.headers["offset"]) / 340 < onsets
    assert first.mean() > 0.1
    assert_picked(picks, onsets, 0.9 * (1 - first.mean()))


def test_reversed_geophones_are_picked_and_named_and_dead_ones_are_not_picked():
    traces, onsets, faults = modelled("raw", **LINE, reversed=0.08, dead=0.05, hum=0, noisy=0)
    picks, turned = hpcseis.first_breaks(traces), faults["reversed"] & ~faults["dead"]
    assert (abs(picks.time - onsets)[turned] < 0.002).mean() > 0.85
    assert set(picks.reversed) == set(traces.headers["receiver"][turned])
    assert faults["dead"].any() and np.isnan(picks.time[faults["dead"]]).all()


@pytest.mark.parametrize("wavelet", [{"frequency": 25}, {"corners": (8, 12, 70, 80)}])
def test_a_zero_phase_wavelet_at_4_ms_is_picked_at_its_centre_and_not_on_a_side_lobe(wavelet):
    keys = {"first_break_wavelet": "zero_phase", "interval": 0.004, "samples": 150, **wavelet}
    traces, centres, _ = modelled("raw", **LINE | keys)
    picks = hpcseis.first_breaks(traces)
    assert picks.zero_phase
    assert_picked(picks, centres, 0.8)
    assert np.nanmedian(hpcseis.first_breaks(traces, phase="minimum").time - centres) < -0.4 * picks.period


def test_records_that_start_before_the_shot_in_feet_in_any_order_and_at_any_gain():
    traces, onsets, _ = modelled("raw", **LINE)
    random, headers = np.random.default_rng(0), traces.headers.copy()
    for name in ("sx", "sy", "gx", "gy", "offset"):
        headers[name] /= 0.3048
    samples = np.hstack([random.normal(0, 0.1, (len(traces), 100)), traces.samples]) + 3
    samples *= 10.0 ** random.uniform(-9, 9, (len(traces), 1))
    order = random.permutation(len(traces))
    early = hpcseis.Traces(samples.astype("f4"), headers, hpcseis.TimeAxis(0.002, 400, -0.2))[order]
    assert_picked(hpcseis.first_breaks(early, units="ft"), onsets[order])


def test_an_arrival_that_fades_under_a_fast_lid_is_not_traded_for_a_later_one():
    headers = modelled("raw", **LINE)[0].headers
    axis, offsets = hpcseis.TimeAxis(0.002, 400), abs(headers["offset"])

    def wave(times):
        after = (axis.times - times[:, None]).clip(0)
        return np.sin(2 * np.pi * 35 * after) * np.exp(-after / 0.02)

    samples = 40 * np.exp(-offsets / 90)[:, None] * wave(offsets / 2800) + 30 * wave(0.02 + offsets / 1200)
    samples += np.random.default_rng(1).normal(0, 0.3, samples.shape)
    picks = hpcseis.first_breaks(hpcseis.Traces(samples.astype("f4"), headers, axis))
    errors = abs(picks.time - offsets / 2800)
    assert (errors[(offsets > 30) & (offsets < 250)] < 0.003).mean() > 0.9
    assert (errors > 0.02).mean() < 0.02 and np.isnan(errors[offsets > 600]).mean() > 0.9


def test_noise_gets_hardly_any_picks_and_a_warning():
    traces = modelled("raw", **LINE)[0]
    noise = np.random.default_rng(2).normal(size=(len(traces), 500))
    noise = hpcseis.bandpass(noise, hpcseis.TimeAxis(0.002, 500), (15, 25, 40, 60))[:, 100:400]
    picks = hpcseis.first_breaks(traces.with_samples(noise))
    assert picks.picked < 0.1 and "lost in noise" in picks.warnings[0]


@pytest.mark.parametrize(
    ("name", "changes"), [("raw", LINE), ("raw_patch", {"size": (500, 300), "samples": 100})]
)
def test_mistriggered_and_misplaced_shots_are_named_and_still_picked(name, changes):
    traces, onsets, _ = modelled(name, **changes)
    headers = traces.headers.copy()
    late = 0.08 * (headers["record"] == 5) - 0.025 * (headers["record"] == 9)
    wrong, along = headers["record"] == 14, np.diff(headers["gx"][:2] + 1j * headers["gy"][:2])[0]
    step = 45 * along / abs(along)
    headers["sx"][wrong] += step.real
    headers["sy"][wrong] += step.imag
    headers["offset"] = np.hypot(headers["gx"] - headers["sx"], headers["gy"] - headers["sy"])
    picks = hpcseis.first_breaks(replace(apply_shifts(traces, late), headers=headers))
    assert picks.mistriggered == pytest.approx({5: 0.08, 9: -0.025}, abs=0.004)
    assert list(picks.misplaced) == [14] and abs(complex(*picks.misplaced[14]) + step) < 8
    assert "records 5 (" in picks.warnings[0] and "misplaced in record 14" in picks.warnings[1]
    odd = wrong | (late != 0)
    assert (abs(picks.time - onsets - late)[odd] < 0.003).mean() > 0.8


@pytest.mark.parametrize("rows", [slice(1), slice(3), slice(60), slice(None, None, 91)])
def test_a_few_traces_are_no_obstacle(rows):
    traces, onsets, _ = modelled("raw", **LINE)
    picks = hpcseis.first_breaks(traces[rows])
    assert not (abs(picks.time - onsets[rows]) > 0.03).any()
    assert hpcseis.refraction_statics(traces[rows], picks.time * np.nan).reason


@pytest.mark.filterwarnings("ignore")
def test_hammer_records_are_picked_as_their_author_did_and_the_wrong_triggers_are_named(field_data):
    folder = field_data / "fontaines-salees"
    files = sorted(folder.glob("*.seg2"))
    shot, geophone = np.divmod(np.arange(60 * len(files)), 60)
    places = (np.loadtxt(folder / name)[:, 1:3] for name in ("shots.geo", "receivers.geo"))
    headers = hpcseis.make_headers(next(places)[shot], next(places)[geophone])
    headers["record"] = [int(files[number].stem[4:]) for number in shot]
    samples = hpcseis.read_traces(*files).samples[:, :2000]
    picks = hpcseis.first_breaks(hpcseis.Traces(samples, headers, hpcseis.TimeAxis(0.00025, 2000, -0.2)))
    assert set(picks.mistriggered) == {6, 8, 9, 25} and not picks.misplaced
    their = np.loadtxt(folder / "picks.dat")
    rows = (60 * (their[:, 0] - 1) + their[:, 1] - 1).astype(int)
    retimed = np.isin(headers["record"][rows], [6, 7, 8, 9, 11, 14, 18, 21, 25, 26])
    assert (abs(picks.time[rows] - their[:, 2])[~retimed] <= 0.002).mean() > 0.75


def test_bad_arguments_are_refused():
    traces = modelled("raw", **LINE)[0]
    short = hpcseis.Traces(traces.samples[:, :20], traces.headers, hpcseis.TimeAxis(0.002, 20))
    for these, keys, cause in (
        (traces, {"phase": "mixed"}, "no phase 'mixed'"),
        (traces, {"min_quality": 2}, "min_quality is 2"),
        (traces, {"units": "km"}, "units"),
        (short, {}, "too few to pick on"),
    ):
        with pytest.raises(hpcseis.InputError, match=cause):
            hpcseis.first_breaks(these, **keys)


@given(st.integers(1, 4), st.integers(1, 5), st.integers(0, 999))
def test_the_best_path_is_the_best_of_all_paths(rows, count, seed):
    random = np.random.default_rng(seed)
    scores, tolls = random.normal(size=(rows, count)).astype("f4"), random.uniform(0, 1, rows)

    def total(path):
        return scores[np.arange(rows), path].sum() - tolls[1:] @ abs(np.diff(path))

    best = max(total(list(path)) for path in itertools.product(range(count), repeat=rows))
    assert total(best_path(scores, tolls)) == pytest.approx(best, abs=1e-5)


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), max_size=12), st.integers(0, 4), st.integers(1, 3))
def test_the_running_median_is_numpys(values, half, fewest):
    values = np.array(values, float)
    parts = (values[max(at - half, 0) : at + half + 1] for at in range(len(values)))
    wanted = [np.nanmedian(part) if np.isfinite(part).sum() >= fewest else 0 for part in parts]
    np.testing.assert_allclose(running_median(values, half, fewest), wanted)
