"""Values for each trace, such as first-break picks. They grow with the survey, so no rank holds them all."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from hpcseis.execution.executor import Executor, Rows, Store


@dataclass(frozen=True)
class TraceTable:
    """A record for each trace. It is written by source gather, and can be read for any traces."""

    file: Rows
    starts: np.ndarray  # the first row of each gather, and the end
    keys: np.ndarray  # the number of each gather

    @classmethod
    def create(cls, executor: Executor, name: str, gathers: Store, columns: DTypeLike) -> Self:
        """An empty table, with the columns of a structured type. Name it among the `outputs` of a sweep."""
        record = np.dtype([("index", "<i8"), ("values", columns)])
        return cls(executor.rows(name, {"table": ((len(gathers),), record)}), gathers.starts, gathers.keys)

    def write(self, headers: np.ndarray, values: np.ndarray) -> None:
        """Store the records of all traces of one gather, live or not."""
        rows = self._rows(headers["gather"][:1])
        assert len(rows) == len(headers), "a table is written in whole gathers"
        records = np.empty(len(rows), [("index", "<i8"), ("values", values.dtype)])
        records["index"], records["values"] = headers["index"], values
        self.file.put("table", rows, records)

    def of(self, headers: np.ndarray) -> np.ndarray:
        """The records of these traces. It reads the whole of each gather that they come from."""
        records = self.file.take("table", self._rows(np.unique(headers["gather"])))
        order = np.argsort(records["index"])
        return records["values"][order[np.searchsorted(records["index"], headers["index"], sorter=order)]]

    def _rows(self, gathers: np.ndarray) -> np.ndarray:
        runs = [np.arange(*self.starts[at : at + 2]) for at in np.searchsorted(self.keys, gathers)]
        return np.concatenate([np.zeros(0, np.int64), *runs])
