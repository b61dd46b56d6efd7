"""`hpcseis status`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from hpcseis.cli.ranks import Settings


def command(
    job: Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    settings: Settings = None,
) -> None:
    """Say how far a job is. Safe while it runs, and before it starts."""
    from hpcseis.flow.status import in_words, job_status

    status = job_status(job, settings or ())
    print(json.dumps(status) if as_json else in_words(status))
