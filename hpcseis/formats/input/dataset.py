"""The input of a job: its traces, read on demand, and its geometry."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hpcseis.errors import InputError
from hpcseis.execution.communicator import ALONE, Communicator, together
from hpcseis.formats.input.coordinates import Coordinates
from hpcseis.formats.input.files import Files
from hpcseis.formats.input.findings import survey_problems
from hpcseis.formats.input.geometry_files import read_tables
from hpcseis.formats.input.header_scan import CHANNEL, INDEX, HeaderScan, scan_headers
from hpcseis.formats.input.history import MOST_WEIGHTING, applied_static, history_problems, is_weighted
from hpcseis.formats.input.labels import Labels
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.input.reading import Reading
from hpcseis.formats.input.twins import components, repeats
from hpcseis.formats.limits import MAX_SAMPLES
from hpcseis.formats.problems import Problem
from hpcseis.formats.segy import rewrite
from hpcseis.formats.segy.layout import Layout
from hpcseis.formats.segy.words import STANDARD, put
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.geometry import SAMPLE_SIZE, Geometry
from hpcseis.survey.traces import HEADER, State, Traces


class Dataset:
    """Traces on one time axis. Where recording delays vary, the axis spans them all."""

    def __init__(
        self, files: Files, scan: HeaderScan, labels: Labels, interval: float, units: str | None
    ) -> None:
        self.files, self.reading, self._units, self._labels = files, labels.reading, units, labels
        self.traces = files.traces
        self.gather_sources = labels.gather_sources  # the source station of each gather, or -1
        self.counts = {state: scan.counts[state] for state in State}  # as far as the headers tell
        self.problems: list[Problem] = []
        self.applied_static = applied_static(scan)
        self._weighted = is_weighted(scan, files, self.reading.options)
        self.shot_points = np.empty(0)  # the numbers of the sources in the geometry's sample
        first, last = scan.delays if scan.counts[State.LIVE] else (0.0, 0.0)
        self._delays_vary = last > first
        self.axis = TimeAxis(interval, files.samples + int(np.ceil((last - first) / interval - 1e-3)), first)
        if self.axis.samples > min(MAX_SAMPLES, 10 * files.samples + 10_000):
            cause = f"the recording delay varies from {first:g} to {last:g} s, far more than a trace lasts"
            raise InputError(cause, "set input.delay", file=files.layouts[0].path)
        self.record_bytes = 240 + 4 * files.samples
        self._recorded = TimeAxis(interval, files.samples, first)
        self._largest = float(abs(np.r_[labels.sources, labels.receivers][:, :2]).max(initial=0))

    @property
    def notes(self) -> list[str]:
        return [str(problem) for problem in self.problems]

    @property
    def corrections(self) -> list[str]:
        """The ways in which the traces are read otherwise than version 0.1 read them."""
        return sorted({problem.correction for problem in self.problems} - {""})

    def headers(self, start: int, stop: int) -> np.ndarray:
        """HEADER of a run of traces, with geometry, labels and the state that their headers give."""
        start, stop = int(start), min(int(stop), self.traces)
        headers = np.empty(max(0, stop - start), HEADER)
        for _, index, words in self.files.chunks(start, stop):
            numbers = self.files.file_of(index)
            part = self._labels.headers(self.reading.columns(words), index, numbers)
            if part["gather"].min() < 0:
                cause = "the file changed while it was being read"
                path = self.files.layouts[numbers[part["gather"].argmin()]].path
                raise InputError(cause, "run again once it is complete", file=path)
            headers[index[0] - start : index[-1] + 1 - start] = part
        return headers

    def samples(self, indices: ArrayLike) -> np.ndarray:
        """float32[trace, sample] of any traces, in the order asked for."""
        indices = np.asarray(indices, np.int64)
        samples = np.empty((len(indices), self.axis.samples), np.float32)
        for layout, rows, traces in self.files.by_file(indices):
            if self._delays_vary or self._weighted:
                records = layout.read_records(traces)
                samples[rows] = self._on_axis(self._decode(layout, records), self._shifts(layout, records))
            else:
                samples[rows] = layout.read_samples(traces)
        return samples

    def read(self, start: int = 0, stop: int | None = None) -> Traces:
        """A run of traces in memory; by default all."""
        headers = self.headers(start, self.traces if stop is None else stop)
        return Traces(self.samples(headers["index"]), headers, self.axis)

    def file_header(self, axis: TimeAxis | None = None) -> bytes:
        """The text and binary headers of a SEG-Y file for `encode`d traces."""
        return rewrite.file_header(self.files.layouts[0], axis or self._recorded, self._units)

    def encode(self, headers: np.ndarray, samples: np.ndarray, axis: TimeAxis | None = None) -> np.ndarray:
        """SEG-Y records uint8[trace, byte] with the input's own headers, delays and trace length.

        A trace that is not live was never processed, so it keeps the samples that it came with. Traces that
        a step has put on another `axis` are written on that one, and those that are not live as zeros.
        """
        encoded = np.empty((len(headers), 240 + 4 * axis.samples if axis else self.record_bytes), np.uint8)
        for layout, rows, records in self.files.records(headers["index"]):
            words = self.files.words(layout, records[:, : layout.header_bytes])
            encoded[rows, :240] = rewrite.trace_headers(
                layout, words, headers[rows], self.reading, self._largest, axis
            )
            kept, values = headers["state"][rows] != State.LIVE, samples[rows]
            if axis is None and (shifts := self._shifts(layout, records)) is not None:
                # Only the change is moved back, so that interpolation leaves untouched traces exact.
                original = self._decode(layout, records)
                with np.errstate(invalid="ignore", over="ignore"):
                    change = _shifted(values - self._on_axis(original, shifts), -shifts)
                    values = original + change[:, : self.files.samples]
            values[kept] = 0 if axis else self._decode(layout, records[kept])
            encoded[rows, 240:] = values.astype(">f4").view(np.uint8)
        if self._weighted:
            put(encoded, STANDARD["weighting"], 0, slice(None))
        return encoded

    def _decode(self, layout: Layout, records: np.ndarray) -> np.ndarray:
        samples = layout.decode(records)
        if self._weighted:
            powers = self.files.words(layout, records)["weighting"].clip(-MOST_WEIGHTING, MOST_WEIGHTING)
            with np.errstate(over="ignore"):
                samples *= np.exp2(-powers).astype(np.float32)[:, None]
        return samples

    def _shifts(self, layout: Layout, records: np.ndarray) -> np.ndarray | None:
        """In samples from the start of the axis."""
        if not self._delays_vary:
            return None
        delays = self.reading.delays(self.files.words(layout, records))
        return ((delays - self.axis.start) / self.axis.interval).clip(
            0, self.axis.samples - self.files.samples
        )

    def _on_axis(self, samples: np.ndarray, shifts: np.ndarray | None) -> np.ndarray:
        if shifts is None:
            return samples
        return _shifted(np.pad(samples, ((0, 0), (0, self.axis.samples - self.files.samples))), shifts)


def _shifted(samples: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Delay padded traces. Whole samples move exactly."""
    whole = np.rint(shifts).astype(int)
    exact = abs(shifts - whole) < 1e-3
    moved = np.empty_like(samples)
    for shift in np.unique(whole[exact]):
        rows = exact & (whole == shift)
        moved[rows] = np.roll(samples[rows], shift, axis=1)
    if not exact.all():
        from hpcseis.methods import interpolation  # loads Numba, which few files need

        moved[~exact] = interpolation.shift(samples[~exact], shifts[~exact])
    return moved


