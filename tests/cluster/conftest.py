import os

import pytest


def pytest_configure(config):
    for marker in (
        "install: builds and installs the package, which needs the package index (make test-install)",
        "site: needs the build against the site's MPI beside the built-in one (make test-site)",
        "restart: is also run on the build against the site's MPI (make test-site)",
    ):
        config.addinivalue_line("markers", marker)


@pytest.fixture(scope="session")
def missing():
    """Skip for want of something that CI installs, and so must not lack."""
    return pytest.fail if os.environ.get("CI") else pytest.skip
