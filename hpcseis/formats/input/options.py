"""The [input] table of a job, and the header maps that it names."""

import difflib
import glob
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from hpcseis.errors import InputError
from hpcseis.formats.disk.text import read_text
from hpcseis.formats.limits import MAX_SAMPLES
from hpcseis.formats.resources import folder
from hpcseis.formats.segy.words import STANDARD, Word
from hpcseis.formats.stations.columns import HEADINGS
from hpcseis.options import JobPath, Options, refusal

NumberType = Literal[
    "ibm", "float32", "float64", "int8", "int16", "int24", "int32", "int64",
    "uint8", "uint16", "uint24", "uint32", "uint64",
]  # fmt: skip


class Place(Options):
    """Where a word lies in the trace header."""

    byte: int = Field(ge=0)
    """Its first byte, counted from 1. With 0 the word is ignored."""
    type: NumberType | None = None
    """How it is stored. By default as the standard stores that word."""


def _known_words(places: dict[str, Place]) -> dict[str, Place]:
    for name in places.keys() - STANDARD.keys():
        nearest = difflib.get_close_matches(name.lower(), STANDARD, 1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"the words are {', '.join(STANDARD)}"
        raise ValueError(f"there is no header word {name!r}; {hint}")
    return places


def _known_columns(names: str) -> str:
    for name in names.replace(",", " ").split() or [""]:
        if name not in (*HEADINGS, "-"):
            raise ValueError(f"there is no column {name!r}; the columns are {', '.join(HEADINGS)}")
    return names


def _station_file(value: Any, either: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    """Spares the user the complaint that a faulty table is not a path."""
    return (
        StationFile.model_validate(value, context=info.context) if isinstance(value, dict) else either(value)
    )


def _bare_byte(value: Any) -> Any:
    return value if isinstance(value, dict | Place) else {"byte": value}


def span(item: int | str) -> tuple[int, int, int]:
    """The ends and the step of a number, or of a range such as "31-40" or "2-72/3"."""
    if isinstance(item, int):
        return item, item, 1
    match = re.fullmatch(r"\s*(\d{1,18})\s*(?:-\s*(\d{1,18})\s*(?:/\s*([1-9]\d{0,8})\s*)?)?", item)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise ValueError(f'{item!r} is not a number or a rising range such as "31-40"')
    return int(match[1]), int(match[2] or match[1]), int(match[3] or 1)


def _checked_span(item: int | str) -> int | str:
    span(item)
    return item


Places = Annotated[dict[str, Annotated[Place, BeforeValidator(_bare_byte)]], AfterValidator(_known_words)]
Numbers = Annotated[int | str, AfterValidator(_checked_span)]
MapName = Annotated[str, Field(pattern=r"^[\w-]+$")]


class StationFile(Options):
    """A station table whose columns its headings do not give."""

    file: JobPath
    """The table."""
    columns: Annotated[str, AfterValidator(_known_columns)]
    """A name for each column, or "-" for one that is not used: "record x y z - first_station"."""


class InputOptions(Options):
    """The shot records. Every key but `files` is for files that say it wrongly or not at all."""

    files: list[JobPath] = Field(min_length=1)
    """SEG-Y, SU, SEG-2 or SEG-D files, with traces in any order. Patterns such as "*.sgy" are expanded."""
    sps: list[JobPath] = Field([])
    """SPS source, receiver and relation files, in any order. Their geometry replaces the headers'."""
    stations: list[Annotated[JobPath | StationFile, WrapValidator(_station_file)]] = Field([])
    """Tables of shots, of geophones or of places along the line, or SEG-P1 files, in place of `sps`. Where
    headings do not name the columns, write `{ file = "shots.txt", columns = "record x y z" }`."""
    interval: float | None = Field(None, ge=1e-7, le=1.0)
    """Sample interval in seconds."""
    samples: int | None = Field(None, ge=1, le=MAX_SAMPLES)
    """Samples in each trace."""
    delay: float | None = Field(None, ge=-32, le=32)
    """Time of the first sample of every trace, in seconds."""
    sample_format: NumberType | None = None
    """How SEG-Y samples are stored."""
    byte_order: Literal["big", "little"] | None = None
    """Byte order of headers and samples."""
    units: Literal["m", "ft"] | None = None
    """The survey's unit of distance. Nothing is converted: this says what the numbers mean."""
    coordinate_scale: float | None = Field(None, ge=1e-9, le=1e6)
    """Multiplies the coordinate words, in place of the headers' scalar."""
    coordinate_units: Literal["length", "arc_seconds", "degrees", "dms"] | None = None
    """What the scaled coordinates are. Longitudes and latitudes are projected to UTM."""
    dimensions: Literal[2, 3] | None = None
    """2 for a line, straight or crooked. By default it is detected from the stations."""
    station_tolerance: float | None = Field(None, ge=0, le=1e6)
    """Positions this close, in the survey's unit, are one station. By default it follows their scatter."""
    header_map: MapName | JobPath | None = Field(None, union_mode="left_to_right")
    """The name of a built-in header map, or a TOML file with the same keys as `headers`."""
    headers: Places = Field({})
    """Words at other bytes than the standard's: `source_x = 181`, or `{ byte = 181, type = "float32" }`."""
    component: int | None = None
    """Keep only traces with this identification code (byte 29), such as 12 for the vertical component."""
    exclude_shots: list[Numbers] = Field([])
    """Field record numbers to leave out, or ranges such as "31-40"."""
    exclude_channels: list[Numbers] = Field([])
    """Channel numbers or ranges to leave out of every record. "2-72/3" is every third from 2 on."""
    exclude_traces: list[tuple[Numbers, Numbers]] = Field([])
    """[record, channel] pairs to leave out; either may be a range."""
    revision: Literal[0, 1, 2] | None = None
    """Of SEG-Y. With 0 or 1, the words that revision 2 added to the binary header are ignored."""
    weighting: bool | None = None
    """Multiply each trace by 2^-N, with N at byte 169. By default only integer samples whose N varies are."""
    fill_elevations: bool = True
    """Give stations whose elevation only marks a gap, such as 0 or -9999, that of their neighbours."""

    def paths(self) -> list[Path]:
        """The seismic files, each once. The matches of a pattern are in natural order: 2 before 10."""
        return expand(self.files)

    def sps_paths(self) -> list[Path]:
        return expand(self.sps)

    def station_files(self) -> list[tuple[Path, list[str] | None]]:
        """Each station table, with the names that the job gives to its columns."""
        found: dict[Path, list[str] | None] = {}
        for item in self.stations:
            pattern, names = (item, "") if isinstance(item, Path) else (item.file, item.columns)
            found |= dict.fromkeys(expand([pattern]), names.replace(",", " ").split() or None)
        return list(found.items())

    def side_paths(self) -> list[Path]:
        """The other files that are read."""
        geometry = self.sps_paths() + [path for path, _ in self.station_files()]
        return geometry + ([_map_path(self.header_map)] if self.header_map else [])

    def places(self) -> dict[str, Word]:
        """The words that the header map and then the job move."""
        places = (read_header_map(_map_path(self.header_map)) if self.header_map else {}) | self.headers
        return {name: Word(place.byte, place.type or STANDARD[name].type) for name, place in places.items()}


def expand(patterns: list[Path]) -> list[Path]:
    found: dict[Path | tuple[int, int], Path] = {}
    for pattern in patterns:
        try:
            for path in _matches(pattern):
                found.setdefault(_identity(path), path)
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError) as error:  # such as a loop of links
            raise InputError(f"this path cannot be followed: {error}", "check it", file=pattern) from None
    return list(found.values())


def _identity(path: Path) -> Path | tuple[int, int]:
    """The same for all names of one file, hard links too."""
    status = path.stat() if path.is_file() else None
    return (status.st_dev, status.st_ino) if status and status.st_nlink > 1 else path.resolve()


def _matches(pattern: Path) -> list[Path]:
    if not glob.has_magic(str(pattern)) or pattern.exists():
        return [pattern]
    # A folder that exists is taken literally, even if it is called "line [2]".
    root = next(parent for parent in pattern.parents if parent.is_dir())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    paths = [root / name for name in sorted(names, key=_natural) if not (root / name).is_dir()]
    if not paths:
        fix = "check the pattern. In a job, paths are relative to the job file"
        raise InputError("no file matches this pattern", fix, file=pattern)
    return paths


def _natural(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _map_path(name: str | Path) -> Path:
    if isinstance(name, Path):
        return name
    maps = {path.stem: path for path in sorted((folder("config") / "headers").glob("*.toml"))}
    if name not in maps:
        fix = f"set input.header_map to one of {', '.join(maps)}, or to the path of a .toml file"
        raise InputError(f"there is no built-in header map {name!r}", fix)
    return maps[name]


def read_header_map(path: Path) -> dict[str, Place]:
    fix = 'write one word a line: source_x = 181, or source_x = { byte = 181, type = "float32" }'
    try:
        places = TypeAdapter(Places).validate_python(tomllib.loads(read_text(path, limit=1_000_000)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"the header map is not valid TOML: {error}", fix, file=path) from None
    except ValidationError as error:
        raise refusal(error, fix, path) from None
    if not places:
        raise InputError("the header map is empty", fix, file=path)
    return places
