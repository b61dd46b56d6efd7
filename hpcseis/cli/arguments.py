"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Ranks = Annotated[
    int | None,
    typer.Option(
        "-n", "--ranks", metavar="RANKS", help="Start this many ranks. Leave it out under mpiexec or srun."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the job, as in run.memory_mb=4000, migrate.max_dip=45 or step.2.window=0.4.",
    ),
]
InputFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="SEG-Y, SU, SEG-2 or SEG-D files or patterns, and any geometry files."
    ),
]
InputSettings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A key of [input], as in input.units=ft. May be repeated."
    ),
]
