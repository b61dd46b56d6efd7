"""`hpcseis init`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from hpcseis.cli.arguments import InputFiles, InputSettings
from hpcseis.errors import printable


def command(
    files: InputFiles,
    job: Annotated[Path, typer.Option("--output", "-o", help="The job file to write.")] = Path("job.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")] = False,
    settings: InputSettings = None,
) -> None:
    """Write a job that takes some seismic files to an image, tuned by trials on a sample of them."""
    from hpcseis.commands.init.first_job import write_first_job

    def tell(line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    for line in write_first_job(files, settings or (), job, replace=force, tell=tell):
        print(printable(line))
    print(printable(f"Wrote {job}. Next: hpcseis run {shlex.quote(str(job))}"))
