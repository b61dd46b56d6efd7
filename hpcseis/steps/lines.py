"""What the steps that work along receiver lines have in common."""

from functools import lru_cache
from typing import Literal

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.methods.receiver_lines import ReceiverLines, split_by_header, split_by_offset
from hpcseis.report import charts
from hpcseis.report.content import Section
from hpcseis.steps.setup import Setup
from hpcseis.survey.geometry import Geometry

LineSource = Literal["coordinates", "header"]


@lru_cache(maxsize=1)
def _found(geometry: Geometry) -> ReceiverLines:
    return ReceiverLines.find(geometry.receivers, geometry.receiver_spacing)


def on_one_line(setup: Setup, source: LineSource) -> bool:
    """Whether each gather is one line, whose offsets are signed already."""
    return source == "coordinates" and setup.geometry.dimensions == 2


def check_lines(setup: Setup, source: LineSource) -> None:
    setup.require_offsets()
    if source == "header" and not setup.geometry.sample["line"].any():
        raise InputError(
            'lines = "header", but the input names no receiver lines',
            "give SPS files or the header word receiver_line in [input], or leave `lines` out",
        )


def split_lines(headers: np.ndarray, setup: Setup, source: LineSource) -> list[np.ndarray]:
    """The rows of a gather on each receiver line, in order along it."""
    if source == "header":
        return split_by_header(headers)
    return split_by_offset(headers) if on_one_line(setup, source) else _found(setup.geometry).split(headers)


def count_lines(sums: Sums, live: np.ndarray, usable: list[np.ndarray]) -> None:
    """Count a gather, given which of its traces are live and the lines that could be processed."""
    sums.add("processed" if usable else "too small")
    sums.add("live", live.sum())
    sums.add("passed", live.sum() - sum(live[rows].sum() for rows in usable))


def describe_lines(section: Section, sums: Sums, setup: Setup, source: LineSource, fewest: int) -> None:
    """Add what `count_lines` counted, and in 3D a map on which the lines can be checked."""
    small, passed = sums.count("too small"), sums.count("passed")
    section.facts += [
        ("Gathers processed", f"{sums.count('processed'):,}"),
        ("Gathers too small, passed through", f"{small:,}"),
        ("Live traces passed through", f"{passed:,}"),
    ]
    if small or passed > 0.05 * sums.count("live"):
        section.warnings.append(
            f"{passed:,} of {sums.count('live'):,} live traces passed through unchanged, because their "
            f"receiver lines hold fewer than {fewest} live traces"
        )
    geometry = setup.geometry
    if source == "coordinates" and geometry.dimensions == 3:
        line = _found(geometry).line
        section.facts.append(("Receiver lines found", f"{line.max() + 1:,}"))
        # Steps of the golden ratio give neighbouring lines unlike colours, however many there are.
        stations = {"Receivers": (geometry.receivers[:, :2], line * 0.618 % 1)}
        caption = 'Each line should have one colour. If not, name the lines and set lines = "header".'
        label = "Colour of the line"
        section.figures.append(
            charts.station_maps("Receiver lines", caption, stations, label, geometry.units, signed=False)
        )
