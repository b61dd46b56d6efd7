"""The factorised sum against the direct one, where it is likely to break."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.methods.migration.factorised.summation import Factorised
from hpcseis.methods.migration.factorised.trial import verified
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.lateral import LateralField, Places
from hpcseis.survey.velocity import Orthorhombic, Profile, VelocityModel
from tests.methods.migration import earth, large
from tests.methods.migration.large import AXIS, WIDE, choice_for, noise, orthogonal, worst_quarter

RISING = Profile((0.0, 2.0), (2000.0, 3000.0))
LAYERED = VelocityModel(RISING)
ETA = Profile((0.0, 0.8, 2.0), (0.0, 0.15, 0.1))
SLOW = Orthorhombic(70.0, Profile((0.0, 2.0), (1900.0, 2800.0)), *map(Profile.constant, (0.05, 0.04)))
PICKED = Profile((0.0, 0.3, 0.7, 1.1, 1.3, 2.0), (1600.0, 2000.0, 2150.0, 2700.0, 2600.0, 3100.0))


def lateral():
    """Functions 500 apart that differ by up to 3%."""
    places, times = earth.grid(*2 * [np.arange(-1500, 1501, 500)]), np.array([0.0, 2.0])
    scales = np.random.default_rng(2).uniform(0.985, 1.015, (len(places), 1))
    return LateralField(Places(places), times, scales * RISING.at(places, times))


@dataclass(frozen=True)
class Case:
    model: VelocityModel = LAYERED
    settings: dict = field(default_factory=dict)
    layout: dict = field(default_factory=dict)
    axis: TimeAxis = AXIS
    top: float = 70.0  # Hz
    canvas: Canvas = WIDE
    share: float = 0.4  # of the direct sum's work, at most; where traveltimes turn back, little is saved


CASES = {
    "defaults": Case(),
    "steep dips": Case(earth.uniform(2400.0), {"max_dip": 72.0}),
    "no limits": Case(settings={"max_dip": 90.0, "stretch_limit": 100.0}, share=1.0),
    "a narrow aperture": Case(settings={"aperture": 700.0}, share=0.6),
    "a strong gradient": Case(VelocityModel(Profile((0.0, 1.0, 2.0), (1500.0, 3200.0, 4200.0))), share=0.9),
    "bends and an inversion": Case(VelocityModel(PICKED), share=0.9),
    "lateral VTI": Case(VelocityModel(lateral(), ETA)),
    "orthorhombic": Case(VelocityModel(RISING, ETA, SLOW)),
    "hills": Case(settings={"datum": 10.0}, layout={"relief": 40.0}),
    "converted waves": Case(VelocityModel(RISING, vp_vs=2.0), top=45.0, share=0.6),
    "aliased": Case(layout={"step": 80.0, "side": 320.0}, top=95.0),
    "aliased without filters": Case(
        settings={"anti_alias": 0.0}, layout={"step": 80.0, "side": 320.0}, top=95.0
    ),
    "a late start": Case(axis=TimeAxis(0.004, 400, 0.4)),
    "a turned canvas": Case(canvas=Canvas((-400.0, -2000.0), 57.0, (15.0, 30.0), (200, 100))),
}


def both_sums(traces, canvas, model, bins=None, **settings):
    """Some bins of the factorised image and of the direct one, and the share of the work that is left."""
    choice = choice_for(traces, canvas, model, **settings)
    migrator, zones = choice.planner.migrator, verified(choice.planner, choice.planner.zones())
    summation = Factorised(choice.planner.patches, zones, choice.content)
    if bins is None:  # a row that passes a little aside of the midpoints
        bins = canvas.shape[0] * (canvas.shape[1] * 11 // 20) + np.arange(0, canvas.shape[0], 2)
    image, direct = np.zeros((2, 1, len(bins), migrator.image_axis.samples), np.float32)
    store = InMemory().regroup("patches", in_gathers(traces), choice.planner.patches.key)
    for number in range(len(store.sizes)):
        summation.add(summation.prepare(block := store.ensemble(number)), bins, image)
        migrator.add(migrator.prepare(block), bins, direct[0])
    return image[0], direct[0], sum(zone.cost for zone in zones) / sum(zone.direct_cost for zone in zones)


@pytest.mark.parametrize("name", CASES)
def test_every_quarter_is_within_the_limit_for_a_part_of_the_work(name):
    case = CASES[name]
    traces = noise(orthogonal(**case.layout), case.axis, case.top)
    image, direct, share = both_sums(traces, case.canvas, case.model, **case.settings)
    assert worst_quarter(image, direct) < 0.025
    assert share <= case.share


def test_a_line_of_high_fold():
    stations = earth.grid(np.arange(-700, 700, 5))
    traces = noise(large.between(stations, stations, 0.0, 30.0, 1200.0))
    canvas = earth.row_of_bins(1200, 2.5, (-1500.0, 0.0))
    image, direct, share = both_sums(traces, canvas, LAYERED, np.arange(0, 1200, 13))
    assert worst_quarter(image, direct) < 0.025
    assert share < 0.2


@pytest.mark.parametrize(("middle", "datum"), [((0.0, 0.0), None), ((-900.0, 700.0), 100.0)])
def test_real_stations_with_their_skids_gaps_and_false_heights(field_data, middle, datum):
    ends = [
        np.loadtxt(field_data / "tenerife-3d" / name, delimiter=",", skiprows=1, usecols=(1, 2, 3))
        for name in ("sources.csv", "receivers.csv")
    ]
    centre = np.r_[np.median(ends[1][:, :2], axis=0) + middle, 0]
    sources, receivers = (each[np.hypot(*(each - centre)[:, :2].T) < 1100] - centre for each in ends)
    traces = noise(large.between(sources, receivers, 0.0, 70.0, 2000.0))
    image, direct, share = both_sums(traces, WIDE, LAYERED, datum=datum)
    assert worst_quarter(image, direct) < 0.025
    assert share < 0.5


def test_a_bin_does_not_depend_on_which_others_are_summed():
    traces, bins = noise(orthogonal(60.0)), np.arange(151 * 90, 151 * 96)
    choice = choice_for(traces, WIDE, CASES["lateral VTI"].model)
    summation = Factorised(choice.planner.patches, choice.planner.zones(), choice.content)
    prepared, some = summation.prepare(traces), np.random.default_rng(0).permutation(len(bins))[:40]
    whole, parts = np.zeros((2, 1, len(bins), choice.planner.patches.migrator.image_axis.samples), np.float32)
    summation.add(prepared, bins, whole)
    for rows in np.split(some, [1, 3, 9]):
        for piece in range(summation.pieces):
            summation.add_piece(prepared, piece, bins[rows], parts, rows)
    assert earth.misfit(parts[0, some], whole[0, some]) < 1e-6
    assert not np.delete(parts[0], some, axis=0).any()


@pytest.mark.parametrize("name", ["defaults", "no limits", "lateral VTI", "hills", "converted waves"])
def test_with_packed_lanes_the_direct_sum_stays_as_it_is(name):
    case, bins = CASES[name], np.arange(151 * 80, 151 * 81)
    traces = noise(orthogonal(40.0, **case.layout), case.axis, case.top)
    choice = choice_for(traces, WIDE, case.model, **case.settings)
    migrator = choice.planner.patches.migrator
    summation = Factorised(choice.planner.patches, choice.planner.direct_zones, choice.content)
    image, direct = np.zeros((2, 1, len(bins), migrator.image_axis.samples), np.float32)
    summation.add(summation.prepare(traces), bins, image)
    migrator.add(migrator.prepare(traces), bins, direct[0])
    assert worst_quarter(image[0], direct[0]) < 0.002
