"""The station tables of a survey, put together so that they place its traces."""

from dataclasses import replace

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.input.coordinates import FOOT
from hpcseis.formats.input.projection import utm, utm_zone
from hpcseis.formats.input.reading import Columns, Reading, records
from hpcseis.formats.problems import Problem
from hpcseis.formats.segy.words import Words
from hpcseis.formats.stations.census import Census, position
from hpcseis.formats.stations.matching import shots_by_record, spread_of
from hpcseis.formats.stations.points import GEOPHONES, NAME_THEM, PROFILE, SHOTS, Points
from hpcseis.formats.stations.profile import LinePath

_ENDS = (("source", "sx", "sy"), ("receiver", "gx", "gy"))


class _Tables:
    name, key = "the station tables", "stations"

    def __init__(self, tables: list[Points]) -> None:
        self.units = next((table.units for table in tables if table.units), None)
        self._problems = list(dict.fromkeys(problem for table in tables for problem in table.problems))
        self._first = tables[0]

    def problems(self, sample: np.ndarray) -> list[Problem]:
        return list(self._problems)

    def mismatch(self) -> InputError:
        fix = "check that the files belong together, and that the shots have the field record numbers"
        return self._first.fault(
            "no trace has a record and channel number that the station tables place", fix
        )


class ByNumber(_Tables):
    """Shots by record, and geophones by channel or station."""

    def __init__(self, shots: Points, geophones: Points, census: Census, others: list[Points]) -> None:
        self._shots, self._spread = shots, spread_of(geophones, shots, census)
        super().__init__([shots, self._spread.geophones, *others])

    def place(self, words: Words | np.ndarray) -> Columns:
        shot = self._shots.find("record", records(words))
        geophone = self._spread.rows(words, shot)
        shots, geophones, placed = self._shots, self._spread.geophones, (shot >= 0) & (geophone >= 0)
        found: Columns = {}
        for (end, x, y), table, rows in zip(_ENDS, (shots, geophones), (shot, geophone), strict=True):
            found |= {x: table["x"][rows], y: table["y"][rows]}
            if "z" in table:
                found[f"{end}_z"] = table["z"][rows]
        if "depth" in shots:
            found["source_depth"] = np.nan_to_num(shots["depth"][shot])
        if "uphole" in shots:  # in milliseconds, unless all are too small for that
            times = np.nan_to_num(shots["uphole"])
            found["uphole"] = times[shot] / (1000 if times.max() >= 0.5 else 1)
        if "line" in geophones:
            found["line"] = geophones["line"][geophone]
        return {name: np.where(placed, values, 0.0) for name, values in found.items()} | {"unplaced": ~placed}


class ByDistance(_Tables):
    """The headers hold distances along the line, in place of x."""

    def __init__(self, tables: list[Points], by: str, census: Census, reading: Reading) -> None:
        self._profile, self._reading = LinePath(tables, by), reading
        (first, last), low, high = self._profile.span, census.along.min(), census.along.max()
        if (
            low == high
            or census.across > 0.01 * (high - low)
            or not (census.along[1, 0] <= last and census.along[1, 1] >= first)
        ):
            held = "no positions" if low == high else f"x from {low:.10g} to {high:.10g}"
            held += " with a y that varies" if census.across else ""
            cause = f"it runs from {first:g} to {last:g} along the line, but the trace headers hold {held}"
            raise tables[0].fault(
                cause, "add a table of the shots, and one of the geophones, to input.stations"
            )
        if low < first or high > last:
            cause = f"the line runs from {low:g} to {high:g}, and the table only from {first:g} to {last:g}"
            cause += "; it is continued straight and level"
            tables = [tables[0].noting(cause, "add the missing places to the table"), *tables[1:]]
        super().__init__(tables)

    def place(self, words: Words | np.ndarray) -> Columns:
        found = {"unplaced": words["no_position"] != 0}
        for end, x, y in _ENDS:
            found[x], found[y], z = self._profile.at(position(words, f"{end}_x", self._reading))
            if self._profile.has_heights:
                found[f"{end}_z"] = z
        return found


def assemble(
    tables: list[Points], census: Census, reading: Reading, units: str | None
) -> ByNumber | ByDistance:
    """`units` are those of the job or of the traces."""
    tables = _with_roles(_in_one_frame(tables, reading.options.units, units))
    shots, geophones, profiles = (
        [t for t in tables if t.role == role] for role in (SHOTS, GEOPHONES, PROFILE)
    )
    if not geophones:
        if shots:
            raise shots[0].fault(
                "it lists shots, and no table lists the geophones", "add one to input.stations"
            )
        return ByDistance(profiles, "distance", census, reading)
    stations = _numbered(_placed(_joined(geophones), profiles))
    # A log names the station of each shot, and leaves its position to another table.
    logs, surveyed = ([t for t in shots if _has_position(t) == has] for has in (False, True))
    if logs:
        log = shots_by_record(_joined(logs), census)
        marks = _numbered(_placed(_joined(surveyed), profiles)) if surveyed else stations
        return ByNumber(_at_stations(log, marks), stations, census, tables)
    if surveyed:
        return ByNumber(
            shots_by_record(_placed(_joined(surveyed), profiles), census), stations, census, tables
        )
    if "distance" in stations and np.ptp(census.along):
        return ByDistance([stations], "distance", census, reading)
    numbers, points = stations["station"], census.shot_points
    if (np.ptp(points) if len(points) > 1 else points.any()) and numbers.min() <= np.median(
        points
    ) <= numbers.max():
        columns = {"record": census.records, "shot_point": points, "line": census.source_lines}
        log = Points(stations.path, SHOTS, columns, np.zeros(len(points), int))
        log = log.noting(
            "shots are placed at the source station numbers in the headers",
            "if those are wrong, add a table of the shots",
        )
        return ByNumber(_at_stations(log, stations), stations, census, tables)
    stations = stations.noting("the x in the trace headers is taken as a station number")
    return ByDistance([stations], "station", census, reading)


