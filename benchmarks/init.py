"""`hpcseis init` on a 3D survey of raw records, and on one that is ten times as large."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import Row
from benchmarks.jobs import hpcseis, synthesise, watch

SPREAD = {"patch": [60, 6], "samples": 600, "interval": 0.002}
SIZES = ([1200, 500], [3000, 1700])  # about 30,000 and 300,000 traces


def measure() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        files = [
            synthesise(Path(folder) / str(number), "raw_patch", size=size, **SPREAD) / "shots.sgy"
            for number, size in enumerate(SIZES)
        ]
        commands = [hpcseis("init", file, "-o", file.with_name("first.toml"), "--force") for file in files]
        watch(commands[0])  # compiles
        small, large = (watch(command) for command in commands)
        growth = f"{files[1].stat().st_size / files[0].stat().st_size:.0f} times the traces"
    yield Row("`init` on a 3D survey of raw records, with its header scan", large.seconds, "s", at_most=60)
    yield Row(f"Time of `init` for {growth}", large.seconds / small.seconds, "x", at_most=1.5)
    yield Row(f"Memory of `init` for {growth}", large.peak_mb / small.peak_mb, "x", at_most=1.25)
