"""Traces on shared disk, sorted into ensembles."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from hpcseis.formats.hdf5.checkpoint_file import RowFile, Values
from hpcseis.parallel.stopwatch import spent
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces


class TraceSource(Protocol):
    """Anything that gives traces by row."""

    @property
    def axis(self) -> TimeAxis: ...

    def __len__(self) -> int: ...

    def headers(self, start: int, stop: int) -> np.ndarray: ...

    def read(self, start: int, stop: int) -> Traces: ...


@dataclass(frozen=True)
class TraceStore:
    """Ensemble number e has the key `keys[e]`, and fills rows `starts[e]` up to `starts[e + 1]`.

    The order of the rows follows from the survey alone, never from the ranks that wrote them.
    Traces that are not live are stored too: use `Traces.live`.
    """

    file: RowFile
    axis: TimeAxis
    starts: np.ndarray
    keys: np.ndarray

    def __len__(self) -> int:
        return int(self.starts[-1])

    @property
    def sizes(self) -> np.ndarray:
        """Traces in each ensemble."""
        return np.diff(self.starts)

    def headers(self, start: int, stop: int) -> np.ndarray:
        with spent("reading"):
            return self.file.read("headers", start, stop)

    def read(self, start: int, stop: int) -> Traces:
        return self.take(np.arange(start, stop))

    def take(self, rows: np.ndarray) -> Traces:
        with spent("reading"):
            return Traces(self.file.take("samples", rows), self.file.take("headers", rows), self.axis)

    def ensemble(self, number: int) -> Traces:
        return self.read(self.starts[number], self.starts[number + 1])

    def put(self, rows: np.ndarray, traces: Traces) -> None:
        with spent("writing"):
            self.file.put("samples", rows, traces.samples)
            self.file.put("headers", rows, traces.headers)

    def write_ensemble(self, number: int, traces: Traces) -> None:
        rows = np.arange(self.starts[number], self.starts[number + 1])
        assert len(rows) == len(traces), "an ensemble keeps its size"
        self.put(rows, traces)

    def to_values(self) -> Values:
        return {
            "layout": self.file.layout(),
            "axis": asdict(self.axis),
            "starts": self.starts,
            "keys": self.keys,
        }

    @classmethod
    def from_values(cls, path: Path, values: Values) -> "TraceStore":
        file = RowFile.from_layout(path, values["layout"])
        return cls(file, TimeAxis(**values["axis"]), values["starts"], values["keys"])
