"""How work is dealt to ranks."""

from dataclasses import dataclass
from itertools import pairwise
from math import isqrt
from typing import Literal

import numpy as np

from hpcseis.formats.problems import counted
from hpcseis.rounding import ceil_div

Split = Literal["auto", "input", "canvas", "both"]


def cuts(costs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Edges that cut a row of items into runs whose costs are in the ratio of `weights`."""
    middles = np.cumsum(costs) - np.asarray(costs) / 2
    inner = np.searchsorted(middles, np.cumsum(weights)[:-1] / np.sum(weights) * np.sum(costs))
    return np.concatenate([[0], inner, [len(costs)]]).astype(np.int64)


def deal(costs: np.ndarray, parts: int, part: int) -> slice:
    """One of `parts` runs of about equal cost."""
    edges = cuts(costs, np.ones(parts))
    return slice(edges[part], edges[part + 1])


@dataclass(frozen=True)
class WorkSplit:
    """Ranks form groups. A group holds one panel of tiles at a time, and its members share the traces.

    One group is a split by input, and one rank to a group a split by canvas. Where the panels of all
    groups together are smaller than the image, they follow one another in waves.
    """

    ranks: int
    groups: int
    waves: list[list[range]]  # [wave][group] -> tiles

    def group_of(self, rank: int) -> int:
        return rank % self.groups

    def members(self, group: int) -> range:
        return range(group, self.ranks, self.groups)

    @property
    def largest_panel(self) -> int:
        return max((len(panel) for wave in self.waves for panel in wave), default=0)

    def __str__(self) -> str:
        if self.groups == 1:
            how = f"by input over {counted(self.ranks, 'rank')}"
        elif self.groups == self.ranks:
            how = f"by canvas over {self.ranks} ranks"
        else:
            how = f"by canvas into {self.groups} groups, and by input within each ({self.ranks} ranks)"
        waves, tiles = counted(len(self.waves), "wave"), counted(self.largest_panel, "tile")
        return f"{how}, in {waves} of up to {tiles} a rank"


def split_work(costs: np.ndarray, capacity: int, ranks: int, split: Split) -> WorkSplit:
    """Panels of equal cost and at most `capacity` tiles, for tiles of the given costs.

    `auto` takes the fewest groups that hold the image. Every group prepares the traces that reach it anew,
    and only a split by input can be evened out while it runs.
    """
    wanted = {
        "input": 1,
        "canvas": ranks,
        "both": max(isqrt(ranks), 2),
        "auto": ceil_div(len(costs), capacity),
    }
    groups = max(1, min(wanted[split], ranks, len(costs)))
    members = np.array([len(range(group, ranks, groups)) for group in range(groups)])
    costs = costs + 1e-6 * (costs.mean() or 1)
    waves, first = [], 0
    while first < len(costs):
        count = min(groups * capacity, len(costs) - first)
        # Cheap edge tiles would overfill a panel of fair cost; those that do not fit wait for the next wave.
        while np.diff(edges := cuts(costs[first : first + count], members)).max() > capacity:
            count = min(count - 1, int(count * 0.95))
        waves.append([range(first + a, first + b) for a, b in pairwise(edges.tolist())])
        first += count
    return WorkSplit(ranks, groups, waves)
