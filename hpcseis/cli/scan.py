"""`hpcseis scan`"""

import json

from hpcseis.cli.arguments import AsJson, InputFiles, InputSettings


def command(
    files: InputFiles,
    as_json: AsJson = False,
    settings: InputSettings = None,
) -> None:
    """Say what seismic files hold and what looks wrong with them."""
    from hpcseis.commands.scan import InputScan, in_words, input_options, input_table

    facts = InputScan.of(input_options(input_table(files, settings or ()))).facts()
    print(json.dumps(facts) if as_json else in_words(facts))
