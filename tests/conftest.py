import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests start more ranks than there are cores.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=HealthCheck,
)
settings.load_profile("seeded")

FIELD_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def field_data():
    """The public field records, which are not part of the project."""
    if not FIELD_DATA.is_dir():
        pytest.skip("the public field data are not in ../shared/data beside the checkout")
    return FIELD_DATA


@pytest.fixture
def run(capsys):
    """Runs a job in this process, which spares its start-up, and returns what it logged."""
    from hpcseis.flow.run import run_job
    from hpcseis.parallel.mpi.world import World

    def run(job, *settings, fresh=False):
        capsys.readouterr()
        run_job(World.alone(), job, settings, fresh)
        return capsys.readouterr().out

    return run


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    from tests.support.jobs import write_segy
    from tests.support.planes import flat_survey

    return write_segy(tmp_path_factory.mktemp("line") / "line.sgy", flat_survey())


@pytest.fixture(scope="session")
def patch(tmp_path_factory):
    from tests.support.jobs import write_segy
    from tests.support.planes import flat_survey

    return write_segy(tmp_path_factory.mktemp("patch") / "patch.sgy", flat_survey(lines=4))
