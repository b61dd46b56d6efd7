"""A vibrator's pilot: its sweep as recorded, in a file of its own or on a channel of the records."""

from pathlib import Path

import numpy as np

from hpcseis.errors import InputError
from hpcseis.formats.disk.text import read_text
from hpcseis.formats.input.dataset import Dataset
from hpcseis.formats.input.files import Files
from hpcseis.formats.input.options import InputOptions
from hpcseis.formats.limits import MAX_SAMPLES
from hpcseis.formats.segy.layout import opened
from hpcseis.methods.wavelet.correlation import is_dead
from hpcseis.survey.traces import State

_SEARCHED = 100_000  # traces from the start of the input
_PILOT_CODES = (6, 21)  # trace identification codes: sweep, and vibrator reference


def read_pilot(path: Path) -> tuple[np.ndarray, float | None]:
    """The first trace of a seismic file and its interval, or the numbers of a text file, one to a line."""
    with opened(path) as descriptor, open(descriptor, "rb", closefd=False) as file:
        start = file.read(4096)
    if b"\0" in start and not start.startswith((b"\xff\xfe", b"\xfe\xff")):
        files = Files(InputOptions.model_validate({"files": [path]}))
        layout, _, records = next(files.records(np.zeros(1, int)))
        return layout.decode(records)[0].astype(float), files.require_interval()
    values = []
    for number, line in enumerate(read_text(path, limit=40 * MAX_SAMPLES).splitlines(), 1):
        try:
            values += [float(text)] if (text := line.partition("#")[0].strip()) else []
        except ValueError:
            fix = "give one sample a line, at the records' interval, or a SEG-Y file"
            raise InputError("this is not one number", fix, file=path, place=f"line {number}") from None
    return np.array(values), None


def coded_pilot_channel(dataset: Dataset) -> int | None:
    """The first channel whose trace identification code says that it holds the sweep."""
    for _, _, words in dataset.files.chunks(0, min(dataset.traces, _SEARCHED)):
        if (coded := np.isin(words["trace_code"], _PILOT_CODES)).any():
            return int(words["channel"][coded][0])
    return None


def pilot_rows(headers: np.ndarray, channel: int, only_auxiliary: bool = False) -> np.ndarray:
    """Auxiliary channels may be numbered apart from the seismic ones, and then they are meant."""
    numbered = headers["channel"] == channel
    auxiliary = numbered & (headers["state"] == State.AUXILIARY)
    return np.flatnonzero(auxiliary if only_auxiliary or auxiliary.any() else numbered)


def first_pilot(dataset: Dataset, channel: int) -> tuple[np.ndarray, bool]:
    """That of the first record whose pilot is not dead, and whether it is an auxiliary trace."""
    headers, path = dataset.headers(0, _SEARCHED), dataset.files.layouts[0].path
    rows = pilot_rows(headers, channel)[:20]
    if not len(rows):
        fix = "give as `pilot_channel` the trace number (byte 13) of the pilot"
        raise InputError(f"the first records of {path.name} have no channel {channel}", fix)
    for pilot in dataset.samples(rows):
        if not is_dead(pilot):
            return pilot.astype(float), bool(headers["state"][rows[0]] == State.AUXILIARY)
    raise InputError(
        f"the pilot on channel {channel} of {path.name} is dead",
        "name another `pilot_channel` or a `pilot_file`, or give `sweep` and `length`",
    )
