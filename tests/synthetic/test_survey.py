"""Layouts, seeds and the refusal of designs that cannot be modelled."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.errors import InputError
from hpcseis.survey.traces import midpoints
from hpcseis.synthetic.design import SurveyDesign
from hpcseis.synthetic.in_memory import synthetic_survey
from hpcseis.synthetic.layout import Acquisition
from hpcseis.synthetic.presets import PRESETS, preset
from hpcseis.synthetic.survey import SyntheticSurvey

EFFECTS = {"noise": 0.2, "ground_roll": 5, "jitter": 0.001, "statics": 0.003, "raypath_statics": 0.002}
EFFECTS |= {"second_arrival": 0.3, "dispersion": 0.001, "relief": 5, "weathering": 10, "first_breaks": 9}
EFFECTS |= {"air_wave": 3} | dict.fromkeys(["spikes", "bursts", "hum", "noisy", "reversed", "dead"], 0.05)


def test_a_shot_depends_only_on_the_seed_and_its_number():
    one, other = (SyntheticSurvey(preset("patch", **EFFECTS)) for _ in range(2))
    other.shot(9)
    np.testing.assert_array_equal(one.shot(4).samples, other.shot(4).samples)
    reseeded = SyntheticSurvey(preset("patch", seed=2, **EFFECTS))
    assert not np.allclose(one.shot(4).samples, reseeded.shot(4).samples)


def test_the_clean_twin_has_no_effect_left():
    assert preset("patch", **EFFECTS).clean() == preset("patch")


@pytest.mark.parametrize("name", PRESETS)
def test_presets_give_finite_shots(name):
    survey = SyntheticSurvey(preset(name))
    last = survey.layout.shots - 1
    samples = survey.shot(last).samples[~survey.true_faults(last)["dead"]]
    assert np.isfinite(samples).all() and abs(samples).max(axis=1).min() > 0.01


@pytest.mark.parametrize("width", [0, 840])
def test_patch_rolls_with_the_shot_and_midpoints_fall_on_bin_centres(width):
    layout = Acquisition(SurveyDesign(size=(1000, width), azimuth=213, patch=(20, 4)))
    canvas = layout.canvas()
    shot = int(np.argmin(np.hypot(*layout.local(layout.sources).T)))
    headers = layout.headers(shot)
    assert len(headers) == (80 if width else 20)
    along = layout.local(midpoints(headers))[:, 0] - layout.local(layout.sources[shot])[0]
    np.testing.assert_allclose([along.min(), along.max()], [-47.5, 47.5], atol=0.02)
    assert (headers["offset"].min() < 0) == (width == 0)
    for shot in (0, layout.shots - 1):
        points = midpoints(layout.headers(shot))
        np.testing.assert_allclose(canvas.centres(canvas.bin_of(points)), points, atol=0.02, rtol=0)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    width=st.sampled_from([0, 300]),
    gradient=st.floats(0, 3),
    time=st.floats(0.01, 1.5),
    dip=st.floats(-60, 60),
    direction=st.floats(0, 360),
    throw=st.floats(-100, 100),
)
def test_any_plane_gives_bounded_amplitudes(width, gradient, time, dip, direction, throw):
    reflector = {"time": time, "dip": dip, "dip_direction": direction, "throw": throw}
    design = SurveyDesign(size=(1500, width), receiver_spacing=50, gradient=gradient, reflectors=[reflector])
    survey = SyntheticSurvey(design)
    shot = survey.shot(survey.layout.shots // 2)
    # No path is shorter than the offset, and spreading is about one over the path.
    assert (abs(shot.samples).max(axis=1) * abs(shot.headers["offset"]) < 5000).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"frequency": 120}, "Nyquist"),
        ({"corners": (10, 5, 60, 80)}, "increase"),
        ({"size": (1e7, 1e7)}, "sources or receivers"),
        ({"size": (1000, 20)}, "two receiver lines"),
        ({"size": (1e5, 0), "patch": (9000, 1), "samples": 50000, "gradient": 0}, "one shot"),
        ({"statics": 8}, "in seconds"),
        ({"reflectors": [{"time": 400}]}, "in seconds"),
        ({"reflectors": [{"time": 0.8, "dome": 300}]}, "too sharp"),
        ({"noise": float("nan")}, "finite"),
        ({"noisey": 1}, "noisey"),
        ({"weathering": 20, "weathering_velocity": 2500}, "no slower"),
        ({"weathering": 500}, "quarter of the record"),
        ({"hum": 0.1, "mains": 400}, "above the recorded band"),
        ({"dead": 5}, "less than or equal to 1"),
    ],
)
def test_impossible_designs_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        synthetic_survey(**changes)
