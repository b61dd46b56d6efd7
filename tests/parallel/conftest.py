import shutil
import tempfile
from pathlib import Path

import pytest

from hpcseis.parallel import signals


@pytest.fixture
def world():
    from hpcseis.parallel.world import World

    yield World()
    signals.requested.clear()


@pytest.fixture
def folder(world):
    """One empty folder for all ranks."""
    path = Path(world.on_leader(tempfile.mkdtemp))
    yield path
    world.barrier()
    world.on_leader(lambda: shutil.rmtree(path))
