"""One small job with the whole flow, and the means to hold it at any moment and strike."""

import json
import os
import re
import shutil
import subprocess
import sys
import uuid
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

import numpy as np
import psutil

from hpcseis.commands.status import job_status
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey
from tests.cluster.waiting import alive, wait_for
from tests.support.jobs import misfit, read_segy, write_job, write_segy

STEPS = [
    {"op": "fan_filter", "max_velocity": 1200.0},
    {"op": "heal", "velocity": 10000.0},
    {"op": "interferometry", "iterations": 1},
    {"op": "write", "file": "traces.sgy"},
    {"op": "migrate", "adaptive": "station", "file": "image.sgy"},
]
TOLERANCE = 1e-5
RESULTS = ("traces.sgy", "image.sgy")
# A checkpoint at every chance, and transposes of many rounds.
RUN = {"checkpoint_seconds": 0.001, "memory_mb": 16, "round_mb": 0.05}
VELOCITY = {"times": [0.0, 0.7], "values": [2000.0, 2230.0]}

# Moments, for the tripwire.
TRANSPOSE = "write */sorted.h5"
GATHER_PASS = "write */heal-*/traces.h5"
STATION_PASS = "write */interferometry-*/pass-2.h5"
WRITING_TRACES = "write */write-*/export.*.draft"
PILOT_CHECKPOINT = "sync */migration.image.*.draft"
IMAGE_WRITTEN = "sync */adaptive-1.image.*.draft"  # on several ranks, three times for each checkpoint
IMAGE_CHECKPOINT = "rename */adaptive-1.image.*.draft"  # the one before it has just been moved aside
FINAL_WRITE = "read */adaptive-1.image.h5, then write */export.*.draft"


def write_survey(path):
    """A 3D survey in random order, so that the first pass needs the transpose."""
    traces = SyntheticSurvey(preset("patch", size=(400, 160), statics=0.002, noise=0.05)).traces()
    return write_segy(path, traces[np.random.default_rng(1).permutation(len(traces))])


class Trial:
    """The job in a folder of its own."""

    def __init__(self, folder, survey, unbroken=None):
        self.folder, self.out, self.unbroken = folder, folder / "out", unbroken
        self.job = write_job(folder, [survey], STEPS, velocity=VELOCITY, run=RUN)
        self.wires = folder / "tripwire"
        self.wires.mkdir()
        self.environment = os.environ | {
            "PYTHONPATH": f"{Path(__file__).parent / 'tripwire'}:{Path(__file__).parents[2]}",
            "TRIPWIRE": str(self.wires),
        }

    def arm(self, pattern, nth=1):
        """Hold the first rank of the next run that gets to this moment. With None, list all moments."""
        self.mark = self.wires / uuid.uuid4().hex
        (self.wires / "wire").write_text(json.dumps({"pattern": pattern, "nth": nth, "mark": self.mark.name}))

    def is_held(self):
        return self.mark.is_symlink()

    def release(self):
        (self.wires / "wire").unlink(missing_ok=True)

    def start(self, ranks, *flags, python=sys.executable):
        with (self.folder / "said").open("w") as said:
            command = [python, "-m", "hpcseis", "run", self.job, "-n", str(ranks), *flags]
            return psutil.Popen(command, env=self.environment, stdout=said, stderr=subprocess.STDOUT)

    @property
    def said(self):
        """What the last run printed."""
        return (self.folder / "said").read_text()

    @contextmanager
    def running(self, pattern, nth=1, ranks=2, flags=(), **options):
        """Start a run, and give it with its held rank, or with None if it ended first. Kills what is left."""
        self.arm(pattern, nth)
        run, family = self.start(ranks, *flags, **options), []
        try:
            wait_for(lambda: self.is_held() or run.poll() is not None, seconds=600, pause=0.05)
            if self.is_held():
                family = run.children(recursive=True)
            yield run, psutil.Process(int(self.mark.readlink().name)) if self.is_held() else None
        finally:
            kill([run, *family])
            run.wait()
            self.release()

    @contextmanager
    def holding(self, pattern, nth=1, ranks=2, **options):
        with self.running(pattern, nth, ranks, **options) as (run, rank):
            assert rank, f"the run never came to {pattern!r} number {nth}:\n{self.said}"
            yield run, rank

    def take_over(self, other):
        """Begin with a copy of another trial's output directory."""
        shutil.copytree(other.out, self.out, dirs_exist_ok=True)

    def kill_at(self, pattern, nth=1, ranks=2, **options):
        with self.holding(pattern, nth, ranks, **options):
            pass

    def finish(self, ranks, *flags, **options):
        assert self.start(ranks, *flags, **options).wait() == 0, self.said
        return self.said

    def finish_here(self):
        """On one rank, in this process, which spares the start-up."""
        from hpcseis.flow.run import run_job
        from hpcseis.parallel.mpi.world import World

        with (self.folder / "said").open("w") as said, redirect_stdout(said):
            run_job(World.alone(), self.job)
        return self.said

    def status(self):
        return job_status(self.job)

    def started(self):
        """The steps that the last run worked on."""
        passes = re.findall(r"^[\d:]+ (.*): started", self.said, re.MULTILINE)
        return [label.split()[-1] for labels in passes for label in labels.split(", ")]

    def checkpoint(self, pattern):
        (path,) = (self.out / "checkpoints").glob(pattern)
        return path

    def assert_right(self):
        """The results are those of the unbroken run, and no draft is left."""
        for name in RESULTS:
            result, wanted = self.out / name, self.unbroken.out / name
            assert misfit(read_segy(result), read_segy(wanted)) < TOLERANCE
            assert result.stat().st_size == wanted.stat().st_size
        assert (self.out / "report.html").exists()
        assert not [path for path in self.out.rglob("*") if path.suffix in (".draft", ".part")]


def kill(processes):
    """Stopped first, so that none of them sees another die."""
    for strike in (psutil.Process.suspend, psutil.Process.kill):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                strike(process)
    wait_for(lambda: not any(map(alive, processes)))
