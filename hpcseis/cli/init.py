"""`hpcseis init`"""

import shlex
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
    """Write a commented job file that fits some seismic files."""
    from hpcseis.commands.init import write_first_job

    for problem in write_first_job(files, settings or (), job, replace=force):
        print(printable(f"note: {problem}"))
    print(printable(f"Wrote {job}. Next: hpcseis run {shlex.quote(str(job))}"))
