"""All that `scan` does with 5,000 SEG-2 files, beside ObsPy reading them."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import obspy

from benchmarks.common import Row, cpu_seconds
from hpcseis.commands.scan import InputScan, input_options, input_table
from tests.formats.recorder_files import seg2_bytes

FILES, CHANNELS, SAMPLES = 5000, 24, 512  # short traces favour ObsPy; the files take 300 MB


def write_survey(folder: Path, files: int) -> list[Path]:
    """A rolling spread with the strings of a Geometrics recorder, so that positions differ in every file."""
    rng, paths = np.random.default_rng(0), [folder / f"{1001 + shot}.dat" for shot in range(files)]
    for shot, path in enumerate(paths):
        strings = {
            "ALIAS_FILTER": "1666.66 0",
            "AMPLITUDE_RECOVERY": "NONE",
            "DELAY": "0.000",
            "DESCALING_FACTOR": "4.270400E-005",
            "DIGITAL_HIGH_CUT_FILTER": "0 0",
            "DIGITAL_LOW_CUT_FILTER": "0 0",
            "FIXED_GAIN": "36 DB",
            "LINE_ID": 0,
            "LOW_CUT_FILTER": "0 0",
            "NOTCH_FREQUENCY": 0,
            "RAW_RECORD": path.name,
            "RECEIVER_LOCATION": [f"{2 * (shot + channel):.2f}" for channel in range(CHANNELS)],
            "SHOT_SEQUENCE_NUMBER": 1001 + shot,
            "SKEW": f"{-1e-4 * rng.random():.9f}",
            "SOURCE_LOCATION": f"{2 * shot - 1:.2f}",
            "STACK": 5,
        }
        head = {
            "ACQUISITION_DATE": "22/Mar/2022",
            "ACQUISITION_TIME": f"{shot // 600}:{shot // 10 % 60}:{shot % 60}",
        }
        path.write_bytes(
            seg2_bytes(rng.standard_normal((CHANNELS, SAMPLES), np.float32), head=head, **strings)
        )
    return paths


def measure(files: int = FILES) -> Iterator[Row]:
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        paths = write_survey(Path(folder), files)
        scan = cpu_seconds(lambda: InputScan.of(input_options(input_table(paths, []))).facts(), repeats=1)
        obspy.read(paths[0], "SEG2")
        start = time.process_time()
        for path in paths:
            obspy.read(path, "SEG2")
        peer = time.process_time() - start
    yield Row(f"Scan of {files:,} SEG-2 files", scan, "s")
    yield Row(f"Scan of {files:,} SEG-2 files", scan / peer, "x ObsPy's time to read them", at_most=0.2)
