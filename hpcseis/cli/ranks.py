"""Running a command on several ranks."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from hpcseis.errors import HpcseisError

if TYPE_CHECKING:
    from hpcseis.parallel.mpi.world import World


def on_ranks(ranks: int | None, action: "Callable[[World], object]") -> None:
    """Call `action` on every rank, starting them first if need be. A failure is reported once.

    If one rank is asked for, MPI is not started.
    """
    from hpcseis.parallel.mpi import launch, signals

    launch.one_thread()
    if ranks not in (None, 1) and not launch.under_launcher():
        raise SystemExit(launch.launch(ranks, sys.argv[1:]))
    signals.listen()

    from hpcseis.parallel.mpi.world import World

    if ranks == 1 and not launch.under_launcher():
        world = World.alone()
    else:
        launch.check_launcher()  # before MPI starts, which another MPI's launcher can make fatal
        world = World()
        launch.check_launcher(world.size)
    if not world.leader:
        import logging

        logging.disable(logging.WARNING)  # rank 0 gives the same notes
    _report_failure_once(world, action)


def without_mpi(action: Callable[[], object]) -> None:
    """Call `action` in one process, as on a login node. Of a launcher's copies, only the first does."""
    from hpcseis.parallel.mpi import launch, signals

    launch.one_thread()
    if launch.is_first_task():
        signals.listen()

        from hpcseis.parallel.mpi.world import World

        _report_failure_once(World.alone(), lambda _: action())


def _report_failure_once(world: "World", action: "Callable[[World], object]") -> None:
    try:
        with world.together():
            action(world)
    except HpcseisError as error:
        if world.leader:
            print(error.message, file=sys.stderr, flush=True)
        world.barrier()  # a launcher may kill the rest as soon as one rank has left
        raise SystemExit(error.exit_code) from None
