"""A tuned job as TOML, with the evidence for each choice in its comments."""

import json
import textwrap
from typing import Any

from hpcseis.commands.scan import summary
from hpcseis.errors import printable
from hpcseis.formats.problems import Problem, counted
from hpcseis.methods.tuning.tuning import Choice, Tuning, Velocity

_WIDTH = 108


def job_text(
    facts: dict[str, Any], problems: list[Problem], table: dict[str, Any], output: str, tuning: Tuning
) -> str:
    """`facts` are those of `scan --json`, and `table` is [input]."""
    lines = [
        "# A first job, written by `hpcseis init`. `hpcseis steps` lists the steps and their parameters.",
        "#",
    ]
    lines += [printable(f"# {title:<10}{text}") for title, text in summary(facts)]
    shots = counted(len(set(tuning.shots.headers["gather"])), "shot")
    lines += [f"# {'Tuned on':<10}{counted(len(tuning.shots), 'trace')} of {shots}"]
    lines += ["", "version = 1", "", "[input]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
    for problem in problems:
        lines += _comment(f"Note: {problem}.")
    lines += ["", "[output]", f"directory = {_toml(output)}  # receives the results and report.html"]
    if tuning.images:
        lines += ["", "# By default the image covers the midpoints with these bins.", "# [canvas]"]
        lines += [f"# {key} = {_toml(value)}" for key, value in facts["geometry"]["canvas"].items()]
        lines += ["", *_velocity(tuning.velocity)]
    for choice in tuning.choices:
        lines += ["", *_step(choice)]
    return "\n".join(lines) + "\n"


def _velocity(given: Velocity | None) -> list[str]:
    own = 'file = "velocity.txt"  # columns: time, RMS velocity'
    if given is None:
        advice = "# To use velocities of your own, name them here and delete the pick_velocity steps."
        return [advice, "# [velocity]", f"# {own}"]
    lines = ["# The job picks no velocities. Put your own in place of these.", "[velocity]"]
    lines += [f"times = {_toml(given.times)}"] if given.times else []
    return [*lines, f"values = {_toml(given.values)}  # {given.source}", f"# {own}"]


def _step(choice: Choice) -> list[str]:
    """A step that is left out is commented out, so that it is easy to try all the same."""
    lines = ["[[step]]", f"op = {_toml(choice.op)}"]
    for key, value in choice.keys.items():
        evidence = f"  # {printable(choice.evidence[key])}" if key in choice.evidence else ""
        lines.append(f"{key} = {_toml(value)}{evidence}")
    if choice.kept:
        return [*_comment(choice.why), *lines]
    return [*_comment(f"Left out: {choice.why}."), *(f"# {line}" for line in lines)]


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH - 2)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        items = [_toml(each) for each in value]
        short = f"[{', '.join(items)}]"
        return short if len(short) < 90 else "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
