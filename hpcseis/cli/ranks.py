"""Running a command on several ranks."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from hpcseis.errors import HpcseisError

if TYPE_CHECKING:
    from hpcseis.parallel.mpi.world import World


def on_ranks(ranks: int | None, action: "Callable[[World], object]") -> None:
    """Call `action` on every rank, starting them first if need be. A failure is reported once."""
    from hpcseis.parallel.mpi import launch, signals

    launch.one_thread()
    if ranks not in (None, 1) and not launch.under_launcher():
        raise SystemExit(launch.launch(ranks, sys.argv[1:]))
    signals.listen()
    launch.check_launcher()  # before MPI starts, which another MPI's launcher can make fatal

    from hpcseis.parallel.mpi.world import World

    world = World()
    launch.check_launcher(world.size)
    try:
        with world.together():
            action(world)
    except HpcseisError as error:
        if world.leader:
            print(error.message, file=sys.stderr, flush=True)
        world.barrier()  # a launcher may kill the rest as soon as one rank has left
        raise SystemExit(error.exit_code) from None
