"""The report of `interferometry`."""

import numpy as np

from hpcseis.execution.executor import Store
from hpcseis.methods.interferometry import stack
from hpcseis.methods.interferometry.design import Design
from hpcseis.methods.interferometry.flow import FlowResult
from hpcseis.methods.interferometry.functions import SurfaceFunctions
from hpcseis.methods.interferometry.grid import RayGrid
from hpcseis.methods.interferometry.sliding import HOP
from hpcseis.methods.interferometry.stacks import Stacked
from hpcseis.report import charts, plots
from hpcseis.report.charts import Chart
from hpcseis.report.content import Figure, Section
from hpcseis.report.raster import Panel, Ruler
from hpcseis.report.sheet import POLARITY
from hpcseis.report.slices import take_slices
from hpcseis.steps.interferometry.examples import BIN_COUNTS, Examples
from hpcseis.steps.safeguards import add_findings
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.traces import ENDS

_MAPPED_STATIONS = 5000


def section(design: Design, outcome: FlowResult, examples: Examples, before: Store, after: Store) -> Section:
    units, first = design.geometry.units, outcome.totals[0]
    figures = [
        _semblance(design, outcome),
        _stacks(design, outcome),
        gathers(before, after, design.geometry),
        delay_maps(outcome.functions, units),
        _functions(design, outcome, examples),
    ]
    if "ensemble" in first:
        figures.append(_ensemble(design, examples, first["ensemble"]))
    whole = Section("", _facts(design, outcome, len(before)), _warnings(design, outcome), figures[:2])
    add_findings(whole, outcome.findings)
    whole.figures += figures[2:]
    return whole


def _facts(design: Design, outcome: FlowResult, traces: int) -> list[tuple[str, str]]:
    settings, grid, units = design.settings, design.grid, design.geometry.units
    facts = [("Semblance", _change(outcome.semblances[:, 0]))]
    if outcome.semblances[:, 1].any():
        facts.append(("Semblance of held-out traces", _change(outcome.semblances[:, 1])))
    label, scale = _parameter(grid, units)
    facts += [
        ("Dominant period", f"{1e3 * design.period:.1f} ms"),
        (
            "Correlation window",
            f"±{1e3 * outcome.functions.half * design.axis.interval:.3g} ms, power {design.operators.power}",
        ),
        (
            "Azimuth bins",
            "one, along the line" if design.line else f"{grid.bins} of {180 / grid.bins:.3g} degrees",
        ),
        (label, f"{grid.signed_shape[1]} values up to ±{scale * grid.parameters[-1]:.4g}"),
    ]
    if settings.pilot == "structure":
        cell = " x ".join(f"{size:.3g}" for size in design.cells.spacing[: design.geometry.dimensions - 1])
        facts.append(
            ("Pilot", f"cells of {cell} {units}, smoothed along dip over {design.stack_radius:.3g} {units}")
        )
    facts += [
        (f"Horizon {horizon.name}", f"flattened to {level:.3f} s")
        for horizon, level in zip(design.horizons, design.horizon_levels, strict=True)
    ]
    if design.max_static > 0:
        largest = max(abs(getattr(outcome.functions.statics, end)).max() for end in ENDS)
        how = ", found from the envelopes first" if outcome.searched_widely else ""
        facts.append(("Largest whole-trace static", f"{1e3 * largest:.1f} ms{how}"))
    for end, totals in zip(settings.passes, outcome.totals, strict=False):
        (live, changed), (bins, sparse) = totals["traces"], totals["bins"]
        facts.append(
            (f"Sparse {end} bins", f"{sparse:,.0f} of {bins:,.0f} hold fewer than {settings.min_fold} traces")
        )
        facts.append(
            (f"Traces that the first {end} pass left as they were", f"{live - changed:,.0f} of {live:,.0f}")
        )
    facts.append(("Dead and other traces passed through", f"{traces - outcome.totals[0]['traces'][0]:,.0f}"))
    return facts


def _change(semblances: np.ndarray) -> str:
    gain = f" ({semblances[-1] / semblances[0]:.2f} times)" if semblances[0] > 0.005 else ""
    return f"{semblances[0]:.3f} before, {semblances[-1]:.3f} after{gain}"


def _warnings(design: Design, outcome: FlowResult) -> list[str]:
    warnings, (used, held) = [], outcome.semblances[-1] - outcome.semblances[0]
    if not any(totals["traces"][1] for totals in outcome.totals):
        warnings.append(
            "No station had enough evidence for a surface function. Check fold, velocity and gate."
        )
    elif outcome.semblances[:, 1].any() and used > max(2 * held, 0.002):
        warnings.append(
            "Held-out traces gained less than half as much semblance as the others, so much of the "
            "correction fits noise. Raise `smoothing`, or narrow the band and the gate to the reflections."
        )
    limit = design.max_static
    if limit > 0 and (
        count := sum(int((abs(getattr(outcome.functions.statics, end)) > 0.98 * limit).sum()) for end in ENDS)
    ):
        warnings.append(
            f"{count:,} stations reached the largest static of {1e3 * limit:.3g} ms. Raise `max_static`."
        )
    return warnings


def _parameter(grid: RayGrid, units: str) -> tuple[str, float]:
    """The label of the raypath parameter, and the factor that gives it that unit."""
    return (f"Raypath parameter (ms/{units})", 1e3) if grid.snell else (f"Raypath parameter ({units}/s)", 1.0)


