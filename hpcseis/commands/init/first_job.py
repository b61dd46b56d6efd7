"""A first job for some files, with every number taken from their data."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcseis.commands.init.job_text import job_text
from hpcseis.commands.init.sample import read_sample, recorded_axis
from hpcseis.commands.init.vibroseis import correlation
from hpcseis.commands.scan import InputScan, input_options, input_table
from hpcseis.errors import InputError, printable
from hpcseis.formats.disk import atomic
from hpcseis.formats.input.findings import looks_like_feet
from hpcseis.formats.input.options import InputOptions, expand
from hpcseis.formats.problems import Problem
from hpcseis.formats.segy.vibroseis import stated_sweep
from hpcseis.methods.tuning.tuner import tune
from hpcseis.methods.tuning.tuning import Tuning


def write_first_job(
    names: Sequence[Path],
    settings: Sequence[str],
    job: Path,
    *,
    replace: bool,
    tell: Callable[[str], None] = lambda line: None,
) -> list[str]:
    """Write `job`, and return lines on what it holds and what looks wrong. `tell` is given the progress."""
    table = input_table(names, settings)
    options = input_options(table)
    if job.resolve() in {path.resolve() for path in options.paths() + options.side_paths()}:
        raise InputError("this is one of the inputs", "choose another name with --output", file=job)
    if os.path.lexists(job) and not (replace and job.is_file()):
        raise InputError("this exists already", "choose another name with --output, or add --force", file=job)
    written = _relocated(table, options, job.absolute().parent)
    tell("Scanning the headers")
    scan = InputScan.of(options)
    scan.dataset.files.require_interval()
    guesses = []
    if not scan.geometry.units_stated and looks_like_feet(scan.geometry):
        cause = (
            f"the files give no unit; feet are guessed from a spacing of {scan.geometry.receiver_spacing:g}"
        )
        guesses.append(Problem(cause, 'set input.units = "m" if that is wrong'))
        table["units"] = written["units"] = "ft"
        scan = InputScan.of(input_options(table))
    tell("Reading a sample of the shots")
    tuning = tune(_begun(scan), tell)
    steps = [each.op for each in tuning.choices if each.kept]
    problems = guesses + [each for each in scan.problems if each.step not in steps]
    text = job_text(scan.facts(), problems, written, _output_folder(job), tuning)
    try:
        job.parent.mkdir(parents=True, exist_ok=True)
        atomic.write_text(job, text)
    except OSError as error:
        cause = f"the job cannot be written: {error.strerror}"
        raise InputError(cause, "choose another place with --output", file=job) from None
    lines = [f"note: {problem}" for problem in problems]
    lines += [f"note: {omission}" for omission in tuning.omissions]
    lines += [f"warning: {warning}" for warning in tuning.warnings]
    return [*lines, f"Steps: {', '.join(steps)}"]


def _begun(scan: InputScan) -> Tuning:
    """A job of no steps yet, or of `correlate` alone."""
    step, sweep = correlation(scan)
    tuning = Tuning(read_sample(scan, sweep), scan.geometry, recorded_axis(scan.dataset, sweep))
    tuning.zero_phase = bool(sweep or stated_sweep(scan.dataset.files).correlated)
    tuning.shifted = bool(scan.dataset.applied_static)
    if step:
        tuning.settle("correlate", step)
    return tuning


def _output_folder(job: Path) -> str:
    """Jobs in one folder must not share their results."""
    return "out" if job.stem == "job" else f"{printable(job.stem)}-out"


def _relocated(table: dict[str, Any], options: InputOptions, folder: Path) -> dict[str, Any]:
    """The table with its paths as a job in `folder` names them."""
    table = table | {"files": [_from(folder, path) for path in _shortened(options.paths())]}
    if options.sps:
        table["sps"] = [_from(folder, path) for path in options.sps_paths()]
    if options.stations:
        table["stations"] = [
            {"file": _from(folder, path), "columns": " ".join(names)} if names else _from(folder, path)
            for path, names in options.station_files()
        ]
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