def _in_one_frame(tables: list[Points], told: str | None, stated: str | None) -> list[Points]:
    """With one unit, and with longitudes and latitudes projected."""
    named = [table for table in tables if table.units]
    for table in named if not told else ():
        if table.units != (other := stated or named[0].units):
            there = "the seismic files" if stated else named[0].path.name
            raise table.fault(
                f"it is in {table.units}, but {there} in {other}", "set input.units to the unit of the tables"
            )
    angular = [t for t in tables if "longitude" in t and "latitude" in t and "x" not in t]
    if not angular:
        return tables
    zone, metres = (
        utm_zone(angular[0]["longitude"], angular[0]["latitude"]),
        FOOT if (told or stated) == "ft" else 1,
    )

    def projected(table: Points) -> Points:
        x, y = utm(table["longitude"], table["latitude"], zone)
        name = f"UTM zone {abs(zone)}{'N' if zone > 0 else 'S'} (WGS 84)"
        table = replace(table, units=table.units or told or stated or "m").noting(
            f"its degrees are projected to {name}"
        )
        return table.having(x=x / metres, y=y / metres)

    return [projected(table) if any(table is each for each in angular) else table for table in tables]


def _with_roles(tables: list[Points]) -> list[Points]:
    """A table that does not say what it lists is of the one kind that the others do not."""
    unknown = [table for table in tables if not table.role]
    missing = [role for role in (GEOPHONES, SHOTS) if all(table.role != role for table in tables)]
    if unknown and (len(unknown) > 1 or not missing):
        cause = "nothing says whether it lists shots or geophones"
        raise unknown[0].fault(cause, f'put "shots" or "geophones" in its name, or {NAME_THEM}')
    return [table if table.role else replace(table, role=missing[0]) for table in tables]


def _has_position(table: Points) -> bool:
    return "x" in table or "distance" in table


def _joined(tables: list[Points]) -> Points:
    first = tables[0]
    for table in tables[1:]:
        if table.columns.keys() != first.columns.keys():
            cause = f"it lists {first.role}, as {first.path.name} does, but in other columns"
            raise table.fault(cause, f"leave one of them out, or {NAME_THEM}")
    columns = {name: np.concatenate([table[name] for table in tables]) for name in first.columns}
    return replace(first, columns=columns, lines=np.concatenate([table.lines for table in tables]))


def _numbered(table: Points) -> Points:
    """With a column `station`, which counts the rows if nothing else numbers them."""
    name = next((n for n in ("shot_point", "station", "number", "shot", "channel") if n in table), None)
    return table.having(station=table[name] if name else np.arange(1.0, len(table) + 1))


def _placed(table: Points, profiles: list[Points]) -> Points:
    """With columns x and y. Distances along the line go through the profiles, if there are any."""
    if not _has_position(table):
        raise table.fault(f"it gives no x or distance for its {table.role}", NAME_THEM)
    along = table["distance"] if "distance" in table else table["x"]
    if not profiles:
        return table if "x" in table else table.having(x=along)
    if "distance" not in table and table["y"].any():
        cause = f"it gives places by distance along the line, but {table.path.name} has map positions"
        raise profiles[0].fault(cause, f"leave it out, or {NAME_THEM}")
    x, y, z = LinePath(profiles).at(along)
    return table.having(
        z=table["z"] if table["z"].any() else z, **{} if table["y"].any() else {"x": x, "y": y}
    )


def _at_stations(log: Points, stations: Points) -> Points:
    """The shots, placed at their stations or between them."""
    name = next((name for name in ("shot_point", "station", "shot", "number") if name in log), None)
    if not name:
        raise log.fault("it gives neither a position nor a station for its shots", NAME_THEM)
    places, lines = np.full((3, len(log)), np.nan), np.unique(stations["line"])
    repeated = len(np.unique(stations["station"])) < len(stations) and len(lines) > 1
    for line in lines if repeated else [None]:
        own, rows = (
            (stations, slice(None))
            if line is None
            else (stations.take(stations["line"] == line), log["line"] == line)
        )
        own = replace(own, columns={key: own[key] for key in ("station", "x", "y", "z")})
        places[:, rows] = LinePath([own], "station").at(log[name][rows])
    first, last = stations["station"].min(), stations["station"].max()
    if (wrong := np.isnan(places[0]) | (abs(log[name] - (first + last) / 2) > 2 * (last - first))).any():
        cause = (
            f"the shot at station {log[name][wrong][0]:.10g} is not on a line that {stations.path.name} lists"
        )
        raise log.fault(cause, "correct its station or its line, or give its x and y")
    return log.having(
        x=places[0], y=places[1], **{"z": places[2]} if "z" in stations and "z" not in log else {}
    )
