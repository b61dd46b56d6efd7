"""The report's sections on deconvolution, amplitudes and absorption."""

from dataclasses import replace

import numpy as np
from scipy import fft

from hpcseis.execution.executor import Store
from hpcseis.methods.wavelet.absorption import Compensation
from hpcseis.methods.wavelet.decomposition import Terms
from hpcseis.methods.wavelet.deconvolution import Deconvolved
from hpcseis.methods.wavelet.reflections import CLASSES, Reflections
from hpcseis.report import charts, plots
from hpcseis.report.charts import Chart
from hpcseis.report.content import Figure, Section
from hpcseis.report.raster import Panel, Ruler
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import Traces

DECIBELS = 20 / np.log(10)  # in one unit of a natural logarithm of amplitude
_CORRELATED = 240  # traces whose autocorrelations are shown


def decon(before: Store, after: Store, found: Deconvolved, geometry: Geometry) -> Section:
    inverse, terms, length = found.inverse, found.terms, 1 / (2 * found.inverse.step)
    section = _section(found.reflections, terms)
    section.facts.append(("Operator length", f"{1000 * length:.0f} ms"))
    section.figures += [
        *record(before, after, geometry, length, found.reflections),
        _design(found.reflections, geometry.units),
    ]
    if terms:
        stations, levels, colours = by_station(geometry, terms), {}, {}
        for end, (places, values) in stations.items():
            level = inverse.levels(values)
            levels[f"{end.title()}s"] = places, DECIBELS * level
            colours[f"{end.title()}s"] = (
                places,
                DECIBELS * inverse.levels((values - level[:, None]) ** 2) ** 0.5,
            )
        caption = "How far the shape of a station's spectrum is from the mean, by ringing or poor coupling."
        section.figures += [
            _strengths(levels, geometry.units),
            charts.station_maps(
                "Colour of the stations", caption, colours, "Rms (dB)", geometry.units, signed=False
            ),
        ]
    return section


def amplitudes(
    before: Store, after: Store, reflections: Reflections, terms: Terms, geometry: Geometry
) -> Section:
    section, levels = _section(reflections, terms), {}
    for end, (places, values) in by_station(geometry, terms).items():
        levels[f"{end.title()}s"] = places, DECIBELS * values[:, 0]
        section.facts.append((f"Spread of the {end}s", f"{DECIBELS * values.std():.1f} dB"))
    pair = _example(before, after, geometry)
    figure = plots.before_after(
        f"Record {pair[0].headers['record'][0]}", "", *pair, geometry.units, one_gain=False
    )
    section.figures += [figure, _strengths(levels, geometry.units)]
    return section


def inverse_q(before: Store, after: Store, found: Compensation, geometry: Geometry) -> Section:
    section = _section(found.reflections, None)
    section.warnings = found.warnings
    if found.estimates:
        whole, one, other = found.estimates
        fact = "no decay was found"
        if np.isfinite(whole.q):
            fact = f"{whole.q:.0f}, within {whole.error / whole.rate:.0%}"
            fact += f"; the two halves of the shots give {one.q:.0f} and {other.q:.0f}"
        section.facts.append(("Estimated Q", fact))
    section.facts.append(("Reference frequency", f"{found.reference:.3g} Hz"))
    section.figures += record(before, after, geometry, 4 * found.reflections.period, found.reflections)
    shown = []
    for name, gather in zip(("Before", "After"), _example(before, after, geometry), strict=True):
        thirds = np.array_split(np.flatnonzero(gather.axis.times >= 0), 3)
        parts = {
            f"{gather.axis.times[rows[0]]:.2g} to {gather.axis.times[rows[-1]]:.2g} s": gather.live().samples
            * np.bincount(rows, np.hanning(len(rows)), gather.axis.samples)
            for rows in thirds
        }
        chart = plots.spectra(parts, gather.axis, one_gain=False)
        shown.append(replace(chart, title=name))
    caption = "Late windows should regain the band of early ones, as far as `max_gain` and the noise allow."
    section.figures += [
        charts.lines("Spectra by time", caption, shown),
        _design(found.reflections, geometry.units),
    ]
    return section


