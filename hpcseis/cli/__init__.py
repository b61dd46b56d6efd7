"""The command line: one small module per command.

Every command module is imported at start-up, so each imports what is slow inside its function.
"""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from hpcseis import __version__
from hpcseis.errors import HpcseisError

# Each name is a module of this package with a function `command`.
COMMANDS = (
    "scan",
    "init",
    "plan",
    "run",
    "status",
    "submit",
    "export",
    "steps",
    "synth",
    "demo",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hpcseis {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def _leave_ascii() -> None:
    """Start again in UTF-8 mode if the locale can name no file with an accent. Ranks inherit that."""
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1" and sys.orig_argv:
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"})


def main() -> None:
    _leave_ascii()
    app = typer.Typer(
        help="Turn land seismic shot records into an image, in parallel. Start with: hpcseis demo",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for name in COMMANDS:
        app.command(name)(import_module(f"hpcseis.cli.{name}").command)
    try:
        app(prog_name="hpcseis")
    except HpcseisError as error:
        print(error.message, file=sys.stderr)
        sys.exit(error.exit_code)
