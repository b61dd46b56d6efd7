"""What each format version stored still opens. Run as a module, this stores the present version.

An archive holds a job that was stopped in its migration, surface functions, and what both should lead to.
"""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from hpcseis.commands.status import job_status
from hpcseis.errors import Stopped
from hpcseis.flow.run import run_job
from hpcseis.formats.hdf5.checkpoint_file import FORMAT_VERSION
from hpcseis.parallel.imaging.checkpoint import ImageCheckpoint
from hpcseis.parallel.mpi import signals
from hpcseis.parallel.mpi.world import World
from tests.support.jobs import misfit, read_segy, write_job, write_segy
from tests.support.planes import VELOCITY, flat_survey

STORED = Path(__file__).parent / "stored"
WRITE = {"op": "write", "file": "corrected.sgy"}


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    shutil.unpack_archive(STORED / f"version-{request.param}.zip", tmp_path)
    return tmp_path


def test_a_stopped_job_goes_on(stored, run):
    job = stored / "job.toml"
    assert job_status(job)["state"] == "stopped" and 0 < job_status(job)["done"] < 1
    said = run(job)
    assert "1. gain: taken from its checkpoint" in said and "going on from a checkpoint that holds" in said
    assert "warning: checkpoint" not in said
    # The sum itself may change within its stated accuracy.
    assert misfit(read_segy(stored / "out/image.sgy"), np.load(stored / "image.npy")) < 0.03


def test_surface_functions_are_applied(stored, run):
    steps = [{"op": "apply_surface_functions", "functions": stored / "surface_functions.h5"}, WRITE]
    run(write_job(stored / "again", [stored / "shots.sgy"], steps))
    corrected = np.load(stored / "corrected.npy")
    assert misfit(read_segy(stored / "again/out/corrected.sgy"), corrected) < 1e-3
    assert misfit(read_segy(stored / "shots.sgy"), corrected) > 0.1


def store(scratch):
    folder, traces = scratch / "kept", flat_survey()
    traces = traces[(traces.headers["source"] // 4 == 2) & (abs(traces.headers["offset"]) < 200)]
    for row, source in zip(traces.samples, traces.headers["source"], strict=True):
        row[:] = np.roll(row, source % 3 - 1)
    job = write_job(folder, ["shots.sgy"], [{"op": "gain"}, {"op": "migrate"}], velocity=VELOCITY)
    shots = write_segy(folder / "shots.sgy", traces)

    estimate = [{"op": "interferometry", "iterations": 1, "raypaths": 3}, WRITE]
    run_job(World.alone(), write_job(scratch, [shots], estimate, velocity=VELOCITY))
    shutil.copy(scratch / "out/surface_functions.h5", folder)
    np.save(folder / "corrected.npy", read_segy(scratch / "out/corrected.sgy"))
    run_job(World.alone(), job, [f"output.directory={scratch / 'unbroken'}"])
    np.save(folder / "image.npy", read_segy(scratch / "unbroken/image.sgy"))

    commit = ImageCheckpoint.commit
    with pytest.MonkeyPatch.context() as patch, suppress(Stopped):
        patch.setattr("hpcseis.parallel.pacer._PULSE", 0)
        patch.setattr("hpcseis.methods.migration.migrator.Migrator.block", 16)
        patch.setattr(ImageCheckpoint, "commit", lambda *given: (commit(*given), signals.requested.set()))
        run_job(World.alone(), job, ["run.checkpoint_seconds=1e-6"])
    for names_this_machine in ("run.log", "checkpoints/inputs.json"):
        (folder / "out" / names_this_machine).unlink()
    shutil.make_archive(STORED / f"version-{FORMAT_VERSION}", "zip", folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        store(Path(scratch))
