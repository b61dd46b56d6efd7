"""One geometry file as shots, geophones or places along the line."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.disk.text import read_text
from hpcseis.formats.limits import MAX_STATION_BYTES
from hpcseis.formats.picks.table import TextTable, read_table
from hpcseis.formats.recorders.seg2_strings import last_number
from hpcseis.formats.stations.columns import HEADINGS, guessed
from hpcseis.formats.stations.points import (
    GEOPHONES,
    NAME_THEM,
    PROFILE,
    SHOTS,
    Points,
    line_numbers,
    role_named,
    with_elevations_filled,
)
from hpcseis.formats.stations.segp1 import is_segp1, read_segp1

_MAY_BE_BLANK = ("z", "depth", "uphole", "record", "shot", "first_station", "last_station", "channels")
_OF_SHOTS = ("record", "shot", "shot_point", "first_station")
_UNITS = {"ft": r"ft|feet|foot|ftus|usft", "m": r"m|met(?:er|re)s?", "other": r"[ckdm]m|mi(?:les)?|yd"}


def read_points(path: Path, columns: list[str] | None = None, scale: float | None = None) -> list[Points]:
    """What a file lists: one table, or two if it holds both shots and geophones.

    `columns` names its columns in place of any headings. `scale` multiplies the whole numbers of SEG-P1.
    """
    text = read_text(path, MAX_STATION_BYTES)
    if not columns and is_segp1(text):
        return [with_elevations_filled(points) for points in read_segp1(path, text, scale)]
    # pyGIMLi's files count their positions, which are distances and elevations, and go on to the picks.
    if sgt := re.match(r"\s*(\d{1,7})[ \t]*(?:#.*)?\n#[ \t]*x[ \t]+[yz][ \t]*\n", text):
        rows = text[sgt.end() :].split("\n")[: int(sgt[1])]
        text, columns = "\n" * sgt[0].count("\n") + "\n".join(rows), ["distance", "z"]
    try:
        table = read_table(path, HEADINGS, text)
    except InputError as error:
        if not error.place:
            error.fix = "give one station a line, or leave the file out if it holds no geometry"
        raise
    points = _named(table, columns)
    if "type" in points or ("station" in points and _is_flag(points["station"])):
        return [with_elevations_filled(part) for part in _parted(points) if len(part)]
    return [with_elevations_filled(_with_role(points))]


def _named(table: TextTable, told: list[str] | None) -> Points:
    width, role = len(table.cells), role_named(table.path.stem)
    points = Points(table.path, role, {}, table.lines, _units(table))
    if told:
        if len(told) != width:
            cause = f"the table has {width} columns, and the job names {len(told)}"
            raise points.fault(
                cause, 'name every column in input.stations, with "-" for one that is not used'
            )
        names = [name.strip("-") for name in told]
    elif any(table.headings):
        names = table.names
        if unused := [repr(h[:30]) for h, name in zip(table.headings, names, strict=True) if h and not name]:
            points = points.noting(f"the columns {', '.join(unused[:6])} are not used")
    else:
        names = _guess(table, role)
        points = points.noting(
            f"its columns are taken as {', '.join(names)}",
            "if not, add headings, or give `columns` in input.stations",
        )
    if twice := [name for name in HEADINGS if names.count(name) > 1]:
        raise points.fault(f"two of its columns could be `{twice[0]}`", NAME_THEM)
    table = replace(table, names=names)
    points = points.having(**{name: _column(table, name) for name in names if name})
    if "x" in points and not told and not role:  # as in "shot x"
        points = replace(points, role=role_named(table.heading("x")))
    return points


def _guess(table: TextTable, role: str | None) -> list[str]:
    numbered = replace(table, names=[f"value in column {n + 1}" for n in range(len(table.cells))])
    values = [numbered.numbers(name, gaps=True) for name in numbered.names] if len(table.cells) <= 7 else []
    # A line of words as wide as the table is headings that were not understood, which no guess may overrule.
    above = next((line for line in table.titles[::-1] if line.strip(' \t,;"')), "")
    words = re.split(r"\s*[,;\t|]\s*", above.strip(" \t,;"))
    if len(words) == len(table.cells) and not re.search(r"\d\d", above):
        raise InputError(f"the headings {above.strip()[:80]!r} are not known", NAME_THEM, file=table.path)
    if values and (names := guessed(np.nan_to_num(values).clip(-1e12, 1e12), role)):
        return names
    cause = f"it has no headings, and the numbers do not show what its {len(table.cells)} columns are"
    raise InputError(cause, f"leave the file out if it holds no geometry; else {NAME_THEM}", file=table.path)


def _column(table: TextTable, name: str) -> np.ndarray:
    cells = list(table.words(name))
    if name == "line":
        return line_numbers(cells)
    if name == "type":
        roles = [role_named(cell) for cell in cells]
        if None in roles:
            cause = f"the type {cells[roles.index(None)][:30]!r} is neither a shot nor a geophone"
            raise table.fault(roles.index(None), cause, 'write "shot" or "geophone", or S or R')
        return np.array([role == SHOTS for role in roles], float)
    if name in ("record", "shot", "station", "number") and all(
        re.search(r"\d.*[^\W\deE]|^\D+\d", c) for c in cells
    ):
        return np.array([last_number(cell) for cell in cells], float)  # such as "G12", or "1001.sg2"
    values = table.numbers(name, gaps=name in _MAY_BE_BLANK)
    limit = {"latitude": 90, "longitude": 360}.get(name, 1e9)
    if (wrong := abs(values) > limit).any():
        raise table.fault(int(wrong.argmax()), f"the {name} is beyond the limit of {limit:g}", "correct it")
    return values


def _units(table: TextTable) -> str | None:
    found = set()
    for heading, name in zip(table.headings, table.names, strict=True):
        if name in ("x", "y", "z", "distance", "depth"):
            words = re.findall(r"[a-z]+", heading.lower())
            found |= {unit for unit, spelt in _UNITS.items() if any(re.fullmatch(spelt, w) for w in words)}
    if len(found) > 1 or "other" in found:
        fix = "give coordinates and elevations all in metres or all in feet"
        raise InputError("its headings name several units, or one that is not used", fix, file=table.path)
    return found.pop() if found else None


def _is_flag(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.isin(values, (0, 1)).all())


def _only(points: Points, role: str | None, *without: str) -> Points:
    columns = {name: values for name, values in points.columns.items() if name not in without}
    return replace(points, role=role, columns=columns)


def _parted(points: Points) -> list[Points]:
    """A table of both kinds has a column of types, or one that flags the rows which have a geophone."""
    if "type" in points:
        shots, geophones = _only(points.take(points["type"] == 1), SHOTS), points.take(points["type"] == 0)
        return [_with_role(shots), _with_role(_only(geophones, GEOPHONES, *_OF_SHOTS))]
    geophones = _only(points.take(points["station"] == 1), GEOPHONES, *_OF_SHOTS, "line")
    shots = _only(points, SHOTS, "station").take(points["record" if "record" in points else "shot"] > 0)
    return [shots, geophones.having(station=np.arange(1.0, len(geophones) + 1))]


def _with_role(points: Points) -> Points:
    """The columns say what the rows are, where they can."""
    if any(name in points for name in _OF_SHOTS):
        return _only(points, SHOTS)
    if "channel" in points or ("station" in points and points.role != SHOTS):
        return _only(points, GEOPHONES)
    if "distance" in points and "number" not in points and "station" not in points:
        return _only(points, PROFILE) if "x" in points or "longitude" in points or not points.role else points
    return points
