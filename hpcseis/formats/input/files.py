"""The files of one job as one sequence of traces."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.communicator import ALONE, Communicator, own_range, together
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.problems import Problem, counted
from hpcseis.formats.recorders.layout import RecorderLayout, headers_of
from hpcseis.formats.recorders.recognise import probe_any, settled
from hpcseis.formats.segy.layout import Layout
from hpcseis.formats.segy.probe import NO_INTERVAL
from hpcseis.formats.segy.words import Word, Words

_CHUNK_BYTES = 240 * 2**15  # of headers held at once
_MADE_HEADERS = 2**13  # made at once, from recorders' files


class Files:
    """Files with one trace length and one interval. Each rank probes its share of them."""

    def __init__(self, options: InputOptions, ranks: Communicator = ALONE) -> None:
        paths, self.moved = together(ranks, lambda: (options.paths(), options.places()))
        mine = together(ranks, lambda: [probe_any(paths[i], options) for i in own_range(len(paths), ranks)])
        found = [layout for part in ranks.allgather(mine) for layout in part]
        self.layouts: list[Layout] = together(ranks, lambda: settled(found, options))
        self.starts = np.cumsum([0] + [layout.traces for layout in self.layouts])
        self.traces = int(self.starts[-1])
        fix = "run them as separate jobs, or pad or cut them to one length"
        self.samples: int = self._common(lambda f: f.samples, "{:,} samples a trace", fix)
        fix = "run them as separate jobs, or resample them; if only the headers differ, set input.interval"
        self.interval: float | None = self._common(lambda f: f.interval, "a sample interval of {:g} s", fix)
        fix = "if only the headers differ, set input.units"
        self.units: str | None = options.units or self._common(lambda f: f.units, "distances in {}", fix)
        for layout in self.layouts:
            for name, word in self.moved.items():
                if word.byte and word.columns.stop > layout.header_bytes:
                    cause = (
                        f"{name} at byte {word.byte} lies outside a {layout.header_bytes}-byte trace header"
                    )
                    raise InputError(cause, "correct input.headers or the header map", file=layout.path)

    def _common(self, value: Callable[[Layout], object], text: str, fix: str) -> Any:
        first, *others = [layout for layout in self.layouts if value(layout)] or self.layouts[:1]
        for layout in others:
            if value(layout) != value(first):
                here, there = text.format(value(layout)), text.format(value(first))
                raise InputError(f"this file has {here}, but {first.path} has {there}", fix, file=layout.path)
        return value(first)

    def require_interval(self) -> float:
        for layout in self.layouts:
            if layout.interval is None:
                problem = _interval_problem(layout)
                raise InputError(problem.cause, problem.fix, file=layout.path)
        assert self.interval
        return self.interval

    def problems(self) -> list[Problem]:
        """Each once, with the files that have it."""
        found = defaultdict(list)
        for layout in self.layouts:
            for problem in {*layout.problems, *([] if layout.interval else [_interval_problem(layout)])}:
                found[problem].append(layout.path.name)
        problems = []
        for problem, (name, *others) in sorted(found.items(), key=str):
            where = f"{name} and {counted(len(others), 'other file')}" if others else name
            problems.append(replace(problem, cause=f"{where}: {problem.cause}"))
        return problems

    def places(self, layout: Layout) -> dict[str, Word]:
        return layout.places | self.moved

    def words(self, layout: Layout, raw: np.ndarray) -> Words:
        return Words(raw, layout.order, self.places(layout))

    def file_of(self, indices: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.starts, indices, "right") - 1

    def chunks(self, start: int, stop: int) -> Iterator[tuple[int, np.ndarray, Words]]:
        """Bounded runs of headers, each as the number of its first file, its trace indices and its words.

        Only a run of recorders' files spans several, which may be thousands of small ones.
        """
        while start < stop:
            number = int(self.file_of(start))
            layout, first = self.layouts[number], int(self.starts[number])
            end = min(stop, start + _CHUNK_BYTES // layout.header_bytes)
            if isinstance(layout, RecorderLayout):
                raw = headers_of(list(self._recorded(number, start, min(end, start + _MADE_HEADERS))))
            else:
                raw = layout.read_headers(start - first, min(end - first, layout.traces))
            yield number, np.arange(start, start + len(raw)), self.words(layout, raw)
            start += len(raw)

    def _recorded(self, number: int, start: int, stop: int) -> Iterator[tuple[RecorderLayout, np.ndarray]]:
        """The files from this one on, with their traces in the range, as long as they are recorders'."""
        while start < stop and isinstance(layout := self.layouts[number], RecorderLayout):
            first = int(self.starts[number])
            yield layout, np.arange(start - first, min(stop - first, layout.traces))
            number, start = number + 1, first + layout.traces

    def records(self, indices: np.ndarray) -> Iterator[tuple[Layout, np.ndarray, np.ndarray]]:
        """Bounded sets of the traces asked for: their file, their rows in `indices`, and their bytes."""
        for layout, rows, traces in self.by_file(indices):
            yield layout, rows, layout.read_records(traces)

    def by_file(self, indices: np.ndarray) -> Iterator[tuple[Layout, np.ndarray, np.ndarray]]:
        """The same sets, with the traces' numbers in their file in place of their bytes."""
        if len(indices) and not 0 <= indices.min() <= indices.max() < self.traces:
            raise IndexError(f"trace indices must lie between 0 and {self.traces - 1}")
        order = np.argsort(indices, kind="stable")
        numbers = self.file_of(indices[order])
        edges = [*np.flatnonzero(np.diff(numbers, prepend=-1)).tolist(), len(order)]
        for first, last in pairwise(edges):
            layout = self.layouts[numbers[first]]
            step = max(1, 2**21 // layout.record_bytes)
            for start in range(first, last, step):
                rows = order[start : min(start + step, last)]
                yield layout, rows, indices[rows] - self.starts[numbers[first]]


def _interval_problem(layout: Layout) -> Problem:
    return next((problem for problem in layout.problems if problem.fix == NO_INTERVAL.fix), NO_INTERVAL)
