"""What the `statics` step notes as it corrects the traces, and its part of the report."""

import numpy as np

from hpcseis.execution.sums import Sums
from hpcseis.methods.conditioning import agc
from hpcseis.methods.moveout import nmo, reflection_points
from hpcseis.methods.safeguard.structure import Moved, add_shifts, mapped_regions
from hpcseis.methods.statics.driver import Estimate
from hpcseis.parallel.trace_store import TraceStore
from hpcseis.report import charts, plots
from hpcseis.report.content import Figure, Section
from hpcseis.report.raster import Panel, Ruler
from hpcseis.rounding import ceil_div
from hpcseis.steps.safeguards import add_findings, add_moved
from hpcseis.steps.setup import Setup
from hpcseis.survey.traces import ENDS, Traces, midpoints

_STACK_TRACES = 400


class StaticsReport:
    """Sums the field statics by station, and stacks the line, or the middle inline, before and after."""

    def __init__(self, setup: Setup, before: TraceStore) -> None:
        self.setup, self.before = setup, before
        geometry = setup.geometry
        self.stations = dict(zip(ENDS, (geometry.sources, geometry.receivers), strict=True))
        self.canvas = geometry.canvas() if geometry.has_coordinates and setup.model else None
        self.mapped = mapped_regions(geometry) if geometry.has_coordinates else None
        if self.canvas:
            self.stride = ceil_div(self.canvas.shape[0], _STACK_TRACES)
            self.columns = np.arange(0, self.canvas.shape[0], self.stride)

    def add(self, before: Traces, after: Traces, field: np.ndarray, total: np.ndarray, sums: Sums) -> None:
        if self.mapped:
            add_shifts(sums, self.mapped, midpoints(before.headers[before.is_live]), total[before.is_live])
        for end, shifts in zip(ENDS, field, strict=True):
            used = before.is_live & (before.headers[end] >= 0)
            totals = sums.array(end, (2, len(self.stations[end])))
            np.add.at(totals[0], before.headers[end][used], shifts[used])
            np.add.at(totals[1], before.headers[end][used], 1)
        if self.canvas is None:
            return
        model, (width, height) = self.setup.velocity, self.canvas.shape
        bins = self.canvas.bin_of(reflection_points(before.headers, model), line=height == 1)
        j, i = np.divmod(bins, width)
        rows = np.flatnonzero(before.is_live & (j == height // 2) & (i % self.stride == 0))
        stacks = sums.array("stacks", (3, len(self.columns), before.axis.samples))
        if len(rows):
            window = max(np.ptp(before.axis.times) / 4, 4 * before.axis.interval)
            (old, live), (new, _) = (
                nmo(each.with_samples(agc(each.samples, each.axis, window)), model)
                for each in (before[rows], after[rows])
            )
            for stack, samples in zip(stacks, (old, new, live), strict=True):
                np.add.at(stack, i[rows] // self.stride, samples.astype(float))

    def _by_station(self, sums: Sums, estimate: Estimate | None) -> dict[str, np.ndarray]:
        """[(field, residual, trust), station] of each end; NaN where a station has no live trace."""
        trusts = np.split(estimate.trust, [len(self.stations["source"])]) if estimate else [np.zeros(1)] * 2
        tables: dict[str, np.ndarray] = {}
        for end, trust in zip(ENDS, trusts, strict=True):
            total, count = sums[end]
            residual = getattr(estimate.statics, end) if estimate else 0
            columns = np.broadcast_arrays(total / count.clip(1), residual, trust)
            tables[end] = np.where(count > 0, columns, np.nan)
        return tables

    def table(self, sums: Sums, estimate: Estimate | None) -> str:
        lines = [
            "# hpcseis statics table 1: seconds added to the traces' times",
            "station,x,y,field,residual,trust",
        ]
        for end, columns in self._by_station(sums, estimate).items():
            for (x, y, _), (field, residual, trust) in zip(self.stations[end], columns.T, strict=True):
                if np.isfinite(field):
                    lines.append(f"{end},{x:.2f},{y:.2f},{field:.6f},{residual:.6f},{trust:.2f}")
        return "\n".join(lines) + "\n"

    def section(self, sums: Sums, estimate: Estimate | None, after: TraceStore) -> Section:
        section, tables = Section(""), self._by_station(sums, estimate)
        field, residual, trust = (row[np.isfinite(row)] for row in np.hstack(list(tables.values())))
        if field.any():
            section.facts.append(
                ("Field statics", f"{1e3 * field.min():.1f} to {1e3 * field.max():.1f} ms a station")
            )
            if self.setup.geometry.has_coordinates:
                section.figures.append(self._map("Field statics", tables, 0))
        if estimate and len(residual):
            _judge(section, estimate, residual, trust)
            section.figures.append(self._map("Residual statics", tables, 1))
            rounds = np.arange(len(estimate.agreement))
            chart = charts.Chart("", "Iterations done", "Agreement", {"": (rounds, estimate.agreement)})
            caption = (
                "Correlation of each station's traces with the stack of the others. It should rise and "
                "level off. It rises a little on noise too, so judge by the stacks."
            )
            section.figures.append(charts.lines("Convergence", caption, [chart], height=1.8))
            add_findings(section, estimate.findings, structure=False)
        if self.mapped:
            add_moved(section, Moved.of_shifts(self.mapped, sums), self.setup.geometry)
        if self.canvas:
            section.figures.insert(0, self._stacks(sums["stacks"]))
        middle = int(np.argsort(self.before.sizes, kind="stable")[len(self.before.sizes) * 3 // 4])
        gathers = {"Before": self.before.ensemble(middle), "After": after.ensemble(middle)}
        title = f"Record {gathers['After'].headers['record'][0]}"
        section.figures.append(plots.gathers(title, "", gathers, self.setup.geometry.units))
        return section

    def _map(self, title: str, tables: dict[str, np.ndarray], row: int) -> Figure:
        items = {f"{end.capitalize()}s": (self.stations[end], 1e3 * tables[end][row]) for end in ENDS}
        caption = (
            "Time added to each station's traces. A station on slow or high ground has a negative static."
        )
        return charts.station_maps(
            title, caption, items, "Static (ms)", self.setup.geometry.units, signed=row == 1
        )

    def _stacks(self, stacks: np.ndarray) -> Figure:
        assert self.canvas is not None
        distance = Ruler(f"Distance ({self.setup.geometry.units})", self.columns * self.canvas.spacing[0])
        panels = [
            Panel(name, stack / stacks[2].clip(1), distance, Ruler.time(self.setup.axis))
            for name, stack in zip(("Before", "After"), stacks, strict=False)
        ]
        where = "the line" if self.canvas.shape[1] == 1 else "the middle inline"
        caption = f"Stacks of {where} after AGC. Reflections should grow stronger, and keep their shape."
        return plots.panels("Stack", caption, panels)


def _judge(section: Section, estimate: Estimate, residual: np.ndarray, trust: np.ndarray) -> None:
    unclear, limited = int((trust < 0.5).sum()), int((abs(residual) > 0.95 * estimate.max_shift).sum())
    section.facts += [
        (
            "Residual statics",
            f"{1e3 * residual.std():.2f} ms rms, at most {1e3 * abs(residual).max():.1f} ms",
        ),
        (
            "Search",
            "{:.1f} ms either way, from {:g} to {:g} s".format(1e3 * estimate.max_shift, *estimate.gate),
        ),
        ("Agreement with the pilot", f"{estimate.agreement[0]:.2f}, then {estimate.agreement[-1]:.2f}"),
        ("Stations without a clear peak", f"{unclear:,} of {len(trust):,}"),
    ]
    if unclear > 0.2 * len(trust):
        section.warnings.append(
            f"{unclear:,} of {len(trust):,} stations correlate no better than noise, and were hardly "
            "moved: check the velocity, filter first, or set `gate` to clear reflections"
        )
    if limited:
        section.warnings.append(f"the statics of {limited:,} stations reached `max_shift`: try a larger one")
