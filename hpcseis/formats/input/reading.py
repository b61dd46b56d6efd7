"""From header words to the values that processing uses, trace by trace."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.input.coordinates import Coordinates, judge
from hpcseis.formats.input.options import InputOptions, span
from hpcseis.formats.limits import MAX_OFFSET
from hpcseis.formats.problems import Problem
from hpcseis.formats.segy.words import COORDINATES, Words, scaled, seconds
from hpcseis.survey.tally import mix
from hpcseis.survey.traces import State

Columns = dict[str, np.ndarray]  # named as in HEADER, and "unplaced" for live traces that lack a position

# By trace identification code, from -1 up. Codes 11 to 17 name the sensor or component of a live trace.
_STATES = np.full(25, State.LIVE, np.int32)
_STATES[[-1, *range(4, 11), *range(18, 23)]] = State.AUXILIARY
_STATES[[2, 3]] = State.DEAD


class Tables(Protocol):
    """Geometry that is kept beside the traces: SPS files, or station tables."""

    name: str  # as messages call them
    key: str  # of [input]
    units: str | None

    def place(self, words: Words | np.ndarray) -> Columns:
        """The positions of some traces, "unplaced", and whatever else the tables give."""

    def problems(self, sample: np.ndarray) -> list[Problem]:
        """What was inferred or looks wrong, given the words of some live traces."""

    def mismatch(self) -> InputError:
        """The error for tables that place no trace at all."""


@dataclass(frozen=True)
class Reading:
    options: InputOptions
    tables: Tables | None
    coordinates: Coordinates
    by_record: bool = True  # False where the record number only counts traces
    by_file: bool = False  # a gather never spans files
    block: int = 0  # if not 0, gathers are cut at multiples of this many traces

    @property
    def has_coordinates(self) -> bool:
        return bool(self.tables) or self.coordinates.usable

    def suited_to(self, sample: np.ndarray, duration: float, units: str, block: int) -> "Reading":
        """The reading that these words of live traces call for."""
        if self.tables or not len(sample):
            return replace(self, coordinates=Coordinates(usable=False))
        coordinates = judge(sample, self.options, duration, units)
        source = [sample[name] * coordinates.usable + 0.0 for name in ("source_x", "source_y")]
        # Of many pairs of traces from one source position, some would share a true record number.
        by_record = _pairs(source) < 1000 or _pairs([*source, records(sample)]) > 0
        block = 0 if by_record or coordinates.usable else block
        return replace(self, coordinates=coordinates, by_record=by_record, block=block)

    def states(self, words: Words | np.ndarray) -> np.ndarray:
        """As far as the words alone tell, whatever the geometry."""
        options, codes, channel = self.options, words["trace_code"], words["channel"]
        states = _STATES[codes.clip(-1, 23).astype(np.intp)]
        states[channel < 0] = State.AUXILIARY
        excluded = np.zeros(len(words), bool) if options.component is None else codes != options.component
        for item in options.exclude_channels:
            excluded |= _within(channel, item)
        for item in options.exclude_shots:
            excluded |= _within(records(words), item)
        for shots, channels in options.exclude_traces:
            excluded |= _within(records(words), shots) & _within(channel, channels)
        states[excluded & (states == State.LIVE)] = State.EXCLUDED
        return states

    def delays(self, words: Words | np.ndarray) -> np.ndarray:
        told = self.options.delay
        return seconds(words, "delay") if told is None else np.full(len(words), told)

    def columns(self, words: Words | np.ndarray, *, brief: bool = False) -> Columns:
        """`brief` leaves out what the header scan does not need. An offset from coordinates has no sign."""
        found = {"record": records(words), "channel": words["channel"], "state": self.states(words)}
        found |= self._from_words(words, brief)
        if self.tables:
            found |= self.tables.place(words)
        if self.has_coordinates:
            found["offset"] = np.sqrt((found["gx"] - found["sx"]) ** 2 + (found["gy"] - found["sy"]) ** 2)
            found["unplaced"] |= found["offset"] > MAX_OFFSET
        found["unplaced"] &= found["state"] == State.LIVE
        found["state"][found["unplaced"]] = State.EXCLUDED
        return found

    def _from_words(self, words: Words | np.ndarray, brief: bool) -> Columns:
        zero = np.zeros(len(words))
        found = {"unplaced": np.zeros(len(words), bool)}
        if self.coordinates.usable:
            found |= dict(zip(("sx", "sy", "gx", "gy"), self.coordinates.ends(words), strict=True))
            no_source, no_receiver = (
                (words[x] == 0) & (words[y] == 0) for x, y in (COORDINATES[:2], COORDINATES[2:])
            )
            if self.coordinates.zero_is_missing:
                found["unplaced"] = no_source | no_receiver
            elif no_source.any():
                found["unplaced"] = no_source & no_receiver & (abs(words["offset"]) > 1)
            found["unplaced"] |= words["no_position"] != 0
        else:
            found |= {"sx": zero, "sy": zero, "gx": words["offset"], "gy": zero, "offset": words["offset"]}
        scalars = words["elevation_scalar"]
        found["source_z"] = scaled(words["source_elevation"], scalars)
        found["receiver_z"] = scaled(words["receiver_elevation"], scalars)
        if not brief:
            found["source_depth"] = scaled(words["source_depth"], scalars)
            found["line"] = words["receiver_line"]
            found |= {name: seconds(words, name) for name in ("uphole", "source_static", "receiver_static")}
        return found

    def parts(self, index: np.ndarray, file: np.ndarray | int) -> np.ndarray:
        """What sets gathers apart besides their source position and record number."""
        parts = index // self.block if self.block else np.zeros(len(index), np.int64)
        return parts + (np.asarray(file, np.int64) << 32) if self.by_file else parts


def records(words: Words | np.ndarray) -> np.ndarray:
    """The field record number, or the shot point number in its absence."""
    record = words["record"]
    return record if (record != 0).all() else np.where(record != 0, record, words["shot_point"])


def _within(values: np.ndarray, item: int | str) -> np.ndarray:
    first, last, step = span(item)
    inside = (values >= first) & (values <= last)
    return inside if step == 1 else inside & ((values - first) % step == 0)


def _pairs(columns: list[np.ndarray]) -> int:
    counts = np.unique(mix(columns), return_counts=True)[1]
    return int(counts @ (counts - 1)) // 2
