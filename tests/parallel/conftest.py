import shutil
import tempfile
from pathlib import Path

import pytest

from hpcseis.parallel.mpi import signals


@pytest.fixture
def world():
    from hpcseis.parallel.mpi.world import World

    yield World()
    signals.requested.clear()


@pytest.fixture
def folder(world):
    """One empty folder for all ranks."""
    path = Path(world.on_leader(tempfile.mkdtemp))
    yield path
    world.barrier()
    world.on_leader(lambda: shutil.rmtree(path))
