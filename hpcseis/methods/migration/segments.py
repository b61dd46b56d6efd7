"""The image's time axis, cut into segments along which times and weights are parabolas.

Traveltimes are computed at three nodes of each segment only. A segment holds at most one vector of samples,
and is shorter where a parabola would not do: near the surface, where traveltimes curve sharply, and at
bends of the velocity function. The cut is the same for every bin, so no result depends on the tiling.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hpcseis.methods.kernels.lanes import LANES
from hpcseis.methods.traveltime import ETA, ETA_CROSS, ETA_SLOW, SLOWNESS2, SLOWNESS_SLOW, Medium
from hpcseis.survey.axis import TimeAxis

NODES = 3
_GROWTH = 1 / 8  # longest segment, as a share of its time below the surface
_PHASE_ERROR = 0.15  # radians rms at the highest frequency, for legs 60 degrees from the vertical


@dataclass(frozen=True, eq=False)
class Segments:
    """Segments in groups of LANES. Those that fill up the last group lie beyond the image."""

    axis: TimeAxis
    edges: np.ndarray  # [segment + 1], in samples

    @property
    def groups(self) -> int:
        return (len(self.edges) - 1) // LANES

    @cached_property
    def half_length(self) -> np.ndarray:
        """Samples from a segment's first to its middle."""
        return (np.diff(self.edges) - 1) / 2

    @cached_property
    def node_step(self) -> np.ndarray:
        """Samples between nodes. At these Gauss points, interpolation is nearly the least-squares fit."""
        return np.sqrt((3 * np.diff(self.edges) ** 2 - 7) / 20)

    @cached_property
    def node_times(self) -> np.ndarray:
        """[group, node, lane]"""
        samples = self.edges[:-1] + self.half_length + self.node_step * np.array([[-1], [0], [1]])
        return self.axis.start + self.axis.interval * samples.reshape(NODES, -1, LANES).swapaxes(0, 1)

    @property
    def width(self) -> int:
        """Of an image trace that gives each segment a whole vector."""
        return self.groups * LANES * LANES


def cut(
    axis: TimeAxis, medium: Medium, highest_frequency: float, surface: float, last_time: float
) -> Segments:
    """Cut `axis`, given the medium at its samples for a few points of the canvas.

    `surface` is the image time of the lowest station, and `last_time` the end of the recording.
    """
    # An error in one of these is about the relative error in the time of a horizontal leg.
    table = medium.table.astype(float)
    rows = np.hstack([np.log(table[:, [SLOWNESS2, SLOWNESS_SLOW]]) / 2, table[:, [ETA, ETA_SLOW, ETA_CROSS]]])
    steep = np.clip(2 * axis.times, axis.interval, max(last_time, axis.interval))
    radians = 2 * np.pi * highest_frequency * np.maximum(steep - axis.times**2 / steep, 0)

    def fits(first: int, length: int) -> bool:
        part = rows[..., first : first + length]
        misfit = np.sqrt(((part @ _beyond_parabola(part.shape[-1])) ** 2).mean(axis=(0, 2)).max())
        return bool(misfit * radians[first] <= _PHASE_ERROR)

    edges = [0]
    while (first := edges[-1]) < axis.samples:
        depth = first + (axis.start - max(surface, 0)) / axis.interval
        longest = int(np.clip(depth * _GROWTH, NODES, LANES))
        edges.append(first + next((n for n in range(longest, NODES, -1) if fits(first, n)), NODES))
    filling = edges[-1] + NODES * np.arange(1, -(len(edges) - 1) % LANES + 1)
    return Segments(axis, np.concatenate([edges, filling]).astype(np.intp))


@cache
def _beyond_parabola(length: int) -> np.ndarray:
    """The matrix that leaves what the best parabola through `length` samples misses."""
    powers = np.vander(np.arange(length, dtype=float), NODES)
    return np.eye(length) - powers @ np.linalg.pinv(powers)
