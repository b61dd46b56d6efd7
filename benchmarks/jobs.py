"""Whole jobs as a user runs them, measured from outside."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from hpcseis.parallel.budget import high_water

PROGRAM = [sys.executable, "-m", "hpcseis"]


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_mb: float  # of the largest process


def watch(*commands: list[str], killed: bool = False) -> Usage:
    """Run commands side by side, to their end, or until someone has `killed` them."""
    start, peak = time.perf_counter(), 0
    processes = [psutil.Popen(command, stdout=subprocess.DEVNULL) for command in commands]
    members, looked = list(processes), start
    while any(process.poll() is None for process in processes):
        if time.perf_counter() - looked > 0.5:  # finding children is slow enough to disturb the ranks
            with suppress(psutil.Error):
                members = [
                    *processes,
                    *(child for each in processes for child in each.children(recursive=True)),
                ]
            looked = time.perf_counter()
        peak = max(peak, *map(_high_water, members))
        time.sleep(0.02)
    if any(process.returncode for process in processes) != killed:
        raise RuntimeError(f"did not end as expected: {commands}")
    return Usage(time.perf_counter() - start, peak / 1e6)


def _high_water(process: psutil.Process) -> int:
    with suppress(psutil.Error):
        return high_water(process.pid) or process.memory_info().rss
    return 0


def hpcseis(*words: object) -> list[str]:
    return [*PROGRAM, *map(str, words)]


def synthesise(folder: Path, preset: str, **changes: object) -> Path:
    settings = [word for key, value in changes.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    watch(hpcseis("synth", folder, "--preset", preset, "-n", 2, *settings))
    return folder


def write_job(survey: Path, name: str, body: str) -> Path:
    """A job on a survey that `synthesise` made, with its own output directory."""
    job = survey / f"{name}.toml"
    head = '[input]\nfiles = ["shots.sgy"]\n[velocity]\nfile = "velocity.txt"\n'
    job.write_text(f'{head}[output]\ndirectory = "{name}"\n{body}')
    return job


def run(job: Path, ranks: int) -> list[str]:
    return hpcseis("run", job, "-n", ranks, "--fresh")


def activities(job: Path) -> dict[str, float]:
    """Rank 0's seconds, as the report shows them."""
    return json.loads((job.with_suffix("") / "status.json").read_text())["seconds"]
