"""Tables that give the location only once for each function."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcseis.formats.picks.columns import HEADINGS
from hpcseis.formats.picks.table import TextTable, read_table

_PLACES = ("cdp", "inline", "crossline", "x", "y")
_TITLE = re.compile(r'(?im)^[ \t#"]*(?:cdp|cmp)(?: ?(?:no\.?|number))?[ \t:=#,;]*(\d+(?:\.0*)?)[ \t",;:]*$')


def read_functions(path: Path, text: str) -> TextTable:
    """A table with a location on every row, also if it stands only on a function's first row or above it."""
    lines = text.split("\n")
    titles = {number: found[1] for number, line in enumerate(lines, 1) if (found := _TITLE.match(line))}
    if len(titles) < 2:
        return _carried(read_table(path, HEADINGS, text, short_rows=True))
    text = "\n".join("" if number in titles else line for number, line in enumerate(lines, 1))
    table = read_table(path, HEADINGS, text)
    if set(table.names) & set(_PLACES) or (len(table.cells) > 2 and not any(table.names)):
        return table
    above = np.searchsorted(list(titles), table.lines) - 1
    cdps = np.array([*titles.values(), ""])[above].tolist()
    name = "cdp" * any(table.names)
    return replace(
        table, headings=[name, *table.headings], names=[name, *table.names], cells=[cdps, *table.cells]
    )


def _carried(table: TextTable) -> TextTable:
    """Repeat each location down its function. A table that repeats any itself has gaps, and is left."""
    width = len(table.cells)
    if any(table.names):
        places = [number for number, name in enumerate(table.names) if name in _PLACES]
    else:
        places = list(range(min(width - 2, 2)))
    if not places or all("" not in column for column in table.cells):
        return table
    leading = next((number for number in range(width) if number not in places), width)
    rows, last = [], None
    for row in zip(*table.cells, strict=True):
        cells = list(row)
        # Where only spaces part the cells, a row without its location has slid to the left.
        short = next(count for count in range(width + 1) if count == width or row[-1 - count])
        if last and 0 < short <= leading and row[0] and row[0] != last[0]:
            cells = [""] * short + cells[:-short]
        place = [cells[number] for number in places]
        if place == last or not (last or all(place)):
            return table
        last = [new or old for new, old in zip(place, last or place, strict=True)]
        for number, cell in zip(places, last, strict=True):
            cells[number] = cell
        rows.append(cells)
    return replace(table, cells=list(zip(*rows, strict=True)))
