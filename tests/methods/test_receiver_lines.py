import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcseis.methods.receiver_lines import ReceiverLines, signed_offsets, split_by_header
from hpcseis.survey.traces import make_headers

ALONG = 25.0 * np.arange(60)


def on_map(points, degrees=33.0):
    turned = points * np.exp(1j * np.radians(degrees)) + (512_345 + 5_612_345j)
    return np.stack([turned.real, turned.imag], axis=-1)


def assert_found(lines, degrees=33.0, seed=0):
    """The stations of `lines` (complex, each in order) come back as the same lines in the same order."""
    rng = np.random.default_rng(seed)
    points = np.concatenate(lines)
    points = points + rng.uniform(-2, 2, (len(points), 2)) @ [1, 1j]
    order = rng.permutation(len(points))
    headers = make_headers([0, 0], on_map(points[order], degrees))
    headers["receiver"] = np.arange(len(points))
    found = [
        order[rows].tolist() for rows in ReceiverLines.find(on_map(points[order], degrees)).split(headers)
    ]
    edges = np.cumsum([0, *map(len, lines)])
    assert sorted(min(rows, rows[::-1]) for rows in found) == [
        list(range(edges[k], edges[k + 1])) for k in range(len(lines))
    ]


@settings(max_examples=25)
@given(st.floats(0, 360), st.sampled_from([50, 100, 400]), st.integers(0, 1000))
def test_any_orientation_with_skips(degrees, interval, seed):
    rng = np.random.default_rng(seed)
    assert_found([ALONG[rng.random(60) > 0.12] + 1j * interval * k for k in range(5)], degrees, seed)


def test_lines_go_on_beyond_a_river_that_crosses_them_obliquely():
    assert_found([ALONG[np.abs(ALONG - 450 - 120 * k) > 190] + 120j * k for k in range(5)])


@pytest.mark.parametrize(
    "shape",
    [
        ALONG + 120j * np.sin(ALONG / 200),
        np.where(ALONG < 700, ALONG, 700 + (ALONG - 700) * np.exp(0.9j)),
        ALONG + 30j * (ALONG == 500) - 50j * (np.abs(ALONG - 1010) < 20),
    ],
    ids=["winding", "bent", "moved stations"],
)
def test_lines_that_are_not_straight(shape):
    assert_found([shape + 250j * k for k in range(4)])


def test_lines_of_different_directions_and_spacings():
    assert_found([ALONG + 0j, ALONG + 200j, 2 * ALONG[:25] + 400j, -300 + 1j * ALONG[:30]])


def test_a_square_grid_is_cut_into_parallel_lines():
    points = (ALONG[:12] + 1j * ALONG[:12, None]).ravel()
    found = ReceiverLines.find(on_map(points + np.random.default_rng(0).normal(0, 1, 144)))
    lines = found.line.reshape(12, 12)
    assert len(set(found.line)) == 12
    assert (lines == lines[0]).all() or (lines[:, 0] == lines.T).all()


def test_a_station_surveyed_twice_is_one_station():
    found = ReceiverLines.find(on_map(np.r_[ALONG, ALONG[5:9] + 0.4j]))
    assert not found.line.any()
    np.testing.assert_array_equal(found.along[60:], found.along[5:9])


@pytest.mark.parametrize("points", [[], [0], [0, 0], [0, 30], np.exp(2j * np.pi * np.arange(40) / 40)])
def test_tiny_and_closed_layouts_are_one_line(points):
    found = ReceiverLines.find(on_map(np.array(points, complex)))
    assert found.line.tolist() == [0] * len(points)


def test_header_lines_are_put_in_order():
    order = np.random.default_rng(1).permutation(120)
    headers = make_headers([0, 0], on_map(np.r_[1j * ALONG, ALONG + 3j][order]))
    headers["line"] = np.repeat([101, 205], 60)[order]
    found = [order[rows].tolist() for rows in split_by_header(headers)]
    assert [min(rows, rows[::-1]) for rows in found] == [list(range(60)), list(range(60, 120))]


@pytest.mark.parametrize("projection", [-200, 10, 490, 510, 1470, 2000])
def test_offsets_change_sign_where_the_source_projects_onto_the_line(projection):
    headers = make_headers(on_map(np.array([projection + 140j])), on_map(ALONG + 0j))
    wanted = np.sign(ALONG - projection) * np.hypot(ALONG - projection, 140)
    np.testing.assert_allclose(signed_offsets(headers, [np.arange(60)]), wanted, atol=1e-6)
