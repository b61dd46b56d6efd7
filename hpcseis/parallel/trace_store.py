"""Traces on shared disk, sorted into ensembles."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from hpcseis.execution.executor import Store
from hpcseis.formats.hdf5.checkpoint_file import RowFile, Values
from hpcseis.parallel.stopwatch import spent
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces


class TraceSource(Protocol):
    """Anything that gives traces by row."""

    @property
    def axis(self) -> TimeAxis: ...

    @property
    def mute_windows(self) -> int: ...

    def __len__(self) -> int: ...

    def headers(self, start: int, stop: int) -> np.ndarray: ...

    def read(self, start: int, stop: int) -> Traces: ...


@dataclass(frozen=True)
class TraceStore(Store):
    file: RowFile
    axis: TimeAxis
    starts: np.ndarray
    keys: np.ndarray

    @property
    def mute_windows(self) -> int:
        return self.file.shapes["mute"][0][1] if "mute" in self.file.shapes else 0

    def headers(self, start: int, stop: int) -> np.ndarray:
        with spent("reading"):
            return self.file.read("headers", start, stop)

    def mutes(self, start: int, stop: int) -> np.ndarray | None:
        return self.file.read("mute", start, stop) if self.mute_windows else None

    def take(self, rows: np.ndarray) -> Traces:
        with spent("reading"):
            mute = self.file.take("mute", rows) if self.mute_windows else None
            return Traces(self.file.take("samples", rows), self.file.take("headers", rows), self.axis, mute)

    def put(self, rows: np.ndarray, traces: Traces) -> None:
        assert traces.mute_windows == self.mute_windows, (
            "a step declares in `after` the windows that it mutes"
        )
        with spent("writing"):
            self.file.put("samples", rows, traces.samples)
            self.file.put("headers", rows, traces.headers)
            if traces.mute is not None:
                self.file.put("mute", rows, traces.mute)

    def with_keys(self, keys: np.ndarray) -> "TraceStore":
        return replace(self, keys=keys)

    def last_reading(self) -> None:
        self.file.stream()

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
