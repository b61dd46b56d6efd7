"""`hpcseis.first_breaks`"""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.in_memory import InMemory, in_gathers
from hpcseis.methods.first_breaks.driver import MIN_QUALITY, Phase, check_records, pick_first_breaks
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces


@dataclass(frozen=True, eq=False)
class FirstBreaks:
    """Picks in the order of the traces, and what they tell of the survey."""

    time: np.ndarray  # seconds from the shot; NaN where there is no pick
    quality: np.ndarray  # from 0 to 1
    expected: np.ndarray  # the time of the fitted model, on every live trace
    period: float  # of the first arrivals, s
    picked: float  # the share of the live traces that have a pick
    misfit: float  # rms of the picks about the model, s
    zero_phase: bool  # the picks lie on the centre of a symmetric wavelet
    reversed: np.ndarray  # receiver stations whose polarity is against that of the rest
    mistriggered: dict[int, float]  # by record: the seconds by which its picks are late
    misplaced: dict[int, tuple[float, float]]  # by record: the step in x and y to where the shot seems to be
    warnings: list[str]


def first_breaks(
    traces: Traces, *, phase: Phase = "auto", min_quality: float = MIN_QUALITY, units: str = "m"
) -> FirstBreaks:
    """Pick the onset of the first arrival on every trace of some shot records.

    Rough picks follow the ratio of the energy after a sample to that before it. Then the model

        t = T(offset) + delay(source) + delay(receiver) + error(shot)

    is fitted to them, and each trace is picked again near it, by its correlation with the stacked first
    arrival of its offset. The energy ratio is after F. Coppens, "First arrival picking on common-offset
    trace collections for automatic estimation of static corrections", Geophysical Prospecting 33, 1985.

    Args:
        traces: Records without NMO, AGC or a zero-phase filter, which all blur an onset.
        phase: "minimum" picks the onset, and "zero" the centre of the wavelet, as correlated vibroseis
            records need. "auto" takes the centre where the stacked arrival is symmetric.
        min_quality: A trace of lower quality, from 0 to 1, gets no pick.
        units: "m" or "ft", for the warnings.

    Returns:
        `.time` in seconds, NaN without a pick, `.quality` and the model's `.expected` time, each by trace.
        `.mistriggered` and `.misplaced` name suspect records, and `.warnings` says so in words.
    """
    if phase not in get_args(Phase):
        raise InputError(f"there is no phase {phase!r}", 'give "auto", "minimum" or "zero"')
    if not 0 < min_quality <= 1:
        raise InputError(f"min_quality is {min_quality}", "give a value above 0 and at most 1")
    store, geometry = in_gathers(traces), Geometry.of(traces.headers, units)
    check_records(traces.axis, geometry)
    table, summary = pick_first_breaks(InMemory(), store, geometry, phase, min_quality)
    picks, records = table.of(store.traces.headers), summary.shots["record"].astype(int).tolist()
    late, moved = summary.suspects()
    assert summary.reversed is not None
    return FirstBreaks(
        picks["time"],
        picks["quality"],
        picks["expected"],
        summary.model.period,
        summary.picked,
        summary.misfit,
        summary.zero_phase,
        summary.reversed,
        {records[at]: error for at, error in late.items()},
        {records[at]: (move.real, move.imag) for at, move in moved.items()},
        summary.warnings(),
    )
