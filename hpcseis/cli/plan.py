"""`hpcseis plan`"""

import json
import time
from typing import TYPE_CHECKING, Annotated

import typer

from hpcseis.cli.arguments import AsJson, JobFile, Settings
from hpcseis.cli.ranks import on_ranks

if TYPE_CHECKING:
    from hpcseis.parallel.mpi.world import World


def command(
    job: JobFile,
    ranks: Annotated[
        int, typer.Option("-n", "--ranks", metavar="RANKS", help="Plan for this many ranks.")
    ] = 1,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Check a job, and estimate its split, memory, disk and time.

    The estimate comes from a trial on a few shots, in a scratch folder that is removed again.
    """
    started = time.monotonic()

    def plan(world: "World") -> None:
        from hpcseis.commands.plan.plan import make_plan

        if world.leader:
            made = make_plan(job, settings or [], ranks, started)
            print(json.dumps(made.as_json()) if as_json else "\n".join(made.lines()))

    on_ranks(None, plan)
