"""`hpcseis synth`"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hpcseis.cli.arguments import Ranks
from hpcseis.cli.ranks import on_ranks
from hpcseis.errors import printable

if TYPE_CHECKING:
    from hpcseis.parallel.mpi.world import World


def _list(asked: bool) -> None:
    if asked:
        from hpcseis.commands.synth_settings import describe_designs

        print(describe_designs())
        raise typer.Exit


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
    preset: Annotated[str, typer.Option(metavar="NAME", help="The design to start from.")] = "line",
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Change the design, as in noise=0.2 or 'size=[900, 600]'."
        ),
    ] = None,
    clean: Annotated[
        bool, typer.Option("--clean", help="Also write clean.sgy: the shots without noise or near surface.")
    ] = False,
    truth: Annotated[bool, typer.Option("--truth", help="Also write truth.sgy: the true image.")] = False,
    ranks: Ranks = None,
    _: Annotated[
        bool,
        typer.Option("--list", callback=_list, is_eager=True, help="List the presets and keys, and exit."),
    ] = False,
) -> None:
    """Write a synthetic land survey with a known answer.

    DIR gets shots.sgy, velocity.txt and migrate.toml, a job that images them. The files are the same on any
    number of ranks.
    """

    def synth(world: "World") -> None:
        from hpcseis.commands.synth import JOB, survey_line, synthesise
        from hpcseis.commands.synth_settings import read_design

        survey = synthesise(world, read_design(preset, settings or ()), directory, clean=clean, truth=truth)
        if world.leader:
            print(f"Wrote {survey_line(survey)}.")
            print(printable(f"Image it with: hpcseis run {shlex.quote(str(directory / JOB))}"), flush=True)

    on_ranks(ranks, synth)