def record(
    before: Store, after: Store, geometry: Geometry, length: float, reflections: Reflections | None = None
) -> list[Figure]:
    """A record, and the spectra and the autocorrelations to twice `length` s of its `reflections`."""
    pair = dict(zip(("Before", "After"), _example(before, after, geometry), strict=True))
    axis, panels, measured = before.axis, [], {}
    lags = min(round(2 * length / axis.interval) + 2, axis.samples)
    for name, gather in pair.items():
        some = gather.live()[:: len(gather) // _CORRELATED + 1]
        samples = some.samples * (
            reflections.weights()[reflections.classes(some.headers)] if reflections else 1.0
        )
        measured[name] = samples / np.linalg.norm(samples.astype(float), axis=1, keepdims=True).clip(1e-300)
        values = fft.irfft(abs(fft.rfft(measured[name], 2 * axis.samples)) ** 2)[:, :lags]
        rulers = Ruler("Trace", 1 + np.arange(len(some))), Ruler("Lag (s)", axis.interval * np.arange(lags))
        panels.append(Panel(name, values, *rulers, separate=True))
    figures = [plots.gathers(f"Record {pair['After'].headers['record'][0]}", "", pair, geometry.units)]
    if len(measured["After"]):
        series = {panel.title: (panel.y.values, panel.values.mean(axis=0)) for panel in panels}
        shown = [
            plots.spectra(measured, axis, one_gain=False),
            Chart("Mean autocorrelation", "Lag (s)", "", series),
        ]
        caption = "Stripes below the first are ringing. They should fade, and all traces look alike."
        figures += [
            charts.lines("Its spectrum", "The band should widen, and the side lobes shrink.", shown),
            plots.panels("Autocorrelations", caption, panels, limits=(-0.6, 0.6), height=2.6),
        ]
    return figures


def by_station(geometry: Geometry, terms: Terms) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The positions and the terms of each end."""
    return {"source": (geometry.sources, terms.source), "receiver": (geometry.receivers, terms.receiver)}


def _example(before: Store, after: Store, geometry: Geometry) -> tuple[Traces, Traces]:
    number = int(np.sort(geometry.sample["gather"])[len(geometry.sample) // 2])
    return before.ensemble(number), after.ensemble(number)


def _section(reflections: Reflections, terms: Terms | None) -> Section:
    hertz = reflections.windows.hertz
    heard = hertz[reflections.signal(hertz) > 0.5]
    band = f"{heard[0]:.3g} to {heard[-1]:.3g} Hz" if len(heard) else "none"
    section = Section("", [("Band of the reflections", band)], reflections.warnings)
    if terms:
        without, with_them = (DECIBELS * each for each in terms.held_out)
        section.facts += [
            (
                "Misfit of held-out traces",
                f"{with_them:.2f} dB, and {without:.2f} dB without the station terms",
            ),
            ("Traces that fit too badly to count", f"{terms.outliers:.1%}"),
        ]
        section.warnings += terms.warnings
    return section


def _strengths(levels: dict[str, tuple[np.ndarray, np.ndarray]], units: str) -> Figure:
    caption = "Each station's traces are scaled by the opposite of this."
    return charts.station_maps("Strength of the stations", caption, levels, "Level (dB)", units)


def _design(reflections: Reflections, units: str) -> Figure:
    windows = reflections.windows
    down = Ruler("Time (s)", windows.times)
    offsets = Ruler(f"Offset ({units})", (np.arange(CLASSES) + 0.5) * reflections.max_offset / CLASSES)
    coherence = reflections.together(reflections.coherence).T
    coherence = np.where(reflections.pairs.any(axis=0), coherence, np.nan)
    panels = [
        Panel("Design zone", reflections.zone.astype(float), offsets, down, separate=True),
        Panel("Coherence in it", coherence, Ruler("Frequency (Hz)", windows.hertz), down, separate=True),
    ]
    caption = (
        "The bright zone is measured: it follows the first arrivals, and avoids rays of source noise. "
        "Frequencies at which neighbouring traces never agree hold only noise, and are not lifted."
    )
    return plots.panels(
        "What was measured", caption, panels, limits=(0, 1), colours="viridis", bar="Coherence", height=3.0
    )
