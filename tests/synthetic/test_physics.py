"""The modelled waves against answers worked out in other ways."""

import numpy as np
import pytest
from scipy import fft, optimize, signal

from hpcseis.survey.traces import receivers, sources
from hpcseis.synthetic.design import SurveyDesign
from hpcseis.synthetic.survey import SyntheticSurvey

V0 = 2000.0
SMALL_3D = {"size": (600, 400), "azimuth": 33, "receiver_spacing": 50, "source_spacing": 100}


def ricker(t, frequency=35.0):
    u = (np.pi * frequency * t) ** 2
    return (1 - 2 * u) * np.exp(-u)


def ricker_slope(t, frequency=35.0):
    return (ricker(t + 1e-6, frequency) - ricker(t - 1e-6, frequency)) / 2e-6


def ends(survey, shot):
    return (
        np.c_[survey.layout.local(end(shot.headers)), np.zeros(len(shot))] for end in (sources, receivers)
    )


def peaks(shot):
    fine = signal.resample(shot.samples, 64 * shot.axis.samples, axis=1)
    return fine.argmax(axis=1) * shot.axis.interval / 64, fine.max(axis=1)


def misfit(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def test_dipping_plane_in_a_uniform_medium_is_a_mirror_image_of_the_source():
    plane = {"time": 0.6, "dip": 25, "dip_direction": 60, "strength": -0.5}
    survey = SyntheticSurvey(SurveyDesign(**SMALL_3D, gradient=0, reflectors=[plane]))
    shot = survey.shot(7)
    source, receiver = ends(survey, shot)
    dip, direction = np.radians([25, 60])
    normal = np.array([-np.sin(dip) * np.cos(direction), -np.sin(dip) * np.sin(direction), np.cos(dip)])
    mirror = source + 2 * ((np.array([0, 0, 600]) - source) @ normal)[:, None] * normal
    times = np.linalg.norm(mirror - receiver, axis=1)[:, None] / V0
    assert misfit(shot.samples, -0.5 * 0.5 / times * ricker(shot.axis.times - times)) < 1e-3


def test_flat_reflector_below_a_gradient_follows_snells_law_and_its_ray_tube():
    design = SurveyDesign(gradient=1.0, reflectors=[{"time": 0.6}], receiver_spacing=50, patch=(25, 1))
    shot = SyntheticSurvey(design).shot(0)
    dz = design.depth(0.6) / 4000
    v = V0 + (np.arange(4000) + 0.5) * dz

    def offset(p):
        return 2 * dz * (p * v / np.sqrt(1 - (p * v) ** 2)).sum()

    p = np.array(
        [optimize.brentq(lambda p, x=x: offset(p) - x, 0, 0.99 / v[-1]) for x in abs(shot.headers["offset"])]
    )
    times = 2 * dz * (1 / v / np.sqrt(1 - (p[:, None] * v) ** 2)).sum(axis=1)
    widening = np.array([offset(one + 1e-9) - offset(one) for one in p]) / 1e-9
    tube = np.sqrt(abs(shot.headers["offset"]) / p * widening * (1 - (p * V0) ** 2))
    found, sizes = peaks(shot)
    np.testing.assert_allclose(found, times, atol=4e-5)
    np.testing.assert_allclose(sizes * tube, (sizes * tube)[0], rtol=0.01)


def test_rms_velocity_is_that_of_the_medium():
    survey = SyntheticSurvey(SurveyDesign(gradient=0.9))
    z = np.linspace(0, survey.design.depth(0.8), 10001)
    v = V0 + 0.9 * z
    assert 2 * np.trapezoid(1 / v, z) == pytest.approx(0.8)
    picked = survey.velocity().rms.at(np.zeros((1, 2)), np.array([0.8]))[0, 0]
    assert picked == pytest.approx(np.sqrt(np.trapezoid(v, z) / 0.4), rel=1e-4)


def kirchhoff(survey, shot, x, y, z, area):
    """The plain sum over elements of a reflector in a uniform medium."""
    elements, out = np.stack(np.broadcast_arrays(x, y, z), axis=-1).reshape(-1, 3), []
    for source, receiver in zip(*ends(survey, shot), strict=True):
        a, b = (np.linalg.norm(elements - end, axis=1) for end in (source, receiver))
        cosine = (
            np.linalg.norm((elements - source) / a[:, None] + (elements - receiver) / b[:, None], axis=1) / 2
        )
        weights = np.ravel(area) * cosine / (2 * np.pi * V0 * a * b)
        spikes = np.bincount(np.rint((a + b) / V0 / 1e-4).astype(int), weights)
        out.append(ricker_slope(shot.axis.times[:, None] - 1e-4 * np.arange(len(spikes))) @ spikes)
    return V0 * shot.axis.end / 2 * np.array(out)


@pytest.mark.parametrize("shape", [{"throw": 40}, {"dome": 50}, {"dome": 30, "throw": -30}])
def test_fault_and_dome_match_a_plain_kirchhoff_sum(shape):
    design = SurveyDesign(
        **SMALL_3D, gradient=0, samples=340, fault_at=0.5, reflectors=[{"time": 0.55, **shape}]
    )
    survey = SyntheticSurvey(design)
    shot = survey.shot(13)[13:26:3]
    x, y = np.meshgrid(*[np.arange(-798, 800, 4.0)] * 2)
    z = 550 - shape.get("dome", 0) * np.exp(-(x**2 + y**2) / 400**2)
    area = 16 * np.sqrt(1 + sum(slope**2 for slope in np.gradient(z, 4.0)))
    assert (
        misfit(shot.samples, kirchhoff(survey, shot, x, y, z + shape.get("throw", 0) * (x > 0), area)) < 0.06
    )


@pytest.mark.parametrize("dimensions", [2, 3])
def test_point_is_a_small_patch_or_a_strip_of_reflector(dimensions):
    layout = SMALL_3D if dimensions == 3 else {"size": (600, 0)}
    design = SurveyDesign(
        **layout, gradient=0, samples=340, reflectors=[], points=[{"time": 0.5, "at": (0.25, 0.5)}]
    )
    survey = SyntheticSurvey(design)
    shot = survey.shot(5)[::12]
    width = V0 / 35 / 2
    y, area = (0.0, width**2) if dimensions == 3 else (np.arange(-900, 900, 0.5), width * 0.5)
    assert misfit(shot.samples, kirchhoff(survey, shot, -150.0, y, 500.0, area)) < 0.03


def test_true_image_has_each_reflector_at_its_vertical_time():
    reflector = {"time": 0.5, "dip": 10, "dip_direction": 90, "throw": 30, "strength": 2}
    survey = SyntheticSurvey(SurveyDesign(**SMALL_3D, reflectors=[reflector]))
    canvas = survey.layout.canvas()
    x, y = (canvas.local_centres(np.arange(canvas.bins)) + np.divide(canvas.spacing, 2)).T
    depth = V0 / 0.6 * np.expm1(0.15) + np.tan(np.radians(10)) * (y - 200) + 30 * (x > 360)
    times = 2 / 0.6 * np.log(1 + 0.6 * depth / V0)
    assert misfit(survey.true_image(), 2 * ricker(survey.axis.times - times[:, None])) < 1e-3


def test_wide_band_wavelet_is_flat_and_zero_phase():
    design = SurveyDesign(corners=(4, 12, 180, 220), reflectors=[{"time": 0.5}], size=(100, 0))
    trace = SyntheticSurvey(design).true_image()[0]
    spectrum, f = fft.rfft(np.roll(trace, -250)), fft.rfftfreq(501, 0.002)
    flat = spectrum[(f > 14) & (f < 178)]
    assert trace[250] == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(flat / flat.real.mean(), 1, atol=0.01)


def twins(**effects):
    design = SurveyDesign(reflectors=[{"time": 0.4}], patch=(80, 1), **effects)
    return SyntheticSurvey(design), SyntheticSurvey(design.clean())


def test_statics_belong_to_stations_and_jitter_to_traces():
    for effect, consistent in (("statics", True), ("jitter", False)):
        survey, clean = twins(**{effect: 0.004})
        first, second = (peaks(survey.shot(n))[0] - peaks(clean.shot(n))[0] for n in (0, 1))
        assert first.std() == pytest.approx(0.004, rel=0.25)
        assert ((first - second).std() < 5e-5) == consistent


def test_raypath_statics_vanish_for_vertical_rays_and_turn_with_azimuth():
    survey, clean = twins(raypath_statics=0.004)
    shot = survey.shot(20)
    delays = peaks(shot)[0] - peaks(clean.shot(20))[0]
    offsets = abs(shot.headers["offset"])
    assert abs(delays[offsets < 10]).max() < 2e-4 < 1e-3 < delays[offsets > 300].std()
    rays = np.broadcast_to([[0.5, 0], [0, 0.5], [-0.5, 0]], (201, 3, 2))
    by_azimuth = survey.below_receivers.delays(np.arange(201), rays)
    np.testing.assert_allclose(by_azimuth.std(axis=0), 0.004, rtol=0.15)
    assert abs(np.corrcoef(by_azimuth.T)[0, 2]) < 0.25


def test_dispersion_turns_the_top_of_the_band_and_keeps_amplitudes():
    survey, clean = twins(dispersion=0.001, corners=(4, 12, 180, 220))
    f = fft.rfftfreq(501, 0.002)
    band = (f > 15) & (f < 180)
    ratio = fft.rfft(survey.shot(3).samples)[:, band] / fft.rfft(clean.shot(3).samples)[:, band]
    delay = -np.unwrap(np.angle(ratio))[:, -1] / (2 * np.pi * f[band][-1])
    np.testing.assert_allclose(abs(ratio), 1, atol=0.03)
    assert abs(np.angle(ratio[:, 0])).max() < 0.03
    assert delay.std() == pytest.approx(0.001 * (180 / 220) ** 2, rel=0.25)


def test_second_arrival_follows_the_first():
    survey, clean = twins(second_arrival=0.4, second_arrival_delay=0.08)
    direct = clean.shot(3)
    echoes = direct.with_samples(survey.shot(3).samples - direct.samples)
    (first, strong), (second, weak) = peaks(direct), peaks(echoes)
    assert np.all((second - first > 0.039) & (second - first < 0.121))
    assert 0.2 < np.median(weak / strong) < 0.6


def test_noise_has_its_rms():
    survey, clean = twins(noise=0.3)
    assert (survey.shot(3).samples - clean.shot(3).samples).std() == pytest.approx(0.3, rel=0.03)


def test_ground_roll_is_slow_and_does_not_wrap_round():
    shot = SyntheticSurvey(SurveyDesign(reflectors=[], ground_roll=5, patch=(200, 1))).shot(0)
    offsets, envelope = shot.headers["offset"], abs(signal.hilbert(shot.samples))
    near = (offsets > 50) & (offsets < 400)
    slowness = np.polyfit(offsets[near], envelope[near].argmax(axis=1) * 0.002, 1)[0]
    assert 480 < 1 / slowness < 600
    assert envelope[np.argmin(abs(offsets - 60))].max() == pytest.approx(5, rel=0.1)
    assert abs(shot.samples[offsets > 400, :150]).max() < 0.02
