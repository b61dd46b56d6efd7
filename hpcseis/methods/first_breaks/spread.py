"""Following an arrival from geophone to geophone along the spread of one shot."""

import numpy as np

from hpcseis.methods.kernels.jit import kernel
from hpcseis.survey.traces import State


def along_spread(headers: np.ndarray) -> np.ndarray:
    """The rows of a gather's live traces, ordered so that neighbours on the ground follow each other."""
    live = np.flatnonzero(headers["state"] == State.LIVE)
    line, channel, receiver = (headers[name][live] for name in ("line", "channel", "receiver"))
    places = headers["gx"][live] + 1j * headers["gy"][live]
    orders = np.lexsort((receiver, channel, line)), np.lexsort((channel, receiver))
    by_channel, by_station = (abs(np.diff(places[order])).sum() for order in orders)
    return live[orders[int(by_station < 0.7 * by_channel)]]


@kernel
def best_path(scores: np.ndarray, tolls: np.ndarray) -> np.ndarray:
    """The sample of each row that maximises the sum of `scores` [row, sample], by dynamic programming.

    A step from row i - 1 to row i costs `tolls[i]` for each sample that it moves.
    """
    rows, count = scores.shape
    totals = np.empty((rows, count), np.float32)
    reached = np.zeros(count, np.float32)
    ramp = np.arange(count).astype(np.float32)
    for row in range(rows):
        total, toll = totals[row], np.float32(tolls[min(row + 1, rows - 1)])
        for at in range(count):
            total[at] = reached[at] + scores[row, at]
        best = np.float32(-1e30)
        for at in range(count):
            best = max(best, total[at] + toll * ramp[at])
            reached[at] = best - toll * ramp[at]
        best = np.float32(-1e30)
        for back in range(count):
            up = np.uintp(count - 1 - back)
            best = max(best, reached[up] - toll * ramp[up])
            reached[up] = best + toll * ramp[up]
    path = np.zeros(rows, np.int64)
    for row in range(rows - 1, -1, -1):
        toll = np.float32(tolls[row + 1] if row + 1 < rows else 0)
        to, best, total = np.float32(path[min(row + 1, rows - 1)]), np.float32(-1e30), totals[row]
        for at in range(count):
            value = total[at] - toll * abs(ramp[at] - to)
            if value > best:
                best, path[row] = value, at
    return path


@kernel
def running_median(values: np.ndarray, half: int, fewest: int) -> np.ndarray:
    """The median of the finite values within `half` places of each; 0 where there are not `fewest`."""
    out, some = np.zeros(len(values)), np.empty(2 * half + 1)
    for centre in range(len(values)):
        count = 0
        for value in values[max(0, centre - half) : centre + half + 1]:
            if np.isfinite(value):
                at = count
                while at and some[at - 1] > value:
                    some[at] = some[at - 1]
                    at -= 1
                some[at] = value
                count += 1
        if count >= fewest:
            out[centre] = (some[(count - 1) // 2] + some[count // 2]) / 2
    return out


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """0 where nothing has weight."""
    order = values.argsort()
    total = weights[order].cumsum()
    return float(values[order[total.searchsorted(total[-1] / 2)]]) if len(total) and total[-1] else 0.0
