"""The ledger, the tiling and the work split, which need no ranks."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcseis.execution.tiling import TILE_BINS, Tiling
from hpcseis.parallel.imaging.ledger import Ledger
from hpcseis.parallel.imaging.split import split_work
from hpcseis.survey.canvas import Canvas

spans = st.tuples(st.integers(0, 12), st.integers(0, 12)).map(sorted)
rectangles = st.lists(st.tuples(spans, spans).map(lambda pair: [*pair[0], *pair[1]]), max_size=8)


def painted(boxes):
    grid = np.zeros((12, 12), int)
    for first, end, start, stop in boxes:
        grid[first:end, start:stop] += 1
    return grid


@given(rectangles, rectangles, spans, spans)
def test_the_ledger_is_the_union_of_its_rectangles(first, second, tiles, traces):
    ledger, done = Ledger().plus(first).plus(second), painted(first + second) > 0
    assert np.array_equal(painted(ledger.done), done)
    assert np.array_equal(ledger.done, Ledger().plus(second + first).done)
    assert np.array_equal(ledger.summed(12), done.sum(axis=1))
    left = np.zeros((12, 12), bool)
    for run, lacking in ledger.left(range(*tiles), range(*traces)):
        left[slice(*tiles), run.start : run.stop] = lacking[:, None]
    assert np.array_equal(left, ~done & (painted([[*tiles, *traces]]) > 0))


@given(st.integers(1, 150), st.integers(1, 40))
def test_tiles_hold_every_bin_once(width, height):
    tiling = Tiling(Canvas((0, 0), 90, (1, 1), (width, height)))
    tiles = [tiling.bins(tile) for tile in range(len(tiling))]
    assert np.array_equal(tiling.row_of(np.concatenate(tiles)), np.arange(width * height))
    assert np.array_equal(np.sort(np.concatenate(tiles)), np.arange(width * height))
    assert max(map(len, tiles)) <= TILE_BINS
    assert np.array_equal(tiling.tile_of(tiling.middle_bins), np.arange(len(tiling)))


def test_each_tile_touches_the_one_before():
    corners = Tiling(Canvas((0, 0), 90, (1, 1), (128, 128))).corners
    assert (abs(np.diff(corners, axis=0)).sum(axis=1) == 8).all()


@given(
    st.lists(st.sampled_from([0.0, 1.0, 3.0, 1000.0]), min_size=1, max_size=60),
    st.integers(1, 20),
    st.integers(1, 9),
    st.sampled_from(["auto", "input", "canvas", "both"]),
)
def test_panels_cover_the_tiles_and_fit_the_memory(costs, capacity, ranks, how):
    split = split_work(np.array(costs), capacity, ranks, how)
    assert [tile for wave in split.waves for panel in wave for tile in panel] == list(range(len(costs)))
    assert split.largest_panel <= capacity
    assert sorted(rank for group in range(split.groups) for rank in split.members(group)) == list(
        range(ranks)
    )


def test_panels_have_equal_cost_although_edge_tiles_are_cheap():
    costs = np.hanning(4000) ** 2
    (wave,) = split_work(costs, 4000, 8, "canvas").waves
    totals = [costs[panel].sum() for panel in wave]
    assert max(totals) < 1.02 * min(totals) and len(wave[0]) > 3 * len(wave[4])


def test_auto_splits_the_canvas_no_more_than_memory_demands():
    assert [split_work(np.ones(100), capacity, 8, "auto").groups for capacity in (100, 50, 30, 5)] == [
        1,
        2,
        4,
        8,
    ]
