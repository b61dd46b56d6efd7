"""Stations, gathers and the natural canvas, for any order of traces and any number of ranks."""

import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from hpcseis.formats.input import header_scan
from hpcseis.survey.traces import midpoints
from tests.formats.field_files import (
    grid,
    line,
    load,
    load_words,
    noise,
    noted,
    on_map,
    pick,
    segy,
    shooting,
)


def orthogonal(azimuth, shots=6):
    sources = grid(20 + 200 * np.arange(3), 30 + 60 * np.arange(shots))
    return shooting(on_map(sources, azimuth), on_map(grid(40 * np.arange(16), 180 * np.arange(4)), azimuth))


def scattered(words, centimetres, seed=0):
    rng = np.random.default_rng(seed)
    spread = {
        name: rng.uniform(-centimetres, centimetres, len(words["sx"])) for name in ("sx", "sy", "gx", "gy")
    }
    return words | {name: words[name] + error for name, error in spread.items()}


def assert_same(first, second, but=()):
    for name, value in vars(first).items():
        if name == "outline":
            assert first.canvas() == second.canvas()
        elif name not in but:
            assert np.array_equal(value, vars(second)[name]), name


@pytest.mark.parametrize("azimuth", [0, 0.3, 37, 90, 135, 179.8, 260])
def test_orthogonal_survey_in_any_orientation(tmp_path, azimuth):
    dataset, geometry = load_words(tmp_path, orthogonal(azimuth), samples=2)
    canvas, headers = geometry.canvas(), dataset.read().headers
    assert (geometry.dimensions, canvas.spacing, canvas.shape) == (3, (20, 30), (26, 15))
    assert abs((canvas.azimuth - azimuth + 90) % 180 - 90) < 0.002
    assert abs(canvas.centres(canvas.bin_of(midpoints(headers))) - midpoints(headers)).max() < 0.02
    assert np.array_equal(geometry.receivers[headers["receiver"], 1], headers["gy"])
    assert np.array_equal(geometry.sources[headers["source"], 0], headers["sx"])
    assert (headers["offset"] > 0).all() and dataset.notes == []


def test_offsets_are_signed_along_a_line(tmp_path):
    dataset, geometry = load_words(tmp_path, line())
    expected = 25 * np.arange(12) - 12.5 - 50 * np.arange(4)[:, None]
    assert np.allclose(dataset.read().headers["offset"], expected.ravel(), atol=0.02)
    assert (geometry.dimensions, geometry.canvas().shape, geometry.canvas().spacing[0]) == (2, (18, 1), 12.5)
    assert load_words(tmp_path, line(), dimensions=3)[1].dimensions == 3


def test_crooked_line(tmp_path):
    road = np.cumsum(25 * np.exp(0.7j * np.sin(np.arange(120) / 9)))
    stations = on_map(np.c_[road.real, road.imag], 20)
    dataset, geometry = load_words(tmp_path, shooting(stations[::4] + 6, stations), samples=2)
    canvas = geometry.canvas()
    assert (geometry.dimensions, canvas.shape[1], geometry.receiver_spacing) == (2, 1, 25)
    assert (canvas.bin_of(midpoints(dataset.read().headers), line=True) >= 0).all()
    assert noted(dataset, "crooked", "input.dimensions")


@pytest.mark.parametrize("words", [orthogonal(37), line(20, 40)], ids=["3D", "2D"])
@pytest.mark.parametrize("centimetres", [2, 120])
def test_stations_despite_scatter(tmp_path, words, centimetres):
    clean, exact = load_words(tmp_path, words, samples=2)
    labels = clean.read().headers[["gather", "source", "receiver"]]
    dataset, geometry = load_words(tmp_path, scattered(words, centimetres), samples=2)
    assert np.array_equal(dataset.read().headers[["gather", "source", "receiver"]], labels)
    assert abs(geometry.receivers - exact.receivers).max() < 0.005 * centimetres + 0.01
    assert geometry.canvas().spacing == pytest.approx(exact.canvas().spacing, rel=0.01)
    assert noted(dataset, "input.station_tolerance") == (centimetres > 2)
    apart = load_words(tmp_path, scattered(words, centimetres), samples=2, station_tolerance=0)[1]
    assert len(apart.receivers) > 3 * len(exact.receivers)


def test_repeated_shots_are_separate_gathers_at_one_station(tmp_path):
    sources = on_map(np.repeat(grid([10, 110, 210]), 2, axis=0) + [[0, 0], [0.3, 0.2]] * 3)
    dataset, geometry = load_words(tmp_path, shooting(sources, on_map(grid(20 * np.arange(24)))))
    first = dataset.read().headers[geometry.gather_starts]
    assert first["gather"].tolist() == [0, 1, 2, 3, 4, 5] and first["source"].tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize("record", [0, 7, np.arange(1152)], ids=["absent", "constant", "counting traces"])
