"""`hpcseis run`"""

from typing import TYPE_CHECKING, Annotated

import typer

from hpcseis.cli.arguments import JobFile, Ranks, Settings
from hpcseis.cli.ranks import on_ranks

if TYPE_CHECKING:
    from hpcseis.parallel.mpi.world import World


def command(
    job: JobFile,
    ranks: Ranks = None,
    settings: Settings = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Remove the job's checkpoints and start again.")
    ] = False,
) -> None:
    """Run a job, or go on from its checkpoint.

    Ctrl-C, SIGTERM and SIGUSR1 write a checkpoint and stop. Exit codes: 0 done, 2 the job or its input is
    wrong, 75 stopped on request, 1 anything else.
    """

    def run(world: "World") -> None:
        from hpcseis.flow.run import run_job

        run_job(world, job, settings or (), fresh)

    on_ranks(ranks, run)
