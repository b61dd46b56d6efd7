"""The build against the site's MPI and parallel HDF5, beside the built-in one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cluster import trials
from tests.support.jobs import write_job

pytestmark = pytest.mark.site


def ask(python, code):
    return subprocess.check_output([python, "-c", code], text=True).split()


@pytest.fixture(scope="module")
def site_python(missing):
    python = Path(__file__).parents[2] / os.environ.get("SITE_VENV", ".venv-site") / "bin" / "python"
    if not python.exists():
        missing("there is no build against the site's MPI; `make test-site` makes one")
    return python


def test_the_recipe_gives_parallel_hdf5_and_leaves_the_wheel_out(site_python):
    code = """
import h5py, importlib.metadata
print(h5py.get_config().mpi, any(each.name == "mpich" for each in importlib.metadata.distributions()))
"""
    assert ask(site_python, code) == ["True", "False"]
    assert ask(sys.executable, code) == ["False", "True"]


def test_either_build_goes_on_from_the_others_checkpoints(trial, site_python):
    trial.kill_at(trials.TRANSPOSE, nth=200, python=site_python)
    trial.kill_at(trials.IMAGE_CHECKPOINT, nth=2, ranks=3)
    assert "warning: checkpoint" not in trial.said
    trial.kill_at(trials.IMAGE_CHECKPOINT, nth=2, python=site_python)
    first = trial.said
    for said in (first, trial.finish(2)):
        assert "going on from a checkpoint that holds" in said and "warning: checkpoint" not in said
    trial.assert_right()


@pytest.mark.parametrize("wrong", ["the site's launcher", "the built-in launcher"])
def test_a_launcher_from_the_other_mpi_is_refused_before_anything_is_written(
    tmp_path, survey, site_python, wrong
):
    pythons = [site_python, sys.executable]
    launching, running = pythons if "site" in wrong else reversed(pythons)
    launcher = ask(launching, "from hpcseis.parallel.mpi.launch import mpiexec; print(*mpiexec(3))")
    job = write_job(tmp_path, [survey], [{"op": "write", "file": "traces.sgy"}])
    done = subprocess.run([*launcher, running, "-m", "hpcseis", "run", job], capture_output=True, text=True)
    assert done.returncode == 2
    assert (
        done.stderr.count("error: this launcher is not from the MPI") == 1 and "Traceback" not in done.stderr
    )
    assert list(tmp_path.iterdir()) == [job]
