"""What some files hold and what looks wrong with them, from all headers and a sample of the traces."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.spatial import KDTree

from hpcseis.errors import InputError, printable
from hpcseis.execution.communicator import ALONE
from hpcseis.formats.input.dataset import Dataset, survey_of
from hpcseis.formats.input.files import Files
from hpcseis.formats.input.geometry_files import key_for
from hpcseis.formats.input.options import InputOptions, expand
from hpcseis.formats.problems import Problem, counted
from hpcseis.job.document import setting_value, stray_boolean
from hpcseis.methods.quality import screen
from hpcseis.methods.spectrum import Band
from hpcseis.rounding import ceil_div
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import State, Traces, azimuths, midpoints

FORMAT_VERSION = 1
_EXAMINED_SAMPLES = 8_000_000
_COUNTED_TRACES = 200_000  # beyond this, fold is estimated rather than read from the headers again
_SECTOR = 30  # degrees
_CONTAINERS = {"segy": "SEG-Y rev {}", "su": "SU", "seg2": "SEG-2", "segd": "SEG-D rev {}"}
_FAULTS = {State.ZERO: "all zero", State.NOT_FINITE: "not finite", State.SPIKED: "spiked"}


@dataclass(frozen=True)
class InputScan:
    dataset: Dataset
    geometry: Geometry
    examined: Traces  # a sample of the traces that their headers call live, screened

    @classmethod
    def of(cls, options: InputOptions) -> "InputScan":
        files = Files(options)
        # A stand-in lets the headers of a file without an interval be read. Nothing reports it.
        dataset, geometry = survey_of(files, options, files.interval or 0.001, ALONE)
        step = ceil_div(len(geometry.sample) * dataset.axis.samples, _EXAMINED_SAMPLES) or 1
        examined = Traces(
            dataset.samples(geometry.sample["index"][::step]), geometry.sample[::step].copy(), dataset.axis
        )
        examined.headers["state"] = screen(examined)
        return cls(dataset, geometry, examined)

    @property
    def problems(self) -> list[Problem]:
        states, problems = self.examined.headers["state"], list(self.dataset.problems)
        if faults := [f"{n:,} {word}" for state, word in _FAULTS.items() if (n := np.sum(states == state))]:
            cause = f"of {counted(len(states), 'trace')} examined, a run would leave out {', '.join(faults)}"
            fix = "check input.sample_format" if np.mean(states == State.NOT_FINITE) > 0.5 else ""
            problems.append(Problem(cause, fix))
        return problems

    def facts(self) -> dict[str, Any]:
        """What `scan --json` prints. Whatever the files do not give is None."""
        dataset, geometry, files = self.dataset, self.geometry, self.dataset.files
        live = self.examined.live().samples
        band = Band.of(live, files.interval) if files.interval and len(live) else None
        kinds = {tuple(layout.kind().items()): None for layout in files.layouts}
        facts = {
            "format_version": FORMAT_VERSION,
            "files": len(files.layouts),
            "formats": [dict(kind) for kind in kinds],
            "bytes": sum(layout.size for layout in files.layouts),
            "traces": dataset.traces,
            "live_traces": dataset.counts[State.LIVE],
            "samples": files.samples,
            "interval_s": files.interval,
            "delay_s": dataset.axis.start,
            "band_hz": {"low": band.low, "peak": band.peak, "high": band.high} if band else None,
            "gathers": len(geometry.gather_sizes),
            "gather_traces": [int(geometry.gather_sizes.min()), int(geometry.gather_sizes.max())],
            "units": geometry.units if geometry.units_stated else None,
            "receiver_spacing": geometry.receiver_spacing or None,
            "offsets": None,
            "geometry": None,
            "problems": [{"cause": problem.cause, "fix": problem.fix} for problem in self.problems],
        }
        whole = dataset.traces <= _COUNTED_TRACES
        headers = dataset.headers(0, dataset.traces) if whole else geometry.sample
        headers = headers[headers["state"] == State.LIVE]
        if geometry.has_offsets and len(headers):
            low, middle = np.percentile(abs(headers["offset"].astype(float)), [0, 50]).tolist()
            facts["offsets"] = {"min": low, "median": middle, "max": geometry.max_offset}
        if geometry.has_coordinates and len(headers):
            facts["geometry"] = self._layout(headers, whole)
        return facts

    def _layout(self, headers: np.ndarray, whole: bool) -> dict[str, Any]:
        geometry, canvas = self.geometry, self.geometry.canvas()
        stations = np.r_[geometry.sources, geometry.receivers]
        if whole:
            bins = canvas.bin_of(midpoints(headers), line=geometry.dimensions == 2)
            fold = np.unique(bins, return_counts=True)[1]
            mean, most = float(fold.mean()), float(fold.max())
        else:
            mean, most = self._estimated_fold(canvas.to_local(midpoints(headers)) / canvas.spacing)
        apart = headers[headers["offset"] != 0]
        sectors = np.histogram(azimuths(apart).round(3) % 180, 180 // _SECTOR, (0, 180))[0]
        return {
            "dimensions": geometry.dimensions,
            "sources": len(geometry.sources),
            "receivers": len(geometry.receivers),
            "azimuth": geometry.azimuth,
            **dict(
                zip(("x", "y", "elevation"), np.c_[stations.min(0), stations.max(0)].tolist(), strict=True)
            ),
            "canvas": asdict(canvas),
            "fold": {"mean": mean, "max": round(most), "estimated": not whole},
            "azimuth_shares": (sectors / max(len(apart), 1)).tolist(),
        }

    def _estimated_fold(self, points: np.ndarray) -> tuple[float, float]:
        """The mean and the greatest fold, from how closely sampled midpoints lie together, in bins."""
        points, near = points[:, : self.geometry.dimensions - 1], min(100, len(points) - 1)
        reach = KDTree(points).query(points, [near + 1])[0][:, 0]
        bins = np.maximum(2 * reach if self.geometry.dimensions == 2 else np.pi * reach**2, 1)
        fold = np.maximum(self.dataset.counts[State.LIVE] / len(points) * max(near, 1) / bins, 1)
        # Traces favour full bins, so the mean over bins is the harmonic mean over traces.
        return float(1 / np.mean(1 / fold)), float(np.percentile(fold, 95))


def input_table(names: Sequence[Path], settings: Sequence[str]) -> dict[str, Any]:
    """An [input] table from a command line: seismic and geometry files, and KEY=VALUE settings."""
    paths = expand([name.expanduser() for name in names])
    table: dict[str, Any] = {"files": []}
    for path in paths:
        table.setdefault(key_for(path), []).append(path)
    if not table["files"]:
        kind = "SPS files" if "sps" in table else "tables"
        raise InputError(f"these are {kind} only", "name the seismic records too", file=paths[0])
    for setting in settings:
        key, equals, text = setting.partition("=")
        key, _, word = key.strip().removeprefix("input.").partition(".")
        if not equals or key not in InputOptions.model_fields or (word and key != "headers"):
            nearest = get_close_matches(key, InputOptions.model_fields, 1)
            fix = (
                f"write input.{nearest[0] if nearest else 'KEY'}=VALUE; `hpcseis steps input` lists the keys"
            )
            raise InputError("this is no setting of [input]", fix, place=f"--set {setting}")
        value, earlier = setting_value(text), table.get(key)
        table[key] = (earlier if isinstance(earlier, dict) else {}) | {word: value} if word else value
    return table


def input_options(table: dict[str, Any]) -> InputOptions:
    def fault(key: str, cause: str) -> InputError:
        fix = f"correct `{key}`. {InputOptions.model_fields[key].description}"
        return InputError(cause, fix, place=f"--set input.{key}")

    try:
        options = InputOptions.model_validate(table)
    except ValidationError as errors:
        error = errors.errors()[0]
        cause = error["msg"].removeprefix("Value error, ").replace("Input", repr(error["input"])[:80], 1)
        raise fault(str(error["loc"][0]), cause) from None
    for key, value in table.items():
        if word := stray_boolean(value, getattr(options, key)):
            raise fault(key, f"{word} is not a number")
    return options


def summary(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """The facts as titled lines."""
    unit, interval = facts["units"] or "m (assumed)", facts["interval_s"]
    kinds = [
        f"{_CONTAINERS[kind['container']].format(kind['revision'])}, "
        f"{kind['byte_order']}-endian, {kind['sample_format']} samples"
        for kind in facts["formats"]
    ]
    timing = f"at {1e3 * interval:g} ms" if interval else "at an unknown interval"
    fewest, most = facts["gather_traces"]
    lines = [
        ("Format", "; ".join(kinds)),
        ("Size", f"{counted(facts['files'], 'file')}, {facts['bytes'] / 1e6:,.2f} MB"),
        ("Traces", f"{facts['traces']:,}, of which {facts['live_traces']:,} live by their headers"),
        ("Samples", f"{facts['samples']:,} {timing}, from {facts['delay_s']:g} s"),
        (
            "Gathers",
            f"{facts['gathers']:,} of {f'{fewest:,} to ' if fewest < most else ''}{counted(most, 'trace')}",
        ),
    ]
    if layout := facts["geometry"]:
        canvas, fold = layout["canvas"], layout["fold"]
        stations = f"{layout['sources']:,} source and {layout['receivers']:,} receiver stations"
        extent = ", ".join(
            f"{axis} {layout[axis][0]:.10g} to {layout[axis][1]:.10g}" for axis in ("x", "y", "elevation")
        )
        axes = range(layout["dimensions"] - 1)
        shape, size = (" x ".join(f"{canvas[name][i]:.6g}" for i in axes) for name in ("shape", "spacing"))
        about = "about " if fold["estimated"] else ""
        lines += [
            ("Geometry", f"{layout['dimensions']}D, {stations}, lines at azimuth {layout['azimuth']:.1f}"),
            ("Extent", f"{extent} {unit}"),
            ("Bins", f"{shape} of {size} {unit}"),
            ("Fold", f"{about}{fold['mean']:.0f} on average, {about}{fold['max']:,} at most"),
        ]
    if facts["receiver_spacing"]:
        lines.append(("Spacing", f"receivers every {facts['receiver_spacing']:.4g} {unit}"))
    if offsets := facts["offsets"]:
        lines.append(("Offsets", "{min:.5g} to {max:.5g} {0}, median {median:.5g}".format(unit, **offsets)))
    if layout and offsets:
        shares = enumerate(layout["azimuth_shares"])
        sectors = [f"{_SECTOR * i}-{_SECTOR * (i + 1)}: {share:.0%}" for i, share in shares if share >= 0.005]
        lines.append(("Azimuths", ", ".join(sectors)))
    if band := facts["band_hz"]:
        lines.append(("Band", "{low:.3g} to {high:.4g} Hz, strongest near {peak:.3g} Hz".format(**band)))
    return lines


def in_words(facts: dict[str, Any]) -> str:
    lines = [f"{title:<10}{text}" for title, text in summary(facts)]
    lines += ["", "Problems" if facts["problems"] else "No problems found."]
    for problem in facts["problems"]:
        lines.append(f"- {problem['cause']}")
        if problem["fix"]:
            lines.append(f"  Fix: {problem['fix']}")
    return "\n".join(map(printable, lines))
