"""Velocity or eta as a SEG-Y or SU volume in two-way time, one trace for each location."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from segyio import TraceField

from hpcseis.errors import InputError
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.picks.columns import Picks
from hpcseis.formats.picks.rms_in_time import refuse_others
from hpcseis.formats.segy.layout import Layout
from hpcseis.formats.segy.probe import probe
from hpcseis.formats.segy.words import ABSENT, Word, Words, scaled, seconds

# RMS velocity is smooth, so of a larger volume an even share is read, and no more is ever held.
MOST_TRACES, MOST_TIMES = 16_384, 256
_BLOCK_BYTES = 2**24


def read_volume(path: Path, quantity: str) -> tuple[Picks, np.ndarray, list[str]]:
    """Locations with values [trace, time] under the name `quantity`, the times, and what was inferred."""
    try:
        layout = probe(path, InputOptions(files=[path]))
    except InputError as error:
        fix = "give a text file of picks, or a whole, standard SEG-Y file with one trace for each location"
        raise InputError(error.cause, fix, file=path, place=error.place) from None
    if layout.interval is None or not layout.traces:
        cause = "the volume gives no sample interval" if layout.traces else "the volume has no traces"
        raise InputError(cause, "export it again, with the interval in its headers", file=path)
    titles = _text_header(layout)
    refuse_others(path, titles, header="text header")
    rows = _even_share(layout.traces)
    count = min(layout.samples, MOST_TIMES * MOST_TRACES // len(rows))
    kept = np.unique(np.linspace(0, layout.samples - 1, count).round().astype(int))
    headers, values = (
        np.empty((len(rows), layout.header_bytes), np.uint8),
        np.empty((len(rows), len(kept)), "f4"),
    )
    step = max(1, _BLOCK_BYTES // layout.record_bytes)
    for first in range(0, len(rows), step):
        records = layout.read_records(rows[first : first + step])
        headers[first : first + step] = records[:, : layout.header_bytes]
        values[first : first + step] = layout.decode(records)[:, kept]
    # Volumes are padded to a rectangle with empty traces. An eta of zero is a value, though.
    filled = ~np.isnan(values).all(axis=1) & (values.any(axis=1) | quantity.startswith("eta"))
    if not filled.any():
        raise InputError("every trace of the volume is empty", "check the export", file=path)
    words = Words(headers[filled], layout.order, layout.places)
    delays = seconds(words, "delay")
    if np.ptp(delays):
        raise InputError("its traces start at different times", "export them with one start", file=path)
    picks = Picks(path, {quantity: values[filled]}, rows[filled] + 1, titles=titles, row_word="trace")
    inferred = [problem.cause for problem in layout.problems]
    return _located(picks, words, layout), delays[0] + layout.interval * kept, inferred


def _even_share(count: int) -> np.ndarray:
    """One trace from each of MOST_TRACES equal runs. A fixed stride could hit the same few crosslines."""
    if count <= MOST_TRACES:
        return np.arange(count)
    runs = np.arange(MOST_TRACES)
    rows = ((runs + runs * (np.sqrt(5) - 1) / 2 % 1) * count / MOST_TRACES).astype(np.int64)
    return np.unique(np.append(rows[:-1], count - 1))


def _text_header(layout: Layout) -> str:
    if layout.container == "su":
        return ""
    with layout.path.open("rb") as file:
        file.seek(layout.label_bytes)
        raw = file.read(3200)
    return raw.decode("cp037" if raw.count(0x40) > raw.count(0x20) else "latin-1")


def _located(picks: Picks, words: Words, layout: Layout) -> Picks:
    """Locate the traces by the first header words that tell them apart: coordinates, then numbers."""
    centres = [ABSENT] * 2 if layout.container == "su" else [Word(TraceField.CDP_X), Word(TraceField.CDP_Y)]
    scalars = words["coordinate_scalar"]
    choices = [
        {axis: scaled(words.at(word), scalars) for axis, word in zip("xy", centres, strict=True)},
        {axis: scaled(words[f"source_{axis}"], scalars) for axis in "xy"},
        {name: words[name] for name in ("inline", "crossline")},
        {"cdp": words["cdp"]},
    ]
    counts = [len(np.unique(np.column_stack(list(choice.values())), axis=0)) for choice in choices]
    return replace(picks, columns=picks.columns | choices[counts.index(max(counts))])
