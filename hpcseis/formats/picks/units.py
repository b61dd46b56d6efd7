"""The units that a heading or a title names, however it spells them."""

import re
import unicodedata

_LENGTHS = {
    "km": r"km|kilo ?met(?:er|re)s?",
    "kft": r"kft|kilo ?f(?:ee|oo)t",
    "m": r"m|mtrs?|met(?:er|re|ro)s?",
    "ft": r"(?:us ?|survey ?)?(?:ft|feet|foot)(?: ?us)?|f|pieds?|pies",
}
_SECOND = r"s(?:ec|eg|ek|econde?|egundo)?s?"
_MILLISECOND = r"ms(?:ec)?s?|milli ?sec(?:ond)?s?|millis"
_LENGTH = "|".join(_LENGTHS.values())
_START, _END = r"(?<![^\W\d]|[/'\u2019])", r"(?![^\W\d]|/)"  # of a word, in any alphabet
_SPEED = re.compile(
    rf"{_START}({_LENGTH})"
    rf"(?:\.? ?(?:/|per|par|por|p) ?(?:({_MILLISECOND})|{_SECOND})"  # m/s, fps, feet per second
    rf"|[ .*·⋅]?{_SECOND} ?(?:\^|\*\*)?[{{(]?-1(?!\d)"  # m s-1
    rf"| {_SECOND}){_END}"  # vrms_ft_s
)


def _plain(text: str) -> str:
    return re.sub(r"[ \t_]+", " ", unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-"))


def _short(length: str) -> str:
    return next(name for name, pattern in _LENGTHS.items() if re.fullmatch(pattern, length))


def velocity_units(text: str, heading: bool = False) -> set[str]:
    """In the `heading` of a velocity, a length alone is that length a second."""
    text = _plain(text)
    found = {f"{'k' * bool(milli)}{_short(length)}/s" for length, milli in _SPEED.findall(text)}
    before = r"[ (\[]" if heading else r"vel\w* units?\W{1,8}"
    found = found or {f"{_short(length)}/s" for length in re.findall(rf"{before}({_LENGTH})(?![\w/])", text)}
    return {unit for unit in found if not unit.startswith("kk")}


def time_units(text: str, heading: bool = False) -> set[str]:
    text = _SPEED.sub(" ", _plain(text))
    patterns = {"ms": _MILLISECOND, "s": r"(?<!per )(?:s|secs?|seconds?)"}
    return {unit for unit, word in patterns.items() if re.search(rf"{_START}(?:{word}){_END}", text)}