def test_useless_record_numbers_leave_the_source_position_to_tell_gathers_apart(tmp_path, record):
    geometry = load_words(tmp_path, orthogonal(10) | {"record": record + np.zeros(1152)}, samples=2)[1]
    assert geometry.gather_sizes.tolist() == [64] * 18 and geometry.gathers_in_order


@pytest.mark.parametrize("words", [line(1), {"channel": np.arange(12) + 1, "offset": 25 * np.arange(12)}])
def test_files_with_the_same_shot_headers_are_separate_gathers(tmp_path, words):
    for name in "abc":
        segy(tmp_path / f"{name}.sgy", noise(12), words)
    assert load(tmp_path / "*.sgy")[1].gather_sizes.tolist() == [12] * 3


def test_numbering_does_not_depend_on_trace_order_or_on_the_split_into_files(tmp_path):
    words = scattered(orthogonal(37, shots=30), 40)
    words["code"][::97] = 2
    dataset, geometry = load_words(tmp_path, words, samples=2)
    order = np.random.default_rng(1).permutation(dataset.traces)
    for number, rows in enumerate(np.array_split(order, 3)):
        segy(tmp_path / f"part{number}.sgy", noise(len(rows), 2), pick(words, rows))
    mixed, same = load(tmp_path / "part*.sgy")
    assert_same(geometry, same, but=("gather_starts", "gathers_in_order", "sample"))
    assert geometry.gathers_in_order and not same.gathers_in_order
    for found, expected in (
        (mixed.read().headers, dataset.read().headers[order]),
        (same.sample, geometry.sample),
    ):
        found["index"] = order[found["index"]]
        assert np.array_equal(found, expected)


RANK = """
import pickle, sys
from pathlib import Path
from hpcseis.errors import InputError
from hpcseis.formats.input import header_scan
from hpcseis.formats.input.dataset import read_survey
from hpcseis.formats.input.options import InputOptions
from hpcseis.parallel.mpi.world import World

header_scan._CROWDED = 6000
world, folder, results = World(), Path(sys.argv[1]), []
for pattern in ("part*", "single", "bad"):
    try:
        dataset, geometry = read_survey(InputOptions(files=[folder / pattern]), world)
        results.append((geometry, dataset.read().headers, dataset.notes))
    except InputError as error:
        results.append(str(error))
(folder / f"{world.size}-{world.rank}").write_bytes(pickle.dumps(results))
"""


def test_every_rank_of_any_number_finds_the_same(tmp_path):
    words = orthogonal(37, shots=50) | {"scalar": 1}
    # Only the first ranks meet enough scatter to widen their cells.
    words = scattered(words, 40 * (np.arange(9600) < 6400))
    for number, rows in enumerate(np.array_split(np.arange(9600), 2)):
        segy(tmp_path / f"part{number}", noise(len(rows), 2), pick(words, rows))
    segy(tmp_path / "single", noise(1), pick(line(), slice(1)))
    segy(tmp_path / "bad", noise(9), {"dt": [2000] * 8 + [1000]})
    for ranks in (1, 2, 3):
        launcher = Path(sys.executable).with_name("mpiexec")
        subprocess.run(
            [launcher, "-n", str(ranks), sys.executable, "-c", RANK, tmp_path], check=True, timeout=300
        )
    alone, *others = (pickle.loads(path.read_bytes()) for path in sorted(tmp_path.glob("?-?")))
    assert len(others) == 5 and "trace 9" in alone[2] and len(alone[0][0].receivers) == 64
    for other in others:
        assert other[2] == alone[2]
        for found, expected in zip(other[:2], alone[:2], strict=True):
            assert_same(found[0], expected[0])
            assert np.array_equal(found[1], expected[1]) and found[2] == expected[2]


def test_memory_does_not_grow_with_the_traces_even_if_each_has_its_own_coordinates(tmp_path, monkeypatch):
    monkeypatch.setattr(header_scan, "_CROWDED", 5000)
    peaks = []
    for shots in (150, 600):
        words = scattered(line(shots, 500), 50)
        path = segy(tmp_path / "a.sgy", noise(500 * shots, 1), words)
        tracemalloc.start()
        geometry = load(path)[1]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (len(geometry.sources), len(geometry.receivers)) == (shots, 500)
    assert peaks[1] < 1.15 * peaks[0]
