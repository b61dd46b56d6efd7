"""What a finished step leaves among the checkpoints."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import numpy as np

from hpcseis.execution.trace_table import TraceTable
from hpcseis.formats.hdf5.checkpoint_file import RowFile, Values
from hpcseis.parallel.imaging.store import ImageStore
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.steps.base import Data, Table

_KINDS: dict[str, type[Data]] = {"traces": TraceStore, "image": ImageStore}


@dataclass(frozen=True)
class Outcome:
    data: Data | None  # None if the step changes nothing, or its traces were not kept
    power: np.ndarray | None  # the summed spectrum of the traces
    values: Values = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)

    def to_values(self, checkpoints: Path) -> Values:
        values = {"power": self.power, **_prefixed("value ", self.values)}
        if self.data is not None:
            values["kind"] = next(name for name, kind in _KINDS.items() if isinstance(self.data, kind))
            values["file"] = str(self.data.file.path.relative_to(checkpoints))
            values |= _prefixed("data ", self.data.to_values())
        for name, table in self.tables.items():
            if isinstance(table, TraceTable):
                file = cast(RowFile, table.file)
                values[f"trace table {name}"] = [str(file.path.relative_to(checkpoints)), file.layout()]
                values["gather starts"], values["gather keys"] = table.starts, table.keys
            else:
                values[f"station table {name}"] = table
        return values

    @classmethod
    def from_values(cls, checkpoints: Path, values: Values) -> "Outcome":
        data = None
        if "kind" in values:
            data = _KINDS[values["kind"]].from_values(checkpoints / values["file"], _part("data ", values))
        tables = _part("station table ", values)
        for name, (path, layout) in _part("trace table ", values).items():
            file = RowFile.from_layout(checkpoints / path, layout)
            tables[name] = TraceTable(file, values["gather starts"], values["gather keys"])
        return cls(data, values["power"], _part("value ", values), tables)


def _prefixed(prefix: str, values: Values) -> Values:
    return {prefix + name: value for name, value in values.items()}


def _part(prefix: str, values: Values) -> Values:
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}
