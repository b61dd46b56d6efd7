"""Several traces for one shot and station: components, copies of a file, or record numbers that repeat."""

from collections.abc import Callable

import numpy as np

from hpcseis.formats.input.files import Files
from hpcseis.formats.input.header_scan import CHANNEL, INDEX
from hpcseis.formats.input.labels import Labels
from hpcseis.formats.problems import Problem
from hpcseis.survey.traces import State

_LOOKED_AT = 50_000  # traces of one shot
_COMPARED = 4  # pairs of traces


def repeats(
    sample: np.ndarray, files: Files, labels: Labels, samples: Callable[[np.ndarray], np.ndarray]
) -> list[Problem]:
    """Traces with the same record, channel and stations. The `sample` has both of two, or neither."""
    keys = np.stack([sample[name] for name in ("record", "channel", "source", "receiver")], axis=1)
    order = np.lexsort((sample["index"], *keys.T))
    same = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
    if not len(same):
        return []
    same = same[:: len(same) // _COMPARED + 1]
    first, second = sample[order[same]], sample[order[same + 1]]
    one, other = samples(first["index"]), samples(second["index"])
    copied = (one == other).all(axis=1) & one.any(axis=1)
    pair = int(copied.argmax())
    names = [files.layouts[files.file_of(each["index"][pair])].path.name for each in (first, second)]
    where = f"twice in {names[0]}" if names[0] == names[1] else f"in both {names[0]} and {names[1]}"
    what = f"record {first['record'][pair]}, for one, is {where}"
    if copied.any():
        cause = f"some traces are there twice, sample for sample, and would count double: {what}"
        return [Problem(cause, "take the copy out of input.files")]
    if tables := labels.reading.tables:
        cause = f"record numbers repeat, so {tables.name} put different records at one shot: {what}"
        fix = "unless they are repeats of that shot, name a word that does not repeat as input.headers.record"
    elif (
        labels.reading.has_coordinates
        and first["channel"].any()
        and (first["gather"] == second["gather"]).all()
    ):
        cause = f"different traces have the same record, channel and stations, and would be summed: {what}"
        fix = "if they are components, keep one: by input.files, or by input.headers.channel and exclusions"
    else:
        return []
    return [Problem(cause, fix)]


def components(
    sample: np.ndarray, labels: Labels, headers: Callable[[int, int], np.ndarray]
) -> list[Problem]:
    """Several channels at each station of a shot, when no trace code tells them apart."""
    if not labels.reading.has_coordinates or not len(sample):
        return []
    gather = sample["gather"][len(sample) // 2]
    start, stop = int(labels.low[gather, INDEX]), int(labels.high[gather, INDEX]) + 1
    shot = headers(start, min(stop, start + _LOOKED_AT))
    shot = shot[(shot["gather"] == gather) & (shot["state"] == State.LIVE)]
    pairs = np.unique(np.c_[shot["receiver"], shot["channel"]], axis=0)
    _, firsts, counts = np.unique(pairs[:, 0], return_index=True, return_counts=True)
    if len(counts) < 2 or (count := int(np.median(counts))) < 2:
        return []
    kept, last = np.sort(pairs[firsts, 1]), int(labels.high[:, CHANNEL].max())
    fix = "if they are components, leave all but one out with input.exclude_channels"
    if not (np.diff(kept) % count).any():
        others = ", ".join(f'"{(kept[0] + n - 1) % count + 1}-{last}/{count}"' for n in range(1, count))
        fix += f": [{others}] keeps the first of each station"
    elif kept[-1] < np.delete(pairs[:, 1], firsts).min():
        fix += f': ["{np.delete(pairs[:, 1], firsts).min()}-{last}"] keeps the first of each station'
    cause = f"each shot has {count} traces at every station, like components, and they would be summed"
    return [Problem(cause, fix)]
