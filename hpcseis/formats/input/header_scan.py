"""One pass over every trace header, which leaves only tables of the size of the stations."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hpcseis.errors import InputError
from hpcseis.execution.communicator import Communicator, own_range, together
from hpcseis.formats.input.coordinates import SCALAR_CLASSES, scalar_class
from hpcseis.formats.input.files import Files
from hpcseis.formats.input.reading import Columns, Reading
from hpcseis.formats.limits import MAX_POSITIONS
from hpcseis.formats.recorders.layout import RecorderLayout
from hpcseis.formats.segy.layout import Layout
from hpcseis.formats.segy.probe import check_length
from hpcseis.formats.segy.words import COORDINATES, INTERVAL, SAMPLES, TABLE, Words, seconds
from hpcseis.survey.geometry import SAMPLE_SIZE
from hpcseis.survey.pattern import outline
from hpcseis.survey.tally import Tally, mix
from hpcseis.survey.traces import State

# The keys of a position are its cell, and for a shot also its record, its part and whether it is live.
X, Y, RECORD, PART, LIVE = range(5)
# Its values are x, y and elevation, and for a shot also the trace index and the channel.
INDEX, CHANNEL = 3, 4
DRAWN = np.dtype([("hash", "u8"), ("index", "i8"), ("words", TABLE)])

DONE = ("total_static", "gain", "weighting")

_FINE = 10  # cells are 2**-10 of the unit wide
# With more cells than this the coordinates probably scatter, and cells widen to one unit so that their
# number follows the stations, not the traces.
_CROWDED = 2**17


class Positions:
    """A growing tally of positions."""

    def __init__(self, keys: int, values: int) -> None:
        self.tally = Tally.of(np.empty((keys, 0)), np.empty((values, 0)))
        self.coarse = False
        self._waiting: list[Tally] = []
        self._rows = 0

    def keys(self, x: np.ndarray, y: np.ndarray, *more: np.ndarray) -> list[np.ndarray]:
        cells = [np.rint((values * 2**_FINE).clip(-(2**60), 2**60)).astype(np.int64) for values in (x, y)]
        return [cell >> _FINE if self.coarse else cell for cell in cells] + [m.astype(np.int64) for m in more]

    def add(self, tally: Tally) -> None:
        self._waiting.append(tally)
        self._rows += len(tally)
        if self._rows > max(len(self.tally), 2**15) or len(self._waiting) > 256:
            self.settle()

    def settle(self, coarse: bool = False) -> None:
        self.tally, self._waiting, self._rows = Tally.join([self.tally, *self._waiting]), [], 0
        if not self.coarse and (coarse or len(self.tally) > _CROWDED):
            self.tally, self.coarse = _widened(self.tally).merged(), True
        if len(self.tally) > MAX_POSITIONS:
            cause = f"the number of shots or of receiver positions exceeds the limit of {MAX_POSITIONS:,}"
            raise InputError(cause, "check input.headers, or split the survey into several jobs")

    def pool(self, ranks: Communicator) -> None:
        """Give every member the sum of all tallies, in rounds of bounded size."""
        sizes, coarse = zip(*ranks.allgather((len(self.tally), self.coarse)), strict=True)
        self.settle(any(coarse))
        mine, was_coarse, step = self.tally, self.coarse, max(256, _CROWDED // ranks.size)
        self.tally = mine[:0]
        for start in range(0, max(sizes), step):
            part = Tally.join(ranks.allgather(mine[start : start + step]))
            self.add(_widened(part) if self.coarse and not was_coarse else part)
        self.settle()


def _widened(tally: Tally) -> Tally:
    return Tally(np.r_[tally.keys[:2] >> _FINE, tally.keys[2:]], tally.low, tally.high, tally.count)


def shot_keys(shots: Positions, reading: Reading, found: Columns, parts: np.ndarray) -> list[np.ndarray]:
    record = found["record"] * reading.by_record
    return shots.keys(found["sx"], found["sy"], record, parts, found["state"] == State.LIVE)


@dataclass
class HeaderScan:
    shots: Positions = field(default_factory=lambda: Positions(5, 5))
    receivers: Positions = field(default_factory=lambda: Positions(2, 3))  # of live traces; not counted
    counts: Counter = field(default_factory=Counter)  # by State, and "unplaced" and "other length"
    delays: tuple[float, float] = (np.inf, -np.inf)  # the least and the greatest of live traces
    # The least and the greatest, on live traces, of each word that says what has been done to them.
    done: dict[str, tuple[float, float]] = field(default_factory=dict)
    max_offset: float = 0.0
    outline: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    # For each class of coordinate scalar, the live traces whose geometry words have the lowest hashes.
    drawn: np.ndarray = field(default_factory=lambda: np.empty(0, DRAWN))

    def widen(self, ranges: dict[str, tuple[float, float]]) -> None:
        """Let `done` take in these ranges."""
        for name, (low, high) in ranges.items():
            known = self.done.get(name, (low, high))
            self.done[name] = min(low, known[0]), max(high, known[1])


def scan_headers(files: Files, reading: Reading, ranks: Communicator) -> HeaderScan:
    scan = together(ranks, _Counting(files, reading, ranks).run)
    if ranks.size == 1:
        return scan
    scan.shots.pool(ranks)
    scan.receivers.pool(ranks)
    counts, delays, done, offsets, corners, hashes = zip(
        *ranks.allgather(
            (scan.counts, scan.delays, scan.done, scan.max_offset, scan.outline, _brief(scan.drawn))
        ),
        strict=True,
    )
    scan.counts, scan.max_offset = sum(counts, Counter()), max(offsets)
    scan.delays = min(low for low, _ in delays), max(high for _, high in delays)
    for each in done:
        scan.widen(each)
    scan.outline = outline(*np.concatenate(corners).T)
    # Only the traces that stay in the sample are sent whole.
    everyone = np.concatenate(hashes)
    kept = np.isin(scan.drawn["index"], everyone["index"][_lowest(everyone)])
    drawn = np.concatenate(ranks.allgather(scan.drawn[kept]))
    scan.drawn = drawn[_lowest(_brief(drawn))]
    return scan


def _brief(drawn: np.ndarray) -> np.ndarray:
    brief = np.empty(len(drawn), [("hash", "u8"), ("index", "i8"), ("scalar", "u1")])
    brief["hash"], brief["index"], brief["scalar"] = (
        drawn["hash"],
        drawn["index"],
        scalar_class(drawn["words"]),
    )
    return brief


def _lowest(brief: np.ndarray) -> np.ndarray:
    """The rows that stay in the sample, in order of their hashes."""
    order = np.lexsort((brief["index"], brief["hash"]))
    keep = np.zeros(len(order), bool)
    for number in np.unique(brief["scalar"]):
        keep[np.flatnonzero(brief["scalar"][order] == number)[:SAMPLE_SIZE]] = True
    return order[keep]


class _Counting:
    """One member's part of the pass."""

    def __init__(self, files: Files, reading: Reading, ranks: Communicator) -> None:
        self.files, self.reading, self.ranks = files, reading, ranks
        self.scan = HeaderScan()
        self.seen = np.zeros(2**18, np.uint64)  # hashes of receivers, so that few are tallied twice
        self.cutoffs = np.full(SCALAR_CLASSES, np.iinfo(np.uint64).max)
        self.candidates: list[np.ndarray] = []
        self.corners: list[np.ndarray] = []

    def run(self) -> HeaderScan:
        mine = own_range(self.files.traces, self.ranks)
        for number, index, words in self.files.chunks(mine.start, mine.stop):
            self.ranks.leave_if_asked()
            found = self.reading.columns(words, brief=True)
            live = found["state"] == State.LIVE
            if not isinstance(layout := self.files.layouts[number], RecorderLayout):
                self.check_lengths(layout, index - self.files.starts[number], words, live)
            self.count(found, self.reading.parts(index, self.files.file_of(index)), index)
            # The sample decides how coordinate words are read, so it must not depend on how they were.
            self.draw(words, index, live if self.reading.tables else live | found["unplaced"])
            if live.any():
                rows = slice(None) if live.all() else live
                self.survey({name: values[rows] for name, values in found.items()})
                delays, (low, high) = self.reading.delays(words)[rows], self.scan.delays
                self.scan.delays = min(low, float(delays.min())), max(high, float(delays.max()))
                done = {name: seconds(words, name) if name == DONE[0] else words[name] for name in DONE}
                self.scan.widen({name: (each[rows].min(), each[rows].max()) for name, each in done.items()})
        self.scan.shots.settle()
        self.scan.receivers.settle()
        self.thin_sample()
        self.thin_outline()
        return self.scan

    def check_lengths(self, layout: Layout, traces: np.ndarray, words: Words, live: np.ndarray) -> None:
        samples, intervals = words.at(SAMPLES), words.at(INTERVAL)
        other = (samples != layout.stated[0]) & (samples != 0) & (samples != layout.samples % 65536)
        if other.any():
            check_length(layout, int(traces[other.argmax()]))
            self.scan.counts["other length"] += int(other.sum())
        if layout.interval and not self.reading.options.interval:
            other = live & (intervals != layout.stated[1]) & (intervals != 0)
            other &= abs(intervals - 1e6 * layout.interval) >= 1
            if other.any():
                raise InputError(
                    f"the interval changes from {layout.interval:g} to {intervals[other][0] / 1e6:g} s",
                    "set input.interval if only the header is wrong; otherwise split the file",
                    file=layout.path,
                    place=layout.place(int(traces[other.argmax()])),
                )

    def count(self, found: Columns, parts: np.ndarray, index: np.ndarray) -> None:
        shots = self.scan.shots
        values = found["sx"], found["sy"], found["source_z"], index, found["channel"]
        shots.add(Tally.of(shot_keys(shots, self.reading, found, parts), values))
        aside = found["state"][found["state"] != State.LIVE]
        self.scan.counts.update(dict(enumerate(np.bincount(aside).tolist())))
        self.scan.counts[State.LIVE] += len(index) - len(aside)
        self.scan.counts["unplaced"] += int(np.count_nonzero(found["unplaced"]))

    def survey(self, live: Columns) -> None:
        position = [live["gx"], live["gy"], live["receiver_z"]]
        hashes = mix(position)
        slots = (hashes >> np.uint64(46)).view(np.int64)
        new = np.flatnonzero(self.seen[slots] != hashes)
        if len(new):
            self.seen[slots[new]] = hashes[new]
            position = [values[new] for values in position]
            self.scan.receivers.add(Tally.of(self.scan.receivers.keys(*position[:2]), position))
        self.scan.max_offset = max(self.scan.max_offset, float(abs(live["offset"]).max()))
        self.corners.append(outline((live["sx"] + live["gx"]) / 2, (live["sy"] + live["gy"]) / 2, spare=200))
        if len(self.corners) > 64:
            self.thin_outline()

    def thin_outline(self) -> None:
        self.scan.outline = outline(*np.concatenate([self.scan.outline, *self.corners]).T)
        self.corners = []

    def draw(self, words: Words, index: np.ndarray, live: np.ndarray) -> None:
        hashes = mix([words[name] for name in (*COORDINATES, "offset", "record", "channel")])
        classes = scalar_class(words)
        rows = np.flatnonzero(live & (hashes < self.cutoffs.take(classes)))
        if len(rows) > SAMPLE_SIZE and not np.ptp(classes):
            rows = rows[hashes[rows] <= np.partition(hashes[rows], SAMPLE_SIZE)[SAMPLE_SIZE]]
        if len(rows):
            drawn = np.empty(len(rows), DRAWN)
            drawn["hash"], drawn["index"], drawn["words"] = hashes[rows], index[rows], words.table(rows)
            self.candidates.append(drawn)
        if sum(map(len, self.candidates)) > SAMPLE_SIZE or len(self.candidates) > 256:
            self.thin_sample()

    def thin_sample(self) -> None:
        # As plain bytes, rows are copied whole rather than field by field.
        parts = [part.view(f"V{DRAWN.itemsize}") for part in (self.scan.drawn, *self.candidates)]
        drawn = np.concatenate(parts).view(DRAWN)
        self.scan.drawn, self.candidates = drawn.take(_lowest(_brief(drawn))), []
        classes = scalar_class(self.scan.drawn["words"])
        for number in np.flatnonzero(np.bincount(classes) == SAMPLE_SIZE):
            self.cutoffs[number] = self.scan.drawn["hash"][classes == number][-1]
