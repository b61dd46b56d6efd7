"""Small programs for the launcher's tests to run as ranks."""

import os
import signal
import sys
import time
from pathlib import Path


def echo():
    """Print the world's size and the arguments once, and exit with the first argument."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(MPI.COMM_WORLD.size, sys.argv[2:], os.isatty(1) and os.isatty(2), flush=True)
    MPI.COMM_WORLD.Barrier()
    return int(sys.argv[1])


def wait():
    """Leave a file named by the process id, be slow to catch SIGUSR1, and exit 75 once all have had it."""
    from mpi4py import MPI

    (Path(sys.argv[1]) / str(os.getpid())).touch()
    time.sleep(0.5)
    caught = []
    signal.signal(signal.SIGUSR1, lambda *_: caught.append(True))
    for _ in range(1200):
        if MPI.COMM_WORLD.allreduce(bool(caught), MPI.LAND):
            return 75
        time.sleep(0.05)
    return 0


def hang():
    (Path(sys.argv[1]) / str(os.getpid())).touch()
    time.sleep(120)
