"""Gather steps at work: several in one pass over the source gathers, or one over the tiles of an image."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from hpcseis.execution.image import ImageShape
from hpcseis.execution.sums import Sums
from hpcseis.formats.input.dataset import Dataset
from hpcseis.methods import spectrum
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.regroup import regroup
from hpcseis.parallel.stopwatch import spent
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.report.content import Section
from hpcseis.steps.base import GatherStep, Result
from hpcseis.steps.images import change_figure
from hpcseis.steps.stage import Stage
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces


@dataclass(frozen=True)
class Link:
    """One step of a pass."""

    label: str
    step: GatherStep
    stage: Stage
    stored: bool


@dataclass(frozen=True)
class InputFiles:
    """The input as a `TraceSource`."""

    dataset: Dataset
    mute_windows = 0

    @property
    def axis(self) -> TimeAxis:
        return self.dataset.axis

    def __len__(self) -> int:
        return self.dataset.traces

    def headers(self, start: int, stop: int) -> np.ndarray:
        with spent("reading"):
            return self.dataset.headers(start, stop)

    def read(self, start: int, stop: int) -> Traces:
        with spent("reading"):
            return Traces(self.dataset.samples(np.arange(start, stop)), self.headers(start, stop), self.axis)


def run_pass(
    links: Sequence[Link], source: TraceStore | None, keep: bool
) -> tuple[list[Result], list[TraceStore]]:
    """Take every source gather of `source`, or else of the input files, through some steps. Collective.

    Returns each step's result, with the spectrum of its traces as the value `power`, and the stores that
    are of no more use once those results are saved. With `keep`, what a step removed stays on disk.
    """
    stage, first = links[-1].stage, links[0].stage.directory.name
    setup, share, spare = stage.setup, 0.95, []
    sizes, files = setup.geometry.gather_sizes, InputFiles(setup.dataset)
    if source is None and not setup.geometry.gathers_in_order:
        source, share = regroup(stage, "sorted", files, lambda headers: headers["gather"], 0.2, sizes), 0.75
        spare.append(source)

    def gather(number: int) -> Traces:
        if source is not None:
            return source.ensemble(number)
        start = int(setup.geometry.gather_starts[number])
        return files.read(start, start + int(sizes[number]))

    def store(link: Link, name: str, wanted: object) -> TraceStore | None:
        after = link.step.after(link.stage.setup)
        return link.stage.traces(name, sizes, after.axis, mute_windows=after.mute_windows) if wanted else None

    results = [store(link, "traces", link.stored) for link in links]
    removed = [store(link, "removed", link.step.removed_file()) for link in links]
    for unread in filter(None, (source, *results[:-1])):  # the next pass wants only the last result
        unread.last_reading()

    def work(number: int, sums: Sums) -> None:
        traces, first_row = gather(number), int(starts[number])
        measured = spectrum.measured_rows(first_row, first_row + len(traces), len(files)) - first_row
        for place, link in enumerate(links):
            own = Sums()
            with spent(link.label):
                before, traces = traces, link.step.apply(traces, link.stage.setup, own)
                own.add("power", spectrum.power(traces[measured].live().samples))
            for name, value in own.items():
                sums.add(f"{place} {name}", value)
            if (kept := results[place]) is not None:
                kept.write_ensemble(number, traces)
            if (noise := removed[place]) is not None:
                lost = np.where(traces.is_live[:, None], before.samples - traces.samples, 0)
                noise.write_ensemble(number, traces.with_samples(lost))

    starts = np.cumsum(sizes) - sizes
    outputs = [each for each in (*results, *removed) if each is not None]
    sums = stage.sweep(f"from-{first}", sizes, work, outputs, share)
    for link, noise in zip(links, removed, strict=True):
        if noise is not None:
            link.stage.export_traces(link.step.removed_file() or "", noise)
            if not keep:
                spare.append(noise)

    @cache
    def example(number: int, steps: int) -> Traces:
        """Gathers for the report are worked out again, which costs less than carrying them along."""
        if not steps:
            return gather(number)
        link = links[steps - 1]
        return link.step.apply(example(number, steps - 1), link.stage.setup, Sums())

    def describe(place: int) -> Section:
        link = links[place]
        pairs = [(example(n, place), example(n, place + 1)) for n in _examples(sizes, link.step.examples)]
        pairs = [(before, after) for before, after in pairs if after.is_live.any()]
        return link.step.describe(pairs, sums.part(f"{place} "), link.stage.setup)

    return [
        Result(partial(describe, place), results[place], {"power": sums[f"{place} power"]})
        for place in range(len(links))
    ], spare


def _examples(sizes: np.ndarray, count: int) -> list[int]:
    """Full gathers, spread over the survey."""
    full = np.flatnonzero(sizes >= np.median(sizes))
    return np.unique(full[((np.arange(count) + 0.5) / count * len(full)).astype(int)]).tolist()


def run_on_tiles(step: GatherStep, stage: Stage, image: ImageStore) -> Result:
    """Each tile is processed with a halo of its neighbours' bins, so the result knows nothing of tiles."""
    setup, (width, height), halo = stage.setup, image.canvas.shape, step.halo()

    def tile(bins: np.ndarray, sums: Sums) -> np.ndarray:
        j, i = np.divmod(bins, width)
        columns = np.arange(max(i[0] - halo, 0), min(i[-1] + halo + 1, width))
        rows = np.arange(max(j[0] - halo, 0), min(j[-1] + halo + 1, height))
        block = image.read((rows[:, None] * width + columns).ravel()).reshape(len(rows), len(columns), -1)
        return step.process_image(block, setup, sums)[j - rows[0], i - columns[0]]

    result, sums = stage.map_image("image", ImageShape(image.canvas, image.axis), tile, share=0.95)

    def describe() -> Section:
        section = step.describe([], sums, setup)
        section.figures.append(change_figure(image, result, setup.geometry.units, step.keeps_scale))
        return section

    return Result(describe, result)
