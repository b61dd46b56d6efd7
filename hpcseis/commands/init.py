"""A first job for some files, with every number taken from their data."""

import json
import os
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcseis.commands.scan import InputScan, input_options, input_table, summary
from hpcseis.errors import InputError, printable
from hpcseis.formats.disk import atomic
from hpcseis.formats.input.findings import looks_like_feet
from hpcseis.formats.input.options import InputOptions, expand
from hpcseis.formats.problems import Problem
from hpcseis.methods.spectrum import Band, prevailing_frequency
from hpcseis.survey.traces import Traces

_AGC_PERIODS = 12


def write_first_job(
    names: Sequence[Path], settings: Sequence[str], job: Path, *, replace: bool
) -> list[Problem]:
    """Write `job`, and return what looks wrong with its input."""
    table = input_table(names, settings)
    options = input_options(table)
    if job.resolve() in {path.resolve() for path in options.paths() + options.side_paths()}:
        raise InputError("this is one of the inputs", "choose another name with --output", file=job)
    if os.path.lexists(job) and not (replace and job.is_file()):
        raise InputError("this exists already", "choose another name with --output, or add --force", file=job)
    scan = InputScan.of(options)
    scan.dataset.files.require_interval()
    guesses = []
    if not scan.geometry.units_stated and looks_like_feet(scan.geometry):
        cause = (
            f"the files give no unit; feet are guessed from a spacing of {scan.geometry.receiver_spacing:g}"
        )
        guesses.append(Problem(cause, 'set input.units = "m" if that is wrong'))
        table["units"] = "ft"
        scan = InputScan.of(input_options(table))
    problems = guesses + scan.problems
    text = _job_text(scan, problems, _relocated(table, options, job.absolute().parent), _output_folder(job))
    try:
        job.parent.mkdir(parents=True, exist_ok=True)
        atomic.write_text(job, text)
    except OSError as error:
        cause = f"the job cannot be written: {error.strerror}"
        raise InputError(cause, "choose another place with --output", file=job) from None
    return problems


def conditioning(traces: Traces) -> tuple[list[float], float]:
    """Band-pass corners in Hz and an AGC window in seconds that suit the reflections in these traces.

    The band reaches about an octave each way from a centre between two estimates. The strongest frequency
    errs low, towards the ground roll; the one that prevails over most of the record errs high, towards the
    noise of its quiet parts.
    """
    axis, samples = traces.axis, traces.samples[:: len(traces) // 400 + 1]
    centre = np.sqrt(Band.of(samples, axis.interval).peak * prevailing_frequency(samples, axis.interval))
    highest = min(2.8 * centre, 0.9 * axis.nyquist)
    centre = min(centre, highest / 2)
    corners = [0.35 * centre, 0.55 * centre, 0.75 * highest, highest]
    window = max(min(_AGC_PERIODS / centre, axis.samples * axis.interval / 2), 4 * axis.interval)
    return [float(f"{corner:.2g}") for corner in corners], float(f"{window:.2g}")


def _job_text(scan: InputScan, problems: list[Problem], table: dict[str, Any], output: str) -> str:
    geometry, live, facts = scan.geometry, scan.examined.live(), scan.facts()
    lines = [
        "# A first job, written by `hpcseis init`. `hpcseis steps` lists the steps and their parameters.",
        "#",
    ]
    lines += [printable(f"# {title:<10}{text}") for title, text in summary(facts)]
    lines += ["", "version = 1", "", "[input]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
    for problem in problems:
        lines += _comment(f"Note: {problem}.")
    lines += ["", "[output]", f"directory = {_toml(output)}  # receives the results and report.html"]
    images = geometry.has_coordinates and geometry.has_offsets and len(live) > 1
    if images:
        lines += ["", "# By default the image covers the midpoints with these bins.", "# [canvas]"]
        lines += [f"# {key} = {_toml(value)}" for key, value in facts["geometry"]["canvas"].items()]
        lines += ["", "# To use velocities of your own, name them here and delete the pick_velocity step."]
        lines += ["# [velocity]", '# file = "velocity.txt"  # columns: time, RMS velocity']
    if len(live) and live.axis.samples >= 32:
        corners, window = conditioning(live)
        lines += _step("Keep the band of the reflections (Hz).", "bandpass", corners=corners)
        lines += _step("Even out amplitudes, over a window in seconds.", "agc", window=window)
    if images:
        lines += _step(
            "Pick a first velocity automatically. Check its panels in the report.", "pick_velocity"
        )
        lines += [
            "",
            "# Where the near surface blurs the image, try:",
            "# [[step]]",
            '# op = "interferometry"',
        ]
        lines += _step("Kirchhoff prestack time migration.", "migrate", file="image.sgy")
    else:
        why = "An image needs live traces with source and receiver coordinates, so this job only writes them."
        lines += _step(why, "write", file="traces.sgy")
    return "\n".join(lines) + "\n"


def _step(comment: str, op: str, **parameters: Any) -> list[str]:
    settings = [f"{key} = {_toml(value)}" for key, value in {"op": op, **parameters}.items()]
    return ["", *_comment(comment), "[[step]]", *settings]


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 106)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        items = [_toml(each) for each in value]
        short = f"[{', '.join(items)}]"
        return short if len(short) < 90 else "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _output_folder(job: Path) -> str:
    """Jobs in one folder must not share their results."""
    return "out" if job.stem == "job" else f"{printable(job.stem)}-out"


def _relocated(table: dict[str, Any], options: InputOptions, folder: Path) -> dict[str, Any]:
    """The table with its paths as a job in `folder` names them."""
    table = table | {"files": [_from(folder, path) for path in _shortened(options.paths())]}
    if options.sps:
        table["sps"] = [_from(folder, path) for path in options.sps_paths()]
    if isinstance(options.header_map, Path):
        name = _from(folder, options.header_map)
        table["header_map"] = name if "." in name else f"./{name}"  # a bare word names a built-in map
    return table


def _shortened(paths: list[Path]) -> list[Path]:
    """One pattern in place of many files, if it matches exactly those."""
    if len(paths) > 3:
        start = re.split(r"\d", paths[0].stem)[0]
        pattern = paths[0].with_name(f"{start}*{paths[0].suffix}")
        with suppress(InputError):
            if set(expand([pattern])) == set(paths):
                return [pattern]
    return paths


def _from(folder: Path, path: Path) -> str:
    """Relative where the two are near each other, so that they can be moved together."""
    real = path.parent.resolve() / path.name
    name = os.path.relpath(real, folder.resolve())
    name = str(real) if name.startswith(("../..", "~")) else name
    if any("\ud800" <= letter <= "\udfff" for letter in name):
        raise InputError("this name is not UTF-8, so a job cannot hold it", "rename it", file=printable(name))
    return name
