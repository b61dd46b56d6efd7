"""What only all the SEG-2 files of a survey can settle: their record numbers, and the sign of DELAY."""

import numpy as np

from hpcseis.formats.problems import Problem
from hpcseis.formats.recorders.layout import is_seismic
from hpcseis.formats.recorders.seg2 import Seg2Layout
from hpcseis.formats.recorders.seg2_strings import last_number
from hpcseis.formats.segy.words import COORDINATES

_RECORDS = 7  # that are examined for the sign
_EXAMINED_SAMPLES = 2**22  # of each
_NEAR = 6  # traces of each


def numbered(layouts: list[Seg2Layout]) -> list[Seg2Layout]:
    """Where the strings give no record numbers, or repeat one, the files' names or order do."""
    given = [(layout.column("record")[0], layout.column("channel")[0]) for layout in layouts]
    if all(record for record, _ in given) and len(set(given)) == len(given):
        return layouts
    numbers, source = [last_number(layout.path.name) for layout in layouts], "the numbers in their names"
    if not all(numbers) or len(set(numbers)) < len(numbers):
        numbers, source = list(range(1, len(layouts) + 1)), "their order"
    note = Problem(f"SHOT_SEQUENCE_NUMBER does not tell the files apart, so records are numbered by {source}")
    return [
        layout.with_column("record", np.array([number]), note if len(layouts) > 1 else None)
        for layout, number in zip(layouts, numbers, strict=True)
    ]


def with_true_delays(layouts: list[Seg2Layout]) -> list[Seg2Layout]:
    """By the standard a positive DELAY starts the record after the shot. Some recorders mean before it.

    The shot then lies DELAY seconds into the record, which the traces nearest to it show. A few records vote,
    since a trigger may be early or late.
    """
    delayed = [layout for layout in layouts if layout.column("delay").max() > 0]
    if not delayed:
        return layouts
    chosen = np.unique(np.linspace(0, len(delayed) - 1, _RECORDS).round().astype(int))
    share = float(np.median([_shot_time(delayed[n]) / delayed[n].column("delay").max() for n in chosen]))
    before = 0.75 <= share <= 1.5
    if before:
        cause = "before the shot, against the standard, because the first arrivals begin that far into it"
    elif share < 0.75:
        cause = "after the shot, as the standard says and the first arrivals bear out"
    else:
        cause = "after the shot, as the standard says; the first arrivals do not show whether that is right"

    def settled(layout: Seg2Layout) -> Seg2Layout:
        delays = layout.column("delay")
        if (delay := delays.max()) <= 0:
            return layout
        fix = f"set input.delay = {delay if before else -delay:g} if that is wrong"
        note = Problem(f"DELAY is {delay:g}, and the record is taken to start {delay:g} s {cause}", fix)
        return layout.with_column("delay", -abs(delays) if before else delays, note)

    return [settled(layout) for layout in layouts]


def _shot_time(layout: Seg2Layout) -> float:
    """When the shot seems to be fired, in seconds from the first sample; infinite if nothing shows it."""
    fields = layout.fields(np.arange(layout.traces))
    traces = np.flatnonzero(is_seismic(fields["trace_code"]))
    traces = traces[:: len(traces) * layout.samples // _EXAMINED_SAMPLES + 1]
    if not len(traces) or not layout.interval:
        return np.inf
    samples = np.nan_to_num(layout.read_samples(traces), posinf=0, neginf=0).astype(float)
    sizes = abs(samples - np.median(samples, axis=1, keepdims=True))
    peaks = sizes.max(1)
    # A trace shows an onset if it rises well above its usual level, which a noisy channel does not.
    clear = np.flatnonzero(peaks > 8 * np.median(sizes, axis=1))
    if not len(clear):
        return np.inf
    # A share of the energy passes over the release of a dropped weight, which a threshold would take.
    energy = np.cumsum((sizes[clear] * (sizes[clear] > 0.1 * peaks[clear, None])) ** 2, axis=1)
    onsets = (energy > 0.05 * energy[:, -1:]).argmax(1) * layout.interval
    ends = [fields[name][traces[clear]] for name in COORDINATES]
    offsets = np.hypot(ends[2] - ends[0], ends[3] - ends[1])
    strong = np.argsort(-peaks[clear], kind="stable")[:_NEAR]
    earliest = strong[onsets[strong].argmin()]
    near = np.argsort(offsets, kind="stable")[:_NEAR]
    if earliest not in near[:3] or not np.ptp(offsets[near]) > 0:
        return float(onsets[earliest])  # the strings give no positions, or not the true ones
    # Follow the arrivals back to the source, along the median slope between pairs of traces.
    further, later = (np.subtract.outer(values[near], values[near]) for values in (offsets, onsets))
    slowness = max(np.median(later[further > 0] / further[further > 0]), 0)
    return float(np.median(onsets[near] - slowness * offsets[near]))