def _semblance(design: Design, outcome: FlowResult) -> Figure:
    iterations = np.arange(len(outcome.semblances))
    names = ["traces in the estimate", "held-out traces"][: 1 + int(outcome.semblances[:, 1].any())]
    series = {name: (iterations, values) for name, values in zip(names, outcome.semblances.T, strict=False)}
    shown = [Chart("Semblance", "Iteration (0 is the input)", "Semblance", series)]
    caption = (
        "Any alignment raises semblance a little, even on noise. "
        "The gain is real where the held-out traces share it."
    )
    if "populations" in outcome.totals[0]:
        share = np.cumsum(outcome.totals[0]["populations"], axis=1)
        levels = {"fullest tenth": 0.9, "median": 0.5, "sparsest tenth": 0.1}
        curves = {
            name: (180 / BIN_COUNTS, (share >= level * share[:, -1:]).argmax(axis=1))
            for name, level in levels.items()
        }
        title = f"Population of {design.settings.passes[0]} bins"
        shown.append(
            Chart(title, "Bin width (degrees)", "Traces in a bin", curves, threshold=design.settings.min_fold)
        )
        caption += (
            " Choose an `azimuth_bin` at which even the sparsest bins stay well "
            "above the dashed line, `min_fold`."
        )
    return charts.lines("Semblance and bin population" if len(shown) > 1 else "Semblance", caption, shown)


def _stacks(design: Design, outcome: FlowResult) -> Figure:
    def mean(stacked: Stacked, cells: np.ndarray) -> np.ndarray:
        total, fold, _ = stack.split(stacked.read(cells).sum(axis=1))
        return (total / np.repeat(np.maximum(fold, 1), HOP, axis=1))[:, : design.axis.samples]

    after = take_slices(lambda cells: mean(outcome.after, cells), design.cells, design.axis)
    before = take_slices(lambda cells: mean(outcome.before, cells), design.cells, design.axis, after.at)
    flattened = ", flattened on the horizons" if design.horizons else ""
    caption = (
        f"Balanced traces in the cells of the pilot{flattened}. Events "
        "should sharpen and stay where they were."
    )
    return plots.images("Stack", caption, {"Before": before, "After": after}, design.geometry.units)


def gathers(before: Store, after: Store, geometry: Geometry) -> Figure:
    """A source gather from the middle of the survey."""
    key = np.sort(geometry.sample["gather"])[len(geometry.sample) // 2]
    pair = [store.ensemble(int(np.searchsorted(store.keys, key))) for store in (before, after)]
    one, other = (gather[np.argsort(gather.headers["index"])] for gather in pair)
    caption = "Reflections should lose their trace-to-trace jitter."
    return plots.before_after(f"Record {one.headers['record'][0]}", caption, one, other, geometry.units)


def delay_maps(functions: SurfaceFunctions, units: str) -> Figure:
    items = {}
    for end in dict.fromkeys(each.end for each in functions.passes):
        count = len(functions.stations(end))
        stations = np.arange(0, count, 1 + count // _MAPPED_STATIONS)
        parts = np.array_split(stations, 1 + len(stations) // 100)
        vertical = len(functions.grid.parameters) - 1
        delays = np.concatenate([functions.delays(end, part)[:, :, vertical].mean(axis=1) for part in parts])
        items[f"{end.title()}s"] = functions.stations(end)[stations], 1e3 * delays
    caption = (
        "All the delay that was removed along steep rays. Positive is late. A lone station a whole "
        "period from its neighbours may have skipped a cycle."
    )
    return charts.station_maps("Delay by station", caption, items, "Delay (ms)", units)


def _functions(design: Design, outcome: FlowResult, examples: Examples) -> Figure:
    functions, grid, units = outcome.functions, design.grid, design.geometry.units
    first, shapes = functions.passes[0], functions.shapes(examples.end)
    row = first.take("function", examples.stations, shapes)[:, 0]
    ray = round(design.radial.parameters[examples.ray] / grid.parameters[1]) + len(grid.parameters) - 1
    label, scale = _parameter(grid, units)
    rays = Ruler(label, scale * grid.signed_parameters)
    lags = Ruler("Delay (ms)", 1e3 * design.axis.interval * np.arange(-functions.half, functions.half + 1))
    one = first.take("function", np.array([examples.middle]), shapes)[0]
    items = [
        Panel(
            f"One raypath, along the {examples.end}s",
            row[:, ray],
            _distance(examples, units),
            lags,
            separate=True,
        )
    ]
    for number in sorted({0, grid.bins // 2}):
        where = "" if design.line else f", azimuth {grid.directions[number]:.0f}°"
        items.append(Panel(f"The middle {examples.end}{where}", one[number], rays, lags, separate=True))
    caption = (
        "From the first pass, after any whole-trace statics. One sharp peak is a clean delay, and one that "
        "moves with raypath is what statics cannot remove. Scattered peaks are noise; blank columns had "
        "no data."
    )
    return plots.panels(
        "Surface functions", caption, items, columns=3, limits=(-1, 1), colours=POLARITY, height=3
    )


def _distance(examples: Examples, units: str) -> Ruler:
    return Ruler(f"Distance from the middle {examples.end} ({units})", examples.distances)


def _ensemble(design: Design, examples: Examples, ensemble: np.ndarray) -> Figure:
    units = design.geometry.units
    label, scale = _parameter(design.grid, units)
    items = [
        Panel(name, values, _distance(examples, units), Ruler.time(design.axis), separate=True)
        for name, values in zip(("Radial traces", "Their pilots"), ensemble, strict=True)
    ]
    caption = (
        f"{label}: {scale * design.radial.parameters[examples.ray]:.3g}, in the first pass. "
        "The pilot should show the same events and the same structure, without the jitter."
    )
    return plots.panels("A common-raypath ensemble", caption, items, one_gain=False)
