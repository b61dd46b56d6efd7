import os
import shutil

import pytest

from tests.cluster.trials import IMAGE_WRITTEN, Trial, write_survey


def pytest_configure(config):
    for marker in (
        "install: builds and installs the package, which needs the package index (make test-install)",
        "site: needs the build against the site's MPI beside the built-in one (make test-site)",
        "nfs: boots a virtual machine with two NFS clients (make test-nfs)",
        "restart: is also run on the build against the site's MPI (make test-site)",
    ):
        config.addinivalue_line("markers", marker)


@pytest.fixture(scope="session")
def missing():
    """Skip for want of something that CI installs, and so must not lack."""
    return pytest.fail if os.environ.get("CI") else pytest.skip


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    return write_survey(tmp_path_factory.mktemp("survey") / "shots.sgy")


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory, survey):
    """The job, run once on two ranks with no fault."""
    trial = Trial(tmp_path_factory.mktemp("unbroken"), survey)
    trial.arm(None)
    trial.finish(2)
    return trial


@pytest.fixture
def trial(tmp_path, survey, unbroken):
    return Trial(tmp_path, survey, unbroken)


@pytest.fixture(scope="session")
def _killed_in_migration(tmp_path_factory, survey, unbroken):
    trial = Trial(tmp_path_factory.mktemp("halfway"), survey)
    trial.take_over(unbroken)
    shutil.rmtree(trial.checkpoint("migrate-*"))
    for name in ("image.sgy", "report.html", "status.json"):
        (trial.out / name).unlink()
    trial.kill_at(IMAGE_WRITTEN, nth=8)
    return trial


@pytest.fixture
def halfway(trial, _killed_in_migration):
    """A trial that was killed while migrating, with two checkpoints of its image on disk."""
    trial.take_over(_killed_in_migration)
    return trial
