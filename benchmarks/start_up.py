"""How soon the commands answer."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import Row
from benchmarks.jobs import hpcseis, watch


def quickest(command: list[str]) -> float:
    seconds = []
    for _ in range(15):
        start = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def measure() -> Iterator[Row]:
    with TemporaryDirectory() as scratch:
        watch(hpcseis("demo", Path(scratch) / "first"))  # compiles
        demo = watch(hpcseis("demo", Path(scratch) / "second"))
        job = next((Path(scratch) / "second").glob("*.toml"))
        numpy = quickest([sys.executable, "-c", "import numpy"])
        for name, words in (("--help", ["--help"]), ("status", ["status", job])):
            yield Row(f"`hpcseis {name}`", quickest(hpcseis(*words)) / numpy, "x importing NumPy", at_most=3)
        yield Row("`hpcseis demo`, kernels compiled", demo.seconds, "s", at_most=60)
