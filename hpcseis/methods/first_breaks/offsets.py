"""Classes of offset, within which first arrivals are alike."""

from dataclasses import dataclass

import numpy as np

from hpcseis.execution.executor import Executor, Store
from hpcseis.execution.sums import Sums
from hpcseis.survey.traces import State

_CLASSES = 48
_BLOCK = 4096  # traces in a unit of work
_FINE = np.geomspace(0.01, 1e6, 4096)  # edges of the bins in which offsets are first counted


def blocks_of_gathers(store: Store) -> np.ndarray:
    """The first row of each unit of work that reads headers or picks alone, and the end."""
    cuts = np.searchsorted(store.starts[:-1], np.arange(0, len(store), _BLOCK))
    return store.starts[np.unique(np.r_[cuts, len(store.sizes)])]


def tally_by_offset(offsets: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """[(count, sum of offsets, sum of each of `values`), narrow bin]. The tallies of parts add up."""
    bins = np.searchsorted(_FINE[:-1], offsets)
    return np.array([np.bincount(bins, each, len(_FINE)) for each in (None, offsets, *values)], float)


@dataclass(frozen=True)
class OffsetClasses:
    """Classes that are narrow near the shot, where the first arrivals are slow and change quickly."""

    edges: np.ndarray
    centres: np.ndarray
    means: np.ndarray  # [value, class] of what else was tallied
    counts: np.ndarray

    @classmethod
    def of(cls, tally: np.ndarray) -> "OffsetClasses":
        """From a `tally_by_offset`. No class is nearly empty, unless all are."""
        if not tally[0].any():
            return cls(np.zeros(0), np.zeros(1), np.zeros((len(tally) - 2, 1)), np.zeros(1))
        tally = tally[:, tally[0] > 0]
        offsets, below = tally[1] / tally[0], np.r_[0, np.cumsum(tally[0])]
        # A few wild coordinates must not stretch the classes.
        far = offsets[np.searchsorted(below[1:], 0.9995 * below[-1])]
        cuts, fewest = [0], np.clip(below[-1] / 2000, 2, 50)
        for cut in np.searchsorted(offsets, far * np.linspace(0, 1, _CLASSES + 1)[1:-1] ** 1.5):
            if min(below[cut] - below[cuts[-1]], below[-1] - below[cut]) >= fewest:
                cuts.append(int(cut))
        inner, (counts, *totals) = np.array(cuts[1:], int), np.add.reduceat(tally, cuts, axis=1)
        means = np.array(totals) / counts
        return cls((offsets[inner - 1] + offsets[inner]) / 2, means[0], means[1:], counts)

    @classmethod
    def of_survey(cls, executor: Executor, store: Store) -> tuple["OffsetClasses", np.ndarray]:
        """With the number of live traces in each gather."""
        bounds = blocks_of_gathers(store)

        def count(unit: int, sums: Sums) -> None:
            headers = store.headers(bounds[unit], bounds[unit + 1])
            live = headers[headers["state"] == State.LIVE]
            sums.add("tally", tally_by_offset(abs(live["offset"])))
            np.add.at(sums.array("live", len(store.keys)), np.searchsorted(store.keys, live["gather"]), 1)

        sums = executor.sweep("offsets", np.diff(bounds), count, share=0.01)
        return cls.of(sums["tally"]), sums["live"]

    def __len__(self) -> int:
        return len(self.centres)

    def index(self, offsets: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, offsets)
