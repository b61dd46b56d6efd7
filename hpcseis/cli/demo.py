"""`hpcseis demo`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hpcseis.cli.arguments import Ranks
from hpcseis.cli.ranks import on_ranks

if TYPE_CHECKING:
    from hpcseis.parallel.mpi.world import World

_MOST_RANKS = 4  # the survey is too small to keep more of them busy


def command(
    directory: Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder to work in.")] = Path("demo"),
    ranks: Ranks = None,
) -> None:
    """Make a small 3D survey, run the whole flow on it, and say where the report is.

    It runs on 2 to 4 ranks unless told otherwise. DIR/job.toml is an ordinary job: copy it, change it and
    run it with `hpcseis run`.
    """
    from hpcseis.parallel.mpi.launch import cores

    def demo(world: "World") -> None:
        from hpcseis.commands.demo import run_demo

        run_demo(world, directory)

    on_ranks(min(max(cores(), 2), _MOST_RANKS) if ranks is None else ranks, demo)
