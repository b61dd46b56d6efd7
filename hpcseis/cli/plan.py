"""`hpcseis plan`"""

import json
import time
from typing import Annotated

import typer

from hpcseis.cli.arguments import AsJson, JobFile, Settings
from hpcseis.cli.ranks import without_mpi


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

    def plan() -> None:
        from hpcseis.commands.plan.plan import make_plan

        made = make_plan(job, settings or [], ranks, started)
        print(json.dumps(made.as_json()) if as_json else "\n".join(made.lines()))

    without_mpi(plan)
