"""The numbers that the traces carry, with which a table's rows are matched."""

from dataclasses import dataclass

import numpy as np

from hpcseis.execution.communicator import Communicator, own_range, together
from hpcseis.formats.input.files import Files
from hpcseis.formats.input.reading import Reading, records
from hpcseis.formats.segy.words import Words, scaled
from hpcseis.survey.tally import Tally
from hpcseis.survey.traces import State


@dataclass(frozen=True)
class Census:
    """Of all traces but the auxiliary ones, so that leaving some out does not move the others."""

    records: np.ndarray  # rising
    shot_points: np.ndarray  # [record]
    source_lines: np.ndarray
    channels: tuple[int, int]  # the lowest and the highest
    receiver_points: np.ndarray  # each pair of point and line once
    receiver_lines: np.ndarray
    along: np.ndarray  # [(source, receiver), (least, greatest)] of x
    across: float  # how much y varies

    @staticmethod
    def of(files: Files, reading: Reading, ranks: Communicator) -> "Census":
        def count() -> tuple[Tally, Tally]:
            shots, stations = (
                [Tally.of(np.empty((1, 0)), np.empty((7, 0)))],
                [Tally.of(np.empty((2, 0)), np.empty((1, 0)))],
            )
            mine = own_range(files.traces, ranks)
            for _, _, words in files.chunks(mine.start, mine.stop):
                if not (rows := reading.states(words) != State.AUXILIARY).any():
                    continue
                values = [words[name] for name in ("shot_point", "source_line", "channel")]
                values += [
                    position(words, name, reading)
                    for name in ("source_x", "receiver_x", "source_y", "receiver_y")
                ]
                shots.append(Tally.of([records(words)[rows].astype(np.int64)], [v[rows] for v in values]))
                keys = [
                    np.rint(100 * words[name][rows]).astype(np.int64)
                    for name in ("receiver_point", "receiver_line")
                ]
                stations = [Tally.join([*stations, Tally.of(keys, [words["channel"][rows]])])]
            return Tally.join(shots), stations[0]

        shots, stations = (
            Tally.join(list(parts)) for parts in zip(*ranks.allgather(together(ranks, count)), strict=True)
        )
        order = np.argsort(shots.keys[0])
        low, high = (shots.low.min(1), shots.high.max(1)) if len(shots) else np.zeros((2, 7))
        return Census(
            records=shots.keys[0][order].astype(float),
            shot_points=shots.high[0][order],
            source_lines=shots.high[1][order],
            channels=(int(low[2]), int(high[2])),
            receiver_points=stations.keys[0] / 100,
            receiver_lines=stations.keys[1] / 100,
            along=np.c_[low[3:5], high[3:5]],
            across=float((high - low)[5:].max()),
        )


def position(words: Words | np.ndarray, name: str, reading: Reading) -> np.ndarray:
    """A coordinate word under its scalar, or under the job's."""
    told = reading.options.coordinate_scale
    return words[name] * told if told else scaled(words[name], words["coordinate_scalar"])
