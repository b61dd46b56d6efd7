"""`hpcseis scan`"""

import json
from pathlib import Path
from typing import Annotated

import typer

InputFiles = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="SEG-Y or SU files or patterns, and SPS files if there are any."),
]
InputSettings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A key of [input], as in input.units=ft. May be repeated."
    ),
]


def command(
    files: InputFiles,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    settings: InputSettings = None,
) -> None:
    """Say what seismic files hold and what looks wrong with them."""
    from hpcseis.flow.scan import Scan, in_words, input_options, input_table

    facts = Scan.of(input_options(input_table(files, settings or ()))).facts()
    print(json.dumps(facts) if as_json else in_words(facts))
