"""`first_breaks`"""

from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
from pydantic import Field

from hpcseis.errors import InputError
from hpcseis.execution.sums import Sums
from hpcseis.execution.trace_table import TraceTable
from hpcseis.formats.disk import atomic
from hpcseis.formats.picks.first_breaks import CSV_HEADING, csv_rows, read_first_breaks
from hpcseis.formats.picks.sgt import SgtWriter
from hpcseis.methods.first_breaks.driver import (
    MIN_QUALITY,
    Phase,
    adopt_picks,
    check_records,
    pick_first_breaks,
)
from hpcseis.options import JobPath
from hpcseis.parallel.export import Pieces
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.steps.base import OutputName, Result, SurveyStep
from hpcseis.steps.first_breaks.describe import describe
from hpcseis.steps.setup import Setup
from hpcseis.steps.stage import Stage
from hpcseis.survey.traces import State


class FirstBreaksStep(SurveyStep):
    """Pick the onset of the first arrival on every trace, for refraction statics and mutes.

    It picks, fits a refraction model and picks again near it. A trace on which the arrival is unclear gets
    no pick. Put it before filters and AGC, which blur onsets. The traces are not changed.
    """

    changes_data = False
    ffts = 5.0

    picks: JobPath | None = None
    """Your own picks, in place of automatic ones: a CSV table like `file`, or a pyGIMLi file ending in
    .sgt."""
    phase: Phase = "auto"
    """With "minimum" it picks the onset, and with "zero" the centre of the wavelet, as correlated vibroseis
    records need. "auto" takes the centre where the stacked arrival is symmetric."""
    min_quality: float = Field(MIN_QUALITY, gt=0, le=1)
    """A trace of lower quality gets no pick."""
    file: OutputName | None = None
    """A CSV table of record, channel, time (s), quality and positions. A trace without a pick has an empty
    time. A name that ends in .sgt gives pyGIMLi's format."""
    sgt: OutputName | None = None
    """The picks in pyGIMLi's format, beside `file`."""

    def _outputs(self) -> dict[str, bool]:
        """Each file, and whether it is for pyGIMLi."""
        return {
            name: name == self.sgt or name.lower().endswith(".sgt") for name in (self.file, self.sgt) if name
        }

    def check(self, setup: Setup) -> None:
        setup.require_recorded_times()
        check_records(setup.axis, setup.geometry)
        if any(self._outputs().values()):
            setup.geometry.require_coordinates()
        if self.picks:
            read_first_breaks(self.picks, setup.geometry, setup.axis)

    def warnings(self, setup: Setup) -> list[str]:
        if setup.mute_windows and not self.picks:
            return ["an earlier mute may have cut the first breaks: put `first_breaks` before it"]
        return []

    def tables_made(self, earlier: Collection[str]) -> tuple[str, ...]:
        return ("first_breaks",)

    def disk(self, setup: Setup) -> int:
        windows = 0 if self.picks else 700  # bytes a trace
        return setup.dataset.traces * (windows + 100 * (1 + len(self.outputs())))

    def run(self, stage: Stage, traces: TraceStore) -> Result:
        setup, offered = stage.setup, None
        if self.picks:
            given = read_first_breaks(self.picks, setup.geometry, setup.axis)
            offered = int(np.isfinite(given.times).sum())
            try:
                table, summary = adopt_picks(stage, traces, setup.geometry, given.of, stage.band.period)
            except InputError as fault:
                raise fault.locate(self.picks) from None
        else:
            table, summary = pick_first_breaks(stage, traces, setup.geometry, self.phase, self.min_quality)
        for name, is_sgt in self._outputs().items():
            if is_sgt:
                writer = SgtWriter(setup.geometry)
                _export(
                    stage, name, traces, table, writer.heading(int(summary.shots["picks"].sum())), writer.rows
                )
            else:
                _export(stage, name, traces, table, CSV_HEADING, csv_rows)
        return Result(lambda: describe(summary, table, traces, offered), tables={"first_breaks": table})


def _export(
    stage: Stage,
    name: str,
    traces: TraceStore,
    table: TraceTable,
    heading: str,
    rows: Callable[[np.ndarray, np.ndarray], str],
) -> None:
    """All ranks write the text, once they know how long each gather's part of it is."""

    def text(number: int) -> bytes:
        headers = traces.headers(traces.starts[number], traces.starts[number + 1])
        headers = np.sort(headers[headers["state"] != State.AUXILIARY], order=["record", "channel", "index"])
        return rows(headers, table.of(headers)).encode()

    def measure(number: int, sums: Sums) -> None:
        sums.array("bytes", len(traces.sizes))[number] = len(text(number))

    sizes = stage.sweep(None, traces.sizes, measure)["bytes"].astype(np.int64)
    starts = len(heading) + np.r_[0, np.cumsum(sizes)]

    def lay_out(draft: Path) -> None:
        draft.write_bytes(heading.encode())
        atomic.reserve(draft, int(starts[-1]))

    def pieces(number: int, _: None) -> Pieces:
        return [(int(starts[number]), np.frombuffer(text(number), np.uint8))]

    stage.export_pieces(name, lay_out, len(sizes), pieces)
