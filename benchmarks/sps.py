"""Reading SPS files with four million relation records, beside NumPy's reader of fixed columns."""

import pickle
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import Row, cpu_seconds
from hpcseis.formats.input.sps import Sps

SOURCE_LINES, SHOTS, SPREAD = 200, 1000, 20  # shots on a source line, and live receiver lines
RECEIVER_LINES, STATIONS, CHANNELS = 220, 1240, 240  # stations on a receiver line, and the live ones
RELATIONS = SOURCE_LINES * SHOTS * SPREAD
WIDTHS = (1, 6, 8, 1, 1, 10, 10, 1, 5, 5, 1, 10, 10, 10, 1)  # of the fields of a relation record
PEERS_RECORDS = 100_000


def write_points(path: Path, kind: str, lines: int, points: int) -> None:
    """With statics, depths and elevations of varying sign and length."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for line in range(lines):
            values = rng.uniform((-40, 0, 0, -20), (40, 20, 30, 1200), (points, 4)).tolist()
            for point, (static, depth, uphole, elevation) in enumerate(values):
                file.write(
                    f"{kind}{line + 1:10.2f}{point + 1:10.2f}  1G1"
                    f"{static:4.0f}{depth:4.1f}    {uphole:2.0f}      "
                    f"{400000 + 25.1 * point:9.1f}{6000000 + 200.1 * line:10.1f}{elevation:6.1f}\n"
                )


def write_survey(folder: Path) -> list[Path]:
    paths = [folder / f"survey.{kind}ps" for kind in "srx"]
    write_points(paths[0], "S", SOURCE_LINES, SHOTS)
    write_points(paths[1], "R", RECEIVER_LINES, STATIONS)
    cables = [f"{n * CHANNELS + 1:5}{(n + 1) * CHANNELS:5}1" for n in range(SPREAD)]
    with paths[2].open("w") as file:
        for line in range(SOURCE_LINES):
            live = [f"{cable}{line + n + 1:10.2f}" for n, cable in enumerate(cables)]
            for shot in range(SHOTS):
                start = f"X{line + 1:6}{line * SHOTS + shot + 1:8}11{line + 1:10.2f}{shot + 1:10.2f}1"
                end = f"{shot + 1:10.2f}{shot + CHANNELS:10.2f}1\n"
                file.write("".join(start + cable + end for cable in live))
    return paths


def measure() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        paths = write_survey(Path(folder))
        peer = cpu_seconds(
            lambda: np.genfromtxt(paths[2], delimiter=WIDTHS, usecols=range(2, 15), max_rows=PEERS_RECORDS), 1
        )
        start = time.process_time()
        shared = len(pickle.dumps(Sps(paths)))
        seconds = time.process_time() - start
        tracemalloc.start()
        Sps(paths)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = sum(path.stat().st_size for path in paths)
    what = "SPS files with 4 million relations"
    yield Row(
        f"{what}, read and checked", seconds / (peer * RELATIONS / PEERS_RECORDS), "x `genfromtxt`'s time"
    )
    yield Row(f"{what}, peak memory of rank 0", peak / size, "x their size")
    yield Row(f"{what}, held by each rank", shared / size, "x their size")
