"""The branches of the mean curve of first-break time over offset: the direct wave and the refractors."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

_FASTER = 1.25  # a lesser gain in velocity is the gradient within one layer
_FASTEST_SOIL = 1300.0  # m/s. Saturated ground is faster.
_MOST_SEGMENTS = 5


class NoRefractor(Exception):
    """The picks cannot give a model of the weathering. The message says why."""

    fix = "Record longer offsets, or take `refraction` out and give `datum` and `replacement_velocity`"


@dataclass(frozen=True)
class Branch:
    """The line t = intercept + slowness * offset, between two offsets."""

    intercept: float
    slowness: float
    near: float
    far: float

    def at(self, offsets: np.ndarray) -> np.ndarray:
        return self.intercept + self.slowness * offsets


@dataclass(frozen=True)
class Branches:
    direct: Branch | None  # None where no geophone is near enough to record it first
    refractors: tuple[Branch, ...]  # one or two
    nearest: float  # time over offset of the nearest picks. The weathering is at least that slow.


def find_branches(
    offsets: np.ndarray, times: np.ndarray, counts: np.ndarray, period: float, metres: float
) -> Branches:
    """From the mean offset and time of `counts` picks in each class. A unit of distance has `metres`."""
    x, t, counts = (values[counts >= 1] for values in (offsets, times, counts))
    if len(x) < 4 or counts.sum() < 30:
        raise NoRefractor(
            f"{counts.sum():,.0f} picks at {len(x)} different offsets are too few for a refractor"
        )
    if x[-1] < 1.5 * x[0]:
        raise NoRefractor(
            f"offsets of only {x[0]:.0f} to {x[-1]:.0f} cannot tell a refractor's velocity from its depth"
        )
    weights = np.sqrt(np.minimum(counts / np.median(counts), 1.0))

    def line(first: int, stop: int) -> Branch:
        slowness, intercept = np.polyfit(x[first:stop], t[first:stop], 1, w=weights[first:stop])
        return Branch(float(intercept), float(slowness), float(x[first]), float(x[stop - 1]))

    cuts = _segments(x, t, weights**2, period / 12)
    while len(cuts) > 2:
        lines = [line(*ends) for ends in pairwise(cuts)]
        gains = [one.slowness / max(other.slowness, 1e-12) for one, other in pairwise(lines)]
        # A last branch with few picks is the ragged end of the curve, and a slower one is a later wave.
        share = counts[cuts[-2] :].sum() / counts.sum()
        if share < 0.03 or lines[-1].slowness <= 0 or gains[-1] < (1 / _FASTER if share < 0.25 else 0.6):
            cuts.pop()
        elif min(gains) < _FASTER:
            cuts.pop(int(np.argmin(gains)) + 1)
        elif short := [at for at, each in enumerate(lines) if at and each.far < 1.4 * each.near]:
            cuts.pop(min(short[-1] + 1, len(cuts) - 2))
        else:
            break
    lines, soil = [line(*ends) for ends in pairwise(cuts)], 0
    while soil < len(lines) - 1:
        branch = lines[soil]
        # Picks near the shot lag, so a slow branch need not quite meet the origin to be the direct wave.
        slow = branch.slowness > metres / _FASTEST_SOIL
        through_origin = branch.intercept < (0.35 * t[cuts[soil + 1] - 1] if slow else period / 8)
        if not through_origin and cuts[soil + 1] - cuts[soil] > 3 and branch.far > 1.5 * branch.near:
            break
        soil += 1
    # Any deeper refractors count as a bend in the second.
    refractors = (lines[soil], *([line(cuts[soil + 1], cuts[-1])] if soil + 1 < len(lines) else []))
    # Two true branches meet where one ends. Lines that do not are the same wave picked on another swing.
    middle = np.array(refractors[0].far / 2)
    if refractors[0].at(middle) > refractors[-1].at(middle):
        refractors, soil = refractors[1:], soil + 1
    if refractors[0].slowness <= 0:
        raise NoRefractor("the picks come no later at far offsets than at near ones")
    # The direct wave is what comes clearly before the refractor's line.
    early = np.flatnonzero(
        (t < refractors[0].at(x) - period / 10)[: max(cuts[soil], 1)] & (x[: max(cuts[soil], 1)] > 0)
    )
    direct = None
    if len(early) and early[-1] + 1 < len(x):
        stop = int(early[-1]) + 1
        lag = float(np.clip(line(0, stop).intercept, -period, 0.25 * t[stop - 1])) if stop >= 3 else 0.0
        share = weights[:stop] ** 2 * x[:stop]
        slowness = float(share @ (t[:stop] - lag) / (share @ x[:stop]))
        if slowness > _FASTER * refractors[0].slowness:
            direct = Branch(lag, slowness, 0.0, float(x[stop - 1]))
    apart = int(np.argmax(x > 0.02 * x[-1]))
    return Branches(direct, refractors, float(t[apart] / x[apart]))


def _segments(x: np.ndarray, t: np.ndarray, weights: np.ndarray, tolerance: float) -> list[int]:
    """Where the fewest straight segments start and end that follow the curve, by dynamic programming."""
    count = len(x)
    moments = np.pad(np.cumsum(weights * [x**0, x, t, x * x, x * t, t * t], axis=1), ((0, 0), (1, 0)))
    n, sx, st, sxx, sxt, stt = moments[:, None] - moments[..., None]  # [first, stop]
    with np.errstate(all="ignore"):
        misfit = (stt - st**2 / n - (sxt - sx * st / n) ** 2 / (sxx - sx**2 / n)).clip(0)
    misfit[np.tril_indices(count + 1, 1)] = np.inf
    least, ways = misfit[0], [[0, stop] for stop in range(count + 1)]
    found = [(least[-1], ways[-1])]
    for _ in range(min(_MOST_SEGMENTS, count // 2) - 1):
        totals = least[:, None] + misfit
        least, ways = (
            totals.min(axis=0),
            [[*ways[first], stop] for stop, first in enumerate(totals.argmin(axis=0))],
        )
        found.append((least[-1], ways[-1]))
    enough = 1.5 * found[-1][0] + tolerance**2
    return next(cuts for total, cuts in found if total <= enough)
