"""Pictures of traces: panels, gathers before and after a step, and images.

Each function returns a `Figure`. Line charts and station maps are in `charts`; for anything else, draw on a
`sheet.sheet()`.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft, ndimage

from hpcseis.report.charts import Chart, draw_chart
from hpcseis.report.content import Figure
from hpcseis.report.raster import Panel, Ruler, clip_level, draw
from hpcseis.report.sheet import GREY, POLARITY, sheet
from hpcseis.report.slices import Slices
from hpcseis.survey.axis import TimeAxis
from hpcseis.survey.traces import Traces, receivers

_SPREAD_TRACES = 120  # of a 3D shot: a few receiver lines


def panels(
    title: str,
    caption: str,
    items: Sequence[Panel],
    *,
    one_gain: bool = True,
    columns: int = 4,
    limits: tuple[float, float] | None = None,
    colours: str = GREY,
    bar: str = "",
    height: float = 4.2,
) -> Figure:
    """Panels side by side, in rows of at most `columns` that are `height` inches high.

    Without `limits` the values are amplitudes, clipped alike either side of zero. For anything else, such as
    spectra in dB, give `limits`, `colours` and the label of a colour `bar`.
    """
    columns = min(columns, len(items))
    rows = [items[first : first + columns] for first in range(0, len(items), columns)]
    common = clip_level(item.values for item in items)
    with sheet(*[height] * len(rows)) as page:
        for row in rows:
            shared = [n for n in range(1, len(row)) if _same(row[n].y, row[n - 1].y)]
            places = page.row([1] * columns, shared=shared, bars=[columns - 1] if bar else [])
            for axes, item in zip(places, row, strict=False):
                level = common if one_gain else clip_level([item.values])
                picture = draw(axes, item, limits or (-level, level), colours)
            for axes in places[len(row) :]:
                axes.remove()
            if bar:
                page.colour_bar(places[len(row) - 1], picture, bar)
        return page.finish(title, caption)


def gathers(title: str, caption: str, items: Mapping[str, Traces], units: str) -> Figure:
    """Shot gathers side by side under their names, each balanced for display on its own."""
    shown = []
    for name, gather in items.items():
        rows, ruler = _spread(gather, units)
        samples = _live_samples(gather[rows])
        gain, _ = _display_gain([samples], gather.axis)
        shown.append(Panel(name, samples * gain, ruler, Ruler.time(gather.axis), separate=True))
    note = "Gained in time and balanced by trace for display; traces that are left out are flat grey."
    return panels(title, f"{caption} {note}".strip(), shown, one_gain=False, columns=3)


def before_after(
    title: str,
    caption: str,
    before: Traces,
    after: Traces,
    units: str,
    *,
    one_gain: bool = True,
) -> Figure:
    """A gather before and after a step, what the step took away, and their amplitude spectra.

    Both hold the same traces in the same order, which may be any. For a step that changes the scale or the
    times of everything, such as AGC or NMO, pass `one_gain=False`: the difference is then left out.
    """
    names = "Before", "After", "Difference"
    rows, ruler = _spread(before, units)
    arrays = [_live_samples(before[rows]), _live_samples(after[rows])]
    if one_gain:
        gain, power = _display_gain(arrays, before.axis)
        arrays.append(arrays[0] - arrays[1])
        shown = [samples * gain for samples in arrays]
        levels = [clip_level(shown[1:2] if arrays[1].any() else shown)] * 3
        note = f"One display gain serves all three panels: time to the power {power:g}, traces balanced."
    else:
        shown, levels = arrays, [clip_level([samples], 98) for samples in arrays]
        note = "Each panel has its own scale, and no display gain."
    chart = spectra(dict(zip(names, arrays, strict=False)), before.axis, one_gain=one_gain)
    with sheet(4.4) as page:
        *places, last = page.row([1] * len(shown) + [0.8], shared=range(1, len(shown)))
        for axes, name, samples, level in zip(places, names, shown, levels, strict=False):
            draw(axes, Panel(name, samples, ruler, Ruler.time(before.axis), separate=True), (-level, level))
        draw_chart(last, chart)
        last.lines[0].set_linewidth(3)  # stays in sight where the others run on top of it
        return page.finish(title, f"{caption} {note}".strip())


def spectra(items: Mapping[str, np.ndarray], axis: TimeAxis, *, one_gain: bool = True) -> Chart:
    """The mean amplitude spectrum of each set of traces [trace, sample], for `charts.lines`."""
    frequencies = fft.rfftfreq(axis.samples, axis.interval)
    curves = {}
    for name, samples in items.items():
        some = np.nan_to_num(samples[:: len(samples) // 500 + 1].astype(float))
        amplitude = abs(fft.rfft(some)).sum(axis=0) / max(1, len(some))
        curves[name] = ndimage.uniform_filter1d(amplitude, len(amplitude) // 160 * 2 + 1) + 1e-30
    peak = max(curve.max() for curve in curves.values())
    decibels = {
        name: 20 * np.log10(np.maximum(curve / (peak if one_gain else curve.max()), 1e-6))
        for name, curve in curves.items()
    }
    top = 1.15 * max(frequencies[curve > -45].max(initial=0) for curve in decibels.values())
    band = frequencies <= top
    series = {name: (frequencies[band], curve[band]) for name, curve in decibels.items()}
    return Chart("Spectra", "Frequency (Hz)", "Amplitude (dB)", series, y_limits=(-60, 3))


def images(
    title: str,
    caption: str,
    items: Mapping[str, Slices],
    units: str,
    *,
    depth: bool = False,
    one_gain: bool = True,
) -> Figure:
    """Images under their names: sections of a line, or inline, crossline and time slice of a volume.

    Make the items with `slices.take_slices`; `a - b` is their difference. With `depth` the axis is in
    `units`.
    """
    first = next(iter(items.values()))
    down = Ruler(f"Depth ({units})", first.axis.times) if depth else Ruler.time(first.axis)
    height = float(np.clip(first.axis.samples / 200, 4.4, 7.5))  # a long record needs more pixels
    caption = f"{caption} Peaks are blue and troughs red.".strip()
    if first.level is None:
        along = Ruler(f"Distance along the line ({units})", first.distances(0))
        sections = [Panel(name, cut.inline, along, down) for name, cut in items.items()]
        return panels(title, caption, sections, one_gain=one_gain, columns=3, colours=POLARITY, height=height)

    views = [_three_views(name if len(items) > 1 else "", cut, down, units) for name, cut in items.items()]
    levels = np.array([[clip_level([view.values], 99.5) for view in three] for three in views])
    levels[:, :2] = levels[:, :2].max(axis=1, keepdims=True)
    levels[:, 2] = levels.max(axis=1)
    if one_gain:
        levels[:] = levels.max(axis=0)
    crossing = [*np.multiply(first.at[:2], first.canvas.spacing), down.values[first.at[2]]]
    length, width = np.multiply(first.canvas.shape, first.canvas.spacing)
    count = len(views)
    # One volume is a row of slices. Several are columns, so that like stands beside like.
    heights = [0.65 * height, 0.65 * height, float(np.clip(9.8 / count * width / length, 1.5, 3.2))]
    with sheet(*(heights if count > 1 else [height])) as page:
        if count > 1:
            places = list(zip(*[page.row([1] * count, shared=range(1, count)) for _ in heights], strict=True))
        else:
            share = float(np.clip(length / (length + width), 0.35, 0.65))
            places = [tuple(page.row([share, 1 - share, 0.6], shared=[1]))]
        for column, three, clips in zip(places, views, levels, strict=True):
            for axes, view, level, (x, y) in zip(column, three, clips, [(0, 2), (1, 2), (0, 1)], strict=True):
                draw(axes, view, (-level, level), POLARITY, down=y == 2)
                for ends in ((0, 0.03), (0.97, 1)):
                    axes.axvline(crossing[x], *ends, color="black", linewidth=1)
                    axes.axhline(crossing[y], *ends, color="black", linewidth=1)
            if count == 1 and 0.25 < length / width < 4:
                column[2].set_aspect("equal")
        return page.finish(title, f"{caption} Marks on the frames show where the slices cross.")


def _three_views(name: str, cut: Slices, down: Ruler, units: str) -> list[Panel]:
    assert cut.crossline is not None and cut.level is not None
    i, j, sample = cut.at
    unit = down.label.rpartition("(")[2].rstrip(")")
    titles = [f"inline {j + 1}", f"crossline {i + 1}", f"slice at {down.values[sample]:g} {unit}"]
    titles = [f"{name}: {title}" if name else title.capitalize() for title in titles]
    x, y = (f"Distance along the {side} ({units})" for side in ("inline", "crossline"))
    return [
        Panel(titles[0], cut.inline, Ruler(x, cut.distances(0)), down),
        Panel(titles[1], cut.crossline, Ruler(y, cut.distances(1)), down),
        Panel(titles[2], cut.level, Ruler(x, cut.distances(0, True)), Ruler(y, cut.distances(1, True))),
    ]


def _same(one: Ruler, other: Ruler) -> bool:
    return one.label == other.label and np.array_equal(one.values, other.values)


def _live_samples(gather: Traces) -> np.ndarray:
    return np.where(gather.is_live[:, None] & np.isfinite(gather.samples), gather.samples, 0).astype(float)


def _spread(gather: Traces, units: str) -> tuple[np.ndarray, Ruler]:
    """The traces to show, in order: a line by offset, a 3D shot by channel about its nearest receiver."""
    headers = gather.headers
    placed = np.flatnonzero(gather.is_live | (headers["receiver"] >= 0))
    offsets, channels = headers["offset"][placed], headers["channel"][placed]
    if len(placed) > 2 and offsets.min() >= 0 and len(np.unique(channels)) == len(placed):
        across, along = np.linalg.eigvalsh(np.cov(receivers(headers[placed]).T))
        turns = np.diff(offsets[np.argsort(channels)])
        if across > 0.01 * along or turns.min() < 0 < turns.max():
            order = np.argsort(channels)
            first = np.clip(np.argmin(offsets[order]) - _SPREAD_TRACES // 2, 0, None)
            order = order[min(first, max(0, len(order) - _SPREAD_TRACES)) :][:_SPREAD_TRACES]
            return placed[order], Ruler("Channel", channels[order])
    order = np.argsort(offsets, kind="stable")
    return placed[order], Ruler(f"Offset ({units})", offsets[order])


def _display_gain(arrays: list[np.ndarray], axis: TimeAxis) -> tuple[np.ndarray, float]:
    """Factors [trace, sample] that even out the arrays, and the power of time that suits the last."""
    times = np.maximum(axis.times, 0) + 0.05 * abs(axis.end) + axis.interval
    windows = np.array_split(np.arange(axis.samples), min(8, axis.samples))[1:]
    strength = np.array([abs(arrays[-1][:, window]).sum() / len(window) for window in windows])
    heard = strength > 1e-3 * strength.max(initial=0)
    power = 0.0
    if heard.sum() > 2:
        centres = np.array([times[window].mean() for window in windows])
        slope = np.polyfit(np.log(centres[heard]), np.log(strength[heard]), 1)[0]
        power = float(np.clip(round(-2 * slope) / 2, 0, 2))
    gain = times**power
    sizes = np.array([abs(samples * gain).mean(axis=1) for samples in arrays])
    # The weaker version sets each trace's level, so that noise which was removed does not dim what is left.
    level = np.where(sizes > 0, sizes, np.inf).min(axis=0)
    level = np.maximum(level, 0.1 * sizes.max(axis=0))
    return gain / level[:, None], power
