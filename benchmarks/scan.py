"""The header scan of a million traces, beside segyio reading one word from each."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import segyio

from benchmarks.common import Row, cpu_seconds
from hpcseis.formats.input.dataset import read_survey
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.segy import segy_out
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import Traces, make_headers

AXIS = TimeAxis(0.004, 250)  # short traces favour segyio; the file takes 1.2 GB
SHOTS, CHANNELS = 1000, 1000


def write_survey(path: Path, order: np.ndarray) -> None:
    """An orthogonal 3D survey, turned on the map."""
    place = Canvas((512_000.0, 5_678_000.0), 37.0, (1.0, 1.0), (1, 1)).to_map
    sources = place(np.stack(np.divmod(np.arange(SHOTS), 50), 1) * [200, 50] + 25)
    receivers = place(np.stack(np.divmod(np.arange(CHANNELS), 10), 1) * [40, 250])
    with path.open("wb") as file:
        file.write(segy_out.file_header(AXIS, "m"))
        for part in np.array_split(order, 50):
            shot, channel = np.divmod(part, CHANNELS)
            headers = make_headers(sources[shot], receivers[channel])
            headers["record"], headers["channel"] = shot + 1, channel + 1
            samples = np.zeros((len(part), AXIS.samples), np.float32)
            file.write(segy_out.shot_records(Traces(samples, headers, AXIS), 6e6).data)


def compare(path: Path, what: str) -> Iterator[Row]:
    def one_word() -> None:
        with segyio.open(path, ignore_geometry=True) as file:
            file.attributes(segyio.TraceField.SourceX)[:]

    options, peer = InputOptions(files=[path]), cpu_seconds(one_word)
    scan = cpu_seconds(lambda: read_survey(options))
    yield Row(f"Header scan of a million traces {what}", scan / peer, "x segyio's time", at_most=1)


def measure() -> Iterator[Row]:
    traces = np.arange(SHOTS * CHANNELS)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "shots.sgy"
        for what, order in (
            ("in shot order", traces),
            ("shuffled", np.random.default_rng(0).permutation(traces)),
        ):
            write_survey(path, order)
            yield from compare(path, what)