def read_survey(options: InputOptions, ranks: Communicator = ALONE) -> tuple[Dataset, Geometry]:
    """Scan every header, shared over the ranks. All return the same, or raise the same InputError."""
    files = Files(options, ranks)
    return survey_of(files, options, files.require_interval(), ranks)


def survey_of(
    files: Files, options: InputOptions, interval: float, ranks: Communicator
) -> tuple[Dataset, Geometry]:
    tables = read_tables(files, options, ranks)
    stated = options.units or (tables.units if tables else None) or files.units
    units = stated or "m"
    scan, labels = _count(files, Reading(options, tables, Coordinates()), interval, units, ranks)
    dataset = Dataset(files, scan, labels, interval, stated)
    drawn = scan.drawn[:SAMPLE_SIZE]
    sample = labels.headers(
        labels.reading.columns(drawn["words"]), drawn["index"], files.file_of(drawn["index"])
    )
    rows = np.lexsort((sample["channel"], sample["receiver"], sample["gather"]))
    rows = rows[sample["state"][rows] == State.LIVE]
    numbers = np.stack([drawn["words"][name] for name in ("cdp", "inline", "crossline")], 1)
    geometry = Geometry(
        sources=labels.sources,
        receivers=labels.receivers,
        gather_sizes=labels.gather_sizes,
        gather_starts=labels.gather_starts,
        gathers_in_order=labels.in_order,
        units=units,
        units_stated=bool(stated),
        has_coordinates=labels.reading.has_coordinates and len(labels.sources) > 0,
        has_offsets=scan.max_offset > 0,
        max_offset=scan.max_offset,
        outline=scan.outline,
        sample=sample[rows],
        sample_numbers=numbers[rows].astype(np.int64),
        **vars(labels.pattern),
    )
    dataset.shot_points = drawn["words"]["shot_point"][rows]
    dataset.problems = files.problems() + survey_problems(scan, labels, geometry)
    if tables and tables.units and files.units not in (None, tables.units) and not options.units:
        cause = f"{tables.name} are in {units}, which holds, but the headers in {files.units}"
        dataset.problems.append(Problem(cause, "set input.units if that is wrong", correction="units"))

    def from_the_files() -> list[Problem]:
        found = history_problems(scan, files, options) + repeats(
            geometry.sample, files, labels, dataset.samples
        )
        coded = len(np.unique(drawn["words"]["trace_code"])) > 1
        return found + ([] if coded else components(geometry.sample, labels, dataset.headers))

    # One rank reads these few traces for all.
    dataset.problems += ranks.broadcast(together(ranks, from_the_files if ranks.rank == 0 else list))
    return dataset, geometry


