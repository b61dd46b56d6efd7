"""Station patterns, outlines, tallies and natural canvases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from hpcseis.survey.geometry import Geometry
from hpcseis.survey.pattern import outline
from hpcseis.survey.stations import find_stations
from hpcseis.survey.tally import Lookup, Tally
from hpcseis.survey.traces import make_headers, midpoints
from tests.formats.field_files import grid, on_map

SEEDS = st.integers(0, 10**6)
STATIONS = 30.0 * np.arange(40)


def shoot(sources, receivers, azimuth=73.0):
    sources, receivers = (on_map(np.asarray(end, float), azimuth).round(2) for end in (sources, receivers))
    return make_headers(np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1)))


@pytest.mark.parametrize(
    ("sources", "receivers", "dimensions", "size"),
    [
        (grid(STATIONS[::3]), grid(STATIONS), 2, (15, 15)),
        (grid(STATIONS / 3), grid(STATIONS), 2, (5, 5)),
        (grid([-300], [40]), grid(STATIONS), 2, (15, 15)),
        (grid(STATIONS), grid([0]), 2, (15, 15)),
        (grid([600], 50.0 * np.arange(-10, 10)), grid(STATIONS), 3, (15, 25)),
        (grid([600], [10]), grid(STATIONS, [0, 120, 240]), 3, (15, 60)),
        (grid(STATIONS[::2], [-50, 50, 150]), grid(STATIONS, [0, 200]), 3, (15, 50)),
        (np.c_[STATIONS, 4 / 3 * STATIONS], grid(STATIONS, [0, 400, 800]), 3, (15, 20)),
        (grid(STATIONS[::5], STATIONS[::5]), grid(STATIONS[:20], STATIONS[:20]), 3, (15, 15)),
    ],
    ids=[
        "line",
        "dense shots",
        "off end",
        "one receiver",
        "cross",
        "one shot",
        "parallel",
        "slanted",
        "carpet",
    ],
)
def test_regular_patterns(sources, receivers, dimensions, size):
    geometry = Geometry.of(headers := shoot(sources, receivers))
    canvas = geometry.canvas()
    assert geometry.dimensions == dimensions and canvas.spacing == pytest.approx(size, rel=1e-3)
    assert canvas.azimuth == pytest.approx(73, abs=0.01)
    i = canvas.bin_of(midpoints(headers), line=dimensions == 2) % canvas.shape[0]
    assert (i.min(), i.max()) == (0, canvas.shape[0] - 1)


def test_a_line_with_a_right_angle_is_still_a_line():
    stations = np.r_[grid(STATIONS), grid([1200], STATIONS)]
    assert Geometry.of(shoot(stations[::4], stations)).dimensions == 2


@given(SEEDS, st.integers(1, 12), st.integers(1, 40), st.sampled_from([0.0, 1.0, 50.0, 3000.0, 5e4]))
def test_irregular_surveys_get_a_bounded_canvas_over_all_midpoints(seed, shots, stations, width):
    rng = np.random.default_rng(seed)
    ends = (rng.random((count, 2)) ** 4 * [3000, width] for count in (shots, stations))
    geometry = Geometry.of(headers := shoot(*ends, rng.uniform(0, 360)))
    canvas = geometry.canvas()
    assert canvas.bins <= 65_536
    assert (canvas.bin_of(midpoints(headers), line=geometry.dimensions == 2) >= 0).all()


@given(SEEDS)
def test_outline_is_the_convex_hull(seed):
    points = on_map(np.random.default_rng(seed).normal(size=(500, 2)) * [900, 200])
    assert set(map(tuple, outline(*points.T))) == set(map(tuple, points[ConvexHull(points).vertices]))


@pytest.mark.parametrize(("spacing", "scatter"), [(25, 2.0), (1, 0.05), (0.25, 0.0)])
def test_stations_are_merged_only_where_they_scatter(spacing, scatter):
    truth = np.repeat(np.arange(60), 20)
    points = np.c_[spacing * truth, 0 * truth] + np.random.default_rng(0).uniform(
        -scatter, scatter, (1200, 2)
    )
    labels = find_stations(points, 10.0, fewest=6)
    assert len(set(labels)) == len(set(zip(labels, truth, strict=True))) == 60


@given(st.lists(st.tuples(st.integers(-2, 2), st.integers(0, 3), st.integers(-99, 99)), min_size=2))
def test_tallies_of_parts_add_up_like_a_dictionary(rows):
    table = np.array(rows).T
    tally = Tally.join([Tally.of(part[:2], part[2:]) for part in np.array_split(table, 2, axis=1)])
    for (a, b, _), row in zip(rows, Lookup(tally).rows(list(table[:2])), strict=True):
        values = [value for x, y, value in rows if (x, y) == (a, b)]
        assert (tally.low[0, row], tally.high[0, row], tally.count[row]) == (
            min(values),
            max(values),
            len(values),
        )
    assert Lookup(tally).rows([np.array([7]), np.array([7])]) == -1
