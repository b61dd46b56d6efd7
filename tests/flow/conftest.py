import pytest

from tests.support.jobs import write_segy
from tests.support.planes import flat_survey


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    return write_segy(tmp_path_factory.mktemp("line") / "line.sgy", flat_survey())


@pytest.fixture(scope="session")
def patch(tmp_path_factory):
    return write_segy(tmp_path_factory.mktemp("patch") / "patch.sgy", flat_survey(lines=4))