def _count(
    files: Files, blank: Reading, interval: float, units: str, ranks: Communicator
) -> tuple[HeaderScan, Labels]:
    """Scan the headers with the reading that the first traces suggest, and again if the rest disagree."""
    block = int(np.clip(2**23 // files.samples, 8, 2048))  # traces of a gather that nothing else bounds
    words = together(ranks, lambda: next(files.chunks(0, min(files.traces, 512)))[2].table())
    duration = files.samples * interval
    guess = blank.suited_to(words[blank.states(words) == State.LIVE], duration, units, block)
    scan = scan_headers(files, guess, ranks)
    reading = blank.suited_to(scan.drawn["words"], duration, units, block)
    if reading != guess:
        scan = scan_headers(files, reading, ranks)
    if reading.tables and scan.counts["unplaced"] and not scan.counts[State.LIVE]:
        raise reading.tables.mismatch()
    labels = Labels(scan, reading)
    if len(files.layouts) > 1 and _joins_files(files, labels):
        reading = replace(reading, by_file=True)
        labels = Labels(scan := scan_headers(files, reading, ranks), reading)
    unbounded = (labels.gather_sizes > block) & (_repeats_channels(labels) | (not scan.max_offset))
    if not reading.has_coordinates and unbounded.any():
        reading = replace(reading, block=block)
        labels = Labels(scan := scan_headers(files, reading, ranks), reading)
    return scan, labels


def _repeats_channels(labels: Labels) -> np.ndarray:
    return labels.live_sizes > labels.high[:, CHANNEL] - labels.low[:, CHANNEL] + 1


def _joins_files(files: Files, labels: Labels) -> bool:
    """Do separate files hold shots that have the same record number and source position?"""
    first, last = labels.low[:, INDEX], labels.high[:, INDEX]
    joined = _repeats_channels(labels) & (files.file_of(first) != files.file_of(last))
    if labels.reading.has_coordinates:  # a shot may well be spread over files that are sorted otherwise
        joined &= (
            np.isin(first, files.starts) & np.isin(last + 1, files.starts) & (len(first) < len(files.layouts))
        )
    return bool(joined.any())
