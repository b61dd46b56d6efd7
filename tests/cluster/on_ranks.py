"""`python -m tests.cluster.on_ranks N ARGUMENTS`: pytest on N ranks of the MPI that this Python loads."""

import contextlib
import io
import os
import sys
from pathlib import Path

import pytest

from hpcseis.parallel.mpi import launch


def rank():
    """Rank 0 reports as it goes; the others speak only if they fail."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        return pytest.main(sys.argv[1:])
    with contextlib.redirect_stdout(io.StringIO()) as report:
        code = pytest.main(sys.argv[1:])
    if code:
        print(f"On rank {MPI.COMM_WORLD.rank}:\n{report.getvalue()}", flush=True)
    return code


if __name__ == "__main__":
    os.environ["PYTHONPATH"] = str(Path(__file__).parents[2])
    sys.exit(launch.launch(int(sys.argv[1]), sys.argv[2:], "tests.cluster.on_ranks:rank"))
