"""Traces whose samples must stay out of every estimate and sum."""

import numpy as np

from hpcseis.survey.traces import State, Traces

_WINDOW = 12  # samples on each side of a peak
_NEIGHBOURS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])  # traces, in order of offset


def screen(gather: Traces) -> np.ndarray:
    """The state of each trace, with live ones that are all zero, not finite or spiked marked as such.

    A trace is spiked when its peak is 10 times the usual peak at its offset and is no wavelet: it stands
    8 times above the third largest sample around it, or belongs to a short burst 30 times above the rest,
    which a band-limited arrival never does. A trace of rough noise a million times too strong, as corrupt
    bytes give, counts too. Strength alone never does.
    """
    states = gather.headers["state"].astype(np.int32)
    if not len(gather):
        return states
    peaks = np.maximum(gather.samples.max(1), -gather.samples.min(1)).astype(float)
    live = states == State.LIVE
    states[live & (peaks == 0)] = State.ZERO
    states[live & ~np.isfinite(peaks)] = State.NOT_FINITE
    rows = np.flatnonzero(states == State.LIVE)
    if len(rows) < 3:
        return states
    headers = gather.headers[rows]
    rows = rows[np.lexsort((peaks[rows], headers["channel"], headers["receiver"], abs(headers["offset"])))]
    # Mirrored at the ends, so that the nearest trace is compared with those next to it.
    around = np.pad(peaks[rows], 4, "reflect")[np.arange(len(rows))[:, None] + 4 + _NEIGHBOURS]
    excess = peaks[rows] / np.median(around, axis=1)
    for row, ratio in zip(rows[excess > 10], excess[excess > 10], strict=True):
        trace = gather.samples[row].astype(float)
        # The flank of an arrival beyond the record is as abrupt as a spike, but weaker than other arrivals.
        if abs(trace).argmax() in (0, len(trace) - 1) and peaks[row] < 10 * np.percentile(peaks[rows], 80):
            continue
        if _has_spike(trace) or (ratio > 1e6 and _is_rough(trace)):
            states[row] = State.SPIKED
    return states


def usable(traces: Traces) -> Traces:
    """The live traces with finite samples, for arrays from a notebook, which nothing has screened."""
    kept = traces.is_live & np.isfinite(traces.samples).all(axis=1)
    return traces if kept.all() else traces[kept]


def _has_spike(trace: np.ndarray) -> bool:
    # A few impulses on an empty trace are a test signal, not a fault.
    if np.count_nonzero(trace) <= 8:
        return False
    size = abs(trace)
    # Mirroring completes a wavelet that the start of the record cuts in half.
    nearby = np.sort(np.pad(size, _WINDOW, "reflect")[size.argmax() :][: 2 * _WINDOW + 1])
    burst = np.count_nonzero(nearby > nearby[-1] / 3)
    return bool(nearby[-1] > 8 * nearby[-3] or (burst <= 8 and nearby[-burst] > 30 * nearby[-burst - 1]))


def _is_rough(trace: np.ndarray) -> bool:
    return bool(trace[1:] @ trace[:-1] < 0.3 * (trace @ trace))
