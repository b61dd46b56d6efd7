"""How long a run takes from a stop signal to its exit, wherever the signal meets it."""

import json
import os
import random
import signal
import subprocess
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import Row
from benchmarks.jobs import hpcseis, run, watch, write_job
from benchmarks.scaling import FLOW, survey
from hpcseis.errors import Stopped

ADAPTIVE = f'{FLOW}aperture = 200.0\nadaptive = "station"\n'


def stops(job: Path, environment: dict[str, str]) -> dict[str, list[float]]:
    """Stop the job a few seconds into every run until it is finished. Gives the delays by step."""
    chance, delays = random.Random(1), defaultdict(list)
    while True:
        command = hpcseis("run", job, "-n", 2)
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=environment
        ) as process:
            assert process.stdout
            next((line for line in process.stdout if line.endswith(b": started\n")), None)
            with suppress(subprocess.TimeoutExpired):
                process.wait(chance.uniform(1, 4))
            step = json.loads((job.with_suffix("") / "status.json").read_text())["step"]
            asked = time.perf_counter()
            process.send_signal(signal.SIGUSR1)
            said = process.communicate()[0].decode()
        if process.returncode not in (0, Stopped.exit_code):
            raise RuntimeError(said)
        delays[step.rpartition(" ")[2]].append(time.perf_counter() - asked)
        if process.returncode == 0:
            return delays


def measure() -> Iterator[Row]:
    with TemporaryDirectory() as scratch:
        short, long = survey(Path(scratch) / "short", 640), survey(Path(scratch) / "long", 6400)
        cold = stops(
            write_job(short, "cold", ADAPTIVE), os.environ | {"NUMBA_CACHE_DIR": f"{scratch}/kernels"}
        )
        watch(run(write_job(short, "warming", ADAPTIVE), 2))
        for step, delays in stops(write_job(long, "warm", ADAPTIVE), dict(os.environ)).items():
            if step:
                yield Row(f"Longest of {len(delays)} stops in `{step}`", max(delays), "s")
        delays = [each for step in cold.values() for each in step]
        yield Row(f"Longest of {len(delays)} stops while kernels are being compiled", max(delays), "s")
