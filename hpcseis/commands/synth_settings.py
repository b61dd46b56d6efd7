"""The design of a synthetic survey from the command line, with the messages and help of a job file."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from hpcseis.errors import InputError
from hpcseis.job.document import Document, setting_value
from hpcseis.job.job import validated
from hpcseis.job.reference import described_keys
from hpcseis.options import Options
from hpcseis.synthetic.design import Point, Reflector, SurveyDesign
from hpcseis.synthetic.presets import PRESETS, preset_keys


def read_design(preset: str, settings: Sequence[str]) -> SurveyDesign:
    """A preset, changed by each KEY=VALUE. Values are TOML."""
    keys = preset_keys(preset)
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(
                "this is no setting", "write KEY=VALUE, as in noise=0.2", place=f"--set {setting}"
            )
        keys[key.strip()] = setting_value(text)
    return validated(Document(Path("--set"), "", keys), (), SurveyDesign, keys)


def describe_designs() -> str:
    lines = ["Presets:", *(f"  {name:<13}{purpose}" for name, (purpose, _) in PRESETS.items())]
    tables: dict[str, type[Options]] = {
        "Keys for --set": SurveyDesign,
        "Keys of each of `reflectors`": Reflector,
        "Keys of each of `points`": Point,
    }
    for title, model in tables.items():
        lines += ["", f"{title}, with the value that each has unless the preset gives another:"]
        for key, kind, default, meaning in described_keys(model):
            shown = "" if key in ("reflectors", "points") else f"; {default}"
            lines += [f"  {key}  ({kind}{shown})", textwrap.indent(textwrap.fill(meaning, 94), " " * 6)]
    return "\n".join(lines)
