"""Which row of a table each record and each channel used.

A table may number its rows as the recorder does, as the surveyor does, or just from 1. The reading that
accounts for every trace is taken, and a note says which it was unless the headings leave no doubt.
"""

from dataclasses import dataclass

import numpy as np

from hpcseis.formats.segy.words import Words
from hpcseis.formats.stations.census import Census
from hpcseis.formats.stations.points import Points

_BY_RECORD = "give it a column `record` with the field record numbers"


def shots_by_record(shots: Points, census: Census) -> Points:
    """The table with a column `record`, in its order."""
    if "record" in shots:
        if not np.isfinite(shots["record"]).any():
            raise shots.fault("its record numbers are all blank", "fill them in")
        return shots.take(np.isfinite(shots["record"])).distinct("record", "record")
    name = next((name for name in ("shot", "number", "shot_point", "station") if name in shots), None)
    count, ways = len(census.records), list[tuple[float, str, np.ndarray]]()
    if len(shots) == count:
        ways.append((2, "in their order", np.arange(count)))
    if name and np.isfinite(shots[name]).any() and count:
        listed = shots.having(row=np.arange(len(shots))).take(np.isfinite(shots[name])).distinct(name, "shot")
        rows = listed["row"].astype(int)

        def way(numbers: np.ndarray, lines: np.ndarray | None, rank: float, how: str) -> None:
            found = listed.find(name, numbers, lines)
            if (part := np.mean(found >= 0)) > 0.5:
                ways.append((rank if part == 1 else part - 1, how, np.where(found >= 0, rows[found], -1)))

        is_point, points = name in ("shot_point", "station"), census.shot_points
        different = len(np.unique(points + 1j * census.source_lines))
        way(census.records, None, 4 if len(listed) == count and not is_point else 1, "by record number")
        if different > 1 or (count == 1 and points.any()):
            rank = 3 if different == count or is_point else 1.5
            way(points, census.source_lines, rank, "by the source station number in the headers")
    if not ways:
        cause = (
            f"its {len(shots):,} shots cannot be matched with the {count:,} records, {_span(census.records)}"
        )
        raise shots.fault(cause, _BY_RECORD)
    _, how, found = max(ways, key=lambda each: each[0])
    matched = shots.take(found[found >= 0]).having(record=census.records[found >= 0])
    return matched.noting(f"its shots are matched with the records {how}", f"if that is wrong, {_BY_RECORD}")


@dataclass(frozen=True)
class Geophones:
    """The geophones, and the way from a trace to one of them."""

    geophones: Points
    by: str  # "roll", or the header word that names a row: "channel" or "receiver_point"
    column: str = ""  # that the word is looked up in
    # Of a rolling spread, [shot, (first channel, its row, step to the next row, channels)].
    layout: np.ndarray | None = None

    def rows(self, words: Words | np.ndarray, shots: np.ndarray) -> np.ndarray:
        """-1 for a trace that has no geophone."""
        if self.layout is None:
            lines = words["receiver_line"] if self.by == "receiver_point" else None
            return self.geophones.find(self.column, words[self.by], lines)
        channel, first, step, count = self.layout[shots].T
        along = words["channel"] - channel
        rows = first + step * along
        fits = (first >= 0) & (along >= 0) & (along < count) & (rows >= 0) & (rows < len(self.geophones))
        return np.where(fits, rows, -1).astype(np.int64)


def spread_of(geophones: Points, shots: Points, census: Census) -> Geophones:
    low, high = census.channels
    if "first_station" in shots:
        return _rolling(geophones, shots, min(low, 1))
    if "channel" in geophones:
        return Geophones(geophones.distinct("channel", "channel"), "channel", "channel")
    numbered = geophones.having(row=np.arange(len(geophones))).distinct("station", "station")
    ways: list[tuple[float, str, Geophones]] = []
    if len(census.receiver_points) > 1 or census.receiver_points.any():
        part = np.mean(numbered.find("station", census.receiver_points, census.receiver_lines) >= 0)
        if part > 0.5 and (len(census.receiver_points) > 1 or low == high):
            spread = Geophones(numbered, "receiver_point", "station")
            ways.append(
                (3 if part == 1 else part - 1, "by the receiver station number in the headers", spread)
            )
    one_line = not np.ptp(numbered["line"]) and high - low < len(numbered)
    if one_line and (numbered.find("station", np.arange(low, high + 1.0)) >= 0).all():
        how = "as a fixed spread, with each channel at the station of its number"
        ways.append((2, how, Geophones(numbered, "channel", "station")))
    if len(numbered) == high - low + 1:
        listed = numbered.take(np.argsort(numbered["row"])).having(channel=np.arange(low, high + 1.0))
        ways.append(
            (
                1,
                "as a fixed spread, with the channels in the order of its rows",
                Geophones(listed, "channel", "channel"),
            )
        )
    fix = "give the shots a column `first_station`, for channel 1, or the geophones a column `channel`"
    if not ways:
        cause = f"nothing says which of its {len(numbered):,} geophones channels {low} to {high} recorded"
        raise geophones.fault(cause, fix)
    _, how, spread = max(ways, key=lambda each: each[0])
    noted = spread.geophones.noting(f"its geophones are matched {how}", f"if that is wrong, {fix}")
    return Geophones(noted, spread.by, spread.column)


def _rolling(geophones: Points, shots: Points, lowest: int) -> Geophones:
    """Channels follow the stations upwards from the first, or downwards if the last is lower."""
    geophones = geophones.distinct("station", "station")
    several = len(np.unique(geophones["station"])) < len(geophones)
    if several and "line" not in shots:
        raise shots.fault("the same station numbers are on several lines", "give the shots a column `line`")

    def row_of(name: str) -> np.ndarray:
        rows = geophones.find("station", shots[name], shots["line"] if several else None)
        if (rows < 0).any():
            row = int(rows.argmin())
            cause = f"the {name.replace('_', ' ')}, {shots[name][row]:.10g}, is not in {geophones.path.name}"
            raise shots.fault(cause, "correct it, or add that station", row)
        return rows

    first, step = row_of("first_station"), np.ones(len(shots))
    count = np.where(shots["channels"] > 0, shots["channels"], np.inf)
    if "last_station" in shots:
        span = row_of("last_station") - first
        step, count = np.where(span < 0, -1, 1), np.minimum(count, abs(span) + 1)
    channel = shots["first_channel"] if "first_channel" in shots else np.full(len(shots), lowest)
    gaps = np.diff(geophones["station"])
    if len(gaps) and len(skips := np.flatnonzero(gaps > 1.5 * np.median(gaps))):
        before, after = geophones["station"][skips[0] : skips[0] + 2]
        cause = (
            f"its stations skip from {before:.10g} to {after:.10g}, and the channels are taken to do so too"
        )
        geophones = geophones.noting(cause, "if a channel lay between them, add its station")
    return Geophones(geophones, "roll", layout=np.c_[channel, first, step, count])


def _span(numbers: np.ndarray) -> str:
    return f"numbered {numbers.min(initial=np.inf):.10g} to {numbers.max(initial=0):.10g}"
