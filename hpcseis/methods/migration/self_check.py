"""A few bins of a factorised image against their direct sum."""

from dataclasses import dataclass, replace

import numpy as np

from hpcseis.execution.executor import Executor
from hpcseis.execution.image import Image
from hpcseis.execution.sums import Sums
from hpcseis.methods.migration.migrator import Migrator
from hpcseis.rounding import nearest
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.canvas import Canvas

LIMIT = 0.025  # rms, in any quarter of the time axis
BINS = 32
WINDOWS = 4
QUIET = 0.1  # of the whole trace's rms; a quarter that holds less is measured against this


def sample_line(migrator: Migrator) -> tuple[Canvas, np.ndarray]:
    """A line of bins through the middle of the midpoints: as a canvas of its own, and by their numbers.

    It is no longer than the reach, so on a large survey few traces have to be read for it.
    """
    canvas, fold = migrator.canvas, migrator.fold
    along = int(canvas.shape[1] > canvas.shape[0])
    middle = canvas.to_local(fold.canvas.to_map(fold.middle))
    first = nearest(middle / canvas.spacing).clip(0, np.subtract(canvas.shape, 1))
    count = min(BINS, canvas.shape[along])
    steps, shape = np.ones(2, int), np.ones(2, int)
    steps[along] = max(1, min(canvas.shape[along], migrator.reach / canvas.spacing[along]) // count)
    shape[along], span = count, steps[along] * (count - 1)
    first[along] = np.clip(first[along] - span // 2, 0, canvas.shape[along] - 1 - span)
    bins = first @ [1, canvas.shape[0]] + np.arange(count) * steps[along] * (canvas.shape[0] if along else 1)
    origin, spacing = canvas.centres(bins[0]).tolist(), (steps * canvas.spacing).tolist()
    return replace(canvas, origin=tuple(origin), spacing=tuple(spacing), shape=tuple(shape.tolist())), bins


@dataclass(frozen=True)
class SelfCheck:
    bins: int
    times: np.ndarray  # [window + 1]
    differences: np.ndarray  # [window], rms against the direct sum

    @classmethod
    def of(cls, executor: Executor, name: str, image: Image, bins: np.ndarray, direct: Image) -> "SelfCheck":
        axis: TimeAxis = direct.axis
        edges = np.linspace(0, axis.samples, min(WINDOWS, axis.samples) + 1).astype(int)

        def compare(_: int, sums: Sums) -> None:
            wanted = direct.read(np.arange(len(bins))).astype(float)
            for key, values in (("error", image.read(bins) - wanted), ("energy", wanted)):
                sums.add(key, np.add.reduceat((values**2).sum(axis=0), edges[:-1]))

        sums = executor.sweep(name, np.ones(1), compare)
        energy = np.maximum(sums["energy"], QUIET**2 * sums["energy"].mean() + 1e-300)
        return cls(len(bins), axis.start + axis.interval * edges, np.sqrt(sums["error"] / energy).round(4))

    @property
    def failed(self) -> list[tuple[float, float]]:
        """The image times of the windows that are past the limit."""
        return [(self.times[k], self.times[k + 1]) for k in np.flatnonzero(self.differences > LIMIT)]

    def __str__(self) -> str:
        windows = zip(self.differences, self.times, self.times[1:], strict=False)
        parts = ", ".join(f"{each:.1%} at {start:.2f} to {end:.2f} s" for each, start, end in windows)
        return f"{self.bins} bins differ from their direct sum by {parts}"
