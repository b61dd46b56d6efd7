"""What the columns of a station table hold: by their headings, or else by their numbers."""

import numpy as np

from hpcseis.formats.stations.points import SHOTS

_SHOT = r"(?:shot|source|src|sou|sp|vp|s)"
_STATION = r"(?:station|stn|stat|sta|geophone|phone|receiver|rcv|recv|peg|stake|flag)"
_OF = rf"(?:(?:{_SHOT}|{_STATION}|rec|[rg]|utm|map|grid|local|gps|coord(?:inate)?|pos(?:ition)?|surface) ?)?"
_CHANNEL = r"(?:channel|chan|ch|trace)"

# For each column, a pattern for the first words of its heading. The first that matches counts.
HEADINGS = {
    "first_channel": rf"(?:first|1st|from|start) ?{_CHANNEL}$",
    "first_station": rf"(?:first|1st|from|start)(?: ?live)?(?: ?(?:{_STATION}|rec|geo)|$)|spread start"
    rf"|{_STATION} (?:of|at) {_CHANNEL} ?1|{_CHANNEL} ?1(?: {_STATION})?",
    "last_station": rf"(?:last|to|end)(?: ?live)?(?: ?(?:{_STATION}|rec|geo)|$)|spread end",
    "channels": rf"(?:number|num|no|n) ?(?:of )?(?:{_CHANNEL}|{_STATION})s?|{_CHANNEL}(?:s| count)",
    "channel": _CHANNEL,
    "record": r"ffid|ffn|(?:field |shot )?(?:file|record) ?(?:name|number|no|nr|id)?",
    "depth": rf"(?:(?:{_SHOT}|hole|charge) ?)?depth",
    "uphole": r"up ?hole|tuh",
    "longitude": rf"{_OF}(?:longitude|long|lon|lng)",
    "latitude": rf"{_OF}(?:latitude|lat)",
    "x": rf"{_OF}(?:x(?:coord|pos|utm)?|e$|east(?:ings?)?|rechtswert)",
    "y": rf"{_OF}(?:y(?:coord|pos|utm)?|n$|north(?:ings?)?|hochwert)",
    "z": rf"{_OF}(?:z(?:coord|pos)?|h$|elev(?:ation)?|height|alt(?:itude)?|topo(?:graphy)?)",
    "distance": rf"{_OF}(?:distance|dist|chainage|position|location|along)",
    "line": rf"{_OF}line",
    "type": r"(?:point )?(?:type|kind|role)",
    "shot_point": rf"{_SHOT} ?(?:{_STATION}|point)|sp|vp",
    "shot": r"(?:shot|source|src)s?(?:no|nr|id|number)?",
    "station": rf"{_STATION}s?(?:no|nr|id|number)?",
    "number": r"number|no|nr|num|id|point|pt|index|name",
}


def guessed(values: np.ndarray, role: str | None) -> list[str] | None:
    """The names of the columns [column, row] of a table without headings, or None if they are uncertain.

    `role` is what the file's name says.
    """
    first, width = values[0], len(values)
    whole = (values % 1 == 0).all(1)
    steps = np.diff(first)
    counts = bool(whole[0] and len(steps) and np.median(abs(steps)) == 1 and steps.all())
    if width == 7 and np.isin(values[3], (0, 1)).all() and whole[4:].all():
        return ["x", "y", "z", "station", "record", "first_station", "channels"]
    if width == 5 and role == SHOTS and whole[0] and whole[4]:
        return ["number", "x", "y", "z", "first_station"]
    if width == 2:
        return ["number", "x"] if counts and role else ["distance", "z"]
    if width in (3, 4):
        lengths = np.hypot(*np.diff(values[1:3]))
        if len(steps) and not counts and np.median(abs(abs(steps) - lengths)) < 0.1 * np.median(lengths):
            return ["number" if role and whole[0] and first.all() else "distance", "x", "y", "z"][:width]
        if width == 3:
            return ["number", "x", "y"] if counts else ["x", "y", "z"]
        if (2 * first % 1 == 0).all():  # a shot may stand halfway between stations
            return ["number", "x", "y", "z"]
    return None
