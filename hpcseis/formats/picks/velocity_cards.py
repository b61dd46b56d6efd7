"""Velocity cards: a line that says where a function is, and then its pairs of time and velocity."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from hpcseis.errors import InputError
from hpcseis.formats.picks.table import TextTable
from hpcseis.survey.geometry import Geometry

_KEYWORD = re.compile(r"(?i)\s*\*?(VFUNC|HANDVEL|SPNT|VELF|LINE)(?![a-z])[:=]?")
_NUMBERS = re.compile(r"(?i)[-+.\d\s,;][-+.\de\s,;]*")
_CARDS = re.compile(r"(?im)^[ \t]*\*?(?:VFUNC|HANDVEL|SPNT|VELF)[ \t,;:=]*\d")
_REMARK = re.compile(r"\s*(?:[#!*%]|//|C\s|COMM|END\b|EOF\b|$)", re.IGNORECASE)
_VELF_START, _VELF_WIDTH, _WIDTH = 20, 5, 8  # columns of the fixed layouts
_COORDINATE = 100_000  # no inline or crossline number is as large


@dataclass
class _Function:
    line: int
    place: list[str]
    name: str  # of its survey line
    numbers: list[tuple[int, str]] = field(default_factory=list)  # with the line of the file


def has_cards(text: str) -> bool:
    return bool(_CARDS.search(text))


def read_cards(path: Path, text: str, geometry: Geometry) -> TextTable:
    """VFUNC, HANDVEL, or SPNT and VELF cards, in their fixed columns or parted by spaces or commas."""
    functions: list[_Function] = []
    titles, name = [], ""

    def fault(line: int, cause: str, fix: str) -> InputError:
        return InputError(cause, fix, file=path, place=f"line {line}")

    for number, whole in enumerate(text.split("\n"), 1):
        line = re.split(r"[#!]", whole, maxsplit=1)[0].rstrip(" \t\r,;")
        card = _KEYWORD.match(line)
        keyword, rest = (card[1].upper(), line[card.end() :]) if card else ("", line)
        if keyword == "LINE":
            name = rest.strip(" \t,;")
            titles.append(whole)
        elif keyword == "SPNT" and re.match(r"[\s,;]*\d", rest):  # coordinates and a name may follow
            functions.append(_Function(number, _words(rest)[:1], name))
        elif not _NUMBERS.fullmatch(rest):
            if functions and (card or not _REMARK.match(line)) and re.search(r"\d", line):
                fix = "correct it, or start the line with # if it is a remark"
                raise fault(number, f"the card {line.strip()[:40]!r} holds more than numbers", fix)
            titles.append(whole)
        elif keyword in ("VFUNC", "HANDVEL"):
            functions.append(_Function(number, _words(rest)[: 2 if keyword == "VFUNC" else 1], name))
        elif keyword == "VELF":
            place, pairs = _velf(line, rest)
            # Without SPNT cards, the VELF cards say where they belong.
            if place and not (functions and _same(place[0], functions[-1].place[0])):
                if not functions or functions[-1].numbers:
                    functions.append(_Function(number, place, name))
            elif not functions:
                raise fault(number, "this VELF card has no location", "put an SPNT card before it")
            functions[-1].numbers += [(number, word) for word in pairs]
        elif functions:
            functions[-1].numbers += [(number, word) for word in _fixed(line, _WIDTH) or _words(line)]
        else:
            titles.append(whole)
    return _table(path, [each for each in functions if each.numbers], titles, geometry)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


def _same(one: str, other: str) -> bool:
    return one.lstrip("0").partition(".")[0] == other.lstrip("0").partition(".")[0]


def _fixed(text: str, width: int) -> list[str]:
    """The fields, if the text is whole pairs of numbers that each end at a multiple of `width`."""
    fields = [text[start : start + width] for start in range(0, len(text), width)]
    fits = not len(text) % (2 * width) and all(re.fullmatch(r" *\d+\.?\d*", each) for each in fields)
    return [each.strip() for each in fields] if fits else []


def _velf(line: str, rest: str) -> tuple[list[str], list[str]]:
    """The location, if the card has one, and its pairs. A velocity of five digits touches its time."""
    place = _words(line[4:_VELF_START])
    if len(place) < 2 and (pairs := _fixed(line[_VELF_START:], _VELF_WIDTH)):
        return place, pairs
    words = _words(rest)
    return words[: len(words) % 2], words[len(words) % 2 :]


def _table(path: Path, functions: list[_Function], titles: list[str], geometry: Geometry) -> TextTable:
    if not functions:
        raise InputError("its cards hold no picks", "give pairs of time and velocity after each", file=path)
    rows, lines = [], []
    for each in functions:
        if len(each.numbers) % 2 or not each.place or len(each.place) != len(functions[0].place):
            cause = "this function has a time without a velocity, or is not located as the first one is"
            fix = "give every card a CDP (or all an inline and a crossline), and whole pairs after it"
            raise InputError(cause, fix, file=path, place=f"line {each.line}")
        for (line, time), (_, velocity) in zip(each.numbers[::2], each.numbers[1::2], strict=True):
            rows.append((each.name, *each.place, time, velocity))
            lines.append(line)
    names = ["inline" if len(functions[0].place) == 1 and any(each.name for each in functions) else ""]
    names += [*_location_names(functions, geometry), "time", "velocity"]
    headings = ["" if name == "time" else name for name in names]
    return TextTable.of(path, titles, headings, names, list(zip(*rows, strict=True)), lines)


def _location_names(functions: list[_Function], geometry: Geometry) -> list[str]:
    """Two numbers are x and y, or inline and crossline, or on a 2D survey its line and the CDP."""
    if len(functions[0].place) == 1:
        return ["cdp"]
    digits = max(len(word.lstrip("+-0").partition(".")[0]) for each in functions for word in each.place)
    if 10**digits > _COORDINATE:
        return ["x", "y"]
    crosslines = geometry.sample_numbers[:, 2]
    return ["inline", "crossline" if geometry.dimensions == 3 or len(set(crosslines)) > 1 else "cdp"]
