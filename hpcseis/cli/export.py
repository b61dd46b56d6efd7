"""`hpcseis export`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hpcseis.cli.arguments import JobFile, Ranks, Settings
from hpcseis.cli.ranks import on_ranks

if TYPE_CHECKING:
    from hpcseis.parallel.mpi.world import World


def command(
    job: JobFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The SEG-Y file to write. It must not exist.")],
    ranks: Ranks = None,
    settings: Settings = None,
) -> None:
    """Write the partial image of a running or dead job as SEG-Y."""

    def export(world: "World") -> None:
        from hpcseis.commands.export import export_partial

        line = export_partial(world, job, file, settings or ())
        if world.leader:
            print(line)

    on_ranks(1 if ranks is None else ranks, export)  # so without MPI, unless a launcher started it
