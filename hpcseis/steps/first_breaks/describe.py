"""The part of the report that shows the first breaks."""

import numpy as np

from hpcseis.execution.executor import Store
from hpcseis.execution.trace_table import TraceTable
from hpcseis.methods.first_breaks.spread import along_spread
from hpcseis.methods.first_breaks.summary import Summary
from hpcseis.report import charts
from hpcseis.report.content import Figure, Section
from hpcseis.report.raster import Panel, Ruler, draw
from hpcseis.report.sheet import sheet
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import ENDS

_SHOWN = 200  # traces of a record


def describe(summary: Summary, table: TraceTable, traces: Store, offered: int | None) -> Section:
    """`offered` is the number of picks in the user's file, if they came from one."""
    section, geometry, count = Section(""), summary.geometry, int(summary.shots["picks"].sum())
    section.warnings = summary.warnings(automatic=offered is None)
    section.facts = [
        ("Picks", f"{count:,}, on {summary.picked:.0%} of the live traces"),
        ("Misfit to the refraction model", f"{1e3 * summary.misfit:.2f} ms rms"),
    ]
    if offered is None:
        place = "the centre of a zero-phase wavelet" if summary.zero_phase else "the onset"
        section.facts.append(
            ("Automatic picks", f"at {place}, on arrivals of {1 / summary.model.period:.0f} Hz")
        )
    elif count < 0.9 * offered:
        section.warnings.append(
            f"{offered - count:,} of the file's {offered:,} picks belong to no live trace"
        )
    if summary.reversed is not None and len(summary.reversed):
        section.facts.append(
            ("Receivers of reversed polarity", f"{len(summary.reversed):,}; picked like the rest")
        )
    if not summary.shots["live"].any():
        return section
    section.figures += [_records(summary, table, traces), _by_offset(summary)]
    if geometry.has_coordinates and count:
        stations = zip(ENDS, (geometry.sources, geometry.receivers), strict=True)
        items = {f"{end.capitalize()}s": (places, 1e3 * summary.misfits(end)) for end, places in stations}
        caption = (
            "The rms of each station's picks about the model. Look at the records of a station that "
            "stands out."
        )
        section.figures.append(
            charts.station_maps(
                "Misfit by station", caption, items, "Misfit (ms)", geometry.units, signed=False
            )
        )
    return section


def _records(summary: Summary, table: TraceTable, traces: Store) -> Figure:
    """Records from across the survey, and the most suspect ones."""
    live, (late, moved) = np.flatnonzero(summary.shots["live"]), summary.suspects()
    odd = [max(found, key=lambda at: abs(found[at])) for found in (late, moved) if found]
    spread = live[((np.arange(4 - len(odd)) + 0.5) * len(live) / (4 - len(odd))).astype(int)]
    numbers = list(dict.fromkeys([*spread.tolist(), *odd]))
    axis, period = traces.axis, summary.model.period
    with sheet(*[3.2] * ((len(numbers) + 1) // 2)) as page:
        places = [
            axes
            for first in range(0, len(numbers), 2)
            for axes in page.row([1] * len(numbers[first : first + 2]))
        ]
        for axes, number in zip(places, numbers, strict=True):
            gather = traces.ensemble(number)
            order = along_spread(gather.headers)
            first = np.clip(
                abs(gather.headers["offset"][order]).argmin() - _SHOWN // 2, 0, max(len(order) - _SHOWN, 0)
            )
            gather = gather[order[first : first + _SHOWN]]
            picks = table.of(gather.headers)
            ends = np.array([picks["expected"].min() - 1.5 * period, picks["expected"].max() + 3 * period])
            start, stop = (
                ((ends - axis.start) / axis.interval)
                .astype(int)
                .clip([0, 8], [axis.samples - 8, axis.samples])
            )
            shown = TimeAxis(axis.interval, max(stop - start, 8), axis.start + start * axis.interval)
            samples = gather.samples[:, start : start + shown.samples]
            near = abs(shown.times - picks["expected"][:, None] - period / 2) < period
            level = np.sqrt((samples.astype(float) ** 2 * near).sum(axis=1) / near.sum(axis=1).clip(1))
            level = np.where(level > 0, level, abs(samples).max(axis=1) + 1e-30)
            title = f"Record {gather.headers['record'][0]}{', suspect' if number in odd else ''}"
            across = Ruler("Trace along the spread", np.arange(len(gather)) + first + 1)
            draw(
                axes,
                Panel(title, samples / level[:, None], across, Ruler.time(shown), separate=True),
                (-1.5, 1.5),
            )
            axes.autoscale(False)
            size = float(np.clip(400 / len(gather), 2.5, 6))
            missing = np.where(np.isnan(picks["time"]), picks["expected"], np.nan)
            axes.plot(across.values, missing, ".", color="#2f81f7", markersize=0.7 * size)
            axes.plot(across.values, picks["time"], ".", color="#e5251f", markersize=size)
        caption = (
            "Picks are red. Blue marks the model's time on traces without a pick. Each trace is "
            "scaled to its first arrival."
        )
        return page.finish("Picks on records", caption)


def _by_offset(summary: Summary) -> Figure:
    offsets, times, quality = summary.sums["drawn"][:, summary.sums["drawn"][2] > 0]
    with sheet(3.2) as page:
        (axes,) = page.row([1], bars=[0])
        order = np.argsort(quality)
        dots = axes.scatter(
            offsets[order], times[order], 6, quality[order], cmap="viridis_r", vmin=0, vmax=1, linewidths=0
        )
        axes.set(xlabel=f"Offset ({summary.geometry.units})", ylabel="Time (s)", axisbelow=True)
        axes.grid()
        page.colour_bar(axes, dots, "Quality")
        caption = (
            "A sample of the picks. The direct wave rises from the origin, and each flatter branch "
            "is a faster refractor. The width of the cloud is the statics."
        )
        return page.finish("Time against offset", caption)
