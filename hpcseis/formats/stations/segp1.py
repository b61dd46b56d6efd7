"""SEG-P1 (SEG, 1983): lines of free text, then one point a line in fixed columns.

Columns 2-17 hold the line, 18-25 the point, 26 a reshoot letter, 27-35 and 36-45 the latitude and longitude,
46-53 and 54-61 the easting and northing, and 62-66 the elevation. The last three are whole numbers, whose
unit only the free text gives. So it is measured against the latitudes and longitudes, if there are any.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.input.coordinates import FOOT
from hpcseis.formats.input.projection import utm, utm_zone
from hpcseis.formats.stations.points import Points, line_numbers, role_named

# SPS grew out of this layout, so a line that is marked S or R must show its hemispheres.
_RECORD = re.compile(
    r"[ SRG].{16}[ \d.-]{8}[ A-Z\d][ \d.]{8}[NS][ \d.]{9}[EW]| .{16}[ \d.-]{8}[ A-Z] {19}([ \d.-]{7}\d){2}"
)
_SCALE_FIX = "set input.coordinate_scale and input.units if that is wrong"
_FIELDS = {"number": slice(17, 25), "x": slice(45, 53), "y": slice(53, 61), "z": slice(61, 66)}


def is_segp1(text: str) -> bool:
    """Are most of the lines after the heading, which usually has 20, in these columns?"""
    lines = [line for line in text[:20_000].split("\n")[:120] if line.strip() and line[0] not in "Hh"]
    fits = [bool(_RECORD.match(line.expandtabs())) for line in lines]
    return any(fits) and 2 * sum(fits) > len(fits) - fits.index(True)


def read_segp1(path: Path, text: str, scale: float | None) -> list[Points]:
    """The points of each kind: S in column 1 marks shots, and R or G geophones."""
    titles, records = list[str](), dict[int, str]()
    for number, line in enumerate(text.split("\n"), 1):
        if _RECORD.match(line := line[:200].expandtabs()):
            records[number] = line
        elif line[:1] in "Hh" or (not records and not re.search(r"\d{6}[NS][ \d]|\d{12}", line[25:])):
            titles.append(line)
        elif line.strip(" \x1a").upper() not in ("", "EOF", "END"):
            raise _fault(path, number, "this line does not keep to the columns of SEG-P1")
    rows = list(records.values())
    columns = {
        name: np.array([_number(path, n, row[at]) for n, row in records.items()])
        for name, at in _FIELDS.items()
    }
    for name, at, digits in (("latitude", 26, 2), ("longitude", 35, 3)):
        columns[name] = np.array(
            [_angle(path, n, row[at : at + digits + 7], digits) for n, row in records.items()]
        )
    columns["line"] = line_numbers([row[1:17].strip() for row in rows])
    points = Points(path, role_named(path.stem), columns, np.array(list(records)))
    on_grid, on_earth = (
        np.isfinite(points[a] + points[b]) for a, b in (("x", "y"), ("latitude", "longitude"))
    )
    if (wrong := np.isnan(points["number"]) | ~(on_grid if on_grid.any() else on_earth)).any():
        raise points.fault(
            "the point has no number or no position", "complete or delete it", int(wrong.argmax())
        )
    if on_grid.any():
        points = _scaled(points, on_earth, " ".join(titles).upper(), scale, rows)
    unused = ("latitude", "longitude") if on_grid.any() else ("x", "y")
    points = replace(points, columns={name: v for name, v in points.columns.items() if name not in unused})
    marks = np.array([row[0] for row in rows])
    parts = [
        replace(points.take(marks == mark), role=role_named(mark) or points.role) for mark in np.unique(marks)
    ]
    return [_last_reshoots(part, {n: row[25] for n, row in records.items()}) for part in parts]


def _fault(path: Path, line: int, cause: str) -> InputError:
    fix = "put the point in columns 18-25, and easting, northing and elevation in 46-53, 54-61 and 62-66"
    return InputError(cause, fix, file=path, place=f"line {line}")


def _number(path: Path, line: int, cell: str) -> float:
    if cell.strip() and not re.fullmatch(r" *-?(?:\d+\.?\d*|\.\d+) *", cell):
        raise _fault(path, line, f"{cell.strip()!r} is not a number")
    return float(cell) if cell.strip() else np.nan


def _angle(path: Path, line: int, cell: str, digits: int) -> float:
    """Degrees, minutes and hundredths of a second, or decimal degrees; then the hemisphere."""
    body = cell[:-1]
    if not body.strip(" 0."):
        return np.nan
    if "." in body[: digits + 1]:
        degrees = _number(path, line, body)
    else:
        body = body.replace(" ", "0")
        parts = [_number(path, line, part) for part in (body[:digits], body[digits:-4], body[-4:])]
        degrees = parts[0] + parts[1] / 60 + parts[2] / (3600 if "." in body else 360_000)
    return -degrees if cell[-1] in "SW" else degrees


def _scaled(points: Points, on_earth: np.ndarray, titles: str, told: float | None, rows: list[str]) -> Points:
    units = (
        "ft"
        if re.search(r"\b(FEET|FOOT|FT|FTUS)\b", titles)
        else "m"
        if "METER" in titles or "METRE" in titles
        else None
    )
    tenths = re.search(r"DECIMET|DECIFEET|TENTHS? OF (A )?(MET|F[EO])|IMPLIED DECIMAL", titles)
    scale, why = (0.1, "as its heading says") if tenths else (1.0, "since nothing shows otherwise")
    if on_earth.any():
        longitude, latitude = points["longitude"][on_earth], points["latitude"][on_earth]
        metres = np.hypot(*np.std(utm(longitude, latitude, utm_zone(longitude, latitude)), axis=1))
        counts = np.hypot(points["x"][on_earth].std(), points["y"][on_earth].std())
        for unit, length in (("m", 1), ("ft", FOOT)):
            for power in (1, 0.1, 0.01):
                if metres > 2 and abs(counts * length * power / metres - 1) < 0.2:
                    units, scale, why = unit, power, "as its latitudes and longitudes bear out"
    # A number that has a decimal point means what it says.
    scales = {name: np.where(["." in row[_FIELDS[name]] for row in rows], 1, told or scale) for name in "xyz"}
    points = replace(points, units=units).having(**{name: points[name] * scales[name] for name in "xyz"})
    if told:
        return points
    return points.noting(
        f"its whole numbers are read in steps of {scale:g} {units or 'm'}, {why}", _SCALE_FIX
    )


def _last_reshoots(points: Points, letters: dict[int, str]) -> Points:
    """A point that was surveyed again has a letter, and the last letter counts."""
    letter = np.array([ord(letters[line]) for line in points.lines.tolist()])
    _, point = np.unique(points["number"] + 1j * points["line"], return_inverse=True)
    last = np.zeros(len(points), int)
    np.maximum.at(last, point, letter)
    if (kept := letter == last[point]).all():
        return points
    return points.take(kept).noting(f"{np.sum(~kept):,} of its points give way to their reshoots")
