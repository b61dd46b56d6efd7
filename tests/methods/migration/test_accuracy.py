"""The tuned sum against the exact one. Traces of noise leave errors nothing to cancel against."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from hpcseis.methods.migration.fold import FoldMap
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.methods.migration.settings import MigrationSettings
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.lateral import LateralField, Places
from hpcseis.survey.traces import Traces, make_headers
from hpcseis.survey.velocity import Orthorhombic, Profile, VelocityModel
from tests.methods.migration.earth import misfit, uniform
from tests.methods.migration.exact import exact_migration

ORIGIN = np.array([612_000.0, 5_870_000.0])
AXIS = TimeAxis(0.004, 300)
RISING = Profile((0.0, 2.0), (1800.0, 3200.0))
PICKED = Profile((0.0, 0.13, 0.31, 0.5, 0.62, 0.9), (1500.0, 1900.0, 1950.0, 2500.0, 2400.0, 3000.0))
ETA = Profile((0.0, 0.4, 1.0), (0.0, 0.15, 0.1))
SLOW = Orthorhombic(
    70.0, Profile((0.0, 2.0), (1700.0, 2900.0)), Profile.constant(0.05), Profile.constant(0.04)
)
LAYERED = VelocityModel(RISING)
OPEN = {"max_dip": 90.0, "stretch_limit": 100.0}


@dataclass(frozen=True)
class Sloping:
    """A field that grows eastward by a tenth every 500."""

    profile: Profile
    lateral: bool = True

    def at(self, points, times):
        return self.profile.at(points, times) * (1 + (points[:, :1] - ORIGIN[0]) / 5000)


def picked_everywhere():
    """Velocity functions at 12 places, each with picks at times of its own."""
    rng, times = np.random.default_rng(1), np.linspace(0, 1.2, 121)
    trend = np.linspace(1700, 3000, 6)
    picks = [
        (np.r_[0, np.sort(rng.uniform(0.05, 1.15, 4)), 1.2], trend * rng.uniform(0.97, 1.03, 6))
        for _ in range(12)
    ]
    places = Places(ORIGIN + rng.uniform(-300, 300, (12, 2)))
    return LateralField(places, times, np.array([np.interp(times, *each) for each in picks]))


@dataclass(frozen=True)
class Case:
    model: VelocityModel = LAYERED
    settings: dict = field(default_factory=dict)
    axis: TimeAxis = AXIS
    image_axis: TimeAxis = AXIS
    top: float = 90.0  # Hz
    spacing: float = 12.5


CASES = {
    "defaults": Case(),
    "no limits": Case(settings=OPEN),
    "2D": Case(settings={"dimensions": 2}),
    "2D, no limits": Case(settings={"dimensions": 2, **OPEN}),
    "no anti-aliasing": Case(settings={"anti_alias": 0.0, **OPEN}),
    "coarse traces": Case(settings=OPEN, spacing=60.0),
    "narrow": Case(settings={"max_dip": 20.0, "aperture": 300.0}),
    "known band": Case(settings={"highest_frequency": 50.0, **OPEN}, top=50.0),
    "bends and an inversion": Case(VelocityModel(PICKED), OPEN),
    "bends without anti-aliasing": Case(VelocityModel(PICKED), {"anti_alias": 0.0}),
    "lateral VTI": Case(VelocityModel(Sloping(RISING), Sloping(ETA)), OPEN),
    "scattered picks": Case(VelocityModel(picked_everywhere()), OPEN),
    "orthorhombic": Case(VelocityModel(RISING, ETA, SLOW)),
    "converted": Case(VelocityModel(RISING, vp_vs=2.2), OPEN),
    "low datum": Case(settings={"datum": -40.0, "replacement_velocity": 1600.0}),
    "high datum": Case(settings={"datum": 90.0, "replacement_velocity": 1800.0}),
    "delay": Case(axis=TimeAxis(0.004, 250, 0.202)),
    "pretrigger": Case(axis=TimeAxis(0.004, 300, -0.05)),
    "finer image": Case(image_axis=TimeAxis(0.0025, 400)),
    "coarser image": Case(axis=TimeAxis(0.0015, 800)),
    "late image": Case(uniform(2500.0), image_axis=TimeAxis(0.004, 100, 0.5)),
}


def set_up(case, count=14):
    rng = np.random.default_rng(5)
    middle = rng.normal(size=(count, 2)) * np.geomspace(15, 400, count)[:, None]
    half = rng.normal(size=(count, 2)) * np.geomspace(10, 200, count)[:, None]
    stations = (np.c_[ORIGIN + middle + side * half, rng.uniform(-30, 30, count)] for side in (-1, 1))
    headers = make_headers(*stations)
    hertz = np.fft.rfftfreq(case.axis.samples, case.axis.interval)
    band = np.interp(hertz, [4, 8, 0.85 * case.top, case.top], [0, 1, 1, 0])
    samples = np.fft.irfft(np.fft.rfft(rng.normal(size=(count, case.axis.samples))) * band, case.axis.samples)
    traces = Traces(samples.astype(np.float32), headers, case.axis)

    fold = FoldMap(Canvas(tuple(ORIGIN), 20.0, (case.spacing, 1.5 * case.spacing), (1, 1)), 1500.0, -30.0)
    canvas = Canvas(tuple(ORIGIN), 115.0, (90.0, 90.0), (3, 1))
    settings = MigrationSettings(**case.settings)
    migrator = Migrator(
        canvas, case.axis, case.image_axis, case.model, settings, fold.filled(fold.count(headers))
    )
    return migrator, traces


def both_images(case):
    migrator, traces = set_up(case)
    image = np.zeros((3, case.image_axis.samples), np.float32)
    migrator.add(migrator.prepare(traces), range(3), image)
    return image, exact_migration(migrator, traces, np.arange(3))


@pytest.mark.parametrize("name", CASES)
def test_every_quarter_of_the_time_axis_is_within_three_percent(name):
    tuned, exact = both_images(CASES[name])
    windows = np.array_split(np.arange(exact.shape[1]), 4)
    assert max(misfit(tuned[:, window], exact[:, window]) for window in windows) < 0.03
