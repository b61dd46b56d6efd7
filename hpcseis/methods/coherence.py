"""How well a survey stacks, measured on a few midpoint gathers."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcseis.methods.conditioning import agc
from hpcseis.methods.moveout import nmo
from hpcseis.methods.spectrum import Band
from hpcseis.rounding import nearest
from hpcseis.survey.canvas import Canvas
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.tally import mix
from hpcseis.survey.traces import State, Traces, midpoints
from hpcseis.survey.velocity import VelocityModel

_SAMPLES = 1_500_000  # in all the gathers, roughly
_TRACES = (400, 1600)  # the fewest and the most, roughly
_FOLD = 30  # that a gather should have. Bins with less are merged.
_CLASSES = 4  # of offset
# First breaks stack too. This stretch limit, and leaving out this share of the record, keep them out.
_STRETCH, _TOP = 1.3, 0.1
_WINDOWS = 6  # of the gain control, in a record


@dataclass(frozen=True)
class Midpoints:
    """Some places of a survey. Which traces belong to them follows from their coordinates alone."""

    cells: Canvas  # only its frame is used
    places: np.ndarray  # the chosen cells, as complex numbers, in rising order
    share: float  # of their traces
    line: bool

    @classmethod
    def choose(cls, geometry: Geometry, samples: int) -> "Midpoints":
        """Places all over the survey, for traces of this many `samples`."""
        points, total = midpoints(geometry.sample), int(geometry.gather_sizes.sum())
        line, size = geometry.dimensions == 2, np.array(geometry.bin_size)
        frame = Canvas(tuple(points[0]), geometry.azimuth, (size[0], size[1]), (1, 1))
        bins = _extent(frame.to_local(geometry.outline) / size, line)
        merged = np.ceil((_FOLD * bins / total) ** (1 if line else 0.5) - 0.25).clip(1)
        size *= merged
        # An odd number of bins is centred on one, and an even number between two.
        origin = frame.to_map(np.array(geometry.bin_size) * (merged - 1) / 2)
        cells = replace(frame, origin=tuple(origin), spacing=(size[0], size[1]))
        wanted, known = np.clip(_SAMPLES / samples, *_TRACES), np.sort(_cell_of(geometry.sample, cells, line))
        count = int(wanted / _FOLD / 1.3)  # the places where traces lie have more than the mean fold
        places = np.unique(known[((np.arange(count) + 0.5) / count * len(known)).astype(int)])
        # The survey's sample says how full they are, but for the one trace by which each was chosen.
        expected = len(places) + (np.isin(known, places).sum() - len(places)) * total / len(known)
        expected = max(expected, total / bins * len(places))
        return cls(cells, places, float(min(1, wanted / expected)), line)

    def gather_of(self, headers: np.ndarray) -> np.ndarray:
        """The number of each trace's gather, or -1."""
        cells = _cell_of(headers, self.cells, self.line)
        number = np.searchsorted(self.places, cells).clip(max=len(self.places) - 1)
        drawn = mix([headers[name].copy() for name in ("gy", "gx", "sy", "sx")]) / 2.0**64 <= self.share
        return np.where((self.places[number] == cells) & drawn & (headers["state"] == State.LIVE), number, -1)


def _cell_of(headers: np.ndarray, cells: Canvas, line: bool) -> np.ndarray:
    along, across = nearest(cells.to_local(midpoints(headers)) / cells.spacing).T
    return along + 1j * across * (not line)


def _extent(corners: np.ndarray, line: bool) -> float:
    """The bins within an outline, whose corners are counted in bins."""
    length = float(np.ptp(corners[:, 0])) + 1
    if line:
        return length
    x, y = corners.T
    return max(length, abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


def levelled(traces: Traces) -> np.ndarray:
    """Samples under a long gain control, so that neither a job's own gain nor one loud trace counts."""
    samples = np.nan_to_num(traces.samples.astype(float), nan=0, posinf=0, neginf=0)
    samples -= np.median(samples[:, :: samples.shape[1] // 64 + 1], axis=1, keepdims=True) * (samples != 0)
    samples /= abs(samples).max(axis=1, keepdims=True) + 1e-300
    return agc(samples, traces.axis, max(3, traces.axis.samples / _WINDOWS) * traces.axis.interval)


class Coherence(NamedTuple):
    share: float
    frequency: float  # the stack's dominant one, Hz
    error: float  # the standard error of `share`, from how it scatters between gathers


def coherence(traces: Traces, gathers: np.ndarray, model: VelocityModel | None) -> Coherence:
    """The mean correlation of `levelled` traces within their `gathers`.

        coherence = mean of x_i(t) x_j(t) over pairs / mean of x_i(t)^2

    This is the share of the power that stacks, whatever the fold. The two traces of a pair come from
    different quarters of the gather's offsets, since ground roll is alike at like offsets. Without a `model`
    the traces have had NMO already. All figures are NaN if there are no such pairs.
    """
    samples = traces.samples if model is None else nmo(traces, model, _STRETCH)[0]
    samples = samples * (traces.axis.times > _TOP * traces.axis.end)
    heard, distance = (samples != 0).astype(np.float32), abs(traces.headers["offset"])
    products, power, stacks = [], [], []
    for number in np.unique(gathers):
        rows = np.flatnonzero(gathers == number)
        parts = np.array_split(rows[np.lexsort([traces.headers["sx"][rows], distance[rows]])], _CLASSES)
        sums, folds, squares = (
            np.array([each(part).sum(axis=0, dtype=float) for part in parts])
            for each in (samples.__getitem__, heard.__getitem__, lambda part: np.square(samples[part]))
        )
        products.append((sums * (sums.sum(axis=0) - sums)).sum())
        power.append((squares * (folds.sum(axis=0) - folds)).sum())
        stacks.append(sums.sum(axis=0))
    if not (total := sum(power)):
        return Coherence(np.nan, np.nan, np.nan)
    share = sum(products) / total
    error = float(np.linalg.norm(np.array(products) - share * np.array(power))) / total
    return Coherence(share, Band.of(np.array(stacks), traces.axis.interval).peak, error)
